"""What the demo asks, and how each question is best put to GiST."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Question:
    title: str
    query: str
    # Run first, and undone afterwards. `USING rtree` becomes `USING gist` for the peer.
    setup: str = ""
    # The schema of the peer's tables, and its SQL where that differs.
    peer: str = "gist"
    peer_query: str = ""
    peer_setup: str = ""
    # The extensions without which the question, or only its comparison, is left out.
    needs: str = ""
    peer_needs: str = ""


def in_metres(title: str, query: str, peer_query: str = "", **more: str) -> Question:
    """A question that uses `<~>`, whose peer is PostGIS's `<->` on geography."""
    translated = query.replace("<~>", "<->").replace(" point(", " lonlat(")
    more = {"peer": "geography", "peer_needs": "postgis"} | more
    return Question(title, query, peer_query=peer_query or translated, **more)


SCANS = [
    Question(
        "Which places are nearest to the Eiffel Tower, on the map?",
        "SELECT name, population FROM places ORDER BY location <-> point(2.2945, 48.8584) LIMIT 3",
    ),
    Question(
        "Sailing from the middle of the Atlantic, what is nearest on the eastern side?",
        """SELECT name, country FROM places WHERE location >> point(-35, 20)
        ORDER BY location <-> point(-35, 20) LIMIT 3""",
    ),
    Question(
        "Which places in the Bermuda Triangle are nearest to its middle?",
        """SELECT name, country FROM places
        WHERE location <@ polygon '(-80.19,25.77),(-64.78,32.29),(-66.11,18.47)'
        ORDER BY location <-> point(-70.4, 25.5) LIMIT 3""",
    ),
    Question(
        "How many places are on a map of Sicily?",
        "SELECT count(*) FROM places WHERE location <@ box '(12.3,36.6),(15.6,38.35)'",
    ),
    Question(
        "How many people live in the place nearest to each airfield, all told?",
        """SELECT count(*) AS airfields, round(sum(p.population) / 1e6) AS millions FROM airports a,
        LATERAL (SELECT population FROM places ORDER BY location <-> a.location LIMIT 1) p""",
    ),
]

DISTANCES = [
    in_metres(
        "Which places are nearest to Point Nemo, in the emptiest part of the ocean?",
        """SELECT name, country, round((location <~> point(-123.39, -48.88)) / 1000) AS km
        FROM places ORDER BY location <~> point(-123.39, -48.88) LIMIT 3""",
    ),
    in_metres(
        "Just east of the date line in Fiji, which airfields are nearest, on either side of it?",
        """SELECT name, round((location <~> point(-179.9, -16.5)) / 1000) AS km
        FROM airports ORDER BY location <~> point(-179.9, -16.5) LIMIT 3""",
    ),
    Question(
        "On Kansas's grid of roads, which places are the shortest drive from the state's centre?",
        "SELECT name FROM places ORDER BY location <+> point(-98.38, 38.49) LIMIT 3",
        peer_query="""SELECT name FROM places
        ORDER BY abs(location[0] + 98.38) + abs(location[1] - 38.49) LIMIT 3""",
    ),
    Question(
        "Which places lie closest to the straight line from Lisbon to Warsaw?",
        """SELECT name, country FROM places
        ORDER BY location <-> lseg '(-9.14,38.72),(21.01,52.23)' LIMIT 3""",
    ),
]

EVERYDAY_SQL = [
    in_metres(
        "Which places are farthest from Madrid?",
        "SELECT name, country FROM places ORDER BY location <~> point(-3.7, 40.42) DESC LIMIT 3",
    ),
    in_metres(
        "Which places are nearest to Kyoto, in an order that never changes?",
        "SELECT id, name FROM places ORDER BY location <~> point(135.77, 35.01), id LIMIT 3",
    ),
    in_metres(
        "How many people live within 30 km of Vesuvius?",
        """SELECT count(*), sum(population) FROM places
        WHERE location <~> point(14.43, 40.82) < 30000""",
        """SELECT count(*), sum(population) FROM places
        WHERE ST_DWithin(location, lonlat(14.43, 40.82), 30000, use_spheroid => false)""",
    ),
    in_metres(
        "Paging outwards from Berlin, what comes after a row 500 km away?",
        """SELECT name, country FROM places
        WHERE (location <~> point(13.4, 52.52), id) > (500000, 0)
        ORDER BY location <~> point(13.4, 52.52), id LIMIT 3""",
    ),
    in_metres(
        "Which places in Iceland are nearest to Rome?",
        """SELECT name FROM places WHERE country = 'IS'
        ORDER BY location <~> point(12.5, 41.9) LIMIT 3""",
        setup="CREATE INDEX ON places USING rtree (location, country)",
        peer_setup="""CREATE EXTENSION btree_gist;
        CREATE INDEX ON places USING gist (country, location)""",
    ),
    Question(
        "How many people live in the thousand places nearest to Brussels, from the index alone?",
        """SELECT sum(population) FROM
        (SELECT population FROM places ORDER BY location <-> point(4.35, 50.85) LIMIT 1000) p""",
        setup="CREATE INDEX ON places USING rtree (location) INCLUDE (population)",
    ),
]

FUNCTIONS = [
    in_metres(
        "Which airfields are nearest to Everest, but at least 100 km from it?",
        """SELECT (item).name, round(distance / 1000) AS km
        FROM knn(NULL::airports, point(86.925, 27.988), 3, 'sphere', min_distance => 100000)""",
        """SELECT name, round((location <-> lonlat(86.925, 27.988)) / 1000) FROM airports
        WHERE location <-> lonlat(86.925, 27.988) >= 100000
        ORDER BY location <-> lonlat(86.925, 27.988) LIMIT 3""",
    ),
    in_metres(
        "Which airfields are farthest from any inhabited place?",
        """SELECT (item).name, (neighbor).name AS nearest_place, round(distance / 1000) AS km
        FROM knn_join(NULL::airports, NULL::places, 1, 'sphere') ORDER BY distance DESC LIMIT 3""",
        """SELECT a.name, p.name, round(distance / 1000) FROM airports a,
        LATERAL (SELECT name, location <-> a.location AS distance FROM places ORDER BY 2 LIMIT 1) p
        ORDER BY distance DESC LIMIT 3""",
    ),
    in_metres(
        "If airfields opened at two sites in the Pyrenees, whose nearest would one of them be?",
        """SELECT count(*) AS places, sum((item).population) AS people
        FROM reverse_knn(NULL::places, ARRAY[point(0.6, 42.7), point(1.0, 42.4)], 1,
                         among => NULL::airports, metric => 'sphere')""",
        # The peer is told where to look, since checking every place takes it over a minute.
        """SELECT count(*), sum(population) FROM places p
        WHERE ST_DWithin(location, lonlat(0.8, 42.55), 200000, use_spheroid => false)
        AND least(location <-> lonlat(0.6, 42.7), location <-> lonlat(1.0, 42.4))
            <= (SELECT a.location <-> p.location FROM airports a ORDER BY 1 LIMIT 1)""",
    ),
    in_metres(
        "In and around the Alps, which airfields lie closest to the centre of a place?",
        """SELECT (item).name AS airfield, (neighbor).name AS place, round(distance) AS metres
        FROM closest_pairs(NULL::airports, NULL::places, 3, box '(5,44),(16,48)', 'sphere')""",
        """SELECT a.name, p.name, round(distance) FROM airports a,
        LATERAL (SELECT name, location <-> a.location AS distance FROM places
                 WHERE location::geometry::point <@ box '(5,44),(16,48)' ORDER BY 2 LIMIT 3) p
        WHERE a.location::geometry::point <@ box '(5,44),(16,48)' ORDER BY distance LIMIT 3""",
    ),
]

BORDERS = "CREATE TABLE borders AS SELECT name, state, path(outline) AS line FROM counties"

SHAPES = [
    Question(
        "From the middle of Lake Superior, which counties are nearest?",
        "SELECT name, state FROM counties ORDER BY outline <-> point(-87.3, 47.7) LIMIT 3",
    ),
    Question(
        "From the bottom of Death Valley, whose county lines are nearest?",
        """SELECT name, state FROM borders
        ORDER BY line <-> point(-116.83, 36.25), name LIMIT 3""",
        setup=f"{BORDERS};\n        CREATE INDEX ON borders USING rtree (line)",
        peer_setup=BORDERS,  # GiST has no class for paths.
    ),
    Question(
        "Which places are nearest to Lyon in position and size together (three dimensions)?",
        """SELECT name, population FROM profiles
        ORDER BY traits <-> ARRAY[4.85, 45.75, 28.5]::float8[] LIMIT 3""",
        setup="""CREATE TABLE profiles AS SELECT name, population,
          ARRAY[location[0], location[1], 5 * log(population + 1)] AS traits FROM places;
        CREATE INDEX ON profiles USING rtree (traits) WITH (dimensions = 3)""",
        peer_query="""SELECT name, population FROM profiles
        ORDER BY traits <-> cube(ARRAY[4.85, 45.75, 28.5]) LIMIT 3""",
        peer_setup="""CREATE EXTENSION cube;
        CREATE TABLE profiles AS SELECT name, population,
          cube(ARRAY[location[0], location[1], 5 * log(population + 1)]) AS traits FROM places;
        CREATE INDEX ON profiles USING gist (traits)""",
        peer_needs="cube",
    ),
    Question(
        "PostGIS geometry: which county is Old Faithful in?",
        "SELECT name, state FROM areas WHERE ST_Contains(geom, ST_Point(-110.83, 44.46))",
        setup="""CREATE TABLE areas AS SELECT name, state, outline::geometry AS geom FROM counties;
        CREATE INDEX ON areas USING rtree (geom)""",
        needs="postgis",
    ),
    Question(
        "PostGIS geography: which airfields are nearest to the North Pole?",
        "SELECT name, country FROM fields ORDER BY geog <-> 'POINT(0 90)' LIMIT 3",
        setup="""CREATE TABLE fields AS
          SELECT name, country, location::geometry::geography AS geog FROM airports;
        CREATE INDEX ON fields USING rtree (geog)""",
        needs="postgis",
    ),
]

CHAPTERS = {
    "Nearest first": SCANS,
    "Other distances": DISTANCES,
    "Farthest, ties, radius, paging, filters and covering": EVERYDAY_SQL,
    "Searches, joins, reverse neighbours and closest pairs": FUNCTIONS,
    "Shapes, more dimensions and PostGIS": SHAPES,
}

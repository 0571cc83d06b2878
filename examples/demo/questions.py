"""What the demo asks, and how each question is best put to GiST."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Question:
    title: str
    query: str
    # The plan node or search function that must answer it, through rtree.
    uses: str = "Index Scan"
    # Run first, and undone afterwards. `USING rtree` becomes `USING gist` for the peer.
    setup: str = ""
    # The extensions without which the question is left out.
    needs: tuple[str, ...] = ()
    # The same question for PostGIS's geography. Otherwise the peer gets `query` itself.
    geography_query: str = ""


def on_postgis(title: str, query: str, uses: str = "Index Scan") -> Question:
    return Question(title, query, uses, needs=("postgis",))


def in_metres(title: str, query: str) -> Question:
    """A question that uses `<~>`, whose peer is PostGIS's `<->` on geography."""
    translated = query.replace("<~>", "<->").replace(" point(", " lonlat(")
    return Question(title, query, geography_query=translated)


POSTGIS = [
    on_postgis(
        "Which places are nearest to the Eiffel Tower, as Rails and EF Core ask it?",
        "SELECT name FROM gis_places ORDER BY ST_Distance(geog, 'POINT(2.2945 48.8584)') LIMIT 3",
    ),
    on_postgis(
        "Which airfields are nearest to a spot by the date line in Fiji, as GeoDjango asks it?",
        """SELECT name FROM gis_airports
        ORDER BY ST_DistanceSphere(geom, ST_Point(-179.9, -16.5, 4326)) LIMIT 3""",
    ),
    on_postgis(
        "How many people live within 30 km of Vesuvius?",
        """SELECT sum(population) FROM gis_places
        WHERE ST_DWithin(geog, 'POINT(14.43 40.82)', 30000)""",
    ),
    on_postgis(
        "From the middle of Lake Superior, which county is nearest, and how many metres away?",
        """SELECT name, state, round(ST_Distance(geog, 'POINT(-87.3 47.7)')) AS metres
        FROM gis_counties ORDER BY metres LIMIT 1""",
    ),
    on_postgis(
        "Which counties hold the most airfields?",
        """SELECT c.name, count(*) FROM gis_counties c JOIN gis_airports a
        ON ST_Contains(c.geom, a.geom) GROUP BY c.fips, c.name ORDER BY 2 DESC, 1 LIMIT 3""",
        uses="Spatial Join",
    ),
    on_postgis(
        "How many pairs of airfields lie within a tenth of a degree of each other?",
        """SELECT count(*) FROM gis_airports a JOIN gis_airports b
        ON ST_DWithin(a.geom, b.geom, 0.1) AND a.id < b.id""",
        uses="Spatial Join",
    ),
]

OWN_TYPES = [
    Question(
        "Which places in the Bermuda Triangle are nearest to its middle?",
        """SELECT name FROM places
        WHERE location <@ polygon '(-80.19,25.77),(-64.78,32.29),(-66.11,18.47)'
        ORDER BY location <-> point(-70.4, 25.5) LIMIT 3""",
    ),
    in_metres(
        "Which places are farthest from Madrid, on the globe?",
        "SELECT name, country FROM places ORDER BY location <~> point(-3.7, 40.42) DESC LIMIT 3",
    ),
    in_metres(
        "Paging outwards from Berlin, what comes after a row 500 km away?",
        """SELECT name FROM places WHERE (location <~> point(13.4, 52.52), id) > (500000, 0)
        ORDER BY location <~> point(13.4, 52.52), id LIMIT 3""",
    ),
    Question(
        "How many airfields are in earthdistance's box of 50 km around London?",
        """SELECT count(*) FROM airports WHERE earth_box(ll_to_earth(51.51, -0.13), 50000)
        @> ll_to_earth(location[1], location[0])""",
        setup="CREATE INDEX ON airports USING rtree (ll_to_earth(location[1], location[0]))",
        needs=("cube", "earthdistance"),
    ),
]

FUNCTIONS = [
    Question(
        "Which cities of over a million are nearest to Everest, and how many kilometres away?",
        """SELECT (item).name, round(distance / 1000)
        FROM knn(NULL::cities, point(86.925, 27.988), 3, 'sphere')""",
        uses="knn",
        setup="CREATE VIEW cities AS SELECT name, location FROM places WHERE population > 1000000",
        geography_query="""SELECT name, round((location <-> lonlat(86.925, 27.988)) / 1000)
        FROM cities ORDER BY location <-> lonlat(86.925, 27.988) LIMIT 3""",
    ),
    Question(
        "Which Canadian airfield is farthest from any inhabited place?",
        """SELECT (item).name, (neighbor).name, round(distance / 1000)
        FROM knn_join(NULL::canadian, NULL::places, 1, 'sphere') ORDER BY distance DESC LIMIT 1""",
        uses="knn_join",
        setup="CREATE VIEW canadian AS SELECT name, location FROM airports WHERE country = 'CA'",
        geography_query="""SELECT a.name, p.name, round(distance / 1000) FROM canadian a,
        LATERAL (SELECT name, location <-> a.location AS distance FROM places ORDER BY 2 LIMIT 1) p
        ORDER BY distance DESC LIMIT 1""",
    ),
    Question(
        "For how many places would a new airfield in the Pyrenees be the nearest?",
        """SELECT count(*) FROM reverse_knn(NULL::places, point(0.6, 42.7), 1,
        among => NULL::airports, metric => 'sphere')""",
        uses="reverse_knn",
        # The peer is told where to look, since checking every place takes it over a minute.
        geography_query="""SELECT count(*) FROM places p
        WHERE ST_DWithin(location, lonlat(0.6, 42.7), 200000, use_spheroid => false)
        AND location <-> lonlat(0.6, 42.7)
            <= (SELECT a.location <-> p.location FROM airports a ORDER BY 1 LIMIT 1)""",
    ),
    Question(
        "In and around the Alps, which airfield and place are closest, in metres?",
        """SELECT (item).name, (neighbor).name, round(distance)
        FROM closest_pairs(NULL::airports, NULL::places, 1, box '(5,44),(16,48)', 'sphere')""",
        uses="closest_pairs",
        geography_query="""SELECT a.name, p.name, round(distance) FROM airports a,
        LATERAL (SELECT name, location <-> a.location AS distance FROM places
                 WHERE geom::point <@ box '(5,44),(16,48)' ORDER BY 2 LIMIT 1) p
        WHERE a.geom::point <@ box '(5,44),(16,48)' ORDER BY distance LIMIT 1""",
    ),
]

CHAPTERS = {
    "PostGIS tables: the same SQL, only the index changed": POSTGIS,
    "PostgreSQL's own types": OWN_TYPES,
    "Search functions, on tables and views": FUNCTIONS,
}

"""What else GiST's classes serve: shapes on the globe, PostGIS's box operators, and cubes."""

from collections.abc import Iterator

from .. import datasets, probing
from ..figures import GIST, OURS, POSTGIS, Figure, Target, microseconds_each
from ..lab import Index, Lab
from ..race import Query, race

PROBES = 500
ROWS = 100_000
# Over a row `t` and a probe `q`. Each gives the probe in terms of a shape `p`.
GEOMETRY_CONDITIONS = {
    "t.p && q.p": "ST_Expand(p, 2)",
    "t.p @ q.p": "ST_Expand(p, 2)",
    "t.p ~ q.p": "ST_Centroid(p)",
    "t.p ~= q.p": "p",
    "ST_Equals(t.p, q.p)": "p",
    "ST_OrderingEquals(t.p, q.p)": "p",
    "t.p << q.p": "ST_Point(-179.5 - random() / 9, 0)",
    "t.p &< q.p": "ST_Point(-179.5 - random() / 9, 0)",
    "t.p >> q.p": "ST_Point(179.5 + random() / 9, 0)",
    "t.p &> q.p": "ST_Point(179.5 + random() / 9, 0)",
    "t.p <<| q.p": "ST_Point(0, -79.7 - random() / 20)",
    "t.p &<| q.p": "ST_Point(0, -79.7 - random() / 20)",
    "t.p |>> q.p": "ST_Point(0, 79.7 + random() / 20)",
    "t.p |&> q.p": "ST_Point(0, 79.7 + random() / 20)",
}
AROUND = "ST_Expand(p::geometry, 2)::geography"
GEOGRAPHY_CONDITIONS = {
    "t.p && q.p": AROUND,
    "ST_Intersects(t.p, q.p)": AROUND,
    "ST_CoveredBy(t.p, q.p)": AROUND,
    "ST_Covers(t.p, q.p)": "ST_Centroid(p)",
    "ST_DWithin(t.p, q.p, 1e5)": "ST_Centroid(p)",
}
CUBE_CONDITIONS = {
    "t.p && q.p": "cube_enlarge(p, 3, 0)",
    "t.p <@ q.p": "cube_enlarge(p, 3, 0)",
    "t.p @> q.p": "cube_enlarge(p, -0.1, 0)",
    "t.p = q.p": "p",
}
NO_SLOWER = Target("beats", 1)


def globe(lab: Lab) -> Iterator[Figure]:
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS nearest_postgis CASCADE")
    lab.db.execute("SET client_min_messages = warning")
    count = lab.sized(PROBES)
    towns = datasets.probes(lab, datasets.american(lab, datasets.places(lab), count), count)
    anywhere = datasets.generated(lab, "globe_probes", datasets.RANDOM_POINT, PROBES)
    counties = datasets.whole_counties(lab)
    tables = {
        "counties": (_on_the_globe(lab, counties), towns),
        "county borders, as lines": (_on_the_globe(lab, counties, "ST_Boundary"), towns),
        "hexagons": (_on_the_globe(lab, _hexagons(lab)), anywhere),
        "tracks of 20 points": (_on_the_globe(lab, _tracks(lab)), anywhere),
    }
    for work, (table, probes) in tables.items():
        origins = datasets.as_postgis(lab, probes, "geography")
        values = _nearest(lab, _indexes(lab, table, POSTGIS), origins, "<->")
        yield Figure(
            "Nearest `geography` shapes, k = 10, µs a probe", work, values, Target("beats", 3)
        )
    indexes = _indexes(lab, tables["hexagons"][0], POSTGIS)
    yield from _conditions(lab, "`geography` hexagons", indexes, GEOGRAPHY_CONDITIONS)
    points = _indexes(lab, datasets.as_postgis(lab, datasets.places(lab), "geography"), POSTGIS)
    window = {"t.p && q.p": "ST_Expand(p::geometry, 0.3)::geography"}
    yield from _conditions(lab, "`geography` places", points, window)


def boxes(lab: Lab) -> Iterator[Figure]:
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS nearest_postgis CASCADE")
    indexes = _indexes(lab, _hexagons(lab), POSTGIS)
    yield from _conditions(lab, "`geometry` hexagons", indexes, GEOMETRY_CONDITIONS)
    yield _ordered(lab, "`geometry` hexagons", indexes, "<#>")


def cubes(lab: Lab) -> Iterator[Figure]:
    for extension in ("nearest_cube", "earthdistance"):
        lab.db.execute(f"CREATE EXTENSION IF NOT EXISTS {extension} CASCADE")
    places = datasets.places(lab)
    table = lab.table("places_by_degrees", f"SELECT id, p[1] AS lat, p[0] AS lon FROM {places}")
    indexes = _indexes(lab, table, GIST, "(ll_to_earth(lat, lon))")
    probes = datasets.probes(lab, places, lab.sized(PROBES))
    for km in (10, 50):
        within = f"earth_box(ll_to_earth(q.p[1], q.p[0]), {km}e3) @> ll_to_earth(t.lat, t.lon)"
        values = _matches(lab, indexes, probes, within)
        yield Figure(
            "`earth_box` on the places, µs a probe", f"{km} km", values, Target("beats", 1.5)
        )
    for dimensions, side in ((3, 100), (8, 16)):
        corner = ", ".join([f"random() * {side}"] * dimensions)
        shape = f"cube_enlarge(cube(ARRAY[{corner}]), 0.2 + random() / 2, 0)"
        indexes = _indexes(lab, datasets.generated(lab, f"cubes_{dimensions}", shape, ROWS), GIST)
        title = f"`cube` of {dimensions} dimensions"
        yield from _conditions(lab, title, indexes, CUBE_CONDITIONS)
        yield from (_ordered(lab, title, indexes, operator) for operator in ("<->", "<#>"))


def _hexagons(lab: Lab) -> str:
    centre = "point(random() * 360 - 180, random() * 160 - 80)"
    hexagon = f"polygon(6, circle({centre}, 0.05 + random() * 0.3))::geometry"
    return datasets.generated(lab, "scattered_hexagons", hexagon, ROWS)


def _tracks(lab: Lab) -> str:
    step = "ST_Point(ST_X(c) + n * 0.02 * cos(id) + random() / 50, ST_Y(c) + n * 0.02 * sin(id))"
    track = f"(SELECT ST_MakeLine({step} ORDER BY n) FROM generate_series(-9, 10) n)"
    centres = f"SELECT id, ST_Centroid(p) AS c FROM {_hexagons(lab)} WHERE id % 2 = 0"
    return lab.table("short_tracks", f"SELECT id, {track} AS p FROM ({centres} OFFSET 0) centres")


def _on_the_globe(lab: Lab, table: str, function: str = "") -> str:
    rows = f"SELECT id, {function}(p)::geography AS p FROM {table}"
    return lab.table(f"{table}_{function.lower()}_on_the_globe", rows)


def _indexes(lab: Lab, table: str, peer: str, key: str = "(p)") -> dict[str, Index]:
    return {
        OURS: lab.index(table, "rtree", key),
        peer: probing.search_index(lab, table, "gist", key),
    }


def _like_rows(lab: Lab, table: str, shape: str) -> str:
    """Probes that are this function of random rows."""
    rows = f"SELECT p FROM {table} ORDER BY random() LIMIT {lab.sized(PROBES)}"
    probes = f"SELECT row_number() OVER ()::int AS id, {shape} AS p FROM ({rows}) sample"
    return lab.table(f"{table[:40]}_{lab.digest(probes)}", probes)


def _conditions(
    lab: Lab, title: str, indexes: dict[str, Index], conditions: dict[str, str]
) -> Iterator[Figure]:
    for condition, shape in conditions.items():
        values = _matches(lab, indexes, _like_rows(lab, indexes[OURS].table, shape), condition)
        work = condition.replace("t.p", "p").replace("q.p", "q").replace("|", "\\|")
        yield Figure(f"{title}, µs a probe", f"`{work}`", values, NO_SLOWER)


def _ordered(lab: Lab, title: str, indexes: dict[str, Index], operator: str) -> Figure:
    values = _nearest(lab, indexes, _like_rows(lab, indexes[OURS].table, "p"), operator)
    return Figure(f"{title}, µs a probe", f"nearest 10 by `{operator}`", values, NO_SLOWER)


def _matches(lab: Lab, indexes: dict[str, Index], probes: str, condition: str) -> dict[str, float]:
    def query(index: Index) -> Query:
        # OFFSET keeps the planner from turning the join around.
        search = f"SELECT id FROM {index.table} t WHERE {condition} OFFSET 0"
        total = f"SELECT count(*), coalesce(sum(n.id), 0) FROM {probes} q, LATERAL ({search}) n"
        return Query(lab, total, total, [index], settings={"enable_seqscan": "off"})

    seconds = race(lab, {name: query(index) for name, index in indexes.items()}, 0.3)
    return microseconds_each(seconds, datasets.row_count(lab, probes))


def _nearest(lab: Lab, indexes: dict[str, Index], probes: str, operator: str) -> dict[str, float]:
    queries = {name: probing.lateral(lab, it, probes, 10, operator) for name, it in indexes.items()}
    return microseconds_each(race(lab, queries), datasets.row_count(lab, probes))

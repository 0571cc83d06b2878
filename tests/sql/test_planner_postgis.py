"""PostGIS's predicates, which the planner hook turns into distance bounds."""

import pytest

from support.oracle import assert_same_order, assert_same_rows, indexed_rows, sequential_rows
from support.plans import buffers, plan, rtree_scans, scalar, settings
from support.tables import indexed_table

pytestmark = pytest.mark.postgis

SHAPES = """SELECT i, CASE WHEN i % 100 = 0 THEN NULL WHEN i % 97 = 0 THEN 'POINT EMPTY'
        WHEN i % 3 = 0 THEN ST_Point(x, y)
        WHEN i % 3 = 1 THEN ST_MakeLine(ST_Point(x, y), ST_Point(x + 2, y + 2))
        ELSE ST_MakeEnvelope(x, y, x + 3, y + 3) END
    FROM (SELECT i, floor(random() * 20) x, floor(random() * 20) y
        FROM generate_series(1, 2000) i) grid"""
ORIGINS = [
    "POINT(10 10)",
    "LINESTRING(8 12, 12 8)",
    "POLYGON((5 5, 14 5, 14 12, 5 12, 5 5))",
    "POLYGON EMPTY",
]
GLOBE = """SELECT i, ST_Point(random() * 360 - 180, random() * 180 - 90)::geography
    FROM generate_series(1, 3000) i"""


@pytest.fixture(scope="module")
def shapes(module_db):
    indexed_table(module_db, "p geometry", SHAPES, options="max_entries = 8")
    return module_db


@pytest.mark.parametrize(
    "call",
    [
        *(f"ST_{name}({{}}, {{}})" for name in ("Intersects", "Touches", "Crosses", "Overlaps")),
        *(f"ST_{name}({{}}, {{}})" for name in ("Contains", "ContainsProperly", "Within")),
        *(f"ST_{name}({{}}, {{}})" for name in ("Covers", "CoveredBy", "3DIntersects")),
        *(f"ST_DWithin({{}}, {{}}, {radius})" for radius in (0, 2, "'Infinity'", "'NaN'")),
        *(f"ST_{name}({{}}, {{}}, 3)" for name in ("DFullyWithin", "3DDWithin", "3DDFullyWithin")),
        "ST_3DDWithin({}, {}, 'Infinity')",
    ],
)
def test_each_predicate_either_way_round(shapes, call):
    found = 0
    for origin in (f"'{text}'::geometry" for text in ORIGINS):
        for arguments in (("p", origin), (origin, "p")):
            query = f"SELECT id FROM t WHERE {call.format(*arguments)}"
            for node_type in ("Index Scan", "Bitmap Index Scan"):
                found += len(assert_same_rows(shapes, query, node_type=node_type))
    assert bool(found) == ("NaN" not in call)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("ST_Intersects(p, 'SRID=4326;POINT(99 99)')", "mixed SRID"),
        ("ST_DWithin(p, 'SRID=4326;POINT(99 99)', 1)", "mixed SRID"),
        ("ST_DWithin(p, 'POINT(99 99)', -1)", "less than zero"),
    ],
)
def test_errors_are_those_of_a_sequential_scan(shapes, condition, message):
    for run in (indexed_rows, sequential_rows):
        with pytest.raises(Exception, match=message):
            run(shapes, f"SELECT id FROM t WHERE {condition}")


def test_only_postgis_own_functions_that_imply_nearness_count(shapes):
    shapes.execute("""CREATE SCHEMA mine;
        CREATE FUNCTION mine.st_intersects(geometry, geometry) RETURNS bool
            LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN true; END';
        CREATE FUNCTION public.st_dwithin(geometry, geometry, float8, int) RETURNS bool
            LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN true; END'""")
    for condition in (
        "mine.st_intersects(p, 'POINT(1 1)')",
        "st_dwithin(p, 'POINT(1 1)', 1, 1)",
        "NOT ST_Intersects(p, 'POINT(1 1)')",
        "ST_Disjoint(p, 'POINT(1 1)')",
        "ST_DWithin(p, 'POINT(1 1)', id)",
    ):
        with settings(shapes, {"enable_seqscan": "off"}):
            assert not rtree_scans(shapes, plan(shapes, f"SELECT id FROM t WHERE {condition}"))


def test_a_spatial_join(shapes):
    for condition in ("ST_Contains(a.p, b.p)", "ST_DWithin(b.p, a.p, 1)"):
        query = f"SELECT a.id, b.id FROM t a JOIN t b ON {condition} WHERE a.id < 20"
        assert len(assert_same_rows(shapes, query, force=False)) > 100


@pytest.mark.parametrize("origin", ["POINT(0 0)", "POINT(179.9 89)", "LINESTRING(170 5, -170 9)"])
@pytest.mark.parametrize("spheroid", [True, False])
def test_geography_keeps_rows_at_the_very_edge(db, origin, spheroid):
    indexed_table(db, "p geography", GLOBE)
    origin = f"'{origin}'::geography"
    edges = f"SELECT ST_Distance(p, {origin}, {spheroid}) + 1e-6 FROM t ORDER BY 1 LIMIT 12"
    for count, (radius,) in enumerate(db.execute(edges).fetchall(), 1):
        query = f"SELECT id FROM t WHERE ST_DWithin(p, {origin}, {radius}, {spheroid})"
        assert len(assert_same_rows(db, query, force=False)) == count


def test_geography_in_a_polygon(db):
    indexed_table(db, "p geography", GLOBE)
    area = "'POLYGON((170 50, -150 50, -150 80, 170 80, 170 50))'::geography"
    for call in (f"ST_Intersects(p, {area})", f"ST_Covers({area}, p)", f"ST_CoveredBy(p, {area})"):
        assert assert_same_rows(db, f"SELECT id FROM t WHERE {call}")


def test_ties_follow_the_operand_order_of_the_query(db):
    rows = "SELECT i, ST_Point(i % 40, i / 40)::geography FROM generate_series(0, 1599) i"
    indexed_table(db, "p geography", rows)
    origin = "'POINT(13 29)'::geography"
    assert scalar(db, f"SELECT count(*) FROM t WHERE p <-> {origin} <> {origin} <-> p") > 0
    for direction in ("", "DESC"):
        assert_same_order(db, f"SELECT id, {origin} <-> p FROM t ORDER BY 2 {direction}")


@pytest.mark.parametrize(("key_type", "radius"), [("geometry", 0.3), ("geography", 33000)])
def test_the_index_is_chosen_beside_gist_and_reads_little(db, key_type, radius):
    rows = """SELECT i, ST_Point(random() * 60, random() * 60, 4326)
        FROM generate_series(1, 50000) i"""
    indexed_table(db, f"p {key_type}", rows, options=None)
    db.execute("CREATE INDEX ON t USING gist (p); ANALYZE t")
    for x in (5, 17, 30, 44):
        origin = f"'SRID=4326;POINT({x} 20)'::{key_type}"
        for rest in (
            f"WHERE ST_DWithin(p, {origin}, {radius})",
            f"WHERE ST_Intersects(p, ST_Buffer({origin}, {radius}))",
            f"ORDER BY p <-> {origin} LIMIT 10",
            f"ORDER BY {origin} <-> p, id LIMIT 10",
            f"ORDER BY p <-> {origin} DESC, id LIMIT 10",
        ):
            query = f"SELECT id FROM t {rest}"
            assert_same_rows(db, query, force=False)
            assert buffers(db, query) <= 100


def test_the_index_is_chosen_beside_a_smaller_gist(db):
    rows = "SELECT i, ST_Point(random() * 60, random() * 60) FROM generate_series(1, 50000) i"
    indexed_table(db, "p geometry", rows, options=None)
    db.execute("CREATE INDEX ON t USING gist (p); ANALYZE t")
    for side in (1, 5, 20):
        area = f"ST_MakeEnvelope(0, 0, {side}, {side})"
        for condition in (f"p && {area}", f"ST_Within(p, {area})"):
            assert assert_same_rows(db, f"SELECT id FROM t WHERE {condition}", force=False)

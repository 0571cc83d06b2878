"""Lines, polygons and collections in a `geography` column."""

import pytest

from harness import data
from release.catalog import create_released
from release.golden import GOLDEN
from support.functions import last_search
from support.oracle import (
    FORCING,
    assert_same_order,
    assert_same_rows,
    indexed_rows,
    sequential_rows,
)
from support.plans import buffers, plan, rtree_scans, scalar, settings
from support.tables import both_ways, indexed_table, raises

pytestmark = pytest.mark.postgis

KINDS = [
    "POINT(0 0)",
    "LINESTRING(0 0, 3 1)",
    "LINESTRING(-4 0, 4 0, 4 2)",
    "LINESTRING M (0 0 1, 1 1 2, 2 0 3)",
    "POLYGON((-3 -2, 3 -2, 3 2, -3 2, -3 -2), (-1 -1, 1 -1, 0 1, -1 -1))",
    "MULTIPOINT(0 0, 5 2)",
    "MULTIPOLYGON(((0 0, 1 0, 1 1, 0 0)), ((3 1, 4 1, 4 2, 3 1)))",
    "GEOMETRYCOLLECTION(POINT(1 1), LINESTRING(2 2, 3 0))",
]
AWKWARD = [
    "LINESTRING(170 60, -160 62)",
    "LINESTRING(-60 70, 60 70)",
    "LINESTRING(20 85, -160 80)",
    "LINESTRING(0 90, 30 80)",
    "LINESTRING(0 0, 179.9 0)",
    "LINESTRING(0.001 0, 0.00100000001 0)",
    "POLYGON((175 -5, -175 -5, -175 5, 175 5, 175 -5))",
    "POLYGON((0 70, 120 70, -120 70, 0 70))",
    "POLYGON((0 -80, 120 -80, -120 -80, 0 -80))",
    "POLYGON((-20 85, 45 70, 110 85, 45 86, -20 85))",
    "POLYGON((-100 -50, 20 -50, 100 50, -20 50, -100 -50))",
    "MULTIPOINT(179 0, -179 0)",
    "GEOMETRYCOLLECTION(POLYGON EMPTY, POINT(9 9))",
    "POLYGON EMPTY",
]
SHAPES = f"""SELECT i, ST_Translate(kind::geometry, random() * 360 - 180, random() * 174 - 87)
        FROM generate_series(1, 40) i, unnest(ARRAY{KINDS} || NULL::text) kind
    UNION ALL SELECT 0, unnest(ARRAY{AWKWARD})::geometry"""
ORIGINS = [
    "POINT(2 48)",
    "POINT(180 0)",
    "POINT(-179.9 61.5)",
    "POINT(0 79.6)",
    "POINT(10 90)",
    "POINT(10 -90)",
    "POINT EMPTY",
    *AWKWARD[:2],
    *AWKWARD[6:8],
]


@pytest.fixture
def quiet(db):
    """The cast to `geography` has a notice for each shape that it folds."""
    db.execute("SET client_min_messages = warning")
    return db


@both_ways
def test_shapes_order_as_without_the_index(quiet, packed):
    indexed_table(quiet, "p geography", SHAPES, packed=packed)
    for origin in ORIGINS:
        for distance in ("p <-> %s::geography", "ST_Distance(p, %s::geography)"):
            for order in ("", "DESC"):
                query = f"SELECT id, {distance} FROM t WHERE id > 0 ORDER BY 2 {order}"
                assert_same_order(quiet, query, [origin], limit=12)
        assert_same_order(quiet, "SELECT id, p <-> %s::geography FROM t ORDER BY 2", [origin])


@pytest.mark.parametrize("column", ["geography", "geography(Point)"])
@pytest.mark.parametrize("scan", ["Index Scan", "Bitmap Index Scan"])
def test_boxes_in_space(quiet, scan, column):
    points = (
        "SELECT i, ST_Point(i * 137.5 % 360 - 180, i % 181 - 90) FROM generate_series(1, 999) i"
    )
    indexed_table(quiet, f"p {column}", points if "Point" in column else SHAPES)
    found = 0
    for argument in ORIGINS + AWKWARD + KINDS:
        for condition in ("&& %s::geography", "&& ANY (ARRAY[%s, 'POINT(0 89)']::geography[])"):
            query = f"SELECT id, p FROM t WHERE p {condition}"
            found += len(assert_same_rows(quiet, query, [argument], node_type=scan))
    assert found > 300
    pairs = "SELECT a.id, b.id FROM t a JOIN t b ON a.p && b.p WHERE a.id < 9"
    assert assert_same_rows(quiet, pairs)


def test_predicates(quiet):
    indexed_table(quiet, "p geography", SHAPES)
    quiet.execute("DELETE FROM t WHERE id = 0 AND ST_Length(p) + ST_Perimeter(p) > 1e7")
    # PostGIS fails on an empty member if it comes to that row first.
    quiet.execute("DELETE FROM t WHERE id = 0 AND GeometryType(p) = 'GEOMETRYCOLLECTION'")
    arguments = [f"'{each}'::geography" for each in (*ORIGINS, "POLYGON((0 0, 60 0, 60 60, 0 0))")]
    for call in ("Intersects({})", "Covers({})", "CoveredBy({})", "DWithin({}, 7e5)"):
        queries = [f"SELECT id FROM t WHERE ST_{call.format(f'p, {it}')}" for it in arguments]
        assert sum(len(assert_same_rows(quiet, query)) for query in queries)


def test_shapes_opposite_the_origin_reach_postgis_only_with_a_corner_on_an_edge(quiet):
    corner = "i % 20 * 0.5 + {0}, i / 20 * 0.5 + {0}"
    square = f"ST_MakeEnvelope({corner.format(0)}, {corner.format(0.25)})"
    indexed_table(quiet, "p geography", f"SELECT i, {square} FROM generate_series(0, 399) i")
    for west, most in ((-178, 60), (-177.9, 0)):
        origin = f"ST_MakeEnvelope({west}, -8.1, {west + 5}, -2.1)::geography"
        query = f"SELECT id FROM t WHERE ST_Intersects(p, {origin})"
        found = set(indexed_rows(quiet, query, node_type="Index Scan"))
        # PostGIS makes that mistake from its second call on.
        expected = set(sequential_rows(quiet, query))
        assert found <= expected
        assert len(expected - found) <= 1
        with settings(quiet, {"enable_seqscan": "off"} | FORCING["Index Scan"]):
            [scan] = rtree_scans(quiet, plan(quiet, query, analyze=True))
        assert most / 4 <= scan["Actual Rows"] + scan["Rows Removed by Filter"] <= most


@pytest.mark.parametrize(
    ("key", "origin"),
    [
        ("LINESTRING(10.6 50.2, 10.6 50.2, 10.7 50.3)", "LINESTRING(10 50, 10 50, 11 51)"),
        ("LINESTRING(10 52, 10 52, 10.1 52.1)", "LINESTRING(10 50, 10 51, 14 54, 5 54)"),
        (
            "POLYGON((50 80, 51 80, 51 81, 51 81, 50 80))",
            "POLYGON((-30 60, 30 60, 30 90, -30 90, -30 60))",
        ),
    ],
)
@pytest.mark.parametrize("column", ["geography", "geometry"])
def test_a_repeated_vertex_can_touch_a_shape_that_is_far_from_it(quiet, column, key, origin):
    points = "SELECT i, ST_Point(i / 10.0, 50.55) FROM generate_series(2, 999) i"
    indexed_table(quiet, f"p {column}", f"{points} UNION ALL SELECT 1, '{key}'::geometry")
    distance = f"p::geography <-> '{origin}'"
    assert_same_order(quiet, f"SELECT id, {distance} FROM t ORDER BY 2", limit=3)
    for scan in ("Index Scan", "Bitmap Index Scan"):
        near = f"SELECT id FROM t WHERE {distance} < 100"
        assert (1,) in assert_same_rows(quiet, near, node_type=scan)


def test_regions_hold_shapes(quiet):
    indexed_table(quiet, "p geography", f"SELECT row_number() OVER (), p FROM ({SHAPES}) s (i, p)")
    quiet.execute("DELETE FROM t WHERE ST_Length(p) + ST_Perimeter(p) > 1e7")
    quiet.execute("DELETE FROM t WHERE GeometryType(p) = 'GEOMETRYCOLLECTION'")
    envelope = "ST_MakeEnvelope(-60, -50, 90, 70, 4326)"
    inside = f"SELECT id FROM t WHERE ST_Covers({envelope}, p::geometry) ORDER BY 1"
    for region in (envelope, "box '(-60,-50),(90,70)'"):
        pairs = f"closest_pairs(NULL::t, NULL::t, 99999, region => {region}) pairs (a, b)"
        call = f"SELECT DISTINCT unnest(ARRAY[(a).id, (b).id]) FROM {pairs} ORDER BY 1"
        assert quiet.execute(call).fetchall() == sequential_rows(quiet, inside)
        assert last_search(quiet).indexed


def test_an_exclusion_constraint_works_over_the_date_line(db):
    db.execute("CREATE TABLE t (p geography, EXCLUDE USING rtree (p WITH &&))")
    db.execute("INSERT INTO t VALUES (%s), ('POINT(170 0)')", [AWKWARD[6]])
    raises(db, "23P01", "INSERT INTO t VALUES ('LINESTRING(-177 1, -170 1)')")


def test_the_functions_search_shapes(quiet):
    indexed_table(quiet, "p geography", f"SELECT row_number() OVER (), p FROM ({SHAPES}) s (i, p)")
    # The last few are so large that PostGIS takes them to meet shapes opposite them.
    quiet.execute("DELETE FROM t WHERE ST_Length(p) + ST_Perimeter(p) > 1e7")
    pairs = "SELECT a.id, b.id n, b.p <-> a.p d FROM t a, t b WHERE a.id <> b.id"
    calls = {
        "SELECT distance FROM knn(NULL::t, 'POINT(179 1)', 9)": (
            "SELECT p <-> 'POINT(179 1)' FROM t ORDER BY 1 LIMIT 9"
        ),
        "SELECT (item).id, distance FROM knn_join(NULL::t, NULL::t) ORDER BY 1": (
            f"SELECT id, min(d) FROM ({pairs}) pairs WHERE d IS NOT NULL GROUP BY 1 ORDER BY 1"
        ),
        "SELECT distance FROM closest_pairs(NULL::t, NULL::t, 200)": (
            f"SELECT d FROM ({pairs} AND a.id < b.id) pairs ORDER BY 1 LIMIT 200"
        ),
    }
    for call, meaning in calls.items():
        found = quiet.execute(call).fetchall()
        assert last_search(quiet).indexed
        assert found == [pytest.approx(row, abs=1e-6) for row in sequential_rows(quiet, meaning)]
    assert (
        "reverse_knn"
        in raises(quiet, "0A000", "SELECT reverse_knn(NULL::t, 'POINT(0 0)')").message_primary
    )


def test_real_counties_take_few_pages(db):
    db.execute("CREATE TABLE t (id serial, p geography)")
    with db.cursor().copy("COPY t (p) FROM STDIN") as copy:
        for county in data.counties():
            copy.write_row([county.wkt()])
    db.execute("CREATE INDEX ON t USING rtree (p); ANALYZE t")
    for origin in ["POINT(-122.4 37.8)", "POINT(-98 39)", "POINT(179 52)"]:
        query = f"SELECT id, p <-> '{origin}' FROM t ORDER BY 2"
        assert_same_order(db, query, limit=60, force=False)
        assert buffers(db, f"{query} LIMIT 10") < 70


def test_a_column_of_points_keeps_the_small_layout_until_it_is_rebuilt(db):
    points = "SELECT i, ST_Point(i % 170, i % 83) FROM generate_series(1, 20000) i"
    indexed_table(db, "p geography(Point, 4326)", points, options=None)
    assert scalar(db, "SELECT pg_relation_size('t_idx')") < 20000 * 38
    db.execute("ALTER TABLE t ALTER p TYPE geography")
    insert = "INSERT INTO t VALUES (0, 'LINESTRING(0 0, 1 1)')"
    assert "REINDEX" in raises(db, "0A000", insert).message_hint
    db.execute(f"REINDEX INDEX t_idx; {insert}")
    assert assert_same_rows(db, "SELECT id FROM t WHERE ST_DWithin(p, 'POINT(0.5 0.5)', 99)") == [
        (0,)
    ]


def test_a_released_index_says_how_to_make_it_take_a_shape(installation, cluster, db):
    db.execute("DROP EXTENSION nearest CASCADE")
    for extension in ("nearest", "nearest_postgis"):
        create_released(installation, db, extension, "0.1.0")
    [golden] = (each for each in GOLDEN if str(each) == "format-1/geography-wide")
    golden.restore(cluster, db)
    insert = "INSERT INTO t (id, p) VALUES (-1, 'LINESTRING(0 0, 1 1)')"
    assert "REINDEX" in raises(db, "0A000", insert).message_hint
    db.execute("ALTER EXTENSION nearest_postgis UPDATE")
    assert assert_same_rows(db, "SELECT b.id FROM t a JOIN t b ON a.p && b.p WHERE a.id % 9 = 0")
    db.execute(f"REINDEX INDEX t_idx; {insert}")
    assert_same_order(db, "SELECT id, p <-> 'POINT(0.5 0.5)' FROM t ORDER BY 2", limit=5)

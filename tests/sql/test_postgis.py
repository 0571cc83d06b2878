"""PostGIS columns under PostGIS's own operators."""

import psycopg
import pytest

from harness import data
from support.oracle import assert_same_order, assert_same_rows, indexed_rows, sequential_rows
from support.plans import buffers, plan, scalar, settings
from support.tables import both_ways, indexed_table

pytestmark = pytest.mark.postgis

KINDS = [
    "POINT(1 2)",
    "POINT ZM (1 2 30 40)",
    "LINESTRING M (0 0 1, 3 1 2, 4 4 3)",
    "POLYGON((0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 3 1, 3 3, 1 1))",
    "MULTIPOINT(0 0, 5 5)",
    "MULTIPOLYGON(((0 0, 1 0, 1 1, 0 0)), ((3 3, 4 3, 4 4, 3 3)))",
    "GEOMETRYCOLLECTION(POINT EMPTY, POINT(1 1), LINESTRING(2 2, 3 0))",
    "CIRCULARSTRING(0 0, 0.1 0.3, 0.5 0)",
    "CIRCULARSTRING(0 0, 0.1 0.3, 0.2 -0.01)",
    "CURVEPOLYGON(CIRCULARSTRING(0 0, 4 0, 0 0))",
    "COMPOUNDCURVE(CIRCULARSTRING(0 0, 1 1, 2 0), (2 0, 3 3))",
    "TRIANGLE((0 0, 0 2, 2 0, 0 0))",
    "POINT EMPTY",
    "POLYGON EMPTY",
]
GEOMETRIES = f"""SELECT i, ST_Translate(kind::geometry, round(random() * 40), random() * 40)
    FROM generate_series(1, 25) i, unnest(ARRAY{KINDS} || NULL::text) kind"""
GLOBE = """SELECT i, ST_SetSRID(ST_MakePoint(random() * 360 - 180, random() * 180 - 90), {srid})
    FROM generate_series(1, 1000) i
    UNION ALL VALUES (0, 'SRID={srid};POINT EMPTY'::geometry), (0, NULL),
        (0, 'SRID={srid};POINT Z (0 90 5)'), (0, 'SRID={srid};POINT(180 0)')"""


def nearest(kind):
    return f"SELECT id, p <-> %s::{kind} FROM t ORDER BY 2"


@both_ways
def test_geometries_of_every_kind_order_as_without_the_index(db, packed):
    indexed_table(db, "p geometry", GEOMETRIES, packed=packed)
    for origin in ["POINT(20 20)", "POINT(-1e9 3)", *KINDS[1:7], KINDS[-1]]:
        for limit in [5, None]:
            assert_same_order(db, nearest("geometry"), [origin], limit=limit)


@both_ways
@pytest.mark.parametrize("scan", ["Index Scan", "Bitmap Index Scan"])
def test_box_operators(db, packed, scan):
    # These two differ by less than the precision of PostGIS's boxes.
    rows = f"{GEOMETRIES} UNION ALL VALUES (0, 'POINT(100000001 7)'::geometry)"
    indexed_table(db, "p geometry", rows, packed=packed)
    for argument in ["LINESTRING(9 9, 25 21)", "POINT(20 20)", "POINT(100000002 7)", "POINT EMPTY"]:
        for operator in ["&&", "~", "@"]:
            query = f"SELECT id, p FROM t WHERE p {operator} %s::geometry"
            assert_same_rows(db, query, [argument], node_type=scan)
    assert len(assert_same_rows(db, "SELECT id FROM t WHERE p && 'POINT(100000002 7)'")) == 1
    assert len(assert_same_rows(db, "SELECT id FROM t WHERE p IS NULL", node_type=scan)) == 25


@both_ways
@pytest.mark.parametrize("srid", [4326, 4267])
def test_geography_points_order_as_without_the_index(db, packed, srid):
    indexed_table(db, "p geography", GLOBE.format(srid=srid), packed=packed)
    for origin in [
        "POINT(2 48)",
        "POINT(-179.9 0)",
        "POINT(10 -90)",
        "POINT EMPTY",
        "LINESTRING(170 60, -160 62)",
        "POLYGON((0 70, 120 70, -120 70, 0 70))",
        "LINESTRING(0 0, 170 5)",
    ]:
        for limit in [5, None]:
            assert_same_order(db, nearest("geography"), [f"SRID={srid};{origin}"], limit=limit)
    assert buffers(db, nearest("geography") + " LIMIT 1", [f"SRID={srid};POINT(2 48)"]) < 60


@pytest.mark.parametrize("kind", ["geometry", "geography"])
def test_points_at_nan_are_not_taken_for_empty_ones(db, kind):
    odd = ["'POINT EMPTY'", "ST_MakePoint('NaN', 'NaN')", "ST_MakePoint('NaN', 1)", "NULL"]
    shapes = f"unnest(ARRAY['POINT(1 1)'::geometry, {', '.join(odd)}])"
    indexed_table(db, f"p {kind}", f"SELECT i, {shapes} FROM generate_series(1, 9) i")
    for origin in ["'POINT(4 5)'", odd[1]]:
        assert_same_order(db, f"SELECT id, p <-> {origin}::{kind} FROM t ORDER BY 2")


def test_sphere_distance_agrees_with_postgis(db):
    indexed_table(db, "p geography", GLOBE.format(srid=4326))
    worst = """SELECT max(abs((a.p <-> b.p) - (a.p::geometry::point <~> b.p::geometry::point)))
        FROM t a, t b WHERE a.id BETWEEN 1 AND 50 AND b.id > 0"""
    assert scalar(db, worst) < 0.001


@pytest.mark.parametrize("stray", ["POINT(900 900)", "POINT EMPTY"])
def test_mixed_srids_fail_as_without_the_index(db, stray):
    indexed_table(db, "p geometry", GEOMETRIES)
    db.execute("INSERT INTO t VALUES (0, %s::geometry)", [f"SRID=3857;{stray}"])
    for rows in (indexed_rows, sequential_rows):
        with pytest.raises(psycopg.errors.InternalError_, match="mixed SRID"):
            rows(db, nearest("geometry") + " LIMIT 1", ["POINT(0 0)"])
    filtered = "SELECT id, p <-> %s::geometry FROM t WHERE ST_SRID(p) = 0 ORDER BY 2"
    assert_same_order(db, filtered, ["POINT(0 0)"], limit=3)


DIRECTIONS = ["<<", "&<", "&>", ">>", "<<|", "&<|", "|&>", "|>>"]
STALE = "ST_QuantizeCoordinates('LINESTRING(20.9 20.9, 22.7 21.3, 23.9 23.9)', -2)"


@pytest.mark.parametrize("scan", ["Index Scan", "Bitmap Index Scan"])
def test_directions_and_equal_boxes(db, scan):
    twins = "SELECT 0, ST_Point(20 + d, 20 - d) FROM unnest(ARRAY[0, 1e-9, -1e-9, 3e-6]) d"
    indexed_table(db, "p geometry", f"{GEOMETRIES} UNION ALL {twins} UNION ALL SELECT 0, {STALE}")
    shapes = ["LINESTRING(9 9, 25 21)", "POINT(20 20)", "POINT EMPTY", KINDS[7]]
    for operator in [*DIRECTIONS, "~="]:
        arguments = [STALE, *(f"'{shape}'::geometry" for shape in shapes)]
        queries = [f"SELECT id, p FROM t WHERE p {operator} {each}" for each in arguments]
        assert sum(len(assert_same_rows(db, query, node_type=scan)) for query in queries)


def test_a_direction_fetches_only_the_rows_that_pass(db):
    lines = "SELECT i, ST_MakeLine(ST_Point(0, i), ST_Point(i, i)) FROM generate_series(1, 3000) i"
    indexed_table(db, "p geometry", lines, options=None)
    query = "SELECT id FROM t WHERE p << 'POINT(9.5 0)'"
    assert len(assert_same_rows(db, query, node_type="Index Scan")) == 9
    with settings(db, {"enable_seqscan": "off", "enable_bitmapscan": "off"}):
        assert plan(db, query, analyze=True)["Rows Removed by Index Recheck"] == 0


@both_ways
def test_the_distance_between_boxes(db, packed):
    others = f"VALUES (0, {STALE}), (0, 'SRID=3857;POINT(3 3)'), (0, 'POINT(100000001 7)')"
    indexed_table(db, "p geometry", f"{GEOMETRIES} UNION ALL {others}", packed=packed)
    for origin in ["POINT(20 20)", "POINT(100000002 7)", *KINDS[2:4], KINDS[7], KINDS[-1]]:
        query = f"SELECT id, p <#> '{origin}'::geometry d FROM t"
        for order in ("", "DESC"):
            assert_same_order(db, f"{query} ORDER BY 2 {order}")
        assert_same_rows(db, f"SELECT * FROM ({query}) near WHERE d <= 5")


@pytest.mark.parametrize("name", ["ST_Equals", "ST_OrderingEquals"])
def test_equal_shapes(db, name):
    plain = "GEOMETRYCOLLECTION", "TRIANGLE"
    indexed_table(
        db, "p geometry", f"{GEOMETRIES} WHERE kind IS NULL OR NOT kind ^@ ANY (ARRAY{list(plain)})"
    )
    db.execute("INSERT INTO t SELECT -id, ST_Reverse(p) FROM t WHERE id < 3")
    pairs = (
        f"SELECT a.id, b.id FROM t a, LATERAL (SELECT id FROM t WHERE {name}(p, a.p) OFFSET 0) b"
    )
    assert len(assert_same_rows(db, f"{pairs} WHERE a.id IN (1, -2)")) > 100
    for shape in ("POINT EMPTY", "POINT(1 2)"):
        query = f"SELECT id FROM t WHERE {name}('{shape}'::geometry, p) AND id = 9"
        assert len(assert_same_rows(db, query)) >= (shape == "POINT EMPTY")
        with settings(db, {"enable_seqscan": "off"}):
            assert buffers(db, query) < 80


def test_real_counties(db):
    db.execute("CREATE TABLE t (id serial, p geometry)")
    with db.cursor().copy("COPY t (p) FROM STDIN") as copy:
        for county in data.counties():
            copy.write_row([county.wkt()])
    db.execute("CREATE INDEX ON t USING rtree (p); ANALYZE t")
    for origin in ["POINT(-122.4 37.8)", "POINT(-40 30)", "LINESTRING(-100 30, -99 45)"]:
        assert_same_order(db, nearest("geometry"), [origin], limit=60, force=False)

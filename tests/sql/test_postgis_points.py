"""What scans and functions leave out for PostGIS points: rows, and calls of PostGIS."""

import pytest

from support.functions import last_search
from support.oracle import (
    FORCING,
    assert_same_order,
    assert_same_rows,
    indexed_rows,
    sequential_rows,
)
from support.plans import plan, rtree_scans, scalar, settings
from support.tables import both_ways, indexed_table, raises

pytestmark = pytest.mark.postgis

SCANS = ["Index Scan", "Index Only Scan", "Bitmap Index Scan"]
SCATTERED = "SELECT i, ST_Point(random() * 20, random() * 20) FROM generate_series(1, 2000) i"
ON_THE_GRID = "SELECT -i, ST_Point(i % 20, i / 20) FROM generate_series(0, 399) i"
ODD = [
    "NULL",
    "'POINT EMPTY'",
    "ST_Point('-0', 3)",
    "ST_Point('-0', '-0')",
    "ST_Point('NaN', 1)",
    "ST_Point(1e300, 1)",
    "ST_Point(1e-320, 0)",
    "postgis_addbbox(ST_Point(5, 5))",
    "postgis_addbbox(ST_Point(0, 0))",
    "ST_SetSRID(ST_Point(7, 7), 999999)",
]
AREAS = [
    "POLYGON((2 2, 17 3, 15 18, 3 15, 2 2), (6 6, 12 6, 9 12, 6 6))",
    "MULTIPOLYGON(((0 0, 9 0, 0 9, 0 0)), ((10 10, 19 10, 19 19, 10 19, 10 10)))",
    "POLYGON((0 0, 18 18, 18 0, 0 18, 0 0))",
]


def calls_of(db, function, query, **how):
    db.execute("SET track_functions = 'all'")
    calls = "SELECT coalesce(sum(calls), 0) FROM pg_stat_xact_user_functions WHERE funcname = %s"
    with db.transaction():
        before = scalar(db, calls, [function])
        indexed_rows(db, query, **how)
        return scalar(db, calls, [function]) - before


def heap_fetches(db, query):
    with settings(db, {"enable_seqscan": "off"} | FORCING["Index Only Scan"]):
        [scan] = rtree_scans(db, plan(db, query, analyze=True))
    return scan["Heap Fetches"]


@both_ways
def test_an_index_only_scan_returns_the_very_same_values(db, packed):
    rows = " UNION ALL ".join([SCATTERED, *(f"SELECT 0, {it}::geometry" for it in ODD)])
    indexed_table(db, "p geometry(Point)", rows, packed=packed, key="(p) INCLUDE (id)")
    db.execute("DELETE FROM t WHERE id % 7 = 1")
    values = "SELECT id, ST_AsEWKB(p), postgis_hasbbox(p) FROM t"
    for step in ("SELECT", "VACUUM t"):
        db.execute(step)
        for where in ("p IS NOT NULL", "p IS NULL", "p && ST_MakeEnvelope(-1, -1, 8, 8)"):
            assert assert_same_rows(db, f"{values} WHERE {where}", node_type="Index Only Scan")
    assert heap_fetches(db, f"{values} WHERE p && ST_MakeEnvelope(1, 1, 4, 4)") == 0


def test_geography_points_come_from_the_index_alone(db):
    indexed_table(db, "p geography(Point)", f"{SCATTERED} UNION ALL {ON_THE_GRID}")
    db.execute("INSERT INTO t VALUES (0, 'POINT EMPTY'), (0, 'POINT(180 90)'), (0, NULL)")
    db.execute("VACUUM t")
    query = "SELECT ST_AsEWKT(p), ST_Summary(p), p <-> 'POINT(3 4)' FROM t ORDER BY 3"
    assert len(assert_same_order(db, query, node_type="Index Only Scan")) == 2403
    assert heap_fetches(db, f"{query} LIMIT 10") == 0


@pytest.mark.parametrize("column", ["geometry", "geometry(PointZ)"])
def test_other_columns_are_read_from_their_rows(db, column):
    indexed_table(
        db, f"p {column}", "SELECT i, ST_MakePoint(i, i, 7) FROM generate_series(1, 99) i"
    )
    db.execute("VACUUM t")
    query = "SELECT ST_Z(p) FROM t ORDER BY p <-> 'POINT(0 0)' LIMIT 3"
    assert indexed_rows(db, query, node_type="Index Scan") == [(7,)] * 3
    with settings(db, {"enable_seqscan": "off"}):
        assert rtree_scans(db, plan(db, query))[0]["Node Type"] == "Index Scan"


@pytest.mark.parametrize("scan", SCANS)
def test_only_close_calls_are_left_to_postgis(db, scan):
    indexed_table(db, "p geometry(Point)", SCATTERED, options="")
    db.execute("VACUUM t")
    conditions = [
        ("st_dwithin", "p, 'POINT(9 9)', 5"),
        ("st_dwithin", "'LINESTRING(0 0, 9 5)', p, 2"),
    ]
    for area in AREAS:
        conditions += [(f"st_{name}", f"'{area}'::geometry, p") for name in ("contains", "covers")]
        conditions += [
            (f"st_{name}", f"p, '{area}'::geometry") for name in ("within", "intersects")
        ]
        conditions += [("st_dwithin", f"p, '{area}', 0")]
    queries = [(name, f"SELECT ST_AsText(p) FROM t WHERE {name}({it})") for name, it in conditions]
    for name, query in queries:
        assert calls_of(db, name, query, node_type=scan) < 12, query
    db.execute(f"INSERT INTO t {ON_THE_GRID}")
    db.execute("VACUUM t")
    for _, query in queries:
        assert len(assert_same_rows(db, query, node_type=scan)) > 200
    with settings(db, {"nearest.enable_shortcuts": "off"}):
        assert calls_of(db, *queries[0], node_type=scan) > 200


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize("column", ["geometry(Point)", "geography(Point)"])
def test_each_rescan_has_its_own_origin_and_radius(db, scan, column):
    indexed_table(db, f"p {column}", f"{SCATTERED} UNION ALL {ON_THE_GRID}", options="")
    db.execute("VACUUM t")
    radius = "n * 111195.0797" if "geography" in column else "n"
    near = f"ST_DWithin(p, ST_Point(nullif(n, 3), 2 * n)::{column}, {radius})"
    query = f"SELECT n, (SELECT count(*) FROM t WHERE {near}) FROM generate_series(1, 6) n"
    counts = dict(assert_same_rows(db, query, node_type=scan))
    assert counts[3] == 0 < counts[1] < counts[6]
    assert calls_of(db, "st_dwithin", query, node_type=scan) < sum(counts.values()) / 4


def test_conditions_keep_their_order(db):
    indexed_table(db, "p geometry(Point)", SCATTERED, options="")
    db.execute("INSERT INTO t VALUES (0, 'SRID=3857;POINT(1 1)')")
    near = "ST_DWithin(p, 'POINT(9 9)', 5)"
    for scan in ("Index Scan", "Bitmap Index Scan"):
        assert assert_same_rows(db, f"SELECT id FROM t WHERE {near} AND id + 0 > 0", node_type=scan)
    with settings(db, {"enable_seqscan": "off"}):
        assert "mixed SRID" in raises(db, "XX000", f"SELECT id FROM t WHERE {near}").message_primary


def test_a_distance_that_is_only_sorted_by_is_not_computed(db):
    indexed_table(db, "p geometry(Point)", SCATTERED, options="")
    order = "ORDER BY p <-> 'POINT(9 9)'"
    query, function = f"SELECT id FROM t {order} LIMIT 50", "geometry_distance_centroid"
    assert indexed_rows(db, query) == sequential_rows(db, query)
    assert calls_of(db, function, query) < 5
    for needing in (
        f"SELECT id, p <-> 'POINT(9 9)' FROM t {order} LIMIT 50",
        f"SELECT id FROM t {order} FETCH FIRST 50 ROWS WITH TIES",
    ):
        assert indexed_rows(db, needing) == sequential_rows(db, needing)
    db.execute("INSERT INTO t VALUES (0, 'SRID=3857;POINT(1 1)')")
    probes = "SELECT (SELECT array_agg(id) FROM (SELECT id FROM t WHERE id + n > 0 ORDER BY"
    probes += " p <-> ST_Point(n, n) LIMIT 9) s) FROM generate_series(0, 1) n"
    assert "mixed SRID" in raises(db, "XX000", probes).message_primary


def test_an_outer_query_can_read_the_distance_that_it_only_sorts_by(db):
    indexed_table(db, "p geometry", "SELECT i, ST_Point(i, 0) FROM generate_series(1, 999) i")
    query = """SELECT id FROM ((SELECT id, p <-> 'POINT(0 0)' d FROM t ORDER BY d LIMIT 6)
        UNION ALL (SELECT id, 0::float8 FROM t WHERE false)) s
        ORDER BY d FETCH FIRST 3 ROWS WITH TIES"""
    assert assert_same_rows(db, query) == [(1,), (2,), (3,)]


def test_knn_join_measures_points_from_their_entries(db):
    indexed_table(db, "p geometry(Point)", f"{SCATTERED} UNION ALL {ON_THE_GRID}", options="")
    db.execute("INSERT INTO t VALUES (9000, 'SRID=3857;POINT(1 1)')")
    db.execute("DELETE FROM t WHERE id % 5 = 0 AND id <> 0")
    call = "SELECT (item).id, distance FROM knn_join(NULL::t, NULL::t, 3) WHERE (item).id < 99"
    meaning = """SELECT a.id, d FROM t a, LATERAL (SELECT a.p <-> b.p d FROM t b
        WHERE b.id <> a.id ORDER BY 1 LIMIT 3) n WHERE a.id < 99"""
    assert sorted(db.execute(call)) == sorted(sequential_rows(db, meaning))
    assert last_search(db).indexed

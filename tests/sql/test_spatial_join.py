"""The plan node that joins two tables on a PostGIS predicate in memory."""

import threading
from collections import Counter

import psycopg
import pytest

from support.oracle import sequential_rows
from support.plans import assert_uses_rtree, nodes, plan, scalar, settings, spatial_joins
from support.tables import raises

pytestmark = pytest.mark.postgis

ALWAYS = {"nearest.join_above_rows": 0}
IN_BATCHES = {"work_mem": "64kB", "hash_mem_multiplier": 1}
IN_PARALLEL = dict.fromkeys(
    ("parallel_setup_cost", "parallel_tuple_cost", "min_parallel_table_scan_size"), 0
)
SHAPES = [
    "POLYGON((0 0, 6 0, 6 6, 0 6, 0 0), (2 2, 4 2, 3 4, 2 2))",
    "MULTIPOLYGON(((0 0, 3 1, 1 3, 0 0)), ((4 4, 7 4, 7 6, 4 4)))",
    "LINESTRING(0 0, 3 1, 5 -2)",
    "MULTIPOINT(0 0, 2 3)",
    "POINT Z (1 1 5)",
    "CURVEPOLYGON(CIRCULARSTRING(0 0, 2 2, 4 0, 2 -2, 0 0))",
    "POLYGON EMPTY",
]
PREDICATES = [
    *(f"ST_{name}(s.p, v.p)" for name in ("Contains", "Covers", "ContainsProperly", "Touches")),
    *(f"ST_{name}(v.p, s.p)" for name in ("Within", "CoveredBy", "Intersects", "Covers")),
    *(f"ST_DWithin(v.p, s.p, {radius})" for radius in (0, 1, 2.5, "'Infinity'", "'NaN'")),
    "ST_DFullyWithin(s.p, v.p, 6) AND (v.id < 0 OR NOT ST_HasArc(s.p))",
]
PAIRS = "SELECT s.id, v.id, v.note FROM shapes s JOIN visits v ON"


@pytest.fixture
def tables(db):
    """Half of the visits lie on the grid, and so on the shapes' edges and corners."""
    db.execute(
        f"""SELECT setseed(0.5);
        CREATE TABLE shapes AS SELECT row_number() OVER ()::int id,
            ST_Translate(kind::geometry, floor(random() * 30), floor(random() * 30)) p
            FROM generate_series(1, 5), unnest(ARRAY{SHAPES} || NULL::text) kind;
        CREATE TABLE visits AS SELECT id, nullif(repeat('n', id % 40), '') note, CASE
            WHEN id % 97 = 0 THEN NULL WHEN id % 89 = 0 THEN 'POINT EMPTY'
            WHEN id % 2 = 0 THEN ST_Point(random() * 36, random() * 36)
            ELSE ST_Point(floor(random() * 36), floor(random() * 36)) END::geometry(Point) p
            FROM generate_series(1, 700) id;
        CREATE INDEX ON visits USING rtree (p); ANALYZE"""
    )


def assert_joined(db, query, how=None):
    """Compares with a sequential plan. Returns the node as it ran, and the rows."""
    with settings(db, ALWAYS | (how or {})):
        [join] = spatial_joins(plan(db, query, analyze=True))
        rows = db.execute(query).fetchall()
    assert Counter(rows) == Counter(sequential_rows(db, query)), query
    return join, rows


def test_each_predicate_gives_the_pairs_of_a_nested_loop(db, tables):
    found = {on: len(assert_joined(db, f"{PAIRS} {on}")[1]) for on in PREDICATES}
    assert sum(count > 0 for count in found.values()) >= len(PREDICATES) - 2


@pytest.mark.parametrize("how", [{}, IN_BATCHES, IN_PARALLEL], ids=["whole", "batches", "parallel"])
def test_a_table_is_joined_to_itself(db, tables, how):
    query = "SELECT a.id, a.note, b.id, b.note FROM visits a, visits b"
    query += " WHERE ST_DWithin(a.p, b.p, 1) AND a.id < b.id"
    join, rows = assert_joined(db, query, how)
    assert len(rows) > 300
    if how is IN_PARALLEL:
        assert join["Plans"][0]["Parallel Aware"]
    else:
        assert (join["Batches"] > 2) == (how is IN_BATCHES)
        assert join["Memory Usage"] <= (65 if how else 1000)


def test_postgis_is_asked_only_about_close_calls(db, tables):
    db.execute("DELETE FROM visits WHERE id % 2 = 1; DELETE FROM shapes WHERE ST_HasArc(p)")
    db.execute("SET track_functions = 'all'")
    with db.transaction(), settings(db, ALWAYS):
        assert len(db.execute(f"{PAIRS} ST_DWithin(v.p, s.p, 2)").fetchall()) > 100
        calls = "SELECT coalesce(sum(calls), 0) FROM pg_stat_xact_user_functions"
        assert scalar(db, f"{calls} WHERE funcname = 'st_dwithin'") < 10


@pytest.mark.parametrize("how", [{}, IN_BATCHES], ids=["whole", "batches"])
@pytest.mark.parametrize("varying", ["a.id % 3 = n", "b.id % 3 = n", "a.id + b.id > 400 * n"])
def test_it_is_scanned_again(db, tables, how, varying):
    pairs = f"FROM visits a JOIN visits b ON ST_DWithin(a.p, b.p, n * 0.5) AND {varying}"
    outputs = f"(SELECT sum(a.id * b.id) {pairs})"
    join, rows = assert_joined(db, f"SELECT {outputs} FROM unnest('{{2,NULL,0,1}}'::int[]) n", how)
    assert join["Actual Loops"] == 4
    assert len(set(rows)) == 4


def test_a_scan_that_was_cut_short_starts_again(db, tables):
    pairs = "FROM visits a JOIN visits b ON ST_DWithin(a.p, b.p, 1) AND a.id + b.id + 0 = n"
    query = f"SELECT n FROM generate_series(1, 12) n WHERE (SELECT true {pairs} LIMIT 1)"
    assert 0 < len(assert_joined(db, query, IN_BATCHES)[1]) < 12


def test_further_conditions_and_outputs(db, tables):
    on = "ST_Intersects(s.p, v.p)"
    for query in [
        f"{PAIRS} {on} AND v.id > (SELECT max(id) FROM shapes x WHERE x.id < s.id + v.id % 5)",
        f"SELECT s::text, v.id + s.id FROM shapes s JOIN visits v ON {on}",
        f"SELECT n, j.* FROM generate_series(1, 60) n"
        f" LEFT JOIN (SELECT s.id, coalesce(v.note, 'none') FROM shapes s JOIN visits v ON {on}) j"
        " ON j.id = n",
    ]:
        assert assert_joined(db, query)[1]


def test_errors_are_those_of_a_nested_loop(db, tables):
    db.execute("SET nearest.join_above_rows = 0")
    negative = f"{PAIRS} ST_DWithin(s.p, v.p, -1)"
    assert spatial_joins(plan(db, negative))
    assert "less than zero" in raises(db, "XX000", negative).message_primary
    assert not assert_joined(db, f"{negative} AND s.id + v.id < 0")[1]
    for table in ("shapes", "visits"):
        for value in ("POINT(900 900)", "POINT EMPTY"):
            db.execute(f"INSERT INTO {table} (id, p) VALUES (-9000, 'SRID=3857;{value}')")
            query = f"{PAIRS} ST_DWithin(s.p, v.p, 1)"
            assert "mixed SRID" in raises(db, "XX000", query).message_primary
            assert assert_joined(db, f"{query} AND s.id + v.id > 0")[1]
            db.execute(f"DELETE FROM {table} WHERE id < 0")


def test_a_policy_hides_rows_from_it(db, tables):
    role = f"{db.info.dbname}_reader"
    db.execute(
        f"""INSERT INTO visits VALUES (1001, '', 'SRID=3857;POINT(0 0)');
        CREATE ROLE {role}; GRANT SELECT ON shapes, visits TO {role};
        ALTER TABLE visits ENABLE ROW LEVEL SECURITY;
        CREATE POLICY even ON visits USING (id % 2 = 0);
        SET ROLE {role}"""
    )
    _, rows = assert_joined(db, f"{PAIRS} ST_Intersects(s.p, v.p)")
    assert {row[1] % 2 for row in rows} == {0}


def test_it_is_chosen_only_for_many_probes(db):
    db.execute(
        """SELECT setseed(0.5);
        CREATE TABLE a AS SELECT id, ST_Point(random(), random()) p
            FROM generate_series(1, 20000) id;
        CREATE TABLE b AS TABLE a; ANALYZE"""
    )
    query = "SELECT a.id, b.id FROM a JOIN b ON ST_DWithin(a.p, b.p, 0.003)"
    assert not spatial_joins(plan(db, query))
    db.execute("CREATE INDEX ON b USING rtree (p); ANALYZE")
    assert spatial_joins(plan(db, query))
    for rest in ("WHERE a.id < 300", "LIMIT 10", "FOR UPDATE"):
        assert_uses_rtree(db, f"{query} {rest}")
    assert "Hash Join" in {
        node["Node Type"] for node in nodes(plan(db, f"{query} AND a.id = b.id"))
    }
    for name, value in {"nearest.join_above_rows": -1, "enable_indexscan": "off"}.items():
        with settings(db, {name: value}):
            assert not spatial_joins(plan(db, query))


def test_a_loop_keeps_the_joins_that_it_does_better(db):
    db.execute(
        """SELECT setseed(0.5);
        CREATE TABLE zones AS SELECT ST_Buffer(ST_Point(i % 10 * 100, i / 10 * 100), 48, 100) p
            FROM generate_series(0, 99) i;
        CREATE TABLE events AS SELECT id, ST_Point(random() * 1000, random() * 1000) p
            FROM generate_series(1, 30000) id;
        CREATE TABLE lines AS SELECT ST_MakeLine(p, ST_Translate(p, 1, 1)) p FROM events;
        CREATE INDEX ON zones USING rtree (p); CREATE INDEX ON lines USING rtree (p);
        CREATE INDEX ON events USING rtree (p, id); ANALYZE"""
    )
    # PostGIS prepares a polygon only if it stays the same from one call to the next.
    for pairs in (
        "lines b ON ST_Intersects(a.p, b.p)",
        "events b ON ST_ContainsProperly(a.p, b.p)",
    ):
        root = plan(db, f"SELECT count(*) FROM zones a JOIN {pairs}")
        scans = [node["Relation Name"] for node in nodes(root) if "Relation Name" in node]
        assert scans[0] == "zones"
    soon_after = "ST_DWithin(a.p, b.p, 100) AND b.id > a.id AND b.id <= a.id + 10"
    assert_uses_rtree(db, f"SELECT count(*) FROM events a JOIN events b ON {soon_after}")


def test_cancel_stops_it(db):
    db.execute(
        """CREATE TABLE a AS SELECT ST_Point(id % 2, id % 2) p FROM generate_series(1, 200000) id;
        CREATE TABLE b AS SELECT ST_Point(0.5, 0.5) p FROM a; CREATE INDEX ON b USING rtree (p);
        SET nearest.join_above_rows = 0; SET jit = off"""
    )
    query = "SELECT count(*) FROM a JOIN b ON ST_DWithin(a.p, b.p, 0.6)"
    assert spatial_joins(plan(db, query))
    threading.Timer(0.5, db.cancel_safe).start()
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.execute(query)

"""Bad arguments, estimates, limits, and what a call leaves behind."""

import re
from pathlib import Path

import psycopg
import pytest
from psycopg import errors

from support.functions import last_search, rows
from support.plans import plan, scalar, settings
from support.tables import raises


@pytest.fixture(scope="module")
def tables(module_db):
    module_db.execute(
        """CREATE TABLE t AS SELECT i id, point(i % 200 / 4.0, i / 200 / 4.0) p
               FROM generate_series(0, 39999) i;
           CREATE INDEX ON t USING rtree (p); CREATE VIEW v AS TABLE t OFFSET 0; ANALYZE t;
           CREATE VIEW few AS SELECT id, p FROM t WHERE id < 20;
           CREATE TABLE boxes AS SELECT box(p) FROM few; CREATE TABLE words (word text);
           CREATE TABLE arrays (a) AS VALUES ('{}'::float8[]), (NULL), ('{1,2,3}');
           CREATE TABLE ragged (a) AS VALUES ('{1,2}'::float8[]), ('{1,2,3}');
           CREATE TYPE loose AS (p point)"""
    )
    return module_db


@pytest.mark.parametrize(
    ("call", "sqlstate", "words"),
    [
        ("knn(NULL::t, point(0, 0), -1)", "22023", "k must not be negative"),
        ("knn(NULL::t, point('NaN', 0))", "22023", "origin must be finite"),
        ("knn(NULL::t, circle '<(0,0),Infinity>')", "22023", "origin must be finite"),
        ("knn(NULL::t, '0,0', 1, 'miles')", "22023", "euclidean, sphere, manhattan"),
        ("knn(NULL::t, '0,0', method => 'x')", "22023", "auto, best_first, depth_first"),
        ("knn(NULL::t, '0,0', max_distance => 'NaN')", "22023", "max_distance"),
        ("knn(NULL::t, '0,0', region => 5)", "42804", "box, circle or polygon"),
        ("knn(NULL::t, '0,0', region => '(1,2)')", "22023", "box, circle or polygon"),
        ("knn(NULL::t, '0,0', region => box '(0,0),(NaN,1)')", "22023", "region"),
        ("knn(NULL::t, 'Paris')", "22P02", "Paris"),
        ("knn(NULL::t, 5)", "42804", "integer"),
        ("knn(NULL::t, ARRAY[1, 2]::float8[])", "42804", "cannot measure"),
        ("knn(NULL::t, point(49.3, -123.1), 1, 'sphere')", "22003", "longitude, latitude"),
        ("knn(NULL::t, box '(0,0),(1,1)', 1, 'sphere')", "22023", "sphere"),
        ("knn(NULL::boxes, point(0, 0), 1, 'manhattan')", "22023", "euclidean"),
        ("knn(NULL::arrays, '{1,2,3}', 1, 'sphere')", "22023", "euclidean, manhattan"),
        ("knn(NULL::arrays, '{1,2}')", "22023", "dimensions"),
        ("knn(NULL::arrays, '{1,2,3}', region => '(0,0),(1,1)')", "22023", "two dimensions"),
        ("knn(NULL::ragged, '{1,2}')", "22023", "dimensions"),
        ("knn(NULL::t, '0,0', key => 'P')", "42703", "The choices are: p"),
        ("knn(NULL::t, '0,0', key => 'id')", "42804", "The choices are: p"),
        ("knn(NULL::words, '0,0')", "42703", "no column"),
        ("knn('t'::text, '0,0')", "42809", "NULL::"),
        ("knn(NULL::loose, '0,0')", "42809", "NULL::"),
        ("knn(ROW(1, 2), '0,0')", "42809", "NULL::"),
        ("knn_join(NULL::t, 't')", "42809", "NULL::"),
        ("knn_join(NULL::t, NULL::t, -1)", "22023", "k must not be negative"),
        ("knn_join(NULL::t, NULL::arrays)", "42804", "cannot measure"),
    ],
)
def test_bad_arguments_are_explained(tables, call, sqlstate, words):
    error = raises(tables, sqlstate, f"SELECT {call}")
    assert words in f"{error.message_primary} {error.message_hint}"


@pytest.mark.parametrize(
    ("table", "origin", "distance"),
    [
        ("t", "'(-3,-4)'", 5),
        ("t", "'(-3,-4)'::varchar", 5),
        ("t", "'<(-3,-4),1>'", 4),
        ("t", "'(-3,-4),(-9,-9)'", 5),
        ("t", "'[(-3,-4),(-3,4)]'", 3),
        ("t", "'((-3,-4),(-3,4),(-9,0))'", 3),
        ("t", "'{1,0,2}'", 2),
        ("boxes", "'-3,-4'", 5),
        ("arrays", "'{1,2,5}'", 2),
        ("arrays", "ARRAY[1, 2, 5]", 2),
        ("arrays", "ARRAY[1, 2, 5.5]", 2.5),
    ],
)
def test_origins_are_read_as_users_write_them(tables, table, origin, distance):
    assert scalar(tables, f"SELECT distance FROM knn(NULL::{table}, {origin}, 1)") == distance


@pytest.mark.parametrize("index", ["", "CREATE INDEX ON t USING rtree (p) WITH (max_entries = 4)"])
def test_a_visible_row_off_the_globe_is_an_error_wherever_it_lies(db, index):
    db.execute(
        f"""CREATE TABLE s AS SELECT point(i, 0) p FROM generate_series(1, 99) i;
            CREATE TABLE t AS TABLE s; {index}; INSERT INTO t VALUES (point(49.3, -123.1))"""
    )
    calls = [
        "knn(NULL::t, point(0, 0), 1, 'sphere', region => '(0,0),(5,5)')",
        "knn(NULL::t, point(0, 0), 1, 'sphere', method => 'depth_first')",
        "knn_join(NULL::s, NULL::t, 1, 'sphere')",
        "knn_join(NULL::t, NULL::s, 1, 'sphere')",
    ]
    for call in calls:
        with pytest.raises(errors.NumericValueOutOfRange, match=r"(?s)-123\.1.*longitude, lat"):
            db.execute(f"SELECT {call}")
    db.execute("DELETE FROM t WHERE p[1] < 0")
    assert [len(rows(db, f"SELECT {call}")) for call in calls] == [1, 1, 99, 99]


@pytest.mark.postgis
@pytest.mark.parametrize("index", ["", "CREATE INDEX ON t USING rtree (g) WITH (max_entries = 4)"])
def test_a_visible_row_in_another_srid_is_an_error(db, index):
    db.execute(
        f"""CREATE TABLE s AS SELECT ST_Point(i, 0, 4326) g FROM generate_series(1, 99) i;
            CREATE TABLE t AS TABLE s; {index}; INSERT INTO t VALUES (ST_Point(-999, 0, 3857))"""
    )
    calls = ["knn(NULL::t, ST_Point(0, 0, 4326), 1)", "knn_join(NULL::s, NULL::t)"]
    calls += ["knn_join(NULL::t, NULL::s)", "knn_join(NULL::t, NULL::t)"]
    for call in calls:
        with pytest.raises(psycopg.Error, match="mixed SRID"):
            db.execute(f"SELECT {call}")
    db.execute("DELETE FROM t WHERE ST_SRID(g) = 3857")
    assert [len(rows(db, f"SELECT {call}")) for call in calls] == [1, 99, 99, 99]


@pytest.mark.parametrize(
    ("call", "estimate"),
    [
        ("knn(NULL::t, point(0, 0), 7)", 7),
        ("knn(NULL::t, k => 3 + 4, origin => point(0, 0))", 7),
        ("knn(NULL::t, point(0, 0))", 40000),
        ("knn(NULL::t, point(0, 0), 1000000)", 40000),
        ("knn_join(NULL::t, NULL::t, 3)", 120000),
    ],
)
def test_the_planner_knows_how_many_rows_come(tables, call, estimate):
    assert plan(tables, f"SELECT * FROM {call}")["Plan Rows"] == estimate


@pytest.mark.parametrize(
    "call",
    [
        "knn(NULL::v, point(0, 0), 1)",
        "knn(NULL::t, point(0, 0), method => 'depth_first')",
        "knn_join(NULL::few, NULL::v)",
        "knn_join(NULL::few, NULL::t, 40000)",
    ],
)
def test_search_state_keeps_to_the_memory_limit(tables, call):
    with (
        settings(tables, {"nearest.max_memory": "1MB"}),
        pytest.raises(errors.ConfigurationLimitExceeded, match=r"nearest\.max_memory"),
    ):
        tables.execute(f"SELECT count(*) FROM {call}")


def test_results_spill(tables):
    with settings(tables, {"nearest.max_memory": "1MB", "work_mem": "64kB"}):
        root = plan(tables, "SELECT * FROM knn(NULL::t, point(0, 0))", analyze=True)
    assert root["Actual Rows"] == 40000
    assert root["Temp Written Blocks"] > 0


@pytest.mark.parametrize(
    "call", ["knn_join(NULL::t, NULL::t, 30000)", "knn_join(NULL::v, NULL::t, 30000)"]
)
def test_a_timeout_stops_a_call(tables, call):
    with settings(tables, {"statement_timeout": 100}), pytest.raises(errors.QueryCanceled):
        tables.execute(f"SELECT count(*) FROM {call}")


STREAMS = [
    "knn(NULL::t, point(0, 0))",
    "knn(NULL::few, point(0, 0))",
    "knn(NULL::v, point(0, 0))",
    "knn_join(NULL::few, NULL::few, 2)",
    "knn_join(NULL::t, NULL::t, 2)",
    "knn_join(NULL::v, NULL::t, 2)",
    "reverse_knn(NULL::t, point(0, 0), 9)",
    "closest_pairs(NULL::few, NULL::t, 30)",
]


@pytest.mark.parametrize("call", STREAMS)
def test_a_call_can_be_left_at_any_point(tables, call):
    """The harness fails a test whose server warns of a leak or crashes."""
    db = tables
    assert len(rows(db, f"SELECT {call} LIMIT 2")) == 2
    with pytest.raises(errors.DivisionByZero):
        db.execute(f"SELECT 1 / ((found).distance * 0) FROM (SELECT {call} found) calls")
    for ending in ["CLOSE c; COMMIT", "COMMIT", "ROLLBACK", "ROLLBACK TO before; COMMIT"]:
        db.execute(f"BEGIN; SAVEPOINT before; DECLARE c SCROLL CURSOR FOR SELECT {call}")
        first = rows(db, "FETCH 2 c")
        db.execute("MOVE ABSOLUTE 0 c")
        assert rows(db, "FETCH 2 c") == first
        db.execute(ending)
    db.execute(f"BEGIN; DECLARE c CURSOR FOR SELECT {call}; SAVEPOINT inside; FETCH 1 c")
    db.execute("ROLLBACK TO inside")
    assert rows(db, "FETCH 1 c") == first[1:]
    with pytest.raises(errors.DivisionByZero):
        db.execute("SELECT 1 / 0")
    db.execute("ROLLBACK")
    db.execute("BEGIN; TRUNCATE t; ROLLBACK")


def private_kilobytes(db):
    status = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return int(re.search(r"RssAnon:\s*(\d+)", status)[1])


@pytest.mark.parametrize(
    "statement",
    [
        "SELECT count(*) FROM t, LATERAL knn(NULL::t, p, 2) WHERE id < 10000",
        "SELECT count((SELECT knn(NULL::t, p) LIMIT 1)) FROM t WHERE id < 10000",
        "SELECT count(*) FROM t, LATERAL knn(NULL::few, p, 2) WHERE id < 10000",
        """DO $$ BEGIN FOR i IN 1..1000 LOOP BEGIN
               PERFORM 1 / ((knn_join(NULL::few, NULL::t)).distance * 0);
           EXCEPTION WHEN division_by_zero THEN END; END LOOP; END $$""",
    ],
    ids=["rescans", "limits", "view", "errors"],
)
def test_memory_stays_flat(tables, statement):
    tables.execute(statement)
    before = private_kilobytes(tables)
    tables.execute(statement)
    assert private_kilobytes(tables) - before < 1000


def test_a_lateral_call_reads_a_view_once(db):
    db.execute(
        """CREATE SEQUENCE reads;
           CREATE VIEW v AS SELECT nextval('reads'), point(i, 0) FROM generate_series(1, 10) i"""
    )
    query = "SELECT sum(distance) FROM generate_series(1, 50) i, knn(NULL::v, point(1, i), 1)"
    assert scalar(db, query) == 50 * 51 / 2
    assert scalar(db, "SELECT currval('reads')") == 10
    assert last_search(db).indexed is False

"""Limits that hold whatever the input: a cancel, memory, and options that can be rebuilt."""

import pytest

from support.plans import scalar, settings
from support.tables import indexed_table, raises

RING = """CREATE FUNCTION ring(corners int, centre float8, radius float8) RETURNS polygon
    RETURN polygon(corners, circle(point(centre, centre), radius))"""


def test_detailed_shapes_are_measured_within_a_timeout(db):
    db.execute(f"""{RING}; CREATE TABLE t AS
        SELECT ring(30000, 0, 1) p UNION ALL SELECT ring(30000, 1.6, 1)""")
    gap = scalar(db, "SELECT distance FROM closest_pairs(NULL::t, NULL::t)")
    assert gap == pytest.approx(1.6 * 2**0.5 - 2, abs=1e-6)
    inside = "SELECT distance FROM knn(NULL::t, point(0, 0), region => ring(30000, 0, 1.2))"
    assert scalar(db, inside) == 0


@pytest.mark.parametrize(
    "call",
    [
        "closest_pairs(NULL::t, NULL::t)",
        "knn_join(NULL::t, NULL::t)",
        "knn(NULL::t, (SELECT p FROM t LIMIT 1), 2)",
        "knn(NULL::t, point(0, 0), region => (SELECT polygon(pclose(p)) FROM t LIMIT 1))",
    ],
)
def test_a_cancel_stops_one_comparison_of_two_shapes(db, call):
    # Strokes to and fro along two nested chevrons, whose boxes all overlap however they are turned:
    # hours of work for one pair.
    db.execute("""CREATE TABLE t AS
        SELECT ('[' || string_agg(point(abs(i % 4 - 2) * 1e7, side * 1e6 + i % 2 * 1e7 + i)::text,
            ',' ORDER BY i) || ']')::path p
        FROM generate_series(0, 1) side, generate_series(1, 200000) i GROUP BY side""")
    with settings(db, {"statement_timeout": 500}):
        raises(db, "57014", f"SELECT count(*) FROM {call}")


@pytest.mark.parametrize(
    ("key_type", "site"),
    [
        ("point", "point(random(), random())"),
        ("point", "point(random(), random())::text"),
        pytest.param("geometry", "ST_Point(random(), random())", marks=pytest.mark.postgis),
        pytest.param("geography", "ST_Point(random(), random())::text", marks=pytest.mark.postgis),
    ],
)
def test_sites_stay_within_the_memory_limit(db, key_type, site):
    rows = f"SELECT i, ({site})::{key_type} FROM generate_series(1, 100) i"
    indexed_table(db, f"p {key_type}", rows)
    call = f"SELECT reverse_knn(NULL::t, ARRAY(SELECT {site} FROM generate_series(1, 20000)))"
    with settings(db, {"nearest.max_memory": "8MB"}), db.transaction():
        db.execute(f"DECLARE c CURSOR FOR {call}; MOVE 1 c")
        contexts, held = db.execute("""SELECT count(*), sum(total_bytes)
            FROM pg_backend_memory_contexts WHERE name = 'nearest'""").fetchone()
    assert contexts < 20
    assert held < 8 << 20
    with settings(db, {"nearest.max_memory": "4MB"}):
        raises(db, "53400", call)


@pytest.mark.parametrize("command", ["ALTER INDEX", "ALTER TABLE"])
def test_dimensions_cannot_be_altered_to_what_will_not_rebuild(db, connect, command):
    db.execute("""CREATE TABLE t AS SELECT '{1,2,3}'::float8[] v, point(0, 0) p;
        CREATE INDEX arrays ON t USING rtree (v) WITH (dimensions = 3);
        CREATE INDEX points ON t USING rtree (p)""")
    for change in [
        "arrays RESET (dimensions)",
        "arrays SET (dimensions = 2)",
        "arrays SET (fillfactor = 50, dimensions = 4)",
        "points SET (dimensions = 3)",
    ]:
        assert raises(connect(), "22023", f"{command} {change}").message_hint
    for change in [
        "arrays SET (dimensions = 3, fillfactor = 50)",
        "arrays RESET (fillfactor)",
        "points SET (dimensions = 2)",
        "points RESET (dimensions)",
        "arrays RENAME TO stars",
    ]:
        db.execute(f"{command} {change}")
    db.execute("VACUUM FULL t")
    db.execute("TRUNCATE t")


def test_wrong_dimensions_can_be_put_right(db):
    db.execute("CREATE TABLE t AS SELECT '{1,2,3}'::float8[] v")
    raises(db, "22023", "CREATE INDEX CONCURRENTLY i ON t USING rtree (v) WITH (dimensions = 2)")
    db.execute("ALTER INDEX i SET (dimensions = 3)")
    db.execute("REINDEX INDEX i")
    db.execute("UPDATE pg_class SET reloptions = NULL WHERE oid = 'i'::regclass")
    db.execute("ALTER INDEX i SET (dimensions = 3)")
    db.execute("VACUUM FULL t")
    assert scalar(db, "SELECT entries FROM rtree_stats('i')") == 1

"""Building, options, statistics, validation and inspection."""

import threading

import pytest

from support.oracle import assert_same_order, assert_same_rows
from support.plans import assert_uses_rtree, plan, rtree_scans, scalar
from support.tables import indexed_table, raises

NEAREST = "SELECT id, p <-> point(0.5, 0.5) FROM t ORDER BY 2"


def uniform(count):
    return f"SELECT i, point(random(), random()) FROM generate_series(1, {count}) i"


def stats(db, column):
    return scalar(db, f"SELECT {column} FROM rtree_stats('t_idx')")


@pytest.mark.parametrize("persistence", ["TEMPORARY", "UNLOGGED"])
def test_temporary_and_unlogged_tables(db, persistence):
    db.execute(f"CREATE {persistence} TABLE t (id, p) AS {uniform(300)}")
    db.execute("CREATE INDEX t_idx ON t USING rtree (p) WITH (max_entries = 4)")
    for _ in range(2):
        db.execute(f"DELETE FROM t WHERE p[0] < 0.7; INSERT INTO t {uniform(300)}")
        db.execute("VACUUM t")
        assert_same_order(db, NEAREST)
    db.execute("SELECT rtree_check('t_idx', true)")


def test_an_index_emptied_at_each_commit(db):
    db.execute("CREATE TEMPORARY TABLE t (id int, p point) ON COMMIT DELETE ROWS")
    db.execute("CREATE INDEX ON t USING rtree (p) WITH (max_entries = 4)")
    for count in [200, 3]:
        with db.transaction():
            db.execute(f"INSERT INTO t {uniform(count)}")
            assert len(assert_same_order(db, NEAREST)) == count


def test_expression_partial_and_domain_indexes(db):
    db.execute("CREATE DOMAIN place AS point")
    indexed_table(db, "p place", uniform(500))
    assert_same_order(db, NEAREST, limit=9)
    db.execute("CREATE INDEX flipped ON t USING rtree (point(p[1], p[0])) WHERE id > 250")
    db.execute(f"INSERT INTO t {uniform(500)}")
    query = "SELECT id, point(p[1], p[0]) <-> point(0, 1) FROM t WHERE id > 250 ORDER BY 2"
    assert_same_order(db, query, limit=9)
    db.execute("SELECT rtree_check('flipped', true)")
    assert scalar(db, "SELECT entries FROM rtree_stats('flipped')") == 500


@pytest.mark.parametrize(
    ("memory", "workers", "how"),
    [("1MB", 0, ""), ("1MB", 2, ""), ("64MB", 1, ""), ("64MB", 2, "CONCURRENTLY")],
)
def test_spilling_and_parallel_builds(cluster, db, memory, workers, how):
    rows = """SELECT i, CASE mod(i, 10) WHEN 0 THEN NULL WHEN 1 THEN point('NaN', i)
        WHEN 2 THEN point(0.3, 0.3) ELSE point(random(), random()) END
        FROM generate_series(1, 150000) i"""
    db.execute(f"CREATE TABLE t (id, p) WITH (parallel_workers = {workers}) AS {rows}")
    db.execute(f"SET maintenance_work_mem = '{memory}'; SET log_temp_files = 0")
    # Whichever process leaves last deletes the shared files, so only the server's log has them all.
    logged_before = len(cluster.log())
    db.execute(f"CREATE INDEX {how} t_idx ON t USING rtree (p)")
    logged = cluster.log()[logged_before:]
    assert "temporary file" in logged
    assert (".fileset" in logged) == (workers > 0)
    db.execute("SELECT rtree_check('t_idx', true)")
    assert (stats(db, "entries"), stats(db, "fill") > 0.85) == (150000, True)
    assert scalar(db, "SELECT reltuples FROM pg_class WHERE relname = 't_idx'") == 150000
    assert_same_order(db, NEAREST, limit=100)


def test_no_workers_are_used_against_the_setting(db):
    db.execute(f"CREATE TABLE t (id, p) WITH (parallel_workers = 2) AS {uniform(1000)}")
    db.execute("SET max_parallel_maintenance_workers = 0; SET temp_file_limit = 0")
    db.execute("CREATE INDEX t_idx ON t USING rtree (p)")
    db.execute("RESET max_parallel_maintenance_workers")
    raises(db, "53400", "REINDEX INDEX t_idx")


def test_a_build_reports_its_progress(db, connect):
    db.execute(f"CREATE TABLE t (id, p) AS {uniform(30000)}")
    build = "CREATE INDEX ON t USING rtree (p) WITH (max_entries = 4)"
    builder = threading.Thread(target=connect().execute, args=[build])
    builder.start()
    seen = set()
    while builder.is_alive():
        seen.update(
            db.execute("SELECT phase, tuples_total, tuples_done FROM pg_stat_progress_create_index")
        )
    packing = [(total, done) for phase, total, done in seen if phase == "building index: packing"]
    assert any(total == 30000 and 0 < done < total for total, done in packing), seen


def test_size_and_options(db):
    indexed_table(db, "p point", uniform(100000), options="")
    assert scalar(db, "SELECT pg_relation_size('t_idx')") <= 26 * 100000
    assert (stats(db, "format_version"), stats(db, "height"), stats(db, "overlap")) == (2, 3, 0)
    db.execute("ALTER INDEX t_idx SET (fillfactor = 50, max_entries = 50)")
    db.execute(f"INSERT INTO t {uniform(10)}")
    db.execute("REINDEX INDEX t_idx")
    assert stats(db, "fill") == pytest.approx(0.5, abs=0.01)
    assert scalar(db, "SELECT max(entries) FROM rtree_nodes('t_idx') WHERE level = 0") == 25


def test_nodes_describe_the_tree(db):
    indexed_table(db, "p point", f"{uniform(200)} UNION ALL SELECT 0, NULL")
    db.execute("CREATE TABLE n AS SELECT * FROM rtree_nodes('t_idx')")
    assert scalar(db, "SELECT sum(entries) FROM n WHERE level = 0") == 201
    assert scalar(db, "SELECT max(level) + 1 FROM n") == stats(db, "height")
    covered = "SELECT count(*) FROM t WHERE p <@ ANY (SELECT bounds FROM n WHERE level = 0)"
    assert scalar(db, covered) == 200
    assert scalar(db, "SELECT rtree_kernels()") in {"AVX-512", "AVX2", "SSE2", "NEON"}


def test_the_planner_picks_the_index_only_when_it_helps(db):
    indexed_table(db, "p point", uniform(200000), options="")
    assert_uses_rtree(db, NEAREST + " LIMIT 10")
    assert_same_rows(db, "SELECT id FROM t WHERE p <@ box '(0,0),(0.02,0.02)'", force=False)
    assert not rtree_scans(db, plan(db, "SELECT id FROM t WHERE p IS NOT NULL"))


def test_scans_are_counted(db):
    indexed_table(db, "p point", uniform(5000), options="")
    db.execute(NEAREST + " LIMIT 7")
    db.execute("SELECT pg_stat_force_next_flush()")
    counts = "SELECT idx_scan, idx_tup_read FROM pg_stat_user_indexes WHERE indexrelname = 't_idx'"
    assert db.execute(counts).fetchall() == [(1, 7)]


def test_operator_classes_are_validated(db):
    verdicts = """SELECT array_agg(DISTINCT amvalidate(c.oid)) FROM pg_opclass c
        JOIN pg_am am ON am.oid = opcmethod WHERE amname = 'rtree' AND (opcname = 'bad') = %s"""
    assert scalar(db, verdicts, [False]) == [True]
    for definition in [
        "point USING rtree AS OPERATOR 1 <<",
        """point USING rtree AS OPERATOR 1 <-> FOR ORDER BY float_ops,
            OPERATOR 15 <+> FOR ORDER BY float_ops""",
        "text USING rtree AS OPERATOR 1 <, OPERATOR 3 =",
        "numeric USING rtree AS OPERATOR 3 =",
    ]:
        with db.transaction(force_rollback=True):
            db.execute(f"CREATE OPERATOR CLASS bad FOR TYPE {definition}")
            assert scalar(db, verdicts, [True]) == [False]


def test_check_finds_rows_that_are_missing_or_wrong(db):
    define = """CREATE OR REPLACE FUNCTION moved(p point) RETURNS point IMMUTABLE
        LANGUAGE plpgsql AS 'BEGIN RETURN {}; END'"""
    db.execute(define.format("p"))
    indexed_table(db, "p point", uniform(50), key="(moved(p))")
    ready = "UPDATE pg_index SET indisready = %s WHERE indexrelid = 't_idx'::regclass"
    db.execute(ready, [False])
    db.execute("INSERT INTO t VALUES (0, '(0,0)')")
    db.execute(ready, [True])
    db.execute("SELECT rtree_check('t_idx')")
    assert (
        "(0,51) is not indexed"
        in raises(db, "XX002", "SELECT rtree_check('t_idx', true)").message_primary
    )
    db.execute(define.format("p + p"))
    error = raises(db, "XX002", "SELECT rtree_check('t_idx', true)")
    assert "another value" in error.message_primary
    assert "REINDEX" in error.message_hint


@pytest.mark.parametrize("function", ["rtree_check", "rtree_stats", "rtree_nodes"])
def test_inspection_needs_an_rtree_index_and_the_right_to_it(db, function):
    indexed_table(db, "p point", uniform(5))
    db.execute("CREATE INDEX other ON t (id)")
    for name in ["t", "other"]:
        raises(db, "42809", f"SELECT {function}('{name}')")
    with db.transaction(force_rollback=True):
        db.execute("CREATE ROLE inspector; GRANT SELECT ON t TO inspector; SET ROLE inspector")
        with db.transaction(force_rollback=True):
            raises(db, "42501", f"SELECT {function}('t_idx')")
        db.execute("RESET ROLE; GRANT pg_stat_scan_tables TO inspector; SET ROLE inspector")
        assert db.execute(f"SELECT {function}('t_idx')").fetchall()

"""Readers, writers and VACUUM together."""

import pytest

from durability.background import running
from durability.covering import each_query, each_removal, leave_dead_entries
from durability.tables import COVERING, Cursor, free_pages
from durability.workload import MIXED, Workload
from support.oracle import assert_same_rows, indexed_rows, one_snapshot
from support.plans import scalar
from support.tables import raises


@pytest.mark.parametrize(("max_entries", "height"), [(6, 5), (100, 2)], ids=["deep", "wide"])
def test_a_mixed_load_loses_and_doubles_nothing(cluster, db, table, max_entries, height):
    with Workload(cluster, db, [table], MIXED, max_entries) as workload:
        workload.run_each(15)
        workload.run_until(lambda: workload.pages_reused > 600 / max_entries, "pages to be reused")
        workload.run_until(lambda: workload.entries_dropped > 200, "entries to be dropped")
    assert table.stat(db, "height") >= height
    workload.verify()


@pytest.mark.parametrize("persistence", ["", "UNLOGGED"])
@pytest.mark.parametrize("rows", [5, 200])
def test_leaves_inner_nodes_and_the_root_split_under_a_cursor(
    db, connect, table, rows, persistence
):
    table.create(db, rows, persistence=persistence)
    height, reader = table.stat(db, "height"), connect()
    with one_snapshot(reader):
        cursor = Cursor(reader, table, table.nearest())
        cursor.fetch(rows // 5)
        for _ in range(8):
            table.insert(db, range(200))
        assert table.stat(db, "height") > height
        cursor.finish()
    table.verify(db)


@pytest.mark.parametrize("added", [0, 1500], ids=["vacuumed", "split"])
def test_a_leaf_copied_in_part_changes_before_the_rest_is_read(db, connect, table, added):
    table.create(db, 1500, max_entries=None)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 4) = 0 OR mod(id, 97) = 51")
    db.execute(f"VACUUM (INDEX_CLEANUP OFF) {table}")
    reader = connect()
    with one_snapshot(reader):
        cursor = Cursor(reader, table, table.probes(5, [1, 1500]))
        cursor.fetch(2)
        free_pages(db, [table])
        assert table.stat(db, "entries") == scalar(db, f"SELECT count(*) FROM {table}")
        table.insert(db, range(added))
        cursor.finish()
    table.verify(db)


@pytest.mark.parametrize("added", [0, 1500], ids=["vacuumed", "split"])
def test_leaves_change_after_a_long_join_has_kept_them(db, connect, table, added):
    table.create(db, 1500, max_entries=None)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 4) = 0 OR mod(id, 97) = 51")
    db.execute(f"VACUUM (INDEX_CLEANUP OFF) {table}")
    probes = f"""SELECT n, distance FROM generate_series(1, 1102) n, LATERAL (
        SELECT p <-> point(mod(n, 20), 2) AS distance FROM {table} WHERE {table.condition}
        ORDER BY 1 LIMIT CASE WHEN n <= 1100 THEN 1 ELSE 1500 END) nearest"""
    reader, reads = connect(), f"SELECT pg_stat_get_xact_blocks_fetched('{table.index}'::regclass)"
    with one_snapshot(reader):
        cursor = Cursor(reader, table, probes)
        cursor.fetch(1000)
        before = scalar(reader, reads)
        cursor.fetch(50)
        assert scalar(reader, reads) == before
        free_pages(db, [table])
        assert table.stat(db, "entries") == scalar(db, f"SELECT count(*) FROM {table}")
        table.insert(db, range(added))
        cursor.finish()
    table.verify(db)


@pytest.mark.parametrize("max_entries", [6, None], ids=["deep", "wide"])
def test_inserts_drop_entries_under_a_cursor(db, connect, table, max_entries):
    table.create(db, 1500, max_entries=max_entries)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 4) = 0 OR mod(id, 97) = 51")
    reader = connect()
    with one_snapshot(reader):
        cursor = Cursor(reader, table, table.probes(5, [1, 1500]))
        cursor.fetch(2)
        table.compare_nearest(db)
        assert table.insert_dropping(db, range(1500)) > 100
        cursor.finish()
    table.verify(db)


def test_pages_unlinked_under_a_cursor_are_reused_only_after_it(db, connect, table):
    table.create(db, 1000)
    db.execute(f"DELETE FROM {table} WHERE id BETWEEN 100 AND 900")
    before, reader = table.blocks(db), connect()
    with one_snapshot(reader):
        cursor = Cursor(reader, table, table.nearest())
        cursor.fetch(30)
        free_pages(db, [table])
        unlinked = before - table.blocks(db)
        assert len(unlinked) > 20
        table.insert(db, range(1000, 1500))
        assert not unlinked & table.blocks(db)
        cursor.finish()
    free_pages(db, [table])
    table.insert(db, range(1500, 3000))
    assert unlinked <= table.blocks(db)
    table.verify(db)


@each_query
@each_removal
def test_an_index_only_scan_returns_no_vacuumed_row(db, connect, query, max_entries, remove):
    leave_dead_entries(db, max_entries)
    reader = connect()
    with one_snapshot(reader):
        cursor = Cursor(reader, COVERING, query)
        cursor.fetch(1)
        remove(db)
        cursor.finish()
    COVERING.verify(db)


def test_a_late_dead_mark_spares_the_row_that_took_over_the_pointer(db, connect, table):
    table.create(db, 40, max_entries=None)
    pointers = f"SELECT array_agg(ctid ORDER BY ctid)::text FROM {table}"
    before = scalar(db, pointers)
    db.execute(f"DELETE FROM {table} WHERE id > 0")
    db.execute(
        f"VACUUM (INDEX_CLEANUP OFF) {table}"
    )  # Prunes now what the cursor's pin would keep.
    reader = connect()
    with one_snapshot(reader):
        # The scan meets the dead rows now, and marks their entries when it ends.
        cursor = Cursor(reader, table, table.nearest())
        cursor.fetch("ALL")
        free_pages(db, [table])
        table.insert(db, range(1, 40))
        assert scalar(db, pointers) == before
        cursor.finish()
    table.verify(db)


def test_a_pointer_that_was_found_dead_is_looked_at_again(db, connect):
    db.execute(
        """CREATE TABLE t AS
            SELECT i id, point(CASE WHEN i BETWEEN 2 AND 200 THEN 1e6 ELSE i END, 0) p
            FROM generate_series(1, 2200) i;
        CREATE INDEX t_idx ON t USING rtree (p) INCLUDE (id); DELETE FROM t WHERE id <= 3"""
    )
    db.execute("VACUUM (INDEX_CLEANUP OFF) t")
    reader = connect()
    with one_snapshot(reader):
        # It finds the first row dead, and then needs the table for no other before the new one.
        cursor = Cursor(reader, COVERING, "SELECT id FROM t ORDER BY p <-> point(0, 0) LIMIT 1900")
        cursor.fetch(1)
        db.execute("VACUUM (INDEX_CLEANUP ON) t")
        assert scalar(connect(), "INSERT INTO t VALUES (0, '1500.5, 0') RETURNING ctid") == "(0,1)"
        cursor.finish()
    assert assert_same_rows(db, "SELECT id FROM t WHERE p ~= '1500.5, 0'") == [(0,)]
    db.execute("SELECT rtree_check('t_idx', true)")


def test_an_exclusion_constraint_lets_a_row_take_the_place_of_a_dead_one(db):
    db.execute(
        "CREATE TABLE t (b box,"
        " CONSTRAINT t_idx EXCLUDE USING rtree (b WITH &&) WITH (max_entries = 4))"
    )
    fill = "INSERT INTO t SELECT box(point(i, 0), point(i + 0.5, 1)) FROM generate_series(1, 99) i"
    for _ in range(10):
        db.execute("DELETE FROM t")
        db.execute(fill)
        raises(db, "23P01", "INSERT INTO t VALUES ('(50,0),(50.1,1)')")
    assert scalar(db, "SELECT entries FROM rtree_stats('t_idx'), rtree_check('t_idx', true)") < 500


def test_a_cursor_outlives_savepoints_errors_and_its_transaction(db, table):
    table.create(db, 500)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 5) = 0")
    with one_snapshot(db):
        cursor = Cursor(db, table, table.nearest())
        for _ in range(3):
            with db.transaction(force_rollback=True):
                cursor.fetch(20)
                table.insert(db, range(100))
                raises(db, "22012", "SELECT 1 / 0")
            with db.transaction():
                cursor.fetch(20)
        cursor.finish()
        with db.transaction(force_rollback=True):
            Cursor(db, table, table.nearest()).fetch(20)
            raises(db, "22012", table.nearest().replace("SELECT id", "SELECT 1 / (id - 301)"))
        held = Cursor(db, table, table.nearest(), hold=True)
        held.fetch(20)
    held.finish()
    table.verify(db)


def test_serializable_detects_write_skew(db, connect, table):
    """Each finds a place empty, and then fills the place that the other found empty."""
    table.create(db, 300)
    db.execute(f"VACUUM {table}")
    first, second = connect(), connect()
    for session, x in [(first, 100), (second, 200)]:
        session.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        # No sequential scan here: it would take the predicate lock that the index must.
        assert not indexed_rows(session, table.window(x), node_type=table.scan)
    table.insert(first, range(20000, 20030))
    table.insert(second, range(10000, 10030))
    first.execute("COMMIT")
    raises(second, "40001", "COMMIT")
    table.verify(db)


def test_an_exclusion_constraint_admits_one_of_two_rivals(db, connect):
    db.execute(
        "CREATE TABLE t (b box,"
        " CONSTRAINT t_idx EXCLUDE USING rtree (b WITH &&) WITH (max_entries = 4))"
    )
    claim = """INSERT INTO t SELECT box(point(i, 0), point(i + 0.5, 1))
        FROM generate_series(1, 500) i ON CONFLICT DO NOTHING"""
    with running(connect().execute, claim) as rival:
        assert db.execute(claim).rowcount + rival.result().rowcount == 500
    assert len(assert_same_rows(db, "SELECT b FROM t WHERE b && box '(0,0),(501,1)'")) == 500
    db.execute("SELECT rtree_check('t_idx', true)")

"""Everyday commands keep the index right, and change does not bloat it."""

import psycopg
import pytest

from durability.tables import POINTS, TABLES, free_pages
from durability.workload import WRITES, Workload
from harness.tools import wait_until
from support.oracle import FORCING, indexed_rows, one_snapshot
from support.plans import assert_uses_rtree, buffers, scalar, settings


def probe_buffers(db, table, x):
    """What the ten nearest rows cost."""
    query = f"{table.nearest(x)} LIMIT 10"
    with settings(db, {"enable_seqscan": "off"} | FORCING[table.scan]):
        assert_uses_rtree(db, query, node_type=table.scan)
        return buffers(db, query)


def test_concurrent_builds_under_writes(cluster, db, table):
    with Workload(cluster, db, [table], WRITES) as workload:
        workload.run_each(2)
        for workers in [0, 2]:
            db.execute(f"ALTER TABLE {table} SET (parallel_workers = {workers})")
            before = workload.done["insert"]
            db.execute(f"DROP INDEX CONCURRENTLY {table.index}")
            db.execute(f"CREATE INDEX CONCURRENTLY {table.definition()}")
            table.verify(db)
            db.execute(f"REINDEX INDEX CONCURRENTLY {table.index}")
            table.verify(db)
            assert workload.done["insert"] > before
    workload.verify()


def test_commands_that_replace_the_files(cluster, db, table):
    space = f"space_of_{table}"
    db.execute(f"CREATE TABLESPACE {space} LOCATION '{cluster.make_folder(space)}'")
    table.create(db, 300)
    db.execute(f"CREATE INDEX by_id ON {table} (id)")
    for step, command in enumerate(
        [
            f"VACUUM FULL {table}",
            f"CLUSTER {table} USING by_id",
            f"CLUSTER {table} USING {table.index}",
            f"ALTER INDEX {table.index} SET TABLESPACE {space}",
            f"REINDEX (TABLESPACE pg_default) INDEX {table.index}",
            f"ALTER TABLE {table} SET UNLOGGED",
            f"ALTER TABLE {table} SET LOGGED",
            f"ALTER TABLE {table} ALTER kind TYPE bigint",
            f"TRUNCATE {table}",
        ]
    ):
        db.execute(f"DELETE FROM {table} WHERE id < {150 * step}")
        free_pages(db, [table])
        before = table.file(db, cluster.data)
        db.execute(command)
        assert table.file(db, cluster.data) != before
        table.insert(db, range(150 * step + 300, 150 * step + 450))
        table.verify(db)


def test_rolled_back_changes_leave_no_trace(db, table):
    table.create(db, 300)
    with db.transaction():
        for command in [
            f"TRUNCATE {table}",
            f"ALTER INDEX {table.index} SET (max_entries = 100); REINDEX INDEX {table.index}",
            f"UPDATE {table} SET p = {table.new_key}",
            f"DROP INDEX {table.index}; CREATE INDEX {table.definition(4)}",
        ]:
            with db.transaction(force_rollback=True):
                db.execute(command)
                table.insert(db, range(300, 600))
                table.verify(db)
            assert table.indexed_ids(db) == list(range(300))
        table.insert(db, range(300, 600))
    assert table.indexed_ids(db) == list(range(600))
    table.verify(db)


def test_parallel_vacuum(db, table):
    table.create(db, 2000)
    db.execute(f"CREATE INDEX twin ON {table} USING rtree {table.columns}")
    db.execute(f"DELETE FROM {table} WHERE id >= 500; SET min_parallel_index_scan_size = 0")
    messages = []
    db.add_notice_handler(lambda notice: messages.append(notice.message_primary))
    db.execute(f"VACUUM (PARALLEL 1, VERBOSE) {table}")
    assert any("launched 1 parallel vacuum worker" in message for message in messages)
    assert table.stat(db, "entries") == 500
    assert scalar(db, "SELECT entries FROM rtree_stats('twin'), rtree_check('twin', true)") == 500
    db.execute("DROP INDEX twin")
    table.verify(db)


def test_autovacuum(new_cluster):
    db = new_cluster({"autovacuum_naptime": "1s"}).create_database("unattended")
    for table in TABLES:
        table.create(db, 1000)
        db.execute(f"DELETE FROM {table} WHERE id >= 100")
    db.execute("SELECT pg_stat_force_next_flush()")
    wait_until(lambda: all(t.stat(db, "entries") == 100 for t in TABLES), "autovacuum")
    for table in TABLES:
        table.verify(db)


def test_heap_only_updates_add_no_entries(db, connect, table):
    table.create(db)
    db.execute(f"ALTER TABLE {table} SET (fillfactor = 25)")
    table.insert(db, range(300))
    reader = connect()
    with one_snapshot(reader):
        table.verify(reader)
        for _ in range(2):
            db.execute(f"UPDATE {table} SET note = note + 1")
        table.verify(reader)
    assert table.stat(db, "entries") == 300
    for command in ["SELECT", f"REINDEX INDEX {table.index}", f"VACUUM {table}"]:
        db.execute(command)
        assert table.indexed_ids(db) == list(range(300))
        table.verify(db)


def test_dead_entries_stop_costing_heap_fetches(db, table):
    table.create(db, 20000, max_entries=None)
    db.execute(f"DELETE FROM {table} WHERE id < 10000")
    first, second = (probe_buffers(db, table, 0) for _ in range(2))
    assert first > 3000
    assert second < first / 15
    assert table.stat(db, "entries") == 20000
    table.verify(db)


def test_size_and_cost_level_off_as_rows_drift(db, table):
    rounds, rows = (200, 2000) if table is POINTS else (40, 2000)
    table.create(db, rows, max_entries=20)
    pages, costs = [], []
    for step in range(1, rounds + 1):
        moved = table.new_key.replace("id / ", f"{1000 * step} + id / ")
        db.execute(f"UPDATE {table} SET p = {moved}")
        db.execute(f"VACUUM {table}")
        pages.append(table.stat(db, "pages"))
        costs.append(probe_buffers(db, table, 1000 * step + 10))
    assert pages[-1] <= 1.1 * pages[9]
    assert sum(costs[-10:]) <= 1.5 * sum(costs[:10])
    west = "SELECT min((bounds[1])[0]) FROM rtree_nodes(%s)"
    assert scalar(db, west, [table.index]) > 1000 * rounds - 1
    table.verify(db)


@pytest.mark.until_version(16)
def test_scans_honour_old_snapshot_threshold(new_cluster):
    server = new_cluster({"old_snapshot_threshold": 0, "autovacuum": "off"})
    db, reader = server.create_database("impatient"), server.connect("impatient")
    POINTS.create(db, 300)
    reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
    POINTS.verify(reader)
    db.execute("SELECT pg_sleep(5.1)")  # A threshold of 0 stands for five seconds.
    POINTS.insert(db, range(300, 600))
    free_pages(db, [POINTS])
    # With no row to fetch, only the index can notice.
    with pytest.raises(psycopg.errors.SnapshotTooOld):
        indexed_rows(reader, POINTS.window(-100), node_type=POINTS.scan)
    POINTS.verify(db)


@pytest.mark.until_version(16)
def test_a_rescan_notices_that_its_snapshot_is_too_old(new_cluster):
    server = new_cluster({"old_snapshot_threshold": 0, "autovacuum": "off"})
    db, reader = server.create_database("impatient"), server.connect("impatient")
    db.execute("CREATE TABLE t (p point); CREATE INDEX ON t USING rtree (p)")
    db.execute("INSERT INTO t VALUES ('(1,1)')")
    query = "SELECT (SELECT 1 FROM t WHERE p ~= point(n, 0)) FROM generate_series(1, 9) n"
    reader.execute("BEGIN; SET enable_seqscan = off")
    assert_uses_rtree(reader, query)
    reader.execute(f"DECLARE c CURSOR FOR {query}; FETCH 3 FROM c")
    db.execute("SELECT pg_sleep(5.1)")
    db.execute("INSERT INTO t VALUES ('(2,2)')")
    db.execute("DELETE FROM t")
    db.execute("VACUUM t")
    with pytest.raises(psycopg.errors.SnapshotTooOld):
        reader.execute("FETCH 1 FROM c")

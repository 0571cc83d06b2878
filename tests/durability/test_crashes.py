"""Whatever was committed is found after a crash or a failed write."""

import itertools

import psycopg
import pytest

from durability.background import rebuild_for_ever, running, slow_down_vacuum, wait_for_phase
from durability.tables import POINTS, TABLES, free_pages
from durability.workload import CRASH_SETTINGS, MIXED, Workload
from harness.tools import run, server_account, wait_until
from support.index_files import PAGE_BYTES

MINIMAL_WAL = {"wal_level": "minimal", "max_wal_senders": 0}


def start(new_cluster, settings=None, **options):
    server = new_cluster(CRASH_SETTINGS | (settings or {}), **options)
    return server, server.create_database("crashes")


def recover(server):
    """Start a killed server, and connect to it."""
    recoveries = server.log().count("redo starts")
    server.start()
    assert server.log().count("redo starts") == recoveries + 1
    return server.connect("crashes")


def flush_wal(db):
    """Commit a record, which takes all earlier ones to the disk."""
    db.execute("SELECT pg_logical_emit_message(true, 'nearest', '')")


def crash(server):
    server.kill()
    return recover(server)


@pytest.mark.parametrize(
    ("settings", "initdb"),
    [({}, ["--data-checksums"]), ({"wal_consistency_checking": "generic"}, []), (MINIMAL_WAL, [])],
    ids=["checksums", "consistency_checking", "minimal_wal"],
)
def test_kills_under_a_mixed_load(new_cluster, settings, initdb):
    server, db = start(new_cluster, settings, initdb=initdb)
    workload = Workload(server, db, TABLES, (*MIXED, "checkpoint"))
    for _ in range(3):
        with workload:
            workload.run_each(3, MIXED)
            workload.crash()
        recover(server).close()
        workload.verify()
    assert workload.interrupted["insert"] > 0
    assert workload.interrupted["vacuum"] > 0


def test_a_kill_in_the_middle_of_vacuum(new_cluster):
    server, db = start(new_cluster)
    for table in TABLES:
        table.create(db, 2000)
        db.execute(f"DELETE FROM {table} WHERE id > 50")
        vacuumer = server.connect("crashes")
        slow_down_vacuum(vacuumer)
        with running(vacuumer.execute, f"VACUUM {table}"):
            wait_until(lambda d=db, t=table: t.stat(d, "free_pages") > 1, "pages to be unlinked")
            flush_wal(db)
            db = crash(server)
        assert 51 < table.stat(db, "entries") < 2000
        table.verify(db)
        free_pages(db, [table])
        assert table.stat(db, "entries") == 51
        table.insert(db, range(51, 1000))
        table.verify(db)


@pytest.mark.parametrize(
    "settings",
    [{}, {"full_page_writes": "off", "wal_consistency_checking": "generic"}, MINIMAL_WAL],
    ids=["images", "consistency_checking", "minimal_wal"],
)
def test_kills_after_marks_and_drops(new_cluster, settings):
    server, db = start(new_cluster, settings, initdb=["--data-checksums"])
    for table in TABLES:
        table.create(db, 900, max_entries=40)
        for step in range(2):
            db.execute(f"DELETE FROM {table} WHERE mod(id, 4) = {step}")
            # The marks are then only in memory.
            db.execute("CHECKPOINT")
            table.compare_nearest(db)
            assert table.insert_dropping(db, range(400 * step, 400 * step + 400)) > 20
            ids, entries = table.indexed_ids(db), table.stat(db, "entries")
            db = crash(server)
            assert (table.indexed_ids(db), table.stat(db, "entries")) == (ids, entries)
            table.verify(db)


def test_an_unlogged_mark_never_reaches_the_disk(new_cluster):
    """A scan finds rows dead whose deletion a crash could still undo."""
    server, db = start(new_cluster, {"shared_buffers": "32MB", "bgwriter_lru_maxpages": 0})
    POINTS.create(db, 1000, max_entries=None)
    db.execute("CHECKPOINT")
    path = POINTS.file(db, server.data)
    unmarked = path.read_bytes()
    db.execute("SET synchronous_commit = off")
    db.execute("DELETE FROM points WHERE id >= 100")
    db.execute("VACUUM (INDEX_CLEANUP OFF, TRUNCATE false) points")
    assert POINTS.compare_nearest(db) == 100
    # Not even a checkpoint writes the marks, so nothing can put them on the disk ahead of the WAL.
    db.execute("CHECKPOINT")
    assert path.read_bytes() == unmarked
    flush_wal(db)
    POINTS.verify(crash(server))


@pytest.mark.parametrize("settings", [{}, MINIMAL_WAL], ids=["replica_wal", "minimal_wal"])
def test_kills_during_and_after_a_build(new_cluster, settings):
    server, db = start(new_cluster, settings)
    for table in TABLES:
        # Under minimal WAL, nothing that this transaction does to the index is logged.
        with db.transaction():
            table.create(db, 5000)
            table.insert(db, range(5000, 5300))
        table.insert(db, range(5300, 5600))
        db = crash(server)
        table.verify(db)
        with running(rebuild_for_ever, server.connect("crashes"), table):
            wait_for_phase(db, "create_index", "building index: packing")
            flush_wal(db)
            db = crash(server)
        assert table.indexed_ids(db) == list(range(5600))
        table.verify(db)


def test_unlogged_changes_to_an_index_that_was_logged_before(new_cluster):
    """Under minimal WAL, moving an index stops its logging for the rest of the transaction."""
    server, db = start(new_cluster, MINIMAL_WAL | {"wal_skip_threshold": 0})
    db.execute(f"CREATE TABLESPACE elsewhere LOCATION '{server.make_folder('elsewhere')}'")
    for table in TABLES:
        table.create(db)
        table.insert(db, range(300))
        with db.transaction():
            db.execute(f"ALTER INDEX {table.index} SET TABLESPACE elsewhere")
            table.insert(db, range(300, 900))
    db = crash(server)
    for table in TABLES:
        table.verify(db)


@pytest.mark.parametrize("settings", [{}, MINIMAL_WAL], ids=["replica_wal", "minimal_wal"])
def test_an_unlogged_index_is_empty_and_usable_after_a_crash(new_cluster, settings):
    server, db = start(new_cluster, settings)
    for table in TABLES:
        table.create(db, 300, persistence="UNLOGGED")
    # The empty index comes from the WAL the first time, and from its file the second.
    for _ in range(2):
        db = crash(server)
        for table in TABLES:
            assert table.stat(db, "entries") == 0
            table.insert(db, range(300))
            table.verify(db)
        db.execute("CHECKPOINT")
        flush_wal(db)


def test_recovery_repairs_torn_pages(new_cluster):
    server, db = start(new_cluster, initdb=["--data-checksums"])
    for table in TABLES:
        table.create(db, 1500)
    db.execute("CHECKPOINT")
    files = {path: path.read_bytes() for path in (t.file(db, server.data) for t in TABLES)}
    for table in TABLES:
        db.execute(f"DELETE FROM {table} WHERE id < 700")
        table.compare_nearest(db)  # Marks dead entries.
        free_pages(db, [table])
        table.insert(db, range(1500, 3000))
    server.kill()
    for path, checkpointed in files.items():
        pages = bytearray(path.read_bytes())
        written = [
            at
            for at in range(0, len(pages), PAGE_BYTES)
            if pages[at:][:PAGE_BYTES] not in (checkpointed[at:][:PAGE_BYTES], bytes(PAGE_BYTES))
        ]
        assert len(written) > 100
        for at in written:
            pages[at + 64 : at + PAGE_BYTES] = b"\xa5" * (PAGE_BYTES - 64)
        path.write_bytes(pages)
    db = recover(server)
    for table in TABLES:
        assert table.indexed_ids(db) == list(range(700, 3000))
        table.verify(db)


def test_a_full_disk_at_every_page_that_a_split_needs(new_cluster):
    server, db = start(new_cluster, {"shared_buffers": "32MB"})
    for table in TABLES:
        table.create(db, max_entries=4)
        insert_as_the_disk_fills(server, db, table, range(60))
        # A root's split takes two pages, and the first stays free if it cannot have the second.
        assert table.stat(db, "height") > 3
        assert table.stat(db, "free_pages") > 0
        table.verify(db)
    db = crash(server)
    for table in TABLES:
        assert table.indexed_ids(db) == list(range(60))
        blank = table.stat(db, "free_pages")
        free_pages(db, [table])
        table.insert(db, range(100, 400))
        assert table.stat(db, "free_pages") < blank
        table.verify(db)


def insert_as_the_disk_fills(server, db, table, ids):
    """Insert rows while files can grow by 0, 1 or 2 pages at a time."""
    # The limit holds for the WAL too, so the writer leaves writing that to others.
    writer = server.connect("crashes")
    writer.execute("SET synchronous_commit = off; SELECT setseed(0)")
    path, failures = table.file(db, server.data), 0
    for row in ids:
        for spare_pages in itertools.chain([0, 1], itertools.repeat(2)):
            limit = f"--fsize={path.stat().st_size + spare_pages * PAGE_BYTES}:"
            run("prlimit", f"--pid={writer.info.backend_pid}", limit, **server_account())
            try:
                table.insert(writer, range(row, row + 1))
                break
            except psycopg.Error as error:
                assert f'{path.name}": File too large' in str(error)
                failures += 1
        flush_wal(db)
    assert failures > 10
    writer.close()

"""Cancels take effect promptly and leak nothing, and memory stays bounded."""

import contextlib
import math
import os
import re
from pathlib import Path

import pytest

from durability.background import rebuild_for_ever, running, slow_down_vacuum, wait_for_phase
from durability.tables import Cursor
from harness import Cluster
from harness.tools import wait_until
from support.oracle import assert_same_order, assert_same_rows, sequential_rows
from support.plans import assert_uses_rtree, scalar
from support.server_log import LogWatch
from support.tables import raises

MB = 1 << 20
RING_ROWS = 1_000_000
NEAREST_ON_RING = "SELECT id, p <-> point(0, 0) FROM ring ORDER BY 2"
# Its bounding box holds every row, and it holds none itself.
INSIDE_RING = "SELECT count(*) FROM ring WHERE p <@ polygon(100, circle(point(0, 0), 0.9999999))"


def cpu_seconds(db):
    """What the backend has used. Unlike elapsed time, other load hardly changes it."""
    fields = Path(f"/proc/{db.info.backend_pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_bytes(db, measure="RssAnon"):
    status = Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return 1024 * int(re.search(rf"{measure}:\s*(\d+)", status)[1])


def assert_holds_nothing(db):
    others = (
        "SELECT count(*) FROM pg_locks WHERE pid = pg_backend_pid() AND locktype <> 'virtualxid'"
    )
    assert scalar(db, f"{others} AND relation IS DISTINCT FROM 'pg_locks'::regclass") == 0
    assert scalar(db, "SELECT count(*) FROM pg_stat_activity WHERE leader_pid IS NOT NULL") == 0
    folder = "SELECT count(*) FROM pg_ls_dir('base/pgsql_tmp', true, false)"
    assert scalar(db, folder) == 0


@pytest.fixture(scope="module")
def steady_cluster(installation):
    """A server on which the same work reaches the same peak of memory.

    By default glibc moves ever larger blocks to the heap, where growing one may take a copy.
    """
    with contextlib.closing(Cluster(installation, {"autovacuum": "off"})) as server:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MALLOC_MMAP_THRESHOLD_", str(MB))
            server.start()
        log = LogWatch(server)
        yield server
        log.assert_clean()


@pytest.fixture(scope="module")
def ring(steady_cluster):
    """A million rows at the same distance from the origin, give or take rounding."""
    with contextlib.closing(steady_cluster.create_database("ring")) as db:
        db.execute(
            "CREATE UNLOGGED TABLE ring AS"
            f" SELECT id, point(cos(id), sin(id)) AS p FROM generate_series(1, {RING_ROWS}) id"
        )
        db.execute("CREATE INDEX ring_idx ON ring USING rtree (p)")
        db.execute("VACUUM ANALYZE ring")
        yield db
        assert_same_order(db, "SELECT id, p <-> point(1, 1) FROM ring ORDER BY 2", limit=10)
        db.execute("SELECT rtree_check('ring_idx', true)")


@pytest.fixture
def session(steady_cluster, ring):
    with contextlib.closing(steady_cluster.connect(ring.info.dbname)) as connection:
        connection.execute("SET enable_seqscan = off; SET max_parallel_workers_per_gather = 0")
        # With RUST_BACKTRACE set, a backend's first error loads the symbols, which takes memory.
        raises(connection, "22023", "ALTER INDEX ring_idx SET (fillfactor = 0)")
        yield connection


def build(memory, workers):
    return (
        f"SET maintenance_work_mem = '{memory}';"
        f" ALTER TABLE ring SET (parallel_workers = {workers})",
        "REINDEX INDEX ring_idx",
    )


LONG_STATEMENTS = {
    "build": build("64MB", 0),
    "spilling_build": build("1MB", 0),
    "parallel_build": build("64MB", 1),
    "index_scan": ("SET enable_bitmapscan = off", INSIDE_RING),
    "bitmap_scan": ("SET enable_indexscan = off", INSIDE_RING),
    "ordered_scan": ("", f"{NEAREST_ON_RING} LIMIT 1"),
    "check": ("", "SELECT rtree_check('ring_idx', true)"),
}


@pytest.mark.parametrize("name", LONG_STATEMENTS)
def test_a_timeout_stops_the_work_at_any_stage(session, name):
    preparation, statement = LONG_STATEMENTS[name]
    session.execute(preparation)
    if name.endswith("scan"):
        assert_uses_rtree(session, statement)

    def cost(action, *arguments):
        before = cpu_seconds(session)
        action(*arguments)
        return cpu_seconds(session) - before

    whole = min(cost(session.execute, statement) for _ in range(2))
    peak = memory_bytes(session, "VmPeak")
    for share in [0.1, 0.25, 0.35, 0.45]:
        # The backend cannot use more than the timeout before it fires, so the rest came after.
        timeout = share * whole
        limited = f"SET LOCAL statement_timeout = {math.ceil(1000 * timeout)}; {statement}"
        used = cost(raises, session, "57014", limited)
        assert used - timeout < min(1, whole / 4) + 0.02
        assert_holds_nothing(session)
    # The allocator may keep what was freed, but only a leak makes the same work reach a new peak.
    session.execute(statement)
    assert memory_bytes(session, "VmPeak") < peak + 16 * MB


@pytest.mark.parametrize("phase", ["scanning table", "packing", "writing WAL"])
def test_a_build_can_be_cancelled_in_each_phase(db, connect, table, phase):
    table.create(db, 20000)
    builder = connect()
    with running(rebuild_for_ever, builder, table) as outcome:
        wait_for_phase(db, "create_index", f"building index: {phase}")
        # A cancel that arrives between two statements is ignored.
        wait_until(lambda: builder.cancel() or outcome.done(), "the build to stop")
    assert outcome.exception().sqlstate == "57014"
    assert_holds_nothing(builder)
    table.verify(builder)


@pytest.mark.parametrize("phase", ["vacuuming indexes", "cleaning up indexes"])
def test_vacuum_can_be_cancelled(db, connect, table, phase):
    table.create(db, 10000, max_entries=4)
    db.execute(f"VACUUM {table}")
    if phase == "vacuuming indexes":
        db.execute(f"DELETE FROM {table} WHERE id < 50")
    vacuumer = connect()
    slow_down_vacuum(vacuumer)
    # Left alone, it would sleep for more than 30 seconds in either phase.
    assert table.stat(db, "pages") > 3000
    with running(vacuumer.execute, f"VACUUM (INDEX_CLEANUP ON) {table}") as outcome:
        wait_for_phase(db, "vacuum", phase)
        vacuumer.cancel()
        assert outcome.exception(timeout=5).sqlstate == "57014"
    assert_holds_nothing(vacuumer)
    table.verify(db)
    # This needs every page's lock, and dropping the index fails if the backend still has a pin.
    db.execute(f"VACUUM {table}")
    table.verify(db)
    vacuumer.execute(f"DROP INDEX {table.index}")


def test_equidistant_rows_stay_within_max_memory_or_are_refused(session):
    session.execute("SELECT p <-> point(1, 1) FROM ring ORDER BY 1 LIMIT 1")
    memory = memory_bytes(session)
    session.execute("SET nearest.max_memory = '4MB'")
    for _ in range(20):
        error = raises(session, "53400", f"{NEAREST_ON_RING} LIMIT 10")
    assert "nearest.max_memory" in error.message_hint
    assert memory_bytes(session) < memory + 6 * MB

    session.execute("SET nearest.max_memory = '128MB'")
    with session.transaction():
        session.execute(f"DECLARE scan CURSOR FOR {NEAREST_ON_RING}; MOVE 10 IN scan")
        assert memory_bytes(session) < memory + 128 * MB
    assert_same_order(session, NEAREST_ON_RING, limit=10)


def test_a_million_rows_in_one_place_need_no_memory(db):
    db.execute("CREATE UNLOGGED TABLE t AS SELECT point(0, 0) AS p FROM generate_series(1, 1e6)")
    db.execute("CREATE INDEX t_idx ON t USING rtree (p); SET nearest.max_memory = '1MB'")
    farthest = "SELECT count(*), max(d) FROM (SELECT p <-> point(3, 4) AS d FROM t ORDER BY 1) t"
    assert assert_same_rows(db, farthest) == [(1_000_000, 5)]
    db.execute("SELECT rtree_check('t_idx', true)")


def test_memory_is_flat_over_a_million_rescans(db, table):
    table.create(db, 500, max_entries=None)
    db.execute(f"VACUUM ANALYZE {table}")
    probes = f"""SELECT distance FROM (SELECT generate_series(1, 1000000) AS i) probe, LATERAL (
        SELECT p <-> point(i / 1e5::float8, 2) AS distance FROM {table}
        WHERE {table.condition} ORDER BY 1 LIMIT 1) nearest"""
    with db.transaction():
        cursor = Cursor(db, table, probes)
        db.execute("MOVE 20000 IN open_scan")
        memory = memory_bytes(db)
        assert db.execute("MOVE 979999 IN open_scan").rowcount == 979999
        assert memory_bytes(db) < memory + MB
        cursor.fetch(1)
    assert cursor.rows == sequential_rows(
        db, f"SELECT min(p <-> point(10, 2)) FROM {table} WHERE {table.condition}"
    )
    table.verify(db)

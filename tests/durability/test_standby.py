"""A streaming replica."""

import contextlib
import itertools

import pytest

from durability.covering import each_query, each_removal, leave_dead_entries
from durability.tables import COVERING, TABLES, Cursor, free_pages
from durability.workload import WRITES, Workload
from harness import Cluster
from harness.tools import wait_until
from support.oracle import one_snapshot
from support.plans import scalar
from support.server_log import LogWatch
from support.tables import raises

SETTINGS = {"autovacuum": "off", "wal_receiver_status_interval": "1s"}
DATABASE_NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def servers(installation):
    with Cluster(installation, SETTINGS) as primary, primary.standby() as standby:
        yield primary, standby


class Pair:
    """Connections to a new database on the primary and on its standby."""

    def __init__(self, primary, standby):
        self.primary, self.standby = primary, standby
        self.db = primary.create_database(f"replicated_{next(DATABASE_NUMBERS)}")
        self.catch_up()
        self.replica = standby.connect(self.db.info.dbname)

    def catch_up(self):
        self.standby.catch_up(self.primary)

    def verify(self, table):
        self.catch_up()
        assert table.indexed_ids(self.replica) == table.indexed_ids(self.db)
        table.verify(self.replica)
        table.verify(self.db)

    @contextlib.contextmanager
    def feedback(self):
        """The primary learns of the standby's snapshots."""
        reported = "SELECT backend_xmin IS NOT NULL FROM pg_stat_replication"
        self.standby.configure({"hot_standby_feedback": "on"})
        try:
            wait_until(lambda: scalar(self.db, reported), "feedback to start")
            yield
        finally:
            self.standby.configure({"hot_standby_feedback": "off"})
            wait_until(lambda: not scalar(self.db, reported), "feedback to stop")

    @contextlib.contextmanager
    def streaming_delay(self, delay):
        """How long replay waits for a query that is in its way."""
        self._set_delay(delay)
        try:
            yield
        finally:
            self._set_delay("30s")

    def _set_delay(self, delay):
        def is_set():
            with self.standby.connect() as session:
                return scalar(session, "SHOW max_standby_streaming_delay") == delay

        self.standby.configure({"max_standby_streaming_delay": delay})
        wait_until(is_set, "the setting to be read")


@pytest.fixture
def pair(servers):
    pair = Pair(*servers)
    with contextlib.closing(pair.db), contextlib.closing(pair.replica):
        yield pair
    for server in servers:
        LogWatch(server).assert_clean()


def test_a_standby_answers_during_replay_and_after_promotion(new_cluster):
    primary = new_cluster(SETTINGS | {"wal_keep_size": "1GB"})
    pair = Pair(primary, new_cluster(standby_of=primary))
    workload = Workload(primary, pair.db, TABLES, (*WRITES, "search", "vacuum", "churn"))
    pair.catch_up()
    with pair.feedback(), workload:
        for table in TABLES * 3:
            workload.run_each(2)
            table.verify(pair.replica)
            workload.unvacuumed.verify(pair.replica)
    for table in TABLES:
        pair.verify(table)
    pair.standby.kill()
    pair.standby.start()
    pair.catch_up()
    primary.kill()
    pair.standby.promote()
    workload.cluster = pair.standby
    workload.verify()
    with workload:
        workload.run_each(6)
    workload.verify()


def leave_dead_pages(pair, table):
    """The rows are pruned before any cursor opens, so replay has no reason to cancel one."""
    table.create(pair.db, 1500)
    pair.db.execute(f"DELETE FROM {table} WHERE id BETWEEN 100 AND 1400")
    pair.db.execute(f"VACUUM (INDEX_CLEANUP OFF, TRUNCATE false) {table}")
    pair.catch_up()


def vacuum_and_refill(pair, table):
    """Returns the numbers of pages unlinked and reused."""
    before = table.blocks(pair.db)
    free_pages(pair.db, [table])
    unlinked = before - table.blocks(pair.db)
    table.insert(pair.db, range(1500, 3000))
    return len(unlinked), len(unlinked & table.blocks(pair.db))


def reuse_pages(pair, table):
    """Like `drop_entries`, this stops twice: for the reader to begin, and when it is done."""
    leave_dead_pages(pair, table)
    yield
    assert vacuum_and_refill(pair, table)[1] > 100
    yield


def drop_entries(pair, table):
    table.create(pair.db, 45)  # Too few rows for anything to prune their page.
    pair.catch_up()
    yield
    pair.db.execute(f"DELETE FROM {table}")
    table.indexed_ids(pair.db)
    assert table.insert_dropping(pair.db, range(30)) > 10
    yield


each_loss = pytest.mark.parametrize("loss", [reuse_pages, drop_entries])


@each_loss
def test_replay_waits_for_a_cursor_that_needs_what_the_primary_has_given_up(pair, table, loss):
    steps = loss(pair, table)
    next(steps)
    waits = "SELECT FROM pg_stat_activity WHERE wait_event = 'RecoveryConflictSnapshot'"
    with pair.streaming_delay("-1"), one_snapshot(pair.replica), pair.standby.connect() as watcher:
        cursor = Cursor(pair.replica, table, table.nearest())
        cursor.fetch(5)
        next(steps)
        wait_until(lambda: watcher.execute(waits).rowcount, "replay to wait")
        cursor.finish()
        table.verify(pair.replica)
    pair.verify(table)


@each_loss
def test_replay_that_may_not_wait_ends_such_a_cursor_with_40001(pair, table, loss):
    steps = loss(pair, table)
    next(steps)
    with pair.streaming_delay("0"), pair.standby.connect(pair.db.info.dbname) as reader:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        Cursor(reader, table, table.nearest()).fetch(5)
        next(steps)
        pair.catch_up()
        error = raises(reader, "40001", "FETCH ALL FROM open_scan")
    assert "conflict with recovery" in error.message_primary
    pair.verify(table)


def test_a_snapshot_from_after_a_deletion_does_not_hold_up_replay(pair, table):
    table.create(pair.db, 45)
    pair.db.execute(f"DELETE FROM {table} WHERE id > 5")
    table.indexed_ids(pair.db)
    pair.catch_up()
    with pair.streaming_delay("-1"), one_snapshot(pair.replica):
        cursor = Cursor(pair.replica, table, table.nearest())
        cursor.fetch(1)
        assert table.insert_dropping(pair.db, range(30)) > 10
        pair.catch_up()
        cursor.finish()
    pair.verify(table)


def test_with_feedback_a_cursor_gives_the_right_rows(pair, table):
    leave_dead_pages(pair, table)
    # Until the primary has heard that the standby is past the deletion, it removes nothing.
    is_past = "SELECT age(backend_xmin) <= 0 FROM pg_stat_replication"
    with pair.feedback(), one_snapshot(pair.replica):
        cursor = Cursor(pair.replica, table, table.nearest())
        cursor.fetch(30)
        wait_until(lambda: scalar(pair.db, is_past), "the standby's snapshot to be reported")
        unlinked, reused = vacuum_and_refill(pair, table)
        assert (unlinked > 100, reused) == (True, 0)
        pair.catch_up()
        cursor.finish()
    pair.verify(table)


@each_query
@each_removal
def test_an_index_only_scan_returns_no_vacuumed_row(pair, query, max_entries, remove):
    leave_dead_entries(pair.db, max_entries)
    pair.catch_up()
    with one_snapshot(pair.replica):
        cursor = Cursor(pair.replica, COVERING, query)
        cursor.fetch(1)
        remove(pair.db)
        pair.catch_up()
        cursor.finish()
    pair.verify(COVERING)


def test_an_older_snapshot_sees_rows_that_the_primary_has_marked_dead(pair, table):
    table.create(pair.db, 45)  # Too few rows for a scan to prune their page.
    pair.catch_up()
    with one_snapshot(pair.replica):
        rows = table.compare_nearest(pair.replica)
        pair.db.execute(f"DELETE FROM {table}")
        before = scalar(pair.db, "SELECT pg_current_wal_insert_lsn()")
        assert table.compare_nearest(pair.db) == 0
        assert scalar(pair.db, "SELECT pg_current_wal_insert_lsn() > %s::pg_lsn", [before])
        pair.catch_up()
        assert table.compare_nearest(pair.replica) == rows
        table.verify(pair.replica)
    pair.verify(table)

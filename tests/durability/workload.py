"""Writers, readers and maintenance at once, each on a connection of its own."""

import random
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import psycopg

from durability.tables import IDS_PER_UNIT, Cursor, Table
from harness import Cluster
from harness.cluster import Connection
from harness.tools import wait_until
from support.oracle import assert_same_rows, one_snapshot
from support.plans import scalar

BATCH = 40
LIVE_ROWS = 1500

WRITES = ("insert", "insert", "move", "delete")
MIXED = (*WRITES, "search", "cursor", "vacuum", "check", "churn")

# With few buffers, a crash finds some changed pages written and others not.
CRASH_SETTINGS = {"shared_buffers": "4MB", "autovacuum": "off"}


class Stream:
    """The rows of one table: new ids arrive in the east, and old ones are deleted in the west."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.next_id = LIVE_ROWS
        # No row from this id on has been deleted.
        self.first_kept = 0
        self.committed = [range(LIVE_ROWS)]
        # The index's file and pages as last seen, to tell when one is reused.
        self.file = 0
        self.in_use: set[int] = set()
        self.freed: set[int] = set()

    def somewhere(self) -> float:
        return (self.next_id - random.randrange(LIVE_ROWS)) / IDS_PER_UNIT


class Workload:
    """Runs each of `operations` in a loop, inside `with`. It can be entered again."""

    def __init__(
        self,
        cluster: Cluster,
        db: Connection,
        tables: Sequence[Table],
        operations: Sequence[str],
        max_entries: int = 6,
    ) -> None:
        self.cluster = cluster
        self.database = db.info.dbname
        self.operations = operations
        self.streams = [Stream(table) for table in tables]
        self.done: Counter[str] = Counter()
        # The operations that a crash cut short.
        self.interrupted: Counter[str] = Counter()
        self.pages_reused = 0
        self.entries_dropped = 0
        self.failures: list[str] = []
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._crashing = False
        self._threads: list[threading.Thread] = []
        for table in tables:
            table.create(db, LIVE_ROWS, max_entries=max_entries)
        self.unvacuumed = replace(tables[-1], name="unvacuumed")
        self.unvacuumed.create(db, BATCH, max_entries=max_entries)

    def __enter__(self) -> Self:
        self._stopping.clear()
        self._crashing = False
        self._threads = [
            threading.Thread(target=self._repeat, args=[name, self.connect()], daemon=True)
            for name in self.operations
        ]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        # PostgreSQL does not detect a deadlock among page locks: it would show as this timeout.
        wait_until(lambda: not any(t.is_alive() for t in self._threads), "the workload to stop")

    def connect(self) -> Connection:
        return self.cluster.connect(self.database)

    def run_until(self, condition: Callable[[], object], what: str) -> None:
        wait_until(lambda: self.failures or condition(), what)
        assert not self.failures, "\n".join(self.failures)

    def run_each(self, times: int, operations: Sequence[str] = ()) -> None:
        """Return when these operations, or all, have each been done that many more times."""
        goal = {name: self.done[name] + times for name in operations or self.operations}
        self.run_until(lambda: all(self.done[name] >= goal[name] for name in goal), "progress")

    def crash(self) -> None:
        """Kill every process of the server in mid-work."""
        self._crashing = True
        self.cluster.kill()

    def verify(self) -> None:
        """With the workload stopped: every acknowledged row is found, and every index is sound."""
        assert not self.failures, "\n".join(self.failures)
        with self.connect() as db:
            for stream in self.streams:
                stream.committed = [ids for ids in stream.committed if ids.stop > stream.first_kept]
                promised = {i for ids in stream.committed for i in ids if i >= stream.first_kept}
                lost = promised.difference(stream.table.indexed_ids(db))
                assert not lost, f"{stream.table} has lost the committed rows {sorted(lost)}"
                stream.table.verify(db)
            assert self.unvacuumed.indexed_ids(db) == list(range(BATCH))
            self.unvacuumed.verify(db)

    def _repeat(self, name: str, db: Connection) -> None:
        operation: Callable[[Connection, Stream], None] = getattr(self, f"_{name}")
        try:
            while not self._stopping.is_set():
                operation(db, self.streams[self.done[name] % len(self.streams)])
                with self._lock:
                    self.done[name] += 1
        except Exception as error:
            is_cut_off = isinstance(error, psycopg.OperationalError) and error.sqlstate is None
            with self._lock:
                if self._crashing and is_cut_off:
                    self.interrupted[name] += 1
                else:
                    self.failures.append(f"{name}: {traceback.format_exc()}")
        finally:
            db.close()

    def _insert(self, db: Connection, stream: Stream) -> None:
        if stream.next_id - stream.first_kept > 2 * LIVE_ROWS:
            self._delete(db, stream)
        with self._lock:
            ids = range(stream.next_id, stream.next_id + BATCH)
            stream.next_id = ids.stop
        db.execute("BEGIN")
        stream.table.insert(db, ids)
        db.execute("SAVEPOINT doomed")
        stream.table.insert(db, ids[:5])
        db.execute("ROLLBACK TO doomed; COMMIT")
        stream.committed.append(ids)

    def _move(self, db: Connection, stream: Stream) -> None:
        # The second kind of update is heap-only where the row's page has room.
        change = random.choice([f"p = {stream.table.new_key}", "note = note + 1"])
        first = int(stream.somewhere() * IDS_PER_UNIT)
        rows = _unlocked(stream.table, f"id BETWEEN {first} AND {first + BATCH}")
        db.execute(f"UPDATE {stream.table} SET {change} WHERE {rows}")

    def _churn(self, db: Connection, _: Stream) -> None:
        """Moves rows in a table that is never vacuumed, so that only inserts remove its entries.

        Most moves are rolled back, since no other session's snapshot can keep such rows alive.
        """
        table, before = self.unvacuumed, self.unvacuumed.stat(db, "entries")
        with db.transaction(force_rollback=True):
            moved = db.execute(f"UPDATE {table} SET p = {table.new_key}").rowcount
        self.entries_dropped += before + moved - table.stat(db, "entries")
        db.execute(f"UPDATE {table} SET p = {table.new_key} WHERE id = {random.randrange(BATCH)}")
        assert table.indexed_ids(db) == list(range(BATCH))

    def _delete(self, db: Connection, stream: Stream) -> None:
        with self._lock:
            stream.first_kept = first_kept = max(stream.first_kept, stream.next_id - LIVE_ROWS)
        rows = _unlocked(stream.table, f"id < {first_kept}")
        db.execute(f"DELETE FROM {stream.table} WHERE {rows}")

    def _search(self, db: Connection, stream: Stream) -> None:
        stream.table.compare_nearest(db, stream.somewhere(), random.choice([1, 10, 300]))
        probes = stream.table.probes(stream.somewhere(), [1, 200, 5, 200])
        assert_same_rows(db, probes, node_type=stream.table.scan)
        scan = random.choice([None, "Bitmap Index Scan"])
        stream.table.compare_window(db, stream.somewhere(), scan)

    def _cursor(self, db: Connection, stream: Stream) -> None:
        """Reads a whole table a few rows at a time, so that pages change between fetches."""
        with one_snapshot(db):
            cursor = Cursor(db, stream.table, stream.table.nearest(stream.somewhere()))
            while cursor.fetch(200):
                pass
            cursor.finish()

    def _vacuum(self, db: Connection, stream: Stream) -> None:
        db.execute(f"VACUUM (INDEX_CLEANUP ON, TRUNCATE false) {stream.table}")

    def _check(self, db: Connection, stream: Stream) -> None:
        stream.table.check(db)
        with db.transaction():
            db.execute(f"SELECT FROM {stream.table} LIMIT 0")  # Locks the index against REINDEX.
            in_use = stream.table.blocks(db)
            file = scalar(db, "SELECT pg_relation_filenode(%s)", [stream.table.index])
        if file != stream.file:
            stream.file, stream.in_use, stream.freed = file, set(), set()
        self.pages_reused += len(stream.freed & in_use)
        stream.freed = (stream.freed | stream.in_use) - in_use
        stream.in_use = in_use

    def _checkpoint(self, db: Connection, _: Stream) -> None:
        db.execute("CHECKPOINT")
        self._stopping.wait(random.random())

    def _cluster(self, db: Connection, stream: Stream) -> None:
        db.execute(f"CLUSTER {stream.table} USING {stream.table.index}")
        self._stopping.wait(random.random() * 8)

    def _rebuild(self, db: Connection, stream: Stream) -> None:
        max_entries = random.choice([4, 6, 100])
        db.execute(f"ALTER INDEX {stream.table.index} SET (max_entries = {max_entries})")
        db.execute(f"REINDEX INDEX {stream.table.index}")
        # Leaves the others time to age the new index.
        self._stopping.wait(random.random() * 4)


def _unlocked(table: Table, condition: str) -> str:
    """A condition for those rows that nobody else is changing, so that writers never deadlock."""
    return f"id IN (SELECT id FROM {table} WHERE {condition} FOR UPDATE SKIP LOCKED)"

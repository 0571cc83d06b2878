"""Whole `INSERT` statements, heap and WAL included, into a table with one index."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from .. import datasets, probing
from ..figures import GIST, OURS, Figure, Target, microseconds_each
from ..lab import Lab
from ..race import in_turn

BATCHES = 5
BATCH_ROWS = 30_000


class Writer:
    """Appends batches to its own copy of a table, so that every index gets the same rows."""

    def __init__(self, lab: Lab, name: str, initial_rows: str, method: str) -> None:
        self.lab = lab
        table = lab.table(f"{name}_for_{method}", initial_rows)
        self.index = probing.search_index(lab, table, method)
        lab.warm(self.index)
        self.wal_bytes = 0

    def append_next(self, batches: Iterator[str]) -> float:
        start = self.lab.scalar("SELECT pg_current_wal_insert_lsn()::text")
        seconds = self.lab.seconds(f"INSERT INTO {self.index.table} TABLE {next(batches)}")
        written = "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn"
        self.wal_bytes += int(self.lab.scalar(written, [start]))
        return seconds

    def append_together(self, writers: int, batches: Iterator[str]) -> float:
        """Seconds for two batches, on one connection or two."""
        statements = [f"INSERT INTO {self.index.table} TABLE {next(batches)}" for _ in range(2)]
        with self.lab.connect() as one, self.lab.connect() as two, ThreadPoolExecutor(2) as pool:
            start = time.perf_counter()
            if writers == 1:
                one.execute(";".join(statements))
            else:
                list(pool.map(lambda db, sql: db.execute(sql), (one, two), statements))
            return time.perf_counter() - start


def insert(lab: Lab) -> Iterator[Figure]:
    count = 1 if lab.quick else BATCHES
    for table in datasets.uniform_and_places(lab):
        rows = min(datasets.row_count(lab, table), lab.sized(250_000)) // count
        batches = [
            lab.table(f"{table}_part_{n}", f"TABLE {table} OFFSET {n * rows} LIMIT {rows}")
            for n in range(count)
        ]
        writers = _writers(lab, f"empty_{table}", f"TABLE {table} LIMIT 0")
        yield from _one_writer(lab, f"{table}, from empty", writers, batches)
        _require_same_answers(lab, writers, table)

    table = datasets.uniform(lab)
    writers = _writers(lab, "packed", f"TABLE {table}")
    batches = [
        datasets.generated(lab, f"batch_{n}", datasets.RANDOM_POINT, BATCH_ROWS)
        for n in range(count + 12)
    ]
    yield from _one_writer(lab, f"{table}, after a build", writers, batches[:count])
    for name, writer in writers.items():
        rest = iter(batches[count:])
        runs = {
            "two writers": partial(writer.append_together, 2, rest),
            "one writer": partial(writer.append_together, 1, rest),
        }
        yield Figure(
            "Concurrent inserts, µs a row",
            name,
            microseconds_each(in_turn(lab, runs, 3, math.inf), 2 * lab.sized(BATCH_ROWS)),
            Target("beats", 1.5) if name == OURS else None,
            subject="two writers",
            against=("one writer",),
        )
    _require_same_answers(lab, writers, table)


def _writers(lab: Lab, name: str, initial_rows: str) -> dict[str, Writer]:
    return {n: Writer(lab, name, initial_rows, method) for n, method in probing.METHODS.items()}


def _one_writer(
    lab: Lab, work: str, writers: dict[str, Writer], batches: list[str]
) -> Iterator[Figure]:
    runs = {name: partial(writer.append_next, iter(batches)) for name, writer in writers.items()}
    rows = datasets.row_count(lab, batches[0])
    times = microseconds_each(in_turn(lab, runs, len(batches), math.inf), rows)
    yield Figure("`INSERT`, µs a row", work, times, Target("beats", 1), against=(GIST,))
    wal = {name: writer.wal_bytes / (rows * len(batches)) for name, writer in writers.items()}
    yield Figure("`INSERT`, WAL bytes a row", work, wal, Target("beats", 1), against=(GIST,))


def _require_same_answers(lab: Lab, writers: dict[str, Writer], table: str) -> None:
    probes = datasets.probes(lab, table, lab.sized(1000))
    probing.require_same_neighbours(lab, {n: w.index for n, w in writers.items()}, probes)

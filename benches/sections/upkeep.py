"""What rows that move or go cost an index: space, WAL, VACUUM's reads and index-only scans."""

import contextlib
import math
import os
import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .. import datasets, probing
from ..figures import GIST, OURS, Figure, Target, scaled
from ..lab import Index, Lab
from ..race import analyzed, buffers, in_turn, require_agreement, require_scans

METHODS = {name: probing.METHODS[name] for name in (OURS, GIST)}
TARGET = Target("within", 1.5)
CAPTION = "Upkeep"
MOVING_POINTS = 2000
MOVES = 100
ROWS = 200_000
COVERED_ROWS = 100_000
EVERYWHERE = "p <@ box '(-999,-999),(999,999)'"
INDEX_SCANS = {"enable_seqscan": "off", "enable_bitmapscan": "off"}


def upkeep(lab: Lab) -> Iterator[Figure]:
    work = f"{MOVING_POINTS:,} points moved {MOVES} times and scanned, with no VACUUM: pages"
    yield Figure(CAPTION, work, {n: _pages_after_moves(lab, m) for n, m in METHODS.items()}, TARGET)

    for history in ("packed", "grown"):
        wal = {name: _wal_of_dead_rows(lab, method, history) for name, method in METHODS.items()}
        work = f"A scan past 10% dead rows after a checkpoint, {history}: kB of index WAL"
        yield Figure(CAPTION, work, {name: scan for name, (scan, _) in wal.items()}, TARGET)
        work = f"VACUUM of {ROWS // 10:,} entries, {history}: kB of index WAL without page images"
        yield Figure(CAPTION, work, {name: vacuum for name, (_, vacuum) in wal.items()}, TARGET)

    yield from _cold_vacuums(lab)

    scans = {name: _index_only_scans(lab, method) for name, method in METHODS.items()}
    work = f"Index-only scan of {COVERED_ROWS:,} unvacuumed rows: buffers"
    yield Figure(CAPTION, work, {name: first for name, (first, _) in scans.items()}, TARGET)
    work = "The rest of that scan, vacuumed, after another VACUUM removes a row: heap buffers"
    yield Figure(CAPTION, work, {name: rest for name, (_, rest) in scans.items()}, TARGET)


def _copy(lab: Lab, name: str, rows: int, method: str, *, grown: bool = False) -> Index:
    """Each contender has a table of its own, with the same rows and its default index."""
    source = datasets.generated(lab, f"points_{rows}", datasets.RANDOM_POINT, rows)
    table = f"{name}_for_{method}"
    lab.db.execute(f"CREATE TABLE {table} AS TABLE {source} {'LIMIT 0' if grown else ''}")
    index = lab.index(table, method)
    if grown:
        lab.db.execute(f"INSERT INTO {table} TABLE {source}")
    return index


def _scan_all(lab: Lab, index: Index) -> None:
    """An index scan of every row, which must find what a sequential scan does."""
    query = f"SELECT count(*), sum(id) FROM {index.table} WHERE {EVERYWHERE}"
    with lab.only([index], INDEX_SCANS):
        root = lab.scalar(f"EXPLAIN (FORMAT JSON) {query}")[0]["Plan"]
        require_scans(root, [index], "Index Scan")
        found = lab.db.execute(query).fetchall()
    expected = lab.db.execute(f"SELECT count(*), sum(id) FROM {index.table}").fetchall()
    require_agreement({"table": np.array(expected, float), index.name: np.array(found, float)})


def _pages(lab: Lab, index: Index) -> int:
    return int(lab.scalar("SELECT pg_relation_size(%s) / 8192", [index.name]))


def _pages_after_moves(lab: Lab, method: str) -> float:
    index = _copy(lab, "moving", MOVING_POINTS, method)
    lab.db.execute("SELECT setseed(0)")
    step = "point((random() - 0.5) * 0.72, (random() - 0.5) * 0.36)"
    for _ in range(lab.sized(MOVES)):
        lab.db.execute(f"UPDATE {index.table} SET p = p + {step}")
        _scan_all(lab, index)
    return _pages(lab, index)


def _index_wal(lab: Lab, index: Index, action: Callable[[], object]) -> tuple[float, float]:
    """The kB of the records that name the index: without their page images, and in all."""
    marker = "SELECT pg_logical_emit_message(true, 'nearest', '')::text"
    start = lab.scalar(marker)
    action()
    end = lab.scalar(marker)
    file = lab.scalar("SELECT pg_relation_filepath(%s)", [index.name]).removeprefix("base/")
    wal = lab.cluster.data / "pg_wal"
    records = lab.cluster.run("pg_waldump", "-p", wal, "-s", start, "-e", end, "-R", f"1663/{file}")
    sizes = re.findall(r"len \(rec/tot\): *(\d+)/ *(\d+)", records)
    return sum(int(bare) for bare, _ in sizes) / 1000, sum(int(whole) for _, whole in sizes) / 1000


def _wal_of_dead_rows(lab: Lab, method: str, history: str) -> tuple[float, float]:
    scanned, vacuumed = (
        _copy(lab, f"{use}_{history}", ROWS, method, grown=history == "grown")
        for use in ("scanned", "vacuumed")
    )
    for index in (scanned, vacuumed):
        lab.db.execute(f"DELETE FROM {index.table} WHERE id % 10 = 0")
    # Before the checkpoint, after which an image would stand in for each record's contents.
    vacuum, _ = _index_wal(lab, vacuumed, lambda: lab.db.execute(f"VACUUM {vacuumed.table}"))
    _scan_all(lab, vacuumed)
    lab.db.execute("CHECKPOINT")
    _, scan = _index_wal(lab, scanned, partial(_scan_all, lab, scanned))
    return scan, vacuum


def _cold_vacuums(lab: Lab) -> Iterator[Figure]:
    """The table is in memory, and the index neither in shared buffers nor in the kernel's cache."""
    rows = datasets.UNIFORM_ROWS
    indexes = {n: _copy(lab, "cold", rows, method, grown=True) for n, method in METHODS.items()}
    reads: dict[str, float] = {}

    def vacuum(name: str, turns: Iterator[int]) -> float:
        index = indexes[name]
        lab.db.execute(f"DELETE FROM {index.table} WHERE id % 100 = {next(turns)}")
        lab.restart()
        lab.db.execute("SELECT pg_prewarm(%s)", [index.table])
        path = lab.cluster.data / lab.scalar("SELECT pg_relation_filepath(%s)", [index.name])
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        before = _blocks_read(lab, index)
        seconds = lab.seconds(f"VACUUM (INDEX_CLEANUP ON) {index.table}")
        reads[name] = (_blocks_read(lab, index) - before) / _pages(lab, index)
        return seconds

    for index in indexes.values():
        lab.db.execute(f"VACUUM {index.table}")
    seconds = in_turn(lab, {n: partial(vacuum, n, iter(range(100))) for n in indexes}, 3, math.inf)
    for index in indexes.values():
        _scan_all(lab, index)
    work = "Cold VACUUM of 1% of a million rows, grown"
    yield Figure(CAPTION, f"{work}: reads for each page of the index", reads, TARGET)
    yield Figure(CAPTION, f"{work}: ms", scaled(seconds, 1000), TARGET)


def _blocks_read(lab: Lab, index: Index) -> int:
    lab.db.execute("SELECT pg_stat_force_next_flush()")
    read = "SELECT idx_blks_read FROM pg_statio_user_indexes WHERE indexrelname = %s"
    return int(lab.scalar(read, [index.name]))


def _index_only_scans(lab: Lab, method: str) -> tuple[float, float]:
    index = _copy(lab, "covered", COVERED_ROWS, method)
    query = f"SELECT p FROM {index.table} ORDER BY p <-> point(0, 0)"
    with lab.only([index], INDEX_SCANS):
        root = analyzed(lab, query)
    require_scans(root, [index], "Index Only Scan")

    lab.db.execute(f"VACUUM {index.table}")
    lab.db.execute(f"DELETE FROM {index.table} WHERE id = 1")
    # Prunes now what the cursor's pins could keep.
    lab.db.execute(f"VACUUM (INDEX_CLEANUP OFF) {index.table}")
    with lab.only([index], INDEX_SCANS), contextlib.closing(lab.connect()) as other:
        declaration = f"DECLARE scan CURSOR FOR {query}"
        plan = lab.scalar(f"EXPLAIN (FORMAT JSON) {declaration}")[0]["Plan"]
        require_scans(plan, [index], "Index Only Scan")
        lab.db.execute(declaration)
        rows = lab.db.execute("MOVE 100 IN scan").rowcount
        other.execute(f"VACUUM (INDEX_CLEANUP ON, TRUNCATE false) {index.table}")
        before = lab.pages_fetched(index.table)
        rows += lab.db.execute("MOVE ALL IN scan").rowcount
        rest = lab.pages_fetched(index.table) - before
    # GiST may return the removed row as well.
    if method == "rtree" and rows != datasets.row_count(lab, index.table):
        raise AssertionError(f"{index.name} gave {rows} rows")
    return buffers(root), rest

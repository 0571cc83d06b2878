"""Ten times the rows, with plenty of memory and with little."""

import re
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from .. import datasets, probing
from ..figures import OURS, Figure, Target, microseconds_each, scaled
from ..lab import SETTINGS, Index, Lab
from ..race import analyzed, buffers, in_turn, race, require_scans
from .build import Build

SMALL, LARGE = "1 million", "10 million"
DEFAULT_MEBIBYTES = 64
DEFAULT_MEMORY = {"maintenance_work_mem": f"{DEFAULT_MEBIBYTES}MB"}
PARALLEL = {"max_parallel_maintenance_workers": 1}
LITTLE_CACHE = {"shared_buffers": "32MB"}
STATEMENTS = 300


def scale(lab: Lab) -> Iterator[Figure]:
    large = datasets.generated(lab, "large", datasets.RANDOM_POINT, 10 * datasets.UNIFORM_ROWS)
    tables = {SMALL: datasets.uniform(lab), LARGE: large}
    yield from _builds(lab, tables)

    indexes = {name: lab.index(large, method) for name, method in probing.METHODS.items()}
    builds = {name: lab.build_seconds[index] for name, index in indexes.items()}
    yield Figure("Ten million points", "one build, ms", scaled(builds, 1e3))
    count = lab.sized(4000)
    probes = datasets.generated(lab, "large_probes", datasets.RANDOM_POINT, 4000)

    def search(work: str) -> Figure:
        seconds = race(lab, probing.laterals(lab, indexes, probes, 10))
        return Figure(
            "Ten million points", f"{work}, µs a probe", microseconds_each(seconds, count)
        )

    yield search("k = 10")
    for k in (1, 10):
        pages = {n: _index_pages(lab, lab.index(t, "rtree"), probes, k) for n, t in tables.items()}
        caption = "Index pages that one statement reads"
        yield Figure(caption, f"k = {k}", pages, Target("adds", 1), LARGE, (SMALL,))

    with lab.restarted_with(LITTLE_CACHE | DEFAULT_MEMORY):
        yield search(f"k = 10, `shared_buffers = {LITTLE_CACHE['shared_buffers']}`")
        yield Figure(
            "Peak private memory of a build, MiB",
            f"{LARGE}, `maintenance_work_mem = {DEFAULT_MEBIBYTES}MB`",
            {OURS: _build_mebibytes(lab, large)},
            Target("at most", DEFAULT_MEBIBYTES),
        )


def _builds(lab: Lab, tables: dict[str, str]) -> Iterator[Figure]:
    plenty = {"maintenance_work_mem": str(SETTINGS["maintenance_work_mem"])}
    for memory in (plenty, DEFAULT_MEMORY):
        runs: dict[str, Callable[[], float]] = {
            name: Build(lab, table, "rtree", settings=memory) for name, table in tables.items()
        }
        parallel = Build(lab, tables[LARGE], "rtree", settings=memory | PARALLEL)
        runs["with a worker"] = partial(_with_a_worker, lab, parallel)
        times = scaled(in_turn(lab, runs, rounds=3, seconds_each=4), 1e3)
        work = f"`maintenance_work_mem = {memory['maintenance_work_mem']}`"
        serial = {name: times[name] for name in tables}
        yield Figure("Build by rows, ms", work, serial, Target("within", 13), LARGE, (SMALL,))
        both = {"alone": times[LARGE], "with a worker": times["with a worker"]}
        caption = "Parallel build of ten million points, ms"
        yield Figure(caption, work, both, subject="with a worker", against=("alone",))


def _with_a_worker(lab: Lab, build: Build) -> float:
    workers = "SELECT FROM pg_stat_activity WHERE leader_pid IS NOT NULL"
    with lab.connect() as observer, ThreadPoolExecutor(1) as pool:
        building = pool.submit(build)
        while not (seen := observer.execute(workers).rowcount) and not building.done():
            time.sleep(0.02)
        seconds = building.result()
    if not seen and not lab.quick:  # A tiny table gets none.
        raise AssertionError("the parallel build had no worker")
    return seconds


def _index_pages(lab: Lab, index: Index, probes: str, k: int) -> float:
    """The mean over separate statements, since a rescan keeps the inner pages that it has read."""
    origins = lab.db.execute(f"SELECT p::text FROM {probes} LIMIT {STATEMENTS}").fetchall()
    with lab.only([index]):
        pages = lab.pages_fetched(index.table)
        for (origin,) in origins:
            plan = analyzed(
                lab, f"SELECT id FROM {index.table} ORDER BY p <-> point '{origin}' LIMIT {k}"
            )
            require_scans(plan, [index])
            pages += buffers(plan)
        return float(pages - lab.pages_fetched(index.table)) / len(origins)


def _build_mebibytes(lab: Lab, table: str) -> float:
    """How far the backend's anonymous memory rises during a build, sampled every 2 ms."""
    status = Path(f"/proc/{lab.db.info.backend_pid}/status")

    def private() -> float:
        return int(re.findall(r"RssAnon:\s*(\d+) kB", status.read_text())[0]) / 1024

    peak = before = private()
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(Build(lab, table, "rtree"))
        while not building.done():
            peak = max(peak, private())
            time.sleep(0.002)
        building.result()
    return peak - before

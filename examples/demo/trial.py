"""Putting one question to one index: its answer, its plan and its time."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from harness import Connection

from .questions import Question

MOST_RUNS = 25
SECONDS_FOR_REPEATS = 0.5


@dataclass(frozen=True)
class Trial:
    rows: list[tuple[Any, ...]]
    # How the plan reads its tables, and those of the ways that go through rtree.
    scans: list[str]
    rtree_scans: set[str]
    milliseconds: float


def with_rtree(db: Connection, question: Question) -> Trial:
    return _run(db, "public", question.setup, question.query)


def with_gist(db: Connection, question: Question) -> Trial:
    return _run(db, "gist", question.setup.replace("USING rtree", "USING gist"), question.query)


def with_geography(db: Connection, question: Question) -> Trial:
    return _run(db, "geography, gist", question.setup, question.geography_query)


def _run(db: Connection, schemas: str, setup: str, query: str) -> Trial:
    with db.transaction(force_rollback=True):
        db.execute("SELECT set_config('search_path', %s, true)", [f"{schemas}, public"])
        if setup:
            db.execute(setup)
        [([explained],)] = db.execute(f"EXPLAIN (FORMAT JSON) {query}").fetchall()
        start = time.monotonic()
        rows = db.execute(query).fetchall()
        seconds = time.monotonic() - start
        scans = list(_scans(explained["Plan"]))
        return Trial(
            rows,
            scans=list(dict.fromkeys(map(_name, scans))),
            rtree_scans={_name(scan) for scan in scans if _is_rtree(db, scan)},
            milliseconds=1000 * seconds if seconds > SECONDS_FOR_REPEATS else _median(db, query),
        )


def _median(db: Connection, query: str) -> float:
    times: list[float] = []
    deadline = time.monotonic() + SECONDS_FOR_REPEATS
    while not times or (len(times) < MOST_RUNS and time.monotonic() < deadline):
        [([run],)] = db.execute(f"EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) {query}").fetchall()
        times.append(run["Execution Time"])
    return statistics.median(times)


def _scans(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if node["Node Type"].endswith("Scan") and node["Node Type"] != "Bitmap Heap Scan":
        yield node
    if node["Node Type"] != "Custom Scan":  # What a spatial join reads is part of it.
        for child in node.get("Plans", []):
            yield from _scans(child)


def _name(scan: dict[str, Any]) -> str:
    return str(scan.get("Custom Plan Provider") or scan.get("Function Name") or scan["Node Type"])


def _is_rtree(db: Connection, scan: dict[str, Any]) -> bool:
    if "Custom Plan Provider" in scan:
        return _name(scan) == "Spatial Join"
    if "Function Name" in scan:
        return bool(db.execute("SELECT FROM rtree_last_search() WHERE indexed").rowcount)
    found = db.execute(
        "SELECT FROM pg_am JOIN pg_class c ON relam = pg_am.oid"
        " WHERE c.oid = to_regclass(%s) AND amname = 'rtree'",
        [scan.get("Index Name")],
    )
    return bool(found.rowcount)

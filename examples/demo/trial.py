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
    columns: list[str]
    rows: list[tuple[Any, ...]]
    plan: str
    methods: set[str]  # The access methods of the indexes that were read.
    buffers: int
    milliseconds: float


def with_rtree(db: Connection, question: Question) -> Trial:
    return _run(db, "public", question.setup, question.query)


def with_gist(db: Connection, question: Question) -> Trial:
    setup = question.peer_setup or question.setup.replace("USING rtree", "USING gist")
    return _run(db, question.peer, setup, question.peer_query or question.query)


def _run(db: Connection, schema: str, setup: str, query: str) -> Trial:
    with db.transaction(force_rollback=True):
        db.execute("SELECT set_config('search_path', %s, true)", [f"{schema}, public"])
        if setup:
            db.execute(setup)
        answer = db.execute(query)
        columns = [column.name for column in answer.description or []]
        rows = answer.fetchall()

        plans: list[dict[str, Any]] = []
        deadline = time.monotonic() + SECONDS_FOR_REPEATS
        while not plans or (len(plans) < MOST_RUNS and time.monotonic() < deadline):
            explain = db.execute(f"EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) {query}")
            plans += explain.fetchall()[0][0]

        root = plans[-1]["Plan"]
        nodes = list(_nodes(root))
        return Trial(
            columns,
            rows,
            plan=" < ".join(map(_describe, nodes)),
            methods={method for node in nodes for method in _methods(db, node)},
            buffers=root["Shared Hit Blocks"] + root["Shared Read Blocks"],
            milliseconds=statistics.median(plan["Execution Time"] for plan in plans),
        )


def _nodes(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield node
    for child in node.get("Plans", []):
        yield from _nodes(child)


def _describe(node: dict[str, Any]) -> str:
    name = node.get("Index Name") or node.get("Function Name")
    return f"{node['Node Type']} ({name})" if name else str(node["Node Type"])


def _methods(db: Connection, node: dict[str, Any]) -> list[str]:
    if "Function Name" in node:
        found = db.execute("SELECT 'rtree' FROM rtree_last_search() WHERE indexed")
    else:
        found = db.execute(
            "SELECT amname FROM pg_am JOIN pg_class c ON relam = pg_am.oid"
            " WHERE c.oid = to_regclass(%s)",
            [node.get("Index Name")],
        )
    return [method for (method,) in found]

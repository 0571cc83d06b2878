"""The work that a plan did: the buffers that it touched and the rows that it examined."""

from dataclasses import dataclass
from typing import Any

from fuzz.trials import Trial
from harness import Connection
from support.plans import nodes

Node = dict[str, Any]

GROWTH, SLACK = 1.5, 20
MEASURED = "ANALYZE, BUFFERS, TIMING OFF, SUMMARY OFF"
REMOVALS = ("Filter", "Index Recheck", "Join Filter")


@dataclass(frozen=True)
class Work:
    plan: Node

    @property
    def buffers(self) -> int:
        return int(self.plan["Shared Hit Blocks"] + self.plan["Shared Read Blocks"])

    @property
    def rows(self) -> int:
        return sum(map(rows_examined, nodes(self.plan)))

    @property
    def total(self) -> int:
        return self.buffers + self.rows

    def __str__(self) -> str:
        return f"{self.buffers:,} buffers and {self.rows:,} rows"


def rows_examined(node: Node) -> int:
    returned = node["Actual Rows"] if node["Node Type"].endswith("Scan") else 0
    removed = sum(node.get(f"Rows Removed by {step}", 0) for step in REMOVALS)
    return int((returned + removed) * node["Actual Loops"])


def measure(db: Connection, trial: Trial) -> Work:
    [[explained]] = trial.explain(db, f"{MEASURED}, FORMAT JSON")
    return Work(explained["Plan"])


def allowance(before: Work) -> float:
    return GROWTH * before.total + SLACK

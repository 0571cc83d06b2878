"""Giving contenders the same work: checking their plans and answers, and timing them in turn."""

import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .lab import Index, Lab

Numbers = NDArray[np.float64]
PlanNode = dict[str, Any]

ROUNDS = 7
SECONDS_EACH = 0.6
# PostGIS and SciPy round differently in the last few places.
TOLERANCE = 1e-7


class Contender(Protocol):
    def answer(self) -> Numbers | None:
        """Do the work once, untimed, and return what all contenders must agree on."""

    def seconds(self) -> float: ...


@dataclass(frozen=True)
class Query:
    """SQL that runs with only `indexes` on their tables, and must read them."""

    lab: Lab
    timed: str
    checked: str | None  # The same search, returning numbers that do not depend on ties.
    indexes: Sequence[Index]
    scan: str | None = None  # The kind of plan node that must read them, if it matters.
    settings: Mapping[str, object] = field(default_factory=dict)

    def answer(self) -> Numbers | None:
        for index in self.indexes:
            self.lab.warm(index)
        with self.lab.only(self.indexes, self.settings):
            root = self.lab.scalar(f"EXPLAIN (FORMAT JSON) {self.timed}")[0]["Plan"]
            # A function's plan does not show its indexes, so only the page counts tell.
            if not any("Function Name" in node for node in plan_nodes(root)):
                require_scans(root, self.indexes, self.scan)
            before = [self.lab.pages_fetched(index.name) for index in self.indexes]
            rows = self.lab.db.execute(self.checked or self.timed).fetchall()
            for index, pages in zip(self.indexes, before, strict=True):
                if self.lab.pages_fetched(index.name) == pages:
                    raise AssertionError(f"{index.name} was not read by {self.timed}")
        return np.array(rows, dtype=np.float64) if self.checked else None

    def seconds(self) -> float:
        with self.lab.only(self.indexes, self.settings):
            return self.lab.seconds(self.timed)

    def buffers(self) -> int:
        with self.lab.only(self.indexes, self.settings):
            return buffers(analyzed(self.lab, self.timed))


def plan_nodes(node: PlanNode) -> Iterator[PlanNode]:
    yield node
    for child in node.get("Plans", []):
        yield from plan_nodes(child)


def require_scans(root: PlanNode, indexes: Sequence[Index], scan: str | None = None) -> None:
    read = {n.get("Index Name") for n in plan_nodes(root) if scan in (None, n["Node Type"])}
    for index in indexes:
        if index.name not in read:
            raise AssertionError(f"no {scan or 'scan'} of {index.name} in {root}")


def buffers(root: PlanNode) -> int:
    return int(root["Shared Hit Blocks"] + root["Shared Read Blocks"])


def analyzed(lab: Lab, query: str) -> PlanNode:
    explain = f"EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) {query}"
    return dict(lab.scalar(explain)[0]["Plan"])


def require_agreement(answers: Mapping[str, Numbers | None]) -> None:
    (first, expected), *others = ((n, a) for n, a in answers.items() if a is not None)
    if not expected.size:
        raise AssertionError(f"{first} found nothing, so there is nothing to compare")
    for name, answer in others:
        np.testing.assert_allclose(
            answer, expected, rtol=TOLERANCE, err_msg=f"{name} and {first} disagree", strict=True
        )


def race(
    lab: Lab,
    contenders: Mapping[str, Contender],
    seconds_each: float = SECONDS_EACH,
    rounds: int = ROUNDS,
) -> dict[str, float]:
    """Each contender's median seconds. Checking the answers first also warms the cache."""
    require_agreement({name: contender.answer() for name, contender in contenders.items()})
    runs = {name: contender.seconds for name, contender in contenders.items()}
    return in_turn(lab, runs, rounds, seconds_each)


def in_turn(
    lab: Lab,
    runs: Mapping[str, Callable[[], float]],
    rounds: int = ROUNDS,
    seconds_each: float = SECONDS_EACH,
) -> dict[str, float]:
    """The median of the seconds that each run reports.

    Each round starts with another contender, and one that has had `seconds_each` drops out.
    """
    names = list(runs)
    taken: dict[str, list[float]] = {name: [] for name in names}
    for turn in range(1 if lab.quick else rounds):
        first = turn % len(names)
        for name in names[first:] + names[:first]:
            if sum(taken[name]) < seconds_each:
                taken[name].append(runs[name]())
    return {name: statistics.median(seconds) for name, seconds in taken.items()}

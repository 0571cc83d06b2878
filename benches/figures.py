"""A measured row of the benchmark, and whether it reaches its target."""

from dataclasses import dataclass
from typing import Literal

OURS = "rtree"
GIST = "GiST"
SPGIST = "SP-GiST"
POSTGIS = "PostGIS"
PEERS = (GIST, SPGIST, POSTGIS)
DUCKDB = "DuckDB"
SEDONADB = "SedonaDB"
ENGINES = (DUCKDB, SEDONADB)


@dataclass(frozen=True)
class Target:
    """`beats` and `within` are factors over the baseline, `adds` is a difference from it, and
    `at most` ignores it."""

    kind: Literal["beats", "within", "adds", "at most"]
    amount: float


@dataclass(frozen=True)
class Figure:
    """What one piece of work costs each contender. Less is always better."""

    table: str  # The caption shared by like figures, with their unit.
    work: str
    values: dict[str, float]
    target: Target | None = None
    subject: str = OURS
    # The baseline is the best contender whose name starts with one of these.
    against: tuple[str, ...] = PEERS

    @property
    def baseline(self) -> str | None:
        rivals = [n for n in self.values if n != self.subject and n.startswith(self.against)]
        return min(rivals, key=self.values.__getitem__, default=None)

    @property
    def advantage(self) -> float | None:
        """How many times the subject's cost goes into the baseline's."""
        if self.baseline is None or not self.values[self.subject]:
            return None
        return self.values[self.baseline] / self.values[self.subject]

    @property
    def is_beaten(self) -> bool:
        """Whether something that a user could choose instead does better."""
        is_a_choice = self.baseline is not None and self.baseline.startswith(PEERS + ENGINES)
        return is_a_choice and (self.advantage or 1) < 1

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        cost, amount = self.values[self.subject], self.target.amount
        if self.target.kind == "at most":
            return cost <= amount
        if self.baseline is None:
            raise ValueError(f"{self.work!r} has a target, but nothing to compare with")
        baseline = self.values[self.baseline]
        limits = {
            "beats": baseline / amount,
            "within": baseline * amount,
            "adds": baseline + amount,
        }
        return cost <= limits[self.target.kind]


def scaled(values: dict[str, float], factor: float) -> dict[str, float]:
    return {name: value * factor for name, value in values.items()}


def microseconds_each(seconds: dict[str, float], count: int) -> dict[str, float]:
    return scaled(seconds, 1e6 / count)

"""How rows are spread, both as SQL that places them and as places to search from."""

import math
from dataclasses import dataclass
from enum import Enum
from random import Random

from fuzz.keys import Key
from fuzz.values import GRID


class Spread(Enum):
    UNIFORM = "uniform"
    ONE_TOWN = "one town"
    CLUSTERED = "clustered"
    SKEWED = "skewed"


@dataclass(frozen=True)
class Area:
    x: float
    y: float
    # How far it reaches from its middle.
    r: float

    def fill(self, template: str) -> str:
        return template.format(x=f"{self.x:.4f}", y=f"{self.y:.4f}", r=f"{self.r:.4f}")


@dataclass(frozen=True)
class Terrain:
    west: int
    south: int
    width: int
    height: int
    towns: tuple[Area, ...] = ()
    # The share of rows that lie in towns. The first town has the most.
    urban: float = 0
    # The higher this is, the more the other rows crowd into the south-west.
    skew: int = 1

    @property
    def middle(self) -> float:
        return self.west + self.width / 2

    def places(self, first: int, last: int) -> str:
        """A query for `i`, `x` and `y`."""
        x = f"{self.west} + {self.width} * random() ^ {self.skew}"
        y = f"{self.south} + {self.height} * random() ^ {self.skew}"
        rows = f"generate_series({first}, {last}) i"
        if not self.towns:
            return f"SELECT i, {x} x, {y} y FROM {rows}"
        towns = ", ".join(town.fill("[{x}, {y}, {r}]") for town in self.towns)
        town = f"CASE WHEN random() < {self.urban} THEN ceil({len(self.towns)} * random() ^ 2) END"
        return f"""SELECT i, coalesce(towns[n][1] + towns[n][3] * (random() - random()), {x}) x,
            coalesce(towns[n][2] + towns[n][3] * (random() - random()), {y}) y
        FROM (SELECT i, ({town})::int n FROM {rows}) drawn,
            CAST(ARRAY[{towns}] AS float8[]) towns"""

    def any_area(self, rng: Random) -> Area:
        """From a few rows to most of them, and more often where the rows are."""
        if self.towns and rng.random() < 0.5:
            town = rng.choice(self.towns)
            x, y = (at + town.r * rng.uniform(-0.5, 0.5) for at in (town.x, town.y))
            return Area(x, y, town.r * log_uniform(0.1, 4, rng))
        skew = rng.choice([1, self.skew])
        x = self.west + self.width * rng.random() ** skew
        y = self.south + self.height * rng.random() ** skew
        return Area(x, y, self.height * log_uniform(0.003, 0.45, rng))


def log_uniform(low: float, high: float, rng: Random) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def any_terrain(key: Key, spread: Spread, rng: Random) -> Terrain:
    is_worldwide = key.unit > 1 and rng.random() < 0.5
    west, south, width, height = (-180, -86, 360, 172) if is_worldwide else (0, 0, GRID, GRID)

    def towns(count: int, widest: float) -> tuple[Area, ...]:
        return tuple(
            Area(
                west + width * rng.random(),
                south + height * rng.random(),
                log_uniform(0.02, widest, rng),
            )
            for _ in range(count)
        )

    match spread:
        case Spread.UNIFORM:
            return Terrain(west, south, width, height)
        case Spread.ONE_TOWN:
            return Terrain(west, south, width, height, towns(1, 0.1), rng.choice([0.025, 0.2]))
        case Spread.CLUSTERED:
            return Terrain(west, south, width, height, towns(12, 3), rng.choice([0.7, 1]))
        case Spread.SKEWED:
            return Terrain(west, south, width, height, skew=rng.choice([2, 4]))

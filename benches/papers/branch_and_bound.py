"""Roussopoulos, Kelley and Vincent: pages against k and against the number of points."""

import itertools
from collections.abc import Iterator, Sequence

from .. import datasets
from ..figures import Figure
from ..lab import Lab
from ..plots import Axis
from .effort import mean_effort, with_fan_out

METHODS = ("best_first", "depth_first", "depth_first_minmax")
GRID = 8192
KS = (1, 16, 32, 64, 96, 128)
SIZES = [1024 * 2**doublings for doublings in range(9)]

ON_GRID = "262,144 points on a grid, pages"
ON_PLACES = "Places, pages"
BY_SIZE = {k: f"Points on a grid with k = {k}, pages" for k in (1, 128)}
AXES = {ON_GRID: Axis("k"), ON_PLACES: Axis("k")} | dict.fromkeys(
    BY_SIZE.values(), Axis("points", logarithmic=True)
)


def branch_and_bound(lab: Lab) -> Iterator[Figure]:
    steps = [(step + 0.5) * GRID / 10 for step in range(lab.sized(10))]
    evenly_spaced = [str(origin) for origin in itertools.product(steps, steps)]
    places = datasets.places(lab)
    probes = datasets.probes(lab, places, len(evenly_spaced))
    near_places = [origin for (origin,) in lab.db.execute(f"SELECT p::text FROM {probes}")]

    for k in KS:
        yield _pages(lab, ON_GRID, k, _grid(lab, SIZES[-1]), evenly_spaced, k)
    for k in KS:
        yield _pages(lab, ON_PLACES, k, places, near_places, k)
    for (k, caption), size in itertools.product(BY_SIZE.items(), SIZES):
        yield _pages(lab, caption, size, _grid(lab, size), evenly_spaced, k)


def _grid(lab: Lab, size: int) -> str:
    cell = f"floor(random() * {GRID})"
    return datasets.generated(lab, f"grid_{size}", f"point({cell}, {cell})", size)


def _pages(lab: Lab, caption: str, row: int, table: str, origins: Sequence[str], k: int) -> Figure:
    calls = {
        method: [f"knn(NULL::{table}, point '{at}', {k}, method => '{method}')" for at in origins]
        for method in METHODS
    }
    pages = mean_effort(lab, [with_fan_out(lab, table)], "pages_read", calls)
    return Figure(caption, f"{row:,}", pages, None, "depth_first_minmax", ("depth_first",))

"""Liu, Liu and Xiao: the pages that SPH, RJ and JR read, by the region's size and by K."""

import math
from collections.abc import Iterator

import numpy as np

from .. import calls, datasets
from ..figures import Figure
from ..lab import Lab
from ..plots import Axis
from .effort import mean_effort, with_fan_out

ROWS = 5367
REGIONS = 50
PERCENTS = (10, 20, 30, 40, 55)
BY_REGION = {k: f"K = {k}, pages" for k in (10, 20)}
BY_K = "A region of 20%, pages"
AXES = dict.fromkeys(BY_REGION.values(), Axis("region, % of the space")) | {
    BY_K: Axis("K", logarithmic=True)
}


def constrained_pairs(lab: Lab) -> Iterator[Figure]:
    sources = (datasets.places(lab), datasets.airports(lab))
    indexes = [with_fan_out(lab, datasets.american(lab, table, ROWS)) for table in sources]

    def pages(k: int, percent: int) -> dict[str, float]:
        regions = _regions(lab.sized(REGIONS), percent)
        by_method = {
            method: [calls.pairs_call(indexes, k, region, method) for region in regions]
            for method in calls.PAIRS_METHODS
        }
        return mean_effort(lab, indexes, "pages_read", by_method)

    for k, caption in BY_REGION.items():
        for percent in PERCENTS:
            yield Figure(caption, str(percent), pages(k, percent), against=())
    for k in (1, 10, 100, 1000):
        yield Figure(BY_K, f"{k:,}", pages(k, 20), against=())


def _regions(count: int, percent: int) -> list[str]:
    """Boxes of the data's shape, at random positions within it."""
    low, high = np.array(datasets.AMERICA)
    size = (high - low) * math.sqrt(percent / 100)
    corners = np.random.default_rng(0).uniform(low, high - size, (count, 2))
    return [f"box '({x},{y}),({x + size[0]},{y + size[1]})'" for x, y in corners]

"""Row estimates for seeded spatial conditions over skewed data. See docs/maintainers/fuzzing.md."""

import math

import pytest

from fuzz.keys import KEYS
from fuzz.large.estimates import estimates


@pytest.mark.parametrize(
    ("keys", "tries"),
    [
        pytest.param(["point", "globe", "point_to_shape", "box", "polygon"], 50, id="built-in"),
        pytest.param(
            ["geometry", "geometry", "geography"], 60, id="PostGIS", marks=pytest.mark.postgis
        ),
    ],
)
@pytest.mark.parametrize("filters", ["", ", tenant"], ids=["key alone", "with tenants"])
def test_most_estimates_are_close_and_none_is_far_too_low(module_db, keys, tries, filters):
    found = [
        each
        for seed, key in enumerate(keys)
        for each in estimates(module_db, KEYS[key], seed, filters, rows=20_000, tries=tries)
    ]
    assert len(found) > 0.2 * tries * len(keys)
    found.sort(key=lambda each: -abs(math.log(each.ratio)))
    misses = [each for each in found if not 1 / 3 <= each.ratio <= 3]
    listing = "\n".join(
        [f"{len(misses)} of {len(found)} are off by over 3 times", *map(str, misses)]
    )
    assert len(misses) <= 0.05 * len(found), listing
    assert all(each.ratio > 1 / 30 for each in misses), listing

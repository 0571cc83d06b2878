"""Song, Yu, Sun and Xu: one circle against a search for each site."""

from collections.abc import Iterator
from typing import NamedTuple

from .. import calls, datasets
from ..figures import Figure, scaled
from ..lab import Lab
from ..plots import Axis
from ..race import race
from .effort import mean_effort, with_fan_out

GROUPS = 30
PLACES, LANDMARKS = 24_254, 9_203


class Setting(NamedTuple):
    radius: float = 0.1
    k: int = 5
    sites: int = 5
    fan_out: int = 100
    two_tables: bool = False


# Each experiment's axis, and its settings by their position on it.
EXPERIMENTS: dict[str, tuple[Axis, dict[float, Setting]]] = {
    "By radius": (
        Axis("radius in degrees", logarithmic=True),
        {radius: Setting(radius=radius) for radius in (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)},
    ),
    "By k": (Axis("k"), {k: Setting(k=k) for k in (1, 2, 5, 10)}),
    "By sites": (Axis("sites"), {sites: Setting(sites=sites) for sites in (2, 5, 10, 20, 40)}),
    "By fan-out": (Axis("entries a page"), {n: Setting(fan_out=n) for n in (25, 50, 100, 200)}),
    "Two tables by k": (Axis("k"), {k: Setting(k=k, two_tables=True) for k in (1, 2, 5, 10)}),
}
UNITS = ("ms", "candidates")
AXES = {f"{title}, {unit}": axis for title, (axis, _) in EXPERIMENTS.items() for unit in UNITS}


def group_reverse(lab: Lab) -> Iterator[Figure]:
    for title, (_, settings) in EXPERIMENTS.items():
        measured = {position: _measure(lab, setting) for position, setting in settings.items()}
        for unit in UNITS:
            for position, values in measured.items():
                caption = f"{title}, {unit}"
                yield Figure(caption, str(position), values[unit], None, "circle", ("each",))


def _measure(lab: Lab, setting: Setting) -> dict[str, dict[str, float]]:
    tables = [datasets.american(lab, datasets.places(lab), PLACES)]
    if setting.two_tables:
        tables.append(datasets.american(lab, datasets.airports(lab), LANDMARKS))
    indexes = [with_fan_out(lab, table, setting.fan_out) for table in tables]
    count = lab.sized(GROUPS)
    groups = calls.site_groups(lab, tables[0], count, setting.sites, setting.radius)
    arrays = [f"(SELECT sites FROM {groups} WHERE id = {n + 1})" for n in range(count)]

    queries, single_calls = {}, {}
    for method in calls.REVERSE_METHODS:
        queries[method] = calls.reverse_query(lab, indexes, groups, setting.k, method)
        single_calls[method] = [calls.reverse_call(indexes, a, setting.k, method) for a in arrays]
    return {
        "ms": scaled(race(lab, queries), 1e3 / count),
        "candidates": mean_effort(lab, indexes, "candidates", single_calls),
    }

"""Inputs that trouble spatial indexes."""

from collections.abc import Iterator

from .. import datasets, probing
from ..figures import Figure, microseconds_each, scaled
from ..lab import Lab
from ..race import race

CLUSTERS = 100
BELL = "(random() + random() + random() - 1.5)"
# A permutation of the ids: in ascending order, SP-GiST's build would take quadratic time.
STEP = f"(id * 618041::bigint % {datasets.UNIFORM_ROWS})"
# Each input's point, and its number of probes: SP-GiST reads every duplicate for each probe.
INPUTS = {
    "clustered": (
        f"""point(hashint4(id % {CLUSTERS}) % 170, hashint4(-1 - id % {CLUSTERS}) % 80)
            + point({BELL}, {BELL}) * point(0.01 * (1 + id % {CLUSTERS}), 0)""",
        2000,
    ),
    "diagonal": (f"point(8e-5, 8e-5) * point({STEP}, 0)", 1000),
    "alternating": (f"point(8e-5, 8e-5) * point({STEP} * power(-1, {STEP}), 0)", 1000),
    "duplicates": ("point(1, 1)", 3),
}


def hard(lab: Lab) -> Iterator[Figure]:
    for name, (point, probe_count) in INPUTS.items():
        table = datasets.generated(lab, name, point)
        indexes = {n: lab.index(table, method) for n, method in probing.METHODS.items()}
        builds = {n: lab.build_seconds[index] for n, index in indexes.items()}
        yield Figure("Hard inputs: one build, ms", name, scaled(builds, 1e3))
        count = lab.sized(probe_count)
        seconds = race(lab, probing.laterals(lab, indexes, datasets.probes(lab, table, count), 10))
        yield Figure("Hard inputs: k = 10, µs a probe", name, microseconds_each(seconds, count))
        lab.db.execute(f"DROP TABLE {table}")

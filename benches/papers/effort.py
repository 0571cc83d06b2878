"""What a function call reads, as `rtree_last_search()` reports it."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from ..lab import Index, Lab
from ..race import require_agreement


def with_fan_out(lab: Lab, table: str, entries: int = 50) -> Index:
    return lab.index(table, "rtree", f"(p) WITH (max_entries = {entries}, fillfactor = 100)")


def mean_effort(
    lab: Lab,
    indexes: Sequence[Index],
    counter: Literal["pages_read", "candidates"],
    calls: Mapping[str, Sequence[str]],
) -> dict[str, float]:
    """The counter's mean over each method's calls, whose distances must agree."""
    means, answers = {}, {}
    report = f"SELECT {counter} FROM rtree_last_search() WHERE indexed AND method = %s"
    with lab.only(indexes):
        for method, its_calls in calls.items():
            counts, digests = [], []
            for call in its_calls:
                digests += lab.db.execute(f"SELECT count(*), sum(distance) FROM {call}").fetchall()
                counts.append(lab.scalar(report, [method]))
            means[method] = statistics.fmean(counts)
            answers[method] = np.array(digests, dtype=np.float64)
    require_agreement(answers)
    return means

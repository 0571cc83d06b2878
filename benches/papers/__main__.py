"""`make bench-papers`."""

from collections.abc import Sequence
from pathlib import Path

from .. import manual, plots, suite
from ..results import Result
from . import branch_and_bound, constrained_pairs, group_reverse, incremental

SECTIONS: list[suite.Section] = [
    branch_and_bound.branch_and_bound,
    incremental.incremental,
    group_reverse.group_reverse,
    constrained_pairs.constrained_pairs,
]
AXES = branch_and_bound.AXES | incremental.AXES | group_reverse.AXES | constrained_pairs.AXES


def publish(results: Sequence[Result], page: Path) -> None:
    for result in results:
        plots.curves(result.figures, AXES, page.parent / f"images/{result.section}.png")
    manual.rewrite(page, {"machine": manual.machines(results)} | manual.section_blocks(results))


suite.main("bench-papers", "papers.md", SECTIONS, publish)

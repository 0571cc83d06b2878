"""`make bench`: the index beside its peers, against its targets."""

from collections.abc import Sequence
from pathlib import Path

from . import manual, plots, report, suite
from .results import Result
from .sections import SECTIONS

PLOT = "images/nearest.png"


def publish(results: Sequence[Result], docs: Path) -> None:
    figures = [figure for result in results for figure in result.figures]
    overview = {"summary": f"{manual.machines(results)}\n\n{report.summary(figures)}"}
    [nearest] = (result.figures for result in results if result.section == "nearest")
    plots.bars(nearest, docs / PLOT)
    overview["plot"] = f"![Time for a probe, by index]({PLOT})"
    manual.rewrite(docs, overview | manual.section_blocks(results))


suite.main("bench", SECTIONS, publish)

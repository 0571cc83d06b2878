"""`make bench`: the index beside its peers, against its targets."""

from collections.abc import Sequence
from pathlib import Path

from . import manual, plots, suite
from .results import Result
from .sections import SECTIONS

PLOT = "images/nearest.png"


def publish(results: Sequence[Result], page: Path) -> None:
    [nearest] = (result.figures for result in results if result.section == "nearest")
    plots.bars(nearest, page.parent / PLOT)
    overview = {
        "machine": manual.machines(results),
        "plot": f"![Time for a probe, by index]({PLOT})",
    }
    manual.rewrite(page, overview | manual.section_blocks(results))


suite.main("bench", "performance.md", SECTIONS, publish)

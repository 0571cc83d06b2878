"""Figures as pictures."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, NullFormatter
from PIL import Image

from .figures import OURS, PEERS, Figure
from .report import number

COLUMNS = 3
PANEL_INCHES = 3.6
PALETTE_SIZE = 64


class Axis(NamedTuple):
    """What a table's rows vary, and whether it is drawn on a logarithmic scale."""

    label: str
    logarithmic: bool = False


def bars(figures: Sequence[Figure], path: Path) -> None:
    """A panel for each figure of one table, with a bar for each contender."""
    canvas, panels = _grid(len(figures), height=2.1)
    canvas.suptitle(_plain(figures[0].table))
    for figure, panel in zip(figures, panels, strict=True):
        colours = ["C0" if n == OURS else "C1" if n in PEERS else "0.7" for n in figure.values]
        drawn = panel.barh(list(figure.values), list(figure.values.values()), color=colours)
        panel.bar_label(drawn, fmt=number, padding=2, fontsize=9)
        panel.set(title=figure.work, xticks=[], xmargin=0.18)
        panel.invert_yaxis()
        panel.spines["bottom"].set_visible(False)
    save(canvas, path)


def curves(figures: Sequence[Figure], axes: Mapping[str, Axis], path: Path) -> None:
    """A panel for each table, whose rows are named by numbers, with a line for each contender."""
    captions = dict.fromkeys(figure.table for figure in figures)
    canvas, panels = _grid(len(captions), height=2.9)
    for caption, panel in zip(captions, panels, strict=True):
        rows, axis = [figure for figure in figures if figure.table == caption], axes[caption]
        positions = [float(row.work.replace(",", "")) for row in rows]
        for name, style in zip(rows[0].values, ("o-", "s--", "^:", "x-."), strict=False):
            values = [row.values[name] for row in rows]
            panel.plot(positions, values, style, label=name, markersize=4)
        title, unit = _plain(caption).rsplit(", ", 1)
        panel.set(xlabel=axis.label, ylabel=unit)
        panel.set_title(title, fontsize=10)
        if axis.logarithmic:
            panel.set_xscale("log")
        else:
            panel.locator_params("x", nbins=4)
        panel.set_ylim(bottom=0)
        for side in (panel.xaxis, panel.yaxis):
            side.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
            side.set_minor_formatter(NullFormatter())
        panel.legend(fontsize=8, frameon=False)
    save(canvas, path)


def save(canvas: Canvas, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    path.parent.mkdir(parents=True, exist_ok=True)
    full = io.BytesIO()
    canvas.savefig(full, format="png")
    image = Image.open(full).convert("RGB")
    image.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def _grid(count: int, height: float) -> tuple[Canvas, list[Axes]]:
    columns = COLUMNS if count % COLUMNS == 0 else 2
    rows = math.ceil(count / columns)
    canvas = Canvas((columns * PANEL_INCHES, rows * height), layout="constrained")
    panels = [canvas.add_subplot(rows, columns, n + 1) for n in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return canvas, panels


def _plain(markdown: str) -> str:
    return markdown.replace("`", "")

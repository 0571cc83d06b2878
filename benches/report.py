"""Figures as text: lines for the terminal, and Markdown tables for the manual."""

import math
from collections.abc import Iterable, Sequence

from .figures import Figure, Target


def number(value: float) -> str:
    """At least three significant digits, and no exponent."""
    if value == int(value):
        return f"{value:,.0f}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def ratio(figure: Figure) -> str:
    advantage, baseline = figure.advantage, figure.baseline
    if not advantage or baseline is None:
        return ""
    kind = figure.target.kind if figure.target else None
    if kind == "adds":
        return f"{figure.values[figure.subject] - figure.values[baseline]:+.2f} on {baseline}"
    if kind == "within":
        return f"{number(1 / advantage)}× the cost of {baseline}"
    if advantage < 1:
        return f"{number(1 / advantage)}× worse than {baseline}"
    return f"{number(advantage)}× better than {baseline}"


def target(figure: Figure) -> str:
    if figure.target is None:
        return ""
    forms = {"beats": "{:g}× better", "within": "≤ {:g}×", "adds": "≤ {:+g}", "at most": "≤ {:g}"}
    wanted = forms[figure.target.kind].format(figure.target.amount)
    if figure.target == Target("beats", 1):
        wanted = "no worse"
    return f"{wanted}: {'met' if figure.met else 'NOT MET'}"


def lines(figure: Figure) -> str:
    values = ", ".join(f"{name} {number(value)}" for name, value in figure.values.items())
    verdict = "; target ".join(filter(None, [ratio(figure), target(figure)]))
    return f"  {figure.work}: {values}" + (f"\n      {verdict}" if verdict else "")


def summary(figures: Sequence[Figure]) -> str:
    missed = [figure for figure in figures if figure.met is False]
    targets = sum(figure.target is not None for figure in figures)
    listed = (
        f"\n- {figure.table}: {figure.work} ({ratio(figure) or 'over the limit'})"
        for figure in missed
    )
    heading = f"{targets - len(missed)} of {targets} targets are met."
    return heading + (" These are not:\n" + "".join(listed) if missed else "")


def tables(figures: Sequence[Figure]) -> str:
    captions = dict.fromkeys(figure.table for figure in figures)
    return "\n\n".join(_table(c, [f for f in figures if f.table == c]) for c in captions)


def _table(caption: str, figures: Sequence[Figure]) -> str:
    names = dict.fromkeys(name for figure in figures for name in figure.values)
    columns = {caption: [figure.work for figure in figures]}
    for name in names:
        columns[name] = [number(f.values[name]) if name in f.values else "" for f in figures]
    if any(map(ratio, figures)):
        columns["Ratio"] = [f"**{ratio(f)}**" if f.is_beaten else ratio(f) for f in figures]

    def row(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = ("--:" if heading in names else "---" for heading in columns)
    return "\n".join([row(columns), row(rule), *map(row, zip(*columns.values(), strict=True))])

"""Asking every question, and printing what came of it."""

import textwrap
from collections.abc import Sequence

from harness import Connection, Installation

from . import trial
from .questions import CHAPTERS, Question


def ask_all(db: Connection, installation: Installation) -> list[str]:
    """Print every answer. Returns what went wrong: a different answer, or an unused index."""
    faults = []
    for chapter, questions in CHAPTERS.items():
        print(f"\n== {chapter} ==")
        for question in questions:
            print(f"\n{question.title}")
            faults += [f"{question.title} {fault}" for fault in _ask(db, installation, question)]
    print("\n== The index on the places, checked against its table ==\n")
    db.execute("SELECT rtree_check('places_location_idx', heap => true)")
    stats = db.execute("SELECT * FROM rtree_stats('places_location_idx')")
    _print_table([column.name for column in stats.description or []], stats.fetchall())
    return faults


def _ask(db: Connection, installation: Installation, question: Question) -> list[str]:
    if question.needs and not installation.has_extension(question.needs):
        print(f"  Left out: this server has no {question.needs}.")
        return []
    for sql in filter(None, (question.setup, question.query)):
        # In the source, every line but the first is indented by eight.
        print(textwrap.indent(textwrap.dedent(f"        {sql};"), "  "))
    ours = trial.with_rtree(db, question)
    print()
    _print_table(ours.columns, ours.rows)
    print()
    _print_cost("rtree", ours)
    faults = [] if ours.methods == {"rtree"} else ["It did not use an rtree index."]

    if question.peer_needs and not installation.has_extension(question.peer_needs):
        print(f"  No comparison: this server has no {question.peer_needs}.")
        return faults
    peer = trial.with_gist(db, question)
    _print_cost("PostGIS" if "postgis" in (question.needs, question.peer_needs) else "GiST", peer)
    if peer.rows != ours.rows:
        faults.append(f"GiST answered {peer.rows}.")
    return faults


def _print_cost(label: str, result: trial.Trial) -> None:
    print(f"  {label:8}{result.milliseconds:9.3f} ms {result.buffers:8,} buffers   {result.plan}")


def _print_table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [list(columns)]
    lines += [[f"{v:g}" if isinstance(v, float) else str(v) for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("    " + "  ".join(map(str.ljust, line, widths)).rstrip())

"""Asking every question, and printing what came of it."""

from collections.abc import Set

from harness import Connection

from . import trial
from .questions import CHAPTERS, Question


def ask_all(db: Connection, extensions: Set[str]) -> list[str]:
    """Print every answer. Returns what went wrong: a different answer, or another plan."""
    faults = []
    for chapter, questions in CHAPTERS.items():
        print(f"\n== {chapter} ==")
        possible = [question for question in questions if set(question.needs) <= extensions]
        if missing := {name for question in questions for name in question.needs} - extensions:
            count, names = len(questions) - len(possible), " or ".join(sorted(missing))
            print(f"Left out {count} of {len(questions)} questions: this server has no {names}.")
        for question in possible:
            faults += [f"{question.title} {fault}" for fault in _ask(db, extensions, question)]
    return faults


def _ask(db: Connection, extensions: Set[str], question: Question) -> list[str]:
    print(f"\n{question.title}")
    for sql in filter(None, (question.setup, question.query)):
        print("  " + "\n    ".join(line.strip() for line in sql.splitlines()) + ";")
    ours = trial.with_rtree(db, question)
    print("  => " + "; ".join(", ".join(map(_show, row)) for row in ours.rows))
    label, peer = _ask_peer(db, extensions, question)
    print(f"  {_cost('rtree', ours):40}  {_cost(label, peer)}", flush=True)

    faults = []
    if question.uses not in ours.rtree_scans:
        faults.append(f"Its plan has no {question.uses} through rtree.")
    if peer.rtree_scans:
        faults.append("The peer used rtree too.")
    if peer.rows != ours.rows:
        faults.append(f"The peer answered {peer.rows}.")
    return faults


def _ask_peer(db: Connection, extensions: Set[str], question: Question) -> tuple[str, trial.Trial]:
    if not question.geography_query:
        return "PostGIS" if "postgis" in question.needs else "GiST", trial.with_gist(db, question)
    if "postgis" in extensions:
        return "PostGIS", trial.with_geography(db, question)
    # Core GiST serves neither metres nor the search functions, so its tables are read whole.
    return "no index", trial.with_gist(db, question)


def _cost(label: str, result: trial.Trial) -> str:
    decimals = 2 if result.milliseconds < 10 else 0
    return f"{label} {result.milliseconds:,.{decimals}f} ms ({', '.join(result.scans)})"


def _show(value: object) -> str:
    return f"{value:,.0f}" if isinstance(value, int | float) else str(value)

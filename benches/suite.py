"""The command line that both benchmarks share: run sections and save them, or publish them."""

import argparse
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from harness import ROOT

from . import manual, report, results
from .figures import Figure
from .lab import Lab, open_lab
from .results import Result

Section = Callable[[Lab], Iterator[Figure]]
Publisher = Callable[[Sequence[Result], Path], None]


def main(command: str, page: str, sections: Sequence[Section], publish: Publisher) -> None:
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(
        f"make {command} ARGS=", epilog=f"sections: {' '.join(by_name)}"
    )
    parser.add_argument("sections", nargs="*", help="what to run; by default, all")
    parser.add_argument("--quick", action="store_true", help="tiny tables: checks, not figures")
    parser.add_argument("--publish", action="store_true", help="put saved results in the manual")
    parser.add_argument("--results", type=Path, help=f"their folder; by default .cache/{command}")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="the manual's folder")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(by_name):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(by_name)}")
    folder = options.results or ROOT / ".cache" / (command + ("-quick" if options.quick else ""))
    names = [name for name in by_name if name in (options.sections or by_name)]

    if options.publish:
        try:
            saved = [results.load(folder, name) for name in names]
        except FileNotFoundError as error:
            parser.error(f"{error.filename} is missing; run `make {command}` first")
        if len(names) == len(by_name):
            publish(saved, options.docs / page)
        else:
            manual.rewrite(options.docs / page, manual.standalone_blocks(saved))
    elif failed := _run([by_name[name] for name in names], folder, quick=options.quick):
        sys.exit(f"failed: {', '.join(failed)}")


def _run(sections: Sequence[Section], folder: Path, *, quick: bool) -> list[str]:
    """Return the names of the sections that failed; one failure does not waste the others."""
    figures: list[Figure] = []
    failed = []
    with open_lab(quick=quick) as lab:
        machine = results.describe_machine(lab, os.environ.get("PROFILE") or "release")
        print(machine)
        for section in sections:
            start = time.monotonic()
            print(f"\n== {section.__name__}", flush=True)
            try:
                measured = list(_printed(section(lab)))
            except Exception:
                traceback.print_exc()
                failed.append(section.__name__)
                (folder / f"{section.__name__}.json").unlink(missing_ok=True)
            else:
                Result(section.__name__, machine, measured).save(folder)
                figures += measured
            print(f"({time.monotonic() - start:.0f} s)")
    if quick:
        print("\nA quick run checks plans and answers. Its figures mean nothing.")
    elif any(figure.target for figure in figures):
        print(f"\n{report.summary(figures)}")
    print(f"\nSaved in {folder}")
    return failed


def _printed(figures: Iterator[Figure]) -> Iterator[Figure]:
    caption = None
    for figure in figures:
        if figure.table != caption:
            caption = figure.table
            print(caption.replace("`", ""))
        print(report.lines(figure), flush=True)
        yield figure

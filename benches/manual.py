"""Rewriting the marked blocks of a page of the manual."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from . import report
from .results import Result


def section_blocks(results: Sequence[Result]) -> dict[str, str]:
    return {result.section: report.tables(result.figures) for result in results}


def standalone_blocks(results: Sequence[Result]) -> dict[str, str]:
    """Blocks that name their own machine, since the rest of the page may be from another."""
    return {r.section: f"{report.tables(r.figures)}\n\n{machines([r])}" for r in results}


def machines(results: Sequence[Result]) -> str:
    return f"Measured on: {'; '.join(dict.fromkeys(result.machine for result in results))}."


def rewrite(page: Path, blocks: Mapping[str, str]) -> None:
    """Put each text between `<!-- figures: NAME -->` and the next `<!-- end -->`."""
    text = page.read_text()
    for name, block in blocks.items():
        marked = re.search(rf"<!-- figures: {name} -->(.*?)<!-- end -->", text, re.DOTALL)
        if not marked:
            raise LookupError(f"{page} has no block named {name}")
        text = f"{text[: marked.start(1)]}\n\n{block}\n\n{text[marked.end(1) :]}"
    page.write_text(text)
    print(f"Rewrote {page}")

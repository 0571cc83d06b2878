"""The SQL in the README and in docs/. The conventions are in docs/maintainers/contributing.md."""

import re
import textwrap
from typing import NamedTuple

import sqlparse

from harness import ROOT

README = ROOT / "README.md"
BLOCK = re.compile(
    r"^(?: *<!-- test: (?P<expectation>(?!demo )[^\n]*?) -->\n+)? *```sql\n(?P<sql>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    line: int
    statements: list[str]
    expectation: str | None


def sql_blocks(page):
    text = page.read_text()
    return [
        Block(
            text.count("\n", 0, match.start("sql")), statements(match["sql"]), match["expectation"]
        )
        for match in BLOCK.finditer(text)
    ]


def statements(script):
    parts = sqlparse.split(textwrap.dedent(script))
    return [part for part in parts if sqlparse.format(part, strip_comments=True).strip()]

"""Writes a difference as SQL that psql can run in an empty database."""

from itertools import zip_longest

from fuzz.drafts import Statement
from fuzz.schemas import Schema
from fuzz.trials import with_indexes, without_indexes
from fuzz.verdicts import Comparison


def reproduction(schema: Schema, statements: list[Statement]) -> str:
    scripts = [schema.script]
    for statement in statements:
        scripts += [without_indexes(statement).script(), with_indexes(statement).script()]
    return as_sql(scripts)


def as_sql(scripts: list[list[str]]) -> str:
    return "\n".join("".join(f"{step};\n" for step in script) for script in scripts)


def as_comment(lines: list[str]) -> str:
    return "".join(f"-- {line}\n" for line in lines)


def difference_report(
    title: str, difference: Comparison, schema: Schema, statements: list[Statement]
) -> str:
    lines = [f"A difference at {title}", *contrast(difference)]
    return as_comment(lines) + reproduction(schema, statements)


def contrast(difference: Comparison) -> list[str]:
    outcomes = {"Without indexes": difference.expected, "With indexes": difference.actual}
    answers = (each.answer(difference.statement.order) for each in outcomes.values())
    first = next(pair for pair in zip_longest(*answers) if pair[0] != pair[1])
    return [
        f"{title}: {len(outcome.rows)} rows; first to differ: {item}"
        for (title, outcome), item in zip(outcomes.items(), first, strict=True)
    ]

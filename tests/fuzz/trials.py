"""Runs a statement under one plan, in a transaction that is rolled back."""

from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import psycopg

from fuzz.drafts import Order, Statement
from harness import Connection
from support.oracle import NO_INDEXES, exact
from support.plans import nodes

SEQUENTIAL = NO_INDEXES | {"nearest.enable_planner": "off"}
CLEAN_UP = "ROLLBACK; DEALLOCATE ALL"


@dataclass
class Outcome:
    plan: list[dict[str, Any]] = field(default_factory=list)
    # What the statement returned, and then what it left in the table if it wrote.
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    error: psycopg.Error | None = None

    @property
    def indexes(self) -> set[str]:
        return {node["Index Name"] for node in self.plan if "Index Name" in node}

    def answer(self, order: Order) -> list[str]:
        """Equal for two outcomes just if the statement allows one for the other."""
        if self.error:
            return [f"{self.error.sqlstate} {self.error.diag.message_primary}"]
        values = [tuple(map(without_negative_zero, row)) for row in self.rows]
        rows: list[str] = exact(values)
        if order is Order.LAST_COLUMN:
            return [*exact(row[-1] for row in values), *sorted(rows)]
        return rows if order is Order.TOTAL else sorted(rows)


def without_negative_zero(value: Any) -> Any:
    """Rounding gives both zeros. They tie, so either may come first or stand for a group."""
    return value + 0.0 if isinstance(value, float) else value


@dataclass(frozen=True)
class Trial:
    """The statement is prepared, so that the plan which is shown is the one which runs."""

    statement: Statement
    sql: str
    settings: dict[str, str]
    preamble: tuple[str, ...] = ()

    @property
    def execution(self) -> str:
        return "EXECUTE q" + bracketed([value for _, value in self.statement.parameters])

    def up_to_the_plan(self, explain: str) -> list[str]:
        types = bracketed([type_name for type_name, _ in self.statement.parameters])
        settings = self.settings | self.statement.session
        return [
            "BEGIN",
            *self.preamble,
            "; ".join(f"SET LOCAL {name} = {value}" for name, value in settings.items()),
            f"PREPARE q{types} AS {self.sql}",
            f"EXPLAIN ({explain}) {self.execution}",
        ]

    def script(self, explain: str = "COSTS OFF") -> list[str]:
        effect = self.statement.effect
        return [
            *self.up_to_the_plan(explain),
            self.execution,
            *([f"RESET ROLE; {effect}"] if effect else []),
            CLEAN_UP,
        ]

    def explain(self, db: Connection, options: str) -> list[Any]:
        """The rows of EXPLAIN alone."""
        try:
            cursor = db.execute("; ".join(self.up_to_the_plan(options)))
            return [row for (row,) in cursor.set_result(-1)]
        finally:
            if not db.closed:
                db.execute(CLEAN_UP)

    def run(self, db: Connection) -> Outcome:
        try:
            cursor = db.execute("; ".join(self.script("COSTS OFF, FORMAT JSON")))
        except psycopg.Error as error:
            if db.closed:
                raise
            db.execute(CLEAN_UP)
            return Outcome(error=error)
        results = (each.fetchall() for each in cursor.results() if each.rownumber is not None)
        ([explained],), *rows = chain.from_iterable(results)
        return Outcome(nodes(explained["Plan"]), rows)


def bracketed(items: list[str]) -> str:
    return f" ({', '.join(items)})" if items else ""


def with_indexes(statement: Statement) -> Trial:
    return Trial(statement, statement.sql, statement.steering)


def without_indexes(statement: Statement) -> Trial:
    return Trial(statement, statement.meaning or statement.sql, SEQUENTIAL)

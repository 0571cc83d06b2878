"""A round is one schema and the statements on it. Its key and seed decide them all."""

from collections import Counter
from dataclasses import dataclass, field, replace
from random import Random

import psycopg

from fuzz.drafts import Statement
from fuzz.keys import Key
from fuzz.palette import seeded_palette
from fuzz.reports import difference_report, reproduction
from fuzz.schemas import Schema, any_schema
from fuzz.statements import any_statement
from fuzz.trials import Outcome
from fuzz.verdicts import Comparison, MalformedStatement, Verdict, compare
from harness import Connection
from support.plans import SPATIAL_JOIN

RTREE_INDEXES = """SELECT relname FROM pg_class JOIN pg_am am ON am.oid = relam
    WHERE amname = 'rtree' AND relkind = 'i' AND relnamespace = 'generated'::regnamespace"""
CHECK_INDEXES = f"SELECT rtree_check(relname::regclass, true) FROM ({RTREE_INDEXES}) ours"
SEARCH_FUNCTIONS = ("knn", "knn_join", "closest_pairs", "reverse_knn")
WAS_INDEXED = "SELECT FROM rtree_last_search() WHERE indexed"


@dataclass
class Tally:
    verdicts: Counter[Verdict] = field(default_factory=Counter)
    # The rest count only statements whose answer was compared and found right.
    using_rtree: int = 0
    uses: Counter[str] = field(default_factory=Counter)
    rows: int = 0
    # For each round that had differences, a report of the first.
    reports: list[str] = field(default_factory=list)

    @property
    def statements(self) -> int:
        return self.verdicts.total()

    def __str__(self) -> str:
        counts = {"statements": self.statements}
        counts |= {f"  {verdict.value}": self.verdicts[verdict] for verdict in Verdict}
        counts |= {"the same answer from an rtree index": self.using_rtree}
        counts |= {f"  {use}": count for use, count in sorted(self.uses.items())}
        return "\n".join(f"{count:>9,}  {name}" for name, count in counts.items())


@dataclass(frozen=True)
class Round:
    name: str
    schema: Schema
    statements: list[Statement]

    def run(self, db: Connection, tally: Tally) -> None:
        reached: list[Statement] = []
        differences: list[Comparison] = []
        try:
            rtree_indexes = build(db, self.schema)
            for statement in self.statements:
                reached.append(statement)
                comparison = compare(db, statement)
                tally.verdicts[comparison.verdict] += 1
                if comparison.verdict is Verdict.DIFFERENT:
                    differences.append(comparison)
                if comparison.verdict is Verdict.SAME:
                    uses = uses_of_rtree(db, comparison.actual, rtree_indexes)
                    tally.uses.update(uses)
                    tally.using_rtree += bool(uses)
                    tally.rows += len(comparison.actual.rows)
            db.execute(CHECK_INDEXES)
        except Exception as error:
            error.add_note(f"-- {self.name}\n{reproduction(self.schema, reached[-1:])}")
            raise
        if differences:
            tally.reports.append(self.report(db, differences[0]))

    def report(self, db: Connection, difference: Comparison) -> str:
        """Leaves out the earlier statements and the schema's steps where they are not needed."""
        number = self.statements.index(difference.statement) + 1
        statement = difference.statement
        title = f"{self.name}, statement {number}"
        if not difference_on(db, self.schema, statement):
            return difference_report(title, difference, self.schema, self.statements[:number])
        schema = self.schema
        for left_out in reversed(range(len(schema.steps))):
            smaller = replace(schema, steps=schema.steps[:left_out] + schema.steps[left_out + 1 :])
            if still_there := difference_on(db, smaller, statement):
                schema, difference = smaller, still_there
        return difference_report(title, difference, schema, [statement])


def difference_on(db: Connection, schema: Schema, statement: Statement) -> Comparison | None:
    try:
        build(db, schema)
        comparison = compare(db, statement)
    except (psycopg.ProgrammingError, psycopg.IntegrityError, MalformedStatement):
        db.execute("ROLLBACK")
        return None
    return comparison if comparison.verdict is Verdict.DIFFERENT else None


def generated_round(key: Key, seed: int, length: int) -> Round:
    rng = Random(f"{key.name} {seed}")
    schema = any_schema(seeded_palette(key, seed), rng)
    statements = [any_statement(schema, rng) for _ in range(length)]
    return Round(f"--key {key.name} --seed {seed}", schema, statements)


def build(db: Connection, schema: Schema) -> set[str]:
    """Returns the names of its rtree indexes."""
    for step in schema.script:
        db.execute(step)
    db.execute(CHECK_INDEXES)
    return {name for (name,) in db.execute(RTREE_INDEXES)}


def uses_of_rtree(db: Connection, outcome: Outcome, rtree_indexes: set[str]) -> set[str]:
    uses = set()
    for node in outcome.plan:
        if node.get("Index Name") in rtree_indexes:
            uses.add(node["Node Type"])
            if "Order By" in node:
                uses.add("Scan in order")
        elif node.get("Custom Plan Provider") == SPATIAL_JOIN:
            uses.add(SPATIAL_JOIN)
        elif rtree_indexes.intersection(node.get("Conflict Arbiter Indexes", [])):
            uses.add("Exclusion constraint")
        elif node.get("Function Name") in SEARCH_FUNCTIONS and db.execute(WAS_INDEXED).rowcount:
            uses.add("Search function")
    return uses

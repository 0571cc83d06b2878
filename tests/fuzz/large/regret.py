"""Compares the work of each query before and after the rtree indexes are added."""

from collections import Counter
from dataclasses import dataclass, field, replace
from random import Random

from fuzz.drafts import Statement
from fuzz.keys import Key
from fuzz.large.exclusions import WITHOUT_GIST, WITHOUT_RTREE, exclusive_slots
from fuzz.large.excuses import Catalog, excuse
from fuzz.large.queries import any_query
from fuzz.large.schemas import LargeSchema, large_schema
from fuzz.large.work import MEASURED, Work, allowance, measure
from fuzz.reports import as_comment, as_sql
from fuzz.rounds import RTREE_INDEXES
from fuzz.schemas import Schema
from fuzz.trials import CLEAN_UP, Trial
from harness import Connection

# ANALYZE reads all of a table of up to 30,000 rows, so a seed gives the same plans each time.
ROWS = 20_000
TABLE_ROWS = """SELECT relname, reltuples::int FROM pg_class
    WHERE relnamespace = 'generated'::regnamespace AND relname IN ('t', 't_1', 't_2')"""
ONE_PROCESS = {"max_parallel_workers_per_gather": "0"}
ALONE, BESIDE_GIST, FOR_GIST = "alone", "beside GiST", "in place of GiST"


@dataclass(frozen=True)
class Change:
    """One statement, without the rtree indexes and with them."""

    setting: str
    before: Trial
    after: Trial


@dataclass
class Regrets:
    statements: int = 0
    # These three count by the setting of a change.
    compared: Counter[str] = field(default_factory=Counter)
    using_rtree: Counter[str] = field(default_factory=Counter)
    halved: Counter[str] = field(default_factory=Counter)
    excused: Counter[str] = field(default_factory=Counter)
    reports: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        counts = [(self.statements, "statements")]
        for setting, compared in self.compared.items():
            counts += [
                (compared, f"compared with rtree {setting}"),
                (self.using_rtree[setting], "  read an rtree index"),
                (self.halved[setting], "  did under half the work"),
            ]
        counts += [(count, f"did more work: {why}") for why, count in self.excused.items()]
        counts += [(len(self.reports), "did more work with no excuse")]
        return "\n".join(f"{count:>9,}  {name}" for count, name in counts)


@dataclass(frozen=True)
class RegretRound:
    name: str
    schema: Schema
    # For each statement, the changes that it is compared across.
    statements: list[list[Change]]

    def run(self, db: Connection, tally: Regrets) -> None:
        for step in self.schema.script:
            db.execute(step)
        rtrees = {name for (name,) in db.execute(RTREE_INDEXES)}
        catalog = Catalog(rtrees, dict(db.execute(TABLE_ROWS).fetchall()))
        for number, changes in enumerate(self.statements, 1):
            tally.statements += 1
            meter = Meter(db)
            for change in changes:
                title = f"{self.name}, statement {number}, rtree {change.setting}"
                try:
                    if regret := regret_of(change, meter, catalog, tally):
                        tally.reports.append(self.report(db, title, change, *regret))
                except Exception as error:
                    error.add_note(f"-- {title}\n{self.reproduction(change)}")
                    raise

    def report(self, db: Connection, title: str, change: Change, before: Work, after: Work) -> str:
        lines = [f"More work at {title}", change.after.sql]
        lines += [f"Before: {before}", *change.before.explain(db, MEASURED)]
        lines += [f"After: {after}", *change.after.explain(db, MEASURED)]
        return as_comment(lines) + self.reproduction(change)

    def reproduction(self, change: Change) -> str:
        trials = change.before, change.after
        return as_sql(
            [self.schema.script, *([*t.up_to_the_plan(MEASURED), CLEAN_UP] for t in trials)]
        )


@dataclass
class Meter:
    """Runs each plan of a statement once, however many trials lead to it."""

    db: Connection
    by_plan: dict[str, Work] = field(default_factory=dict)

    def plan(self, trial: Trial) -> str:
        return "\n".join(trial.explain(self.db, "COSTS OFF"))

    def work(self, trial: Trial, plan: str) -> Work:
        if plan not in self.by_plan:
            self.by_plan[plan] = measure(self.db, trial)
        return self.by_plan[plan]


def regret_of(
    change: Change, meter: Meter, catalog: Catalog, tally: Regrets
) -> tuple[Work, Work] | None:
    """The work before and after, if it grew too much and there is no excuse."""
    tally.compared[change.setting] += 1
    # A plan does not show which index checks a constraint.
    if change.setting == FOR_GIST:
        before, after = measure(meter.db, change.before), measure(meter.db, change.after)
        tally.using_rtree[change.setting] += 1
    else:
        old_plan, new_plan = meter.plan(change.before), meter.plan(change.after)
        if old_plan == new_plan:
            return None
        before, after = meter.work(change.before, old_plan), meter.work(change.after, new_plan)
        tally.using_rtree[change.setting] += bool(catalog.rtree_scans(after.plan))
    tally.halved[change.setting] += 2 * after.total < before.total
    if after.total > allowance(before):
        # The first run of a function also reads the catalogs.
        after = measure(meter.db, change.after)
    if after.total <= allowance(before):
        return None
    is_under_policy = "role" in change.after.statement.session
    if reason := excuse(before, after, replace(catalog, is_under_policy=is_under_policy)):
        tally.excused[reason] += 1
        return None
    return before, after


def trial(statement: Statement, *preamble: str) -> Trial:
    return Trial(statement, statement.sql, ONE_PROCESS, preamble)


def additions(schema: LargeSchema, query: Statement) -> list[Change]:
    def addition(setting: str, *preamble: str) -> Change:
        without_rtrees = f"DROP INDEX {', '.join(schema.rtrees)}"
        return Change(setting, trial(query, *preamble, without_rtrees), trial(query, *preamble))

    if not schema.gist:
        return [addition(ALONE)]
    return [addition(ALONE, f"DROP INDEX {schema.gist}"), addition(BESIDE_GIST)]


def regret_round(key: Key, seed: int, length: int, rows: int = ROWS) -> RegretRound:
    rng = Random(f"{key.name} {seed}")
    schema = large_schema(key, rows, rng)
    statements = []
    if key.conflicts and rng.random() < 0.5:
        steps, insert = exclusive_slots(key, rng)
        schema = replace(schema, steps=(*schema.steps, *steps))
        change = Change(FOR_GIST, trial(insert, WITHOUT_RTREE), trial(insert, WITHOUT_GIST))
        statements.append([change])
    while len(statements) < length:
        statements.append(additions(schema, any_query(schema, rng)))
    return RegretRound(f"--regret --key {key.name} --seed {seed} --rows {rows}", schema, statements)

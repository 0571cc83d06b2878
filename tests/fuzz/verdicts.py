"""Decides whether an rtree index changed the answer to a statement."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum

from fuzz.drafts import SCAN_SETTINGS, Statement
from fuzz.trials import SEQUENTIAL, Outcome, Trial, with_indexes, without_indexes
from harness import Connection

REFUSED_BY_POLICY = "42501"
NUMERIC_NOT_FINITE = re.compile("cannot convert (NaN|infinity) to")
# PostGIS raises it when the planner tries ST_Equals on BRIN. In an arm of OR that happens only if
# the earlier arms have an index, such as ours.
BRIN_LACKS_THE_OPERATOR = re.compile("no spatial operator found for 'st_(ordering)?equals'")
DROPPABLE_RTREE_INDEXES = """SELECT relname FROM pg_class JOIN pg_am am ON am.oid = relam
    WHERE amname = 'rtree' AND NOT relispartition AND relname <> 'apart'"""
# PostGIS's functions switch to another algorithm once they have seen an argument twice, and on odd
# values the two disagree. These functions hide them, and make every call a first one.
FORGETFUL_PREDICATES = """DO $do$ DECLARE f record; BEGIN
    FOR f IN SELECT oid, proname, prorettype::regtype result,
        left('$1, $2, $3, $4', pronargs * 4 - 2) arguments FROM pg_proc
        WHERE prosupport::text = 'postgis_index_supportfn'
            OR proname IN ('st_distance', 'st_distancesphere')
    LOOP EXECUTE format($$CREATE FUNCTION generated.%1$I(%2$s) RETURNS %4$s STRICT LANGUAGE plpgsql
        AS 'DECLARE r %4$s; BEGIN EXECUTE ''SELECT public.%1$I(%3$s)'' INTO r USING %3$s;
            RETURN r; END'$$, f.proname, pg_get_function_arguments(f.oid), f.arguments, f.result);
    END LOOP; END $do$"""
# Then other rows meet the algorithm of the first call.
FIRST_ROWS_LAST = "UPDATE t SET id = id WHERE id <= 10"
# As an index has them. PostGIS then sees a key twice running.
EQUAL_KEYS_TOGETHER = """WITH moved AS (DELETE FROM t RETURNING *)
    INSERT INTO t SELECT * FROM moved ORDER BY p::text"""


class MalformedStatement(Exception):
    """The generator wrote a statement that no plan can run."""


class Verdict(Enum):
    SAME = "the same answer"
    NO_ORACLE = "the sequential plan fails"
    FAILING_ROW = "an operator fails on a row that the sequential plan drops first"
    UNSTEADY = "PostGIS's answer depends on the order of its calls"
    RIVAL = "the same wrong answer comes without rtree indexes"
    DIFFERENT = "a difference"


@dataclass(frozen=True)
class Comparison:
    statement: Statement
    expected: Outcome
    actual: Outcome
    verdict: Verdict


def compare(db: Connection, statement: Statement) -> Comparison:
    # The sequential plan goes first, so that a crash which needs no index shows as such.
    expected = without_indexes(statement).run(db)
    # PostgreSQL 18 can use a disabled kind of scan on the only partition that is not pruned.
    if expected.indexes and not (db.info.server_version >= 180000 and is_partitioned(db)):
        raise RuntimeError(f"the sequential plan reads {expected.indexes}")
    if is_malformed(expected):
        raise MalformedStatement from expected.error
    actual = with_indexes(statement).run(db)
    return Comparison(statement, expected, actual, judge(db, statement, expected, actual))


def is_partitioned(db: Connection) -> bool:
    return bool(db.execute("SELECT FROM pg_inherits WHERE inhparent = 't'::regclass").rowcount)


def is_malformed(outcome: Outcome) -> bool:
    sqlstate = str(outcome.error and outcome.error.sqlstate)
    if sqlstate == "0A000" and NUMERIC_NOT_FINITE.match(str(outcome.error)):
        return False
    return sqlstate.startswith(("42", "0A")) and sqlstate != REFUSED_BY_POLICY


def judge(db: Connection, statement: Statement, expected: Outcome, actual: Outcome) -> Verdict:
    if expected.error or expected.indexes:
        return Verdict.NO_ORACLE
    if actual.answer(statement.order) == expected.answer(statement.order):
        return Verdict.SAME
    if actual.error and is_error_of_a_visible_row(db, statement, actual):
        return Verdict.FAILING_ROW
    if not actual.error and is_unsteady(db, statement, expected):
        return Verdict.UNSTEADY
    if actual.error and BRIN_LACKS_THE_OPERATOR.match(str(actual.error)):
        return Verdict.RIVAL
    # A function's answer is ours even where it has no index.
    if not statement.meaning and is_fault_of_a_rival(db, statement, actual):
        return Verdict.RIVAL
    return Verdict.DIFFERENT


def is_error_of_a_visible_row(db: Connection, statement: Statement, actual: Outcome) -> bool:
    """SQL leaves open which condition sees a row first, so any plan may raise such an error."""
    trials = (
        Trial(statement, term, SEQUENTIAL, preamble)
        for preamble in ((), (FORGETFUL_PREDICATES,))
        for term in statement.terms
    )
    return any_repeats(db, trials, actual)


def is_unsteady(db: Connection, statement: Statement, expected: Outcome) -> bool:
    if "ST_" not in statement.sql:
        return False
    trial, answer = without_indexes(statement), expected.answer(statement.order)
    steps = FORGETFUL_PREDICATES, FIRST_ROWS_LAST, EQUAL_KEYS_TOGETHER
    outcomes = (replace(trial, preamble=(step,)).run(db) for step in steps)
    return any(not again.error and again.answer(statement.order) != answer for again in outcomes)


def is_fault_of_a_rival(db: Connection, statement: Statement, actual: Outcome) -> bool:
    """Whether the very same wrong answer comes once the rtree indexes are dropped."""
    drops = tuple(f"DROP INDEX {name}" for (name,) in db.execute(DROPPABLE_RTREE_INDEXES))
    # Without them, the same settings may no longer lead the planner to the rival.
    trials = (
        Trial(statement, statement.sql, each, drops)
        for each in (statement.steering, *SCAN_SETTINGS)
    )
    return any_repeats(db, trials, actual)


def any_repeats(db: Connection, trials: Iterable[Trial], actual: Outcome) -> bool:
    return any(
        trial.run(db).answer(trial.statement.order) == actual.answer(trial.statement.order)
        for trial in trials
    )

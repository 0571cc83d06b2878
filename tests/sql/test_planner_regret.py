"""Seeded queries, each run before and after an rtree index is added."""

import pytest

from fuzz.drafts import Statement
from fuzz.keys import KEYS
from fuzz.large.regret import (
    ALONE,
    BESIDE_GIST,
    ROWS,
    Change,
    RegretRound,
    Regrets,
    regret_round,
    trial,
)
from fuzz.palette import Palette
from fuzz.schemas import Schema
from fuzz.tables import Layout, Table

SEEDS = {name: [0] for name in KEYS} | {
    "point": [0, 1, 2],
    # Seed 0 gives these two an index that few queries can gain from.
    "circle": [1],
    "lseg": [2],
    "geometry": [0, 1, 2],
    "geography": [0],
    # It is planned as lonlat_shapes is.
    "lonlat_no_srid": [],
}
# By key and seed, the numbers of statements whose kind docs/planner.md lists as adding work.
KNOWN_TO_ADD_WORK = {("geometry", 0): [19, 32], ("geometry", 2): [19], ("geometry_points", 0): [12]}


@pytest.mark.parametrize(
    "key",
    [
        pytest.param(k, id=k.name, marks=[getattr(pytest.mark, name) for name in k.requirements])
        for k in KEYS.values()
        if SEEDS[k.name]
    ],
)
def test_adding_the_index_does_not_add_work(module_db, key):
    tally = Regrets()
    length, rows = (12, 2000) if key.is_slow else (35, ROWS)
    for seed in SEEDS[key.name]:
        generated = regret_round(key, seed, length, rows)
        for number in reversed(KNOWN_TO_ADD_WORK.get((key.name, seed), [])):
            del generated.statements[number - 1]
        generated.run(module_db, tally)
    assert not tally.reports, tally.reports[0]
    assert tally.using_rtree[ALONE] > 0.3 * tally.statements, str(tally)
    assert tally.halved[ALONE] > 0.2 * tally.statements, str(tally)
    if "gist" in key.rivals:
        assert tally.using_rtree[BESIDE_GIST] > 0.25 * tally.statements, str(tally)
    assert tally.excused.total() < 0.1 * tally.compared.total(), str(tally)


def test_more_work_comes_with_both_plans_and_a_script_that_shows_it(module_db, db):
    """Forbidding a sequential scan stands in for a fault in the planner."""
    table = Table(Palette(KEYS["point"]), Layout.SINGLE, rows=2000)
    steps = *table.create(), *table.fill({}), "CREATE INDEX ON t USING rtree (p)", "ANALYZE t"
    query = Statement("SELECT * FROM t a ORDER BY p <-> point(9, 9)")
    change = Change(ALONE, trial(query), trial(query, "SET LOCAL enable_seqscan = off"))
    tally = Regrets()
    RegretRound("forced", Schema(table, steps), [[change]]).run(module_db, tally)
    [report] = tally.reports
    cursors = (db.execute(step) for step in report.split(";\n") if step)
    plans = [str(c.fetchall()) for c in cursors if c.description and c.statusmessage == "EXPLAIN"]
    for plan, scan in zip(plans, ["Seq Scan on t", "Index Scan using t_p_idx"], strict=True):
        assert scan in plan
        assert scan in report

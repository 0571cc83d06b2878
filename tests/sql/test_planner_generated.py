"""Seeded schemas and statements, each compared with its sequential plan."""

from random import Random

import pytest

from fuzz.drafts import IN_INDEX_ORDER, Draft, Order, Statement
from fuzz.forms import documented_form, plainest_forms
from fuzz.keys import KEYS
from fuzz.palette import Palette, seeds_in_a_cycle
from fuzz.rounds import Round, Tally, build, generated_round
from fuzz.schemas import READER, Schema, simple_schema
from fuzz.tables import Layout, Table
from fuzz.trials import with_indexes
from fuzz.verdicts import Verdict
from support.plans import SPATIAL_JOIN, nodes

each_key = pytest.mark.parametrize(
    "key",
    [
        pytest.param(k, id=k.name, marks=[getattr(pytest.mark, name) for name in k.requirements])
        for k in KEYS.values()
    ],
)
SHOWN = "kind <> 4 OR closed IS NOT NULL"


@each_key
def test_every_spelling_and_wrapper_reaches_the_index_even_under_a_policy(module_db, key):
    rng = Random(key.name)
    schema = simple_schema(key, Layout.SINGLE, "(p)", rng, SHOWN, rows=50)
    build(module_db, schema)
    missed = []
    for sql, part in plainest_forms(Draft(schema, rng)):
        session = rng.choice([{}, {"role": READER}])
        trial = with_indexes(Statement(sql, steering=IN_INDEX_ORDER, session=session))
        [[explained]] = trial.explain(module_db, "FORMAT JSON")
        if not any(part in node for node in nodes(explained["Plan"])):
            missed.append((sql, session))
    assert not missed


@each_key
def test_documented_forms_use_the_index_and_match_their_sequential_plans(module_db, key):
    rng, tally = Random(key.name), Tally()
    layouts = [Layout.SINGLE, Layout.SINGLE, Layout.HASH_PARTITIONS]
    rng.shuffle(layouts)
    indexes = ["(p)", "(p, kind, flag)", "(p, flag) INCLUDE (id, kind)"]
    rows, length = (150, 5) if key.is_slow else (600, 20)
    for layout, columns, shown in zip(layouts, indexes, [None, SHOWN, None], strict=True):
        schema = simple_schema(key, layout, columns, rng, shown, rows)
        statements = [documented_form(Draft(schema, rng)) for _ in range(length)]
        Round(f"{key.name} {columns}", schema, statements).run(module_db, tally)
    assert not tally.reports, tally.reports[0]
    assert tally.using_rtree == tally.statements == 3 * length, str(tally)
    assert tally.rows > rows / 60 * tally.statements
    if key.values.name in ("point", "box"):
        assert tally.uses["Index Only Scan"] > 0, str(tally)


@each_key
def test_no_index_changes_an_answer(module_db, key):
    tally = Tally()
    length = 10 if key.is_slow else 20
    for seed in range(seeds_in_a_cycle(key)):
        generated_round(key, seed, length).run(module_db, tally)
    assert not tally.reports, tally.reports[0]
    assert tally.verdicts[Verdict.SAME] > 0.8 * tally.statements, str(tally)
    assert tally.using_rtree > tally.statements / 3, str(tally)
    for kind in ("Index Scan", "Scan in order", "Bitmap Index Scan"):
        assert tally.uses[kind] > 0.05 * tally.statements, str(tally)
    if key.name in ("globe", "point_to_shape", "box", "geometry_points"):
        assert tally.uses["Index Only Scan"] > 0, str(tally)
    if key.joins_in_memory:
        assert tally.uses[SPATIAL_JOIN] > 0, str(tally)
    if key.conflicts:
        assert tally.uses["Exclusion constraint"] > 0, str(tally)


def round_with_a_false_index(method):
    """The indexed function claims to be immutable, but a setting changes its values."""
    table = Table(Palette(KEYS["point"]), Layout.SINGLE, rows=50)
    steps = [
        *table.create(),
        *table.fill({}),
        """CREATE FUNCTION shifted(p point) RETURNS point IMMUTABLE LANGUAGE plpgsql
            AS $$ BEGIN RETURN p + point(current_setting('geqo_seed')::float8 * 9, 0); END $$""",
        "CREATE INDEX ON t USING rtree (home)",
        f"CREATE INDEX ON t USING {method} (shifted(p))",
    ]
    sql = "SELECT id FROM t WHERE shifted(p) << point(20, 0)"
    statement = Statement(sql, Order.NONE, (), IN_INDEX_ORDER, {"geqo_seed": "1"}, terms=())
    return Round("false index", Schema(table, tuple(steps)), [statement])


def test_a_difference_comes_with_a_script_that_shows_it(module_db, db):
    tally = Tally()
    round_with_a_false_index("rtree").run(module_db, tally)
    [report] = tally.reports
    assert "rtree (home)" not in report
    cursors = (db.execute(step) for step in report.split(";\n") if step)
    sequential, indexed = (
        set(c) for c in cursors if c.description and c.description[0].name == "id"
    )
    assert sequential < indexed


def test_a_fault_of_another_index_is_no_difference(module_db):
    tally = Tally()
    round_with_a_false_index("gist").run(module_db, tally)
    assert tally.verdicts == {Verdict.RIVAL: 1}

"""Seeded schemas and statements, each compared with its sequential plan. See docs/fuzzing.md."""

from random import Random

import pytest

from fuzz.drafts import Draft
from fuzz.forms import documented_form
from fuzz.keys import KEYS
from fuzz.rounds import Round, Tally
from fuzz.schemas import simple_schema
from fuzz.tables import Layout

each_key = pytest.mark.parametrize(
    "key",
    [
        pytest.param(k, id=k.name, marks=[pytest.mark.postgis] * k.needs_postgis)
        for k in KEYS.values()
    ],
)


@each_key
def test_documented_forms_use_the_index_and_match_their_sequential_plans(module_db, key):
    rng, tally = Random(key.name), Tally()
    layouts = [Layout.SINGLE, Layout.SINGLE, Layout.HASH_PARTITIONS]
    rng.shuffle(layouts)
    indexes = ["(p)", "(p, kind, flag)", "(p, flag) INCLUDE (id, kind)"]
    for layout, columns in zip(layouts, indexes, strict=True):
        schema = simple_schema(key, layout, columns, rng)
        statements = [documented_form(Draft(schema, rng)) for _ in range(20)]
        Round(f"{key.name} {columns}", schema, statements).run(module_db, tally)
    assert not tally.reports, tally.reports[0]
    assert tally.using_rtree == tally.statements == 60, str(tally)
    assert tally.rows > 10 * tally.statements

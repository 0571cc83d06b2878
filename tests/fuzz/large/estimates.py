"""Compares the planner's row estimates for spatial conditions with the true counts."""

import re
from dataclasses import dataclass, replace
from random import Random

from fuzz.drafts import Draft
from fuzz.keys import Key, Operation
from fuzz.large.queries import large_draft
from fuzz.large.schemas import LargeSchema, large_table, rtree
from fuzz.large.terrains import Spread
from harness import Connection
from support.plans import plan, scalar

FEWEST_ROWS = 100
DIRECTION = re.compile(r"<<|>>|&<|&>|\^")
RADII_AND_RINGS = ("{d} < {high}", "{d} < {high}", "{d} BETWEEN {low} AND {high}", "{d} > {low}")


@dataclass(frozen=True)
class Estimate:
    title: str
    condition: str
    estimated: int
    actual: int

    @property
    def ratio(self) -> float:
        return self.estimated / self.actual

    def __str__(self) -> str:
        return f"{self.estimated} for {self.actual} rows at {self.title}: {self.condition}"


def skewed_schema(key: Key, rows: int, filters: str, rng: Random) -> LargeSchema:
    spread = rng.choice([each for each in Spread if each is not Spread.UNIFORM])
    table = large_table(key, rows, spread, rng)
    steps = *table.create(), *table.fill({}), rtree(key, filters).create("t", "t_idx"), "ANALYZE t"
    return LargeSchema(table=table, steps=steps, rtrees=("t_idx",))


def indexable(predicate: Operation) -> Operation:
    """An operator of direction has no commutator, so an index needs its key on the left."""
    is_directional = DIRECTION.search(predicate.spellings[0])
    return replace(predicate, spellings=predicate.spellings[:1]) if is_directional else predicate


def known_term(draft: Draft) -> str:
    predicates = draft.schema.key.predicates
    if predicates and draft.chance(0.6):
        return draft.term(indexable(draft.rng.choice(predicates)))
    low, high = draft.radius("low", []), draft.radius("high", [])
    d = draft.term(draft.rng.choice(draft.schema.key.distances))
    return draft.rng.choice(RADII_AND_RINGS).format(d=d, low=low, high=high)


def known_condition(draft: Draft) -> str:
    """Everything in it is known when it is planned."""
    terms = [known_term(draft) for _ in range(draft.rng.choice([1, 1, 1, 2, 2, 3]))]
    if draft.chance(0.2):
        terms.append(draft.rng.choice(["a.tenant = 0", "a.tenant < 10"]))
    return " AND ".join(terms)


def estimates(
    db: Connection, key: Key, seed: int, filters: str, *, rows: int, tries: int
) -> list[Estimate]:
    """For those conditions on one table that enough rows pass."""
    rng, found = Random(f"{key.name} {seed} {filters}"), []
    schema = skewed_schema(key, rows, filters, rng)
    for step in schema.script:
        db.execute(step)
    for _ in range(tries):
        condition = known_condition(large_draft(schema, rng))
        actual = scalar(db, f"SELECT count(*) FROM t a WHERE {condition}")
        if actual >= FEWEST_ROWS:
            estimated = plan(db, f"SELECT FROM t a WHERE {condition}")["Plan Rows"]
            title = f"{key.name}, seed {seed}, rtree (p{filters})"
            found.append(Estimate(title, condition, estimated, actual))
    return found

"""Queries on a large table: those that are compared for their answers, and some of its own."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from fuzz import queries
from fuzz.conditions import bound, plain, spatial
from fuzz.drafts import Draft, Order, Statement
from fuzz.large.schemas import ORIGINS, LargeSchema
from fuzz.large.terrains import Area
from fuzz.schemas import READER
from fuzz.values import ValueType
from fuzz.wrappers import BARE, Wrapper

WINDOW = re.compile(r"<@|&&|ST_Intersects")
NOTED = "SELECT FROM notes n WHERE n.id = a.id"


@dataclass(kw_only=True)
class LargeDraft(Draft):
    """Its shapes and radii are all about one area, as a window is with the radius inside it."""

    area: Area

    def outer_source(self) -> str:
        first = self.rng.randint(1, ORIGINS - 2)
        rows = self.rng.choice([f"id = {first}", f"id BETWEEN {first} AND {first + 2}"])
        self.outer = f"(SELECT * FROM origins WHERE {rows}) o"
        self.outer_columns = [each.column for each in self.schema.key.argument_types]
        return self.outer

    def given(self, type_name: str, constant: str) -> str:
        return constant

    def argument(self, value_type: ValueType) -> str:
        if self.outer:
            return f"o.{value_type.column}"
        return self.area.fill(self.rng.choice(value_type.sized))

    def radius(
        self,
        outer_column: str,
        steps: list[int],
        wrapper: Wrapper = BARE,
        is_tolerance: bool = False,
    ) -> str:
        if self.outer and self.chance(0.3):
            return wrapper.rescaled(f"o.{outer_column}")
        # A join often has only a tolerance around its shapes.
        tolerance = 0.002 if self.outer else 1
        shares = {"low": [0.5, 0.9], "high": [0.02, tolerance, tolerance, 1]}[outer_column]
        return f"{wrapper.at(self.rng.choice(shares) * self.area.r * self.schema.key.unit):.9g}"

    def option(self) -> str:
        return self.rng.choice(["true", "false"])

    def finish(
        self,
        sql: str,
        order: Order = Order.NONE,
        *,
        meaning: str | None = None,
        effect: str | None = None,
    ) -> Statement:
        is_reader = self.schema.has_policy and self.chance(0.5)
        return Statement(sql, order, session={"role": READER} if is_reader else {})


def large_draft(schema: LargeSchema, rng: Random) -> LargeDraft:
    return LargeDraft(schema, rng, area=schema.table.terrain.any_area(rng))


def nearby(draft: Draft) -> str:
    """The commonest of searches: a radius, a window, or a window around a radius."""
    rng, predicates = draft.rng, draft.schema.key.predicates
    d = draft.distance()
    wrapper = draft.wrappers[d]
    radius = f"{d} {'<' if wrapper.scale > 0 else '>'} {draft.radius('high', [], wrapper)}"
    radii = [draft.term(each) for each in predicates if "ST_DWithin" in each.spellings[0]]
    windows = [draft.term(each) for each in predicates if WINDOW.search(each.spellings[0])]
    radius = rng.choice([radius, *radii * 2])
    if not windows:
        return radius
    window = rng.choice(windows)
    return rng.choice([radius, window, f"{window} AND {radius}"])


def search(draft: Draft) -> str:
    """A condition as applications write them, with no OR."""
    parts = [nearby(draft) if draft.chance(0.5) else spatial(draft)]
    if draft.chance(0.2):
        parts.append(bound(draft, draft.distance()))
    if draft.chance(0.3):
        parts.append(plain(draft))
    return " AND ".join(parts)


def with_notes(draft: Draft, rows: str, condition: str) -> Statement:
    """`notes` has no index, so too low an estimate reads all of it for each row."""
    choices = [
        f"{rows} WHERE {condition} AND NOT EXISTS ({NOTED})",
        f"{rows} WHERE {condition} AND NOT EXISTS ({NOTED})",
        f"{rows} WHERE {condition} AND EXISTS ({NOTED})",
        f"{rows} JOIN notes n ON n.id = a.id WHERE {condition}",
        f"{rows} LEFT JOIN notes n ON n.id = a.id WHERE {condition}",
    ]
    return draft.finish(f"SELECT count(*) FROM {draft.rng.choice(choices)}")


def searched(draft: Draft) -> Statement:
    output = draft.rng.choice(["a.id", "count(*)"])
    return draft.finish(f"SELECT {output} FROM t a WHERE {search(draft)}")


def searched_with_notes(draft: Draft) -> Statement:
    return with_notes(draft, "t a", search(draft))


def joined_with_notes(draft: Draft) -> Statement:
    return with_notes(draft, f"{draft.outer_source()} CROSS JOIN t a", search(draft))


def without_a_place(draft: Draft) -> Statement:
    condition = draft.rng.choice(draft.schema.table.further_conditions)
    row = draft.rng.randint(1, draft.schema.table.rows)
    return draft.finish(f"SELECT * FROM t a WHERE {condition.format(id=row)}")


SHAPES: dict[Callable[[Draft], Statement], int] = {
    searched: 14,
    searched_with_notes: 18,
    joined_with_notes: 8,
    without_a_place: 6,
    queries.filtered: 8,
    queries.ordered: 24,
    queries.aggregated: 5,
    queries.windowed: 1,
    queries.joined: 4,
    queries.semi_joined: 3,
    queries.lateral: 5,
    queries.layered: 2,
}


def any_query(schema: LargeSchema, rng: Random) -> Statement:
    [shape] = rng.choices(list(SHAPES), list(SHAPES.values()))
    return shape(large_draft(schema, rng))

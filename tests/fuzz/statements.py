"""Chooses among the shapes of statement that a schema allows."""

from collections.abc import Callable
from random import Random

from fuzz import queries, searches, writes
from fuzz.drafts import Draft, Statement
from fuzz.schemas import Schema

Shape = Callable[[Draft], Statement]


def weighted_shapes(schema: Schema) -> dict[Shape, int]:
    shapes: dict[Shape, int] = {
        queries.filtered: 24,
        queries.ordered: 18,
        queries.cut_short: 4,
        queries.aggregated: 5,
        queries.windowed: 3,
        queries.computed_origin: 3,
        queries.joined: 9,
        queries.semi_joined: 6,
        queries.lateral: 6,
        queries.layered: 5,
        queries.swept: 30 if schema.palette.oddities else 3,
        writes.update: 3,
        writes.delete: 3,
        writes.merge: 2,
    }
    if schema.key.joins_in_memory:
        shapes[queries.joined_in_memory] = 14
    if not schema.key.is_slow:
        shapes[queries.swept_often] = 1
    if schema.exclusion:
        shapes[writes.exclusive_insert] = 5
    if not schema.palette.oddities and any(each.metric for each in schema.key.distances):
        shapes |= {searches.knn: 4, searches.knn_join: 1, searches.closest_pairs: 1}
        if schema.key.holds_points:
            shapes[searches.reverse_knn] = 1
    return shapes


def any_statement(schema: Schema, rng: Random) -> Statement:
    shapes = weighted_shapes(schema)
    [shape] = rng.choices(list(shapes), list(shapes.values()))
    return shape(Draft(schema, rng))

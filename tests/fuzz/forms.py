"""The query forms of docs/planner.md, which must use the index of a `simple_schema`."""

from collections.abc import Iterator

from fuzz.conditions import BOUNDS, FLAGS, KINDS, RANGES
from fuzz.drafts import IN_INDEX_ORDER, Draft, Order, Statement
from fuzz.keys import Operation
from fuzz.schemas import READER
from fuzz.values import ValueType, placed
from fuzz.wrappers import ARITHMETIC, FINITE_CASTS, ROUNDINGS, SMALLINT, any_number

DIRECTIONS = ("", "DESC", "DESC NULLS LAST", "NULLS FIRST")


def documented_form(draft: Draft) -> Statement:
    """Its origin and radii are constants or parameters, or come from an outer row."""
    rng, key = draft.rng, draft.schema.key
    distance = rng.choice(key.distances)
    low = rng.choice([0, 1, 5, 13, 25]) * key.unit
    high = low + rng.choice([0.5, 1, 5, 40]) * key.unit
    # The keys that lie nowhere are at a distance of NaN, but for PostGIS's.
    wrapper = draft.wrapper(distance, may_fail=key.needs_postgis or not key.values.unplaced)
    low, high = sorted(map(wrapper.at, (low, high)))
    values = [ordinary(draft, distance.argument), f"({low})::float8", f"({high})::float8"]
    around = "{}"
    match rng.choice(["constants", "parameters", "lateral"]):
        case "parameters":
            values = list(map(draft.parameter, [distance.argument.name, *["float8"] * 2], values))
        case "lateral":
            rows = f"({', '.join(values)}), (NULL, 0, 1), ({values[0]}, {key.unit}, {9 * key.unit})"
            outer = f"(VALUES {rows}) v (origin, low, high)"
            around = f"SELECT n.* FROM {outer}, LATERAL ({{}} OFFSET 0) n"
            values = ["v.origin", "v.low", "v.high"]
    query, order = form(draft, draft.term(distance, values[0], wrapper), values[1], values[2])
    session = {"plan_cache_mode": "force_generic_plan"}
    if draft.schema.has_policy:
        session["role"] = READER
    parameters = tuple(draft.parameters)
    return Statement(around.format(query), order, parameters, IN_INDEX_ORDER, session, terms=())


def plainest_forms(draft: Draft) -> Iterator[tuple[str, str]]:
    """For each spelling and wrapper, a query and the part of a scan that must take it."""
    key = draft.schema.key

    def spelt(operation: Operation) -> list[str]:
        argument = ordinary(draft, operation.argument)
        slots = {"key": "a.p", "argument": argument, "radius": key.unit, "option": "(SELECT true)"}
        return [each.format(**slots) for each in operation.spellings]

    bare = [each for operation in distinct(key.distances) for each in spelt(operation)]
    wrappers = (*ARITHMETIC, *ROUNDINGS, *FINITE_CASTS, SMALLINT)
    for d in bare + [each.template.format(draft.rng.choice(bare)) for each in wrappers]:
        yield (
            f"SELECT a.id FROM t a ORDER BY {d} {draft.rng.choice(DIRECTIONS)} LIMIT 9",
            "Order By",
        )
        _, radius = any_number(5, draft.rng)
        yield f"SELECT a.id FROM t a WHERE {d} < {radius}", "Index Cond"
    for predicate in distinct(key.predicates):
        for condition in spelt(predicate):
            if condition.startswith("ST_"):
                yield f"SELECT a.id FROM t a WHERE {condition}", "Index Cond"


def distinct(operations: tuple[Operation, ...]) -> list[Operation]:
    return list({(each.spellings, each.argument.name): each for each in operations}.values())


def ordinary(draft: Draft, value_type: ValueType) -> str:
    return placed(draft.rng.choice(value_type.ordinary), draft.rng)


def window(draft: Draft) -> str:
    """A predicate that many rows pass."""
    predicates = [each for each in draft.schema.key.predicates if each.argument.wide]
    if not predicates:
        return "a.p IS NOT NULL"
    predicate = draft.rng.choice(predicates)
    region = placed(predicate.argument.wide[0], draft.rng)
    radius = 15 * draft.schema.key.unit
    return predicate.spellings[0].format(key="a.p", argument=region, radius=radius)


def form(draft: Draft, d: str, low: str, high: str) -> tuple[str, Order]:
    rng, middle = draft.rng, draft.schema.table.rows // 2
    # Two bounds that contradict each other would leave no scan in the plan.
    count = rng.choice([0, 1, 1, 2])
    bounds = rng.sample(RANGES if count == 2 else BOUNDS, count)
    conditions = [bound.format(d=d, low=low, high=high, id=middle) for bound in bounds]
    filters = [rng.choice(KINDS), rng.choice(FLAGS), "a.id % 2 = 0", window(draft)]
    conditions += rng.sample(filters, rng.choice([0, 0, 1, 2]))
    query = f"SELECT a.id, {d} FROM t a"
    query += " WHERE " + " AND ".join(conditions) if conditions else ""
    if bounds and draft.chance(0.3):
        return query, Order.NONE
    query += f" ORDER BY 2 {rng.choice(DIRECTIONS)}"
    count = rng.choice([1, 10, 1000])
    if draft.chance(0.3):
        return f"{query} FETCH FIRST {count} ROWS WITH TIES", Order.LAST_COLUMN
    return f"{query}, a.id {rng.choice(['', 'DESC'])} LIMIT {count}", Order.TOTAL

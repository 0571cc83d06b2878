"""Conditions on the table `a`: spatial and plain ones, nested in AND, OR and NOT."""

from fuzz.drafts import Draft

EQUALITY = "{d} = {low}"
RANGES = (
    "{d} < {high}",
    "{high} >= {d}",
    "{d} <= {high}",
    "{d} > {low}",
    "{low} <= {d}",
    "{d} BETWEEN {low} AND {high}",
    "NOT {d} < {low}",
    "({d}, a.id) > ({low}, {id})",
    "({d}, a.id) < ({high}, {id})",
    "({d}, a.id) <= ({high}, {id})",
    "({d} > {low} OR {d} = {low} AND a.id > {id})",
)
BOUNDS = (EQUALITY, *RANGES)
UNINDEXED_BOUNDS = ("{d} <> {low}", "abs({d}) < {high}", "{d} IS NULL", "{d} IN ({low}, {high})")
KINDS = ("a.kind = 2", "a.kind IN (1, 3)", "a.kind > 1")
FLAGS = ("a.flag", "NOT a.flag")
PLAIN = (
    *KINDS,
    *FLAGS * 2,
    "a.kind = {number}",
    "{number} >= a.kind",
    "a.kind = ANY (ARRAY[{number}, 4, NULL])",
    "a.kind < 5000000000",
    "a.kind IS NULL",
    "a.flag IS NOT TRUE",
    "a.flag = ({number} > 1)",
    "a.label = '{label}'",
    "a.label IN ('{label}', '{other_label}')",
    "a.day >= '2020-01-20'",
    "a.day < date '2020-01-09' + {number}",
    "a.day IN ('2020-01-02', '2020-01-07')",
    "a.id = {id}",
    "a.id < {id}",
    "a.id % 7 = {number}",
    "a.closed IS NOT NULL",
    "a.closed > {id}",
    "a.tags @> ARRAY[{number}]",
    "a.home <@ box '(2,2),(8,9)'",
    "a.home <-> point(6, 6) < 4",
)


def bound(draft: Draft, distance: str) -> str:
    form = draft.rng.choice(UNINDEXED_BOUNDS if draft.chance(0.05) else BOUNDS)
    wrapper = draft.wrappers[distance]
    low = draft.radius("low", [0, 1, 5, 13, 25], wrapper)
    high = draft.radius("high", [0, 5, 13, 25, 40], wrapper)
    if wrapper.scale < 0:
        low, high = high, low
    row = draft.rng.randint(1, draft.schema.table.rows)
    # The distance of a row, as in paging: it lies exactly on the edge of the ring.
    if draft.chance(0.15):
        low = high = f"(SELECT {distance} FROM t a WHERE a.id = {row})"
    return form.format(d=distance, low=low, high=high, id=row)


def spatial(draft: Draft) -> str:
    predicates = draft.schema.palette.predicates
    if draft.chance(0.05):
        return f"{draft.key_sql} {draft.rng.choice(['IS NULL', 'IS NOT NULL'])}"
    if predicates and draft.chance(0.6):
        return draft.term(draft.rng.choice(predicates))
    return bound(draft, draft.distance())


def plain(draft: Draft) -> str:
    rng, schema = draft.rng, draft.schema
    if schema.predicates and draft.chance(0.25):
        return rng.choice(schema.predicates).format(t="a.")
    if draft.outer and draft.chance(0.3):
        return rng.choice(["a.kind = o.kind", "a.id > o.id", "o.kind = 1"])
    form = rng.choice(PLAIN + schema.table.further_conditions)
    number = draft.given("int", str(rng.randrange(5))) if "{number}" in form else None
    label, other_label = rng.sample(schema.table.labels, 2)
    row = rng.randint(1, schema.table.rows)
    return form.format(number=number, label=label, other_label=other_label, id=row)


def nested(draft: Draft, depth: int) -> str:
    if depth == 0 or draft.chance(0.3):
        return spatial(draft) if draft.chance(0.5) else plain(draft)
    if draft.chance(0.1):
        return f"NOT ({nested(draft, depth - 1)})"
    parts = [nested(draft, depth - 1) for _ in range(draft.rng.choice([2, 2, 3]))]
    return "(" + draft.rng.choice([" AND ", " OR ", " OR "]).join(parts) + ")"


def condition(draft: Draft) -> str:
    """Mostly one that an rtree index can serve, alone or in a bitmap with other indexes."""
    match draft.rng.randrange(8):
        case 0 | 1:
            return spatial(draft)
        case 2 | 3:
            return f"{spatial(draft)} AND {nested(draft, 1)}"
        case 4:
            return f"{spatial(draft)} AND ({plain(draft)} OR {plain(draft)})"
        case 5 | 6:
            return f"({spatial(draft)} OR {nested(draft, 1)})"
    return nested(draft, 2)

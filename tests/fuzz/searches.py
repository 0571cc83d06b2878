"""Calls of the search functions, each beside the plain SQL that it stands for.

They pass over keys that are not finite, which plain SQL cannot tell. So they get no odd values.
"""

from fuzz.drafts import Draft, Order, Statement
from fuzz.forms import ordinary
from fuzz.keys import Operation
from fuzz.searched_views import VIEWS
from fuzz.values import GRID, LINE, placed


def searched(draft: Draft) -> str:
    """Like `Draft.source`, with the views that only the functions search."""
    source = draft.source()
    if draft.chance(0.4):
        return source
    draft.relation = draft.rng.choice(list(VIEWS))
    return f"{draft.relation} a"


def any_region(draft: Draft) -> tuple[str, str] | None:
    """Now and then a region, and the condition over a key {p} that it stands for."""
    rng, key = draft.rng, draft.schema.key
    if draft.chance(0.7):
        return None
    if key.values.name == "point":
        regions = [each.argument.wide[0] for each in key.predicates if each.argument.wide]
        region = placed(rng.choice(regions), rng)
        return region, f"{{p}} <@ {region}"
    if key.name not in ("geometry", "geography"):
        return None
    # Off the grid, so that nothing lies along its border, where GEOS's two algorithms can disagree.
    x, y = (rng.randrange(GRID) + rng.uniform(0.1, 0.2) for _ in range(2))
    squares = [f"ST_Expand(ST_Point({x}, {y}), {reach})" for reach in (GRID * 0.6, 9.5, 4.5)]
    srid = "(SELECT max(ST_SRID(p::geometry)) FROM t)"
    region = "ST_SetSRID(ST_Union(ST_Difference({}, {}), {}), {})".format(*squares, srid)
    return region, f"ST_Covers({region}, {{p}}::geometry)"


def measured(draft: Draft) -> Operation:
    return draft.rng.choice([each for each in draft.schema.key.distances if each.metric])


def measured_from_a_column(draft: Draft) -> tuple[Operation, str]:
    """The column of `origins` must be fit for a key: no line, and no geography but points."""
    distance = measured(draft)
    while distance.argument is LINE:
        distance = measured(draft)
    is_key_type = distance.argument.name == draft.schema.key.values.name
    return distance, "p" if is_key_type else distance.argument.column


def between(distance: Operation, key: str, argument: str) -> str:
    return distance.spellings[0].format(key=key, argument=argument)


def knn(draft: Draft) -> Statement:
    rng, key, source = draft.rng, draft.schema.key, searched(draft)
    distance, k = measured(draft), rng.choice([1, 3, 10, 1000])
    origin = draft.given(distance.argument.name, ordinary(draft, distance.argument))
    d, is_farthest = between(distance, "a.p", origin), draft.chance(0.3)
    method = rng.choice(["best_first", "depth_first", "depth_first_minmax"])
    options = [f"method => '{method}'", f"farthest => {is_farthest}"]
    conditions = [f"{d} IS NOT NULL"]
    for name, comparison, steps in (("min_distance", ">=", 5), ("max_distance", "<=", 13)):
        if draft.chance(0.3):
            options.append(f"{name} => {steps * key.unit}")
            conditions.append(f"{d} {comparison} {steps * key.unit}")
    if region := any_region(draft):
        options.append(f"region => {region[0]}")
        conditions.append(region[1].format(p="a.p"))
    return draft.finish(
        f"""SELECT (item).id, distance FROM knn(NULL::{draft.relation}, {origin}, {k},
    '{distance.metric}', ties => true, key => 'p', {", ".join(options)})""",
        Order.LAST_COLUMN,
        meaning=f"""SELECT a.id, {d} FROM {source} WHERE {" AND ".join(conditions)}
    ORDER BY 2 {"DESC" * is_farthest} FETCH FIRST {k} ROWS WITH TIES""",
    )


def outer_table(draft: Draft) -> tuple[Operation, str, str, str]:
    """A distance, what `o` stands for, its column, and the condition that its row is not `a`'s.

    Call it once `a` is chosen.
    """
    distance, column = measured_from_a_column(draft)
    # The rows of a union are its own.
    if column == "p" and draft.relation != "united" and draft.chance(0.5):
        others = [name for name in ("t", *VIEWS) if name != draft.relation]
        other = draft.rng.choice(others)
        # Two views that get round the reader's policy do not tell which rows they share.
        if draft.schema.has_policy and draft.relation != "t":
            other = "t"
        return distance, other, column, "a.id <> o.id"
    return distance, "origins", column, "true"


def knn_join(draft: Draft) -> Statement:
    k, source = draft.rng.choice([1, 3]), searched(draft)
    distance, outer, column, is_other = outer_table(draft)
    d = between(distance, "a.p", f"o.{column}")
    return draft.finish(
        f"""SELECT (item).id, (neighbor).id, distance
    FROM knn_join(NULL::{outer}, NULL::{draft.relation}, {k}, '{distance.metric}', ties => true,
        key => '{column}', target_key => 'p')""",
        meaning=f"""SELECT o.id, n.* FROM {outer} o, LATERAL (SELECT a.id, {d} FROM {source}
    WHERE {is_other} AND {d} IS NOT NULL ORDER BY 2 FETCH FIRST {k} ROWS WITH TIES) n""",
    )


def closest_pairs(draft: Draft) -> Statement:
    k, source = draft.rng.choice([1, 10, 50]), searched(draft)
    distance, outer, column, is_other = outer_table(draft)
    d = between(distance, "a.p", f"o.{column}")
    region, inside = (column == "p" and any_region(draft)) or ("NULL", "true")
    conditions = [is_other, f"{d} IS NOT NULL", *(inside.format(p=p) for p in ("a.p", "o.p"))]
    method = draft.rng.choice(["heap", "range_first", "join_first"])
    return draft.finish(
        f"""SELECT (item).id, (neighbor).id, distance
    FROM closest_pairs(NULL::{outer}, NULL::{draft.relation}, {k}, {region}, '{distance.metric}',
        ties => true, method => '{method}', key => '{column}', target_key => 'p')""",
        Order.LAST_COLUMN,
        meaning=f"""SELECT o.id, a.id, {d} FROM {outer} o, {source} WHERE {" AND ".join(conditions)}
    ORDER BY 3 FETCH FIRST {k} ROWS WITH TIES""",
    )


def reverse_knn(draft: Draft) -> Statement:
    distance, k, source = measured(draft), draft.rng.choice([1, 4]), searched(draft)
    site = ordinary(draft, distance.argument)
    d, to_rival = between(distance, "a.p", site), between(distance, "a.p", "b.p")
    method = draft.rng.choice(["circle", "each"])
    others = f"SELECT FROM {draft.relation} b WHERE b.id <> a.id"
    # A site is taken to be the row that stands there, unless two do.
    has_twin = f"{d} = 0 AND EXISTS ({others} AND {to_rival} = 0)"
    return draft.finish(
        f"""SELECT (item).id, distance FROM reverse_knn(NULL::{draft.relation}, {site}, {k},
    metric => '{distance.metric}', method => '{method}', key => 'p')""",
        meaning=f"""SELECT a.id, {d} FROM {source} WHERE ({d} > 0 OR {has_twin})
    AND NOT EXISTS ({others} AND {to_rival} < {d} OFFSET {k - 1})""",
    )

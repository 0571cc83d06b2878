"""Queries on one table or several. None leaves its rows to chance: every LIMIT settles ties."""

from dataclasses import replace

from fuzz.conditions import bound, condition, plain, spatial
from fuzz.drafts import Draft, Order, Statement
from fuzz.forms import DIRECTIONS

# The first few are what an index can return without the table.
OUTPUTS = ("a.id", "a.id", "count(*)", "a.id, a.kind, a.flag", "a.p::text", "a.id, a.label, a.day")
LATE_CALLS = (
    "(count(*) OVER ())::int % 40",
    "(row_number() OVER (ORDER BY a.id))::int % 40",
    "generate_series(3, 33, 15)",
    "unnest(ARRAY[0, 25])",
)
AGGREGATE = "count(*)::int"
IN_MEMORY = {"nearest.join_above_rows": "0"}
IN_BATCHES = {"work_mem": "64", "hash_mem_multiplier": "1"}
IN_PARALLEL = dict.fromkeys(
    ("parallel_setup_cost", "parallel_tuple_cost", "min_parallel_table_scan_size"), "0"
)
JOIN_SETTINGS = [{}, IN_BATCHES, IN_PARALLEL], [5, 5, 1]


def narrowing(draft: Draft, distance: str) -> str:
    """A WHERE clause for a query that is ordered by `distance`, or nothing."""
    match draft.rng.randrange(6):
        case 0:
            return f" WHERE {plain(draft)}"
        case 1:
            return f" WHERE {bound(draft, distance)}"
        case 2:
            return f" WHERE {bound(draft, distance)} AND {plain(draft)}"
        case 3:
            return f" WHERE {condition(draft)}"
    return ""


def direction(draft: Draft) -> str:
    return draft.rng.choice(["", *DIRECTIONS])


def limit(draft: Draft) -> str:
    return f"LIMIT {draft.rng.choice([1, 3, 10, 1000])}" + draft.rng.choice(["", "", " OFFSET 2"])


def nearest_rows(draft: Draft, source: str, output: str = "a.id, {d} d") -> str:
    d = draft.distance()
    order = f"{d} {direction(draft)}, a.id {draft.rng.choice(['', 'DESC'])}"
    rows = f"{source}{narrowing(draft, d)}"
    return f"SELECT {output.format(d=d)} FROM {rows} ORDER BY {order} {limit(draft)}"


def filtered(draft: Draft) -> Statement:
    source, output = draft.source(), draft.rng.choice(OUTPUTS)
    return draft.finish(f"SELECT {output} FROM {source} WHERE {condition(draft)}")


def ordered(draft: Draft) -> Statement:
    source = draft.source()
    if draft.chance(0.5):
        return draft.finish(nearest_rows(draft, source), Order.TOTAL)
    d = draft.distance()
    rows = f"{source}{narrowing(draft, d)} ORDER BY {d} {direction(draft)}"
    match draft.rng.randrange(5):
        case 0:
            sql = f"SELECT {d} FROM {rows} {limit(draft)}"
        case 1:
            sql = f"SELECT DISTINCT ON ({d}) a.id, {d} FROM {rows}, a.id {limit(draft)}"
        case 2:
            sql = f"SELECT a.id, {d} FROM {rows}, {draft.distance()}, a.id {limit(draft)}"
            return draft.finish(sql, Order.TOTAL)
        case _:
            count = draft.rng.choice([1, 10, 1000])
            sql = f"SELECT a.id, {d} FROM {rows} FETCH FIRST {count} ROWS WITH TIES"
    return draft.finish(sql, Order.LAST_COLUMN)


def cut_short(draft: Draft) -> Statement:
    """The distance is only sorted by. Ties leave the rows to chance, but not their distances."""
    source, d = draft.source(), draft.distance()
    rows = f"SELECT a.id, a.p FROM {source}{narrowing(draft, d)} ORDER BY {d} {limit(draft)}"
    return draft.finish(f"SELECT {d} FROM ({rows}) a")


def aggregated(draft: Draft) -> Statement:
    source, d = draft.source(), draft.distance()
    rows = f"{source}{narrowing(draft, d)}"
    choices = [
        f"SELECT max({d}) FROM {rows}",
        f"SELECT min({d}), max({d}) FROM {rows}",
        f"SELECT a.kind, count(*), min({d}) FROM {rows} GROUP BY ROLLUP (a.kind)",
        f"SELECT {d}, count(*) FROM {rows} GROUP BY 1 ORDER BY 1 {direction(draft)} LIMIT 5",
        f"SELECT array_agg(a.id ORDER BY {d} {direction(draft)}, a.id) FROM {rows}",
    ]
    return draft.finish(draft.rng.choice(choices))


def windowed(draft: Draft) -> Statement:
    source, d = draft.source(), draft.distance()
    order = f"ORDER BY {d} {direction(draft)}"
    calls = [
        f"rank() OVER ({order})",
        f"row_number() OVER ({order}, a.id)",
        f"count(*) OVER (PARTITION BY a.kind {order})",
    ]
    ranked = f"SELECT a.id, {draft.rng.choice(calls)} n FROM {source}{narrowing(draft, d)}"
    return draft.finish(f"SELECT * FROM ({ranked}) ranked WHERE n <= 9")


def computed_origin(draft: Draft) -> Statement:
    """The origin holds a call that can be made only after the scan."""
    rng, source = draft.rng, draft.source()
    calls = [*LATE_CALLS]
    # Only a type that has an equality can be grouped by.
    if "btree" in draft.schema.key.rivals:
        calls.append(AGGREGATE)
    call = rng.choice(calls)
    grouping = " GROUP BY a.id, a.p" if call == AGGREGATE else ""
    distance = rng.choice(draft.schema.palette.distances)
    d = draft.term(distance, distance.argument.ordinary[0].format(x=f"({call})", y=9, i=1))
    where = f" WHERE {plain(draft)}" if draft.chance(0.3) else ""
    order = f"ORDER BY 2 {direction(draft)}, 1 {limit(draft)}"
    return draft.finish(f"SELECT a.id, {d} FROM {source}{where}{grouping} {order}", Order.TOTAL)


def joined(draft: Draft) -> Statement:
    source, outer = draft.source(), draft.outer_source()
    on = condition(draft)
    pairs = draft.rng.choice(
        [
            f"{outer} JOIN {source} ON {on}",
            f"{outer} JOIN {source} ON {on}",
            f"{outer} LEFT JOIN {source} ON {on}",
            f"{outer} LEFT JOIN {source} ON {on}",
            f"{outer} RIGHT JOIN {source} ON {on}",
            f"{outer} FULL JOIN {source} ON a.kind = o.kind AND {on}",
            f"{outer} LEFT JOIN {source} ON a.kind = o.kind WHERE {on}",
            f"origins x LEFT JOIN ({outer} JOIN {source} ON {on}) ON x.id = a.kind",
            f"origins x LEFT JOIN {outer} ON x.id = o.id + 1 LEFT JOIN {source} ON {on}",
        ]
    )
    return draft.finish(f"SELECT o.id, a.id FROM {pairs}")


def joined_in_memory(draft: Draft) -> Statement:
    """By the spatial join, if the schema allows it: whole or in batches, repeated, or shared."""
    rng, source, column = draft.rng, draft.source(), draft.schema.key.values.column
    outer = draft.outer_source()
    if draft.chance(0.4):
        draft.outer = outer = f"(SELECT id, kind, p {column} FROM t WHERE id % 9 = 1) o"
    predicates = [each for each in draft.schema.palette.predicates if "ST_" in each.spellings[0]]
    # A radius that is a column is for a nested loop.
    draft.outer = None
    on = draft.term(rng.choice(predicates), f"o.{column}", beside=outer)
    draft.outer, draft.outer_columns = outer, []
    pairs = f"{outer} JOIN {source} ON {on}" + (f" AND {plain(draft)}" if draft.chance(0.4) else "")
    choices = [
        f"SELECT o.id, a.id, a.label, a.tags FROM {pairs}",
        f"SELECT o.id, count(*), sum(a.id) FROM {pairs} GROUP BY 1",
        f"SELECT x.id, o.id, a.id FROM origins x LEFT JOIN ({pairs}) ON x.id = a.kind",
        f"SELECT n, (SELECT sum(o.id * a.id) FROM {pairs} WHERE {rng.choice('oa')}.id > n)"
        " FROM generate_series(1, 3) n",
    ]
    statement = draft.finish(rng.choice(choices))
    return replace(statement, steering=IN_MEMORY | rng.choices(*JOIN_SETTINGS)[0])


def semi_joined(draft: Draft) -> Statement:
    source, outer = draft.source(), draft.outer_source()
    on, negation = condition(draft), draft.rng.choice(["", "NOT "])
    choices = [
        f"SELECT o.id FROM {outer} WHERE {negation}EXISTS (SELECT FROM {source} WHERE {on})",
        f"SELECT a.id FROM {source} WHERE {negation}EXISTS (SELECT FROM {outer} WHERE {on})",
        f"SELECT o.id FROM {outer} WHERE o.kind {negation}IN"
        f" (SELECT a.kind FROM {source} WHERE {on})",
        f"SELECT o.id, (SELECT count(*) FROM {source} WHERE {on}) FROM {outer}",
    ]
    return draft.finish(draft.rng.choice(choices))


def lateral(draft: Draft) -> Statement:
    source, outer = draft.source(), draft.outer_source()
    if draft.chance(0.4):
        ids = nearest_rows(draft, source, "a.id")
        return draft.finish(f"SELECT o.id, ARRAY({ids}) FROM {outer}")
    join = draft.rng.choice(["JOIN", "LEFT JOIN"])
    rows = nearest_rows(draft, source)
    return draft.finish(f"SELECT o.id, n.* FROM {outer} {join} LATERAL ({rows}) n ON true")


def swept(draft: Draft, laps: int = 1) -> Statement:
    """One operator from many places, since a wrong box shows only where an edge crosses it."""
    outer = draft.sweeping_source(laps)
    if draft.chance(0.25):
        rows = f"t a ORDER BY {draft.distance()} {direction(draft)}, a.id LIMIT 20"
    else:
        rows = f"t a WHERE {spatial(draft)} OFFSET 0"
    ids = f"SELECT count(*), sum(id * id) FROM (SELECT a.id FROM {rows}) found"
    return draft.finish(f"SELECT o.id, n.* FROM {outer}, LATERAL ({ids}) n")


def swept_often(draft: Draft) -> Statement:
    """So many searches that the scan comes to keep all its leaves."""
    statement = swept(draft, 90)
    return replace(statement, steering=statement.steering | {"enable_memoize": "off"})


def layered(draft: Draft) -> Statement:
    """Conditions and orders that the planner moves between the levels of a query, or must not."""
    rng, source = draft.rng, draft.source()
    match rng.randrange(4):
        case 0:
            arms = [f"SELECT a.id FROM {source} WHERE {condition(draft)}" for _ in range(2)]
            return draft.finish(rng.choice([" UNION ALL ", " INTERSECT ", " EXCEPT "]).join(arms))
        case 1:
            rows = f"SELECT * FROM {source} WHERE {condition(draft)}"
            how = rng.choice(["", "MATERIALIZED "])
            return draft.finish(
                f"WITH c AS {how}({rows}) {nearest_rows(draft, 'c a')}", Order.TOTAL
            )
        case 2:
            inner = nearest_rows(draft, source, "a.*")
            return draft.finish(f"SELECT a.id FROM ({inner}) a WHERE {condition(draft)}")
    d = draft.distance()
    measured = f"(SELECT a.id, {d} d FROM {source}) m"
    radius = draft.radius("high", [5, 13], draft.wrappers[d])
    sql = f"SELECT * FROM {measured} WHERE d < {radius} ORDER BY d {direction(draft)}, id LIMIT 9"
    return draft.finish(sql, Order.TOTAL)

"""Seeded queries made of the planner's forms, each compared with its sequential plan."""

import random
from dataclasses import dataclass

import pytest

from support.oracle import exact, indexed_rows, sequential_rows
from support.plans import settings
from support.tables import indexed_table

QUERIES = 60


@dataclass
class Key:
    type: str
    # Over x and y, which are whole numbers so that there are ties, and the row number i.
    value: str
    operators: tuple = ("<->",)
    origin_type: str = "point"
    origin: str = "({x},{y})"
    odd: str = "NULL"
    # The distance across one step of the grid.
    unit: float = 1.0
    options: str = "max_entries = 4"
    window: str = "p IS NOT NULL"


KEYS = {
    "point": Key(
        "point",
        "point(x, y)",
        ("<->", "<+>"),
        odd="point(CASE WHEN i % 2 = 0 THEN 'NaN' ELSE 'Infinity'::float8 END, y)",
        window="p <@ box '(5,5),(35,30)'",
    ),
    "globe": Key("point", "point(x, y)", ("<~>",), odd="point('NaN', y)", unit=1e5),
    "to circle": Key("point", "point(x, y)", origin_type="circle", origin="<({x},{y}),3>"),
    "box": Key(
        "box", "box(point(x, y), point(x + 1, y + i % 3))", window="p && box '(5,5),(35,30)'"
    ),
    "circle": Key("circle", "circle(point(x, y), i % 3 * 0.7)"),
    "polygon": Key("polygon", "polygon(5, circle(point(x, y), 1 + i % 2))"),
    "lseg": Key("lseg", "lseg(point(x, y), point(x + 2, y - i % 3))"),
    "path": Key("path", "popen(path(polygon(4, circle(point(x, y), 1))))"),
    "array": Key(
        "float8[]",
        "ARRAY[x, y, i % 4]",
        ("<->", "<+>"),
        "float8[]",
        "{{{x},{y},1}}",
        odd="ARRAY[x, 'NaN', y]",
        options="max_entries = 4, dimensions = 3",
    ),
    "geometry": Key(
        "geometry",
        "CASE WHEN i % 2 = 0 THEN ST_Point(x, y) ELSE ST_Buffer(ST_Point(x, y), 1, 2) END",
        origin_type="geometry",
        origin="POINT({x} {y})",
        odd="'POLYGON EMPTY'",
        window="ST_Intersects(p, ST_MakeEnvelope(5, 5, 35, 30))",
    ),
    "geography": Key(
        "geography",
        "ST_Point(x, y)::geography",
        origin_type="geography",
        origin="POINT({x} {y})",
        odd="'POINT EMPTY'",
        unit=1e5,
        window="ST_DWithin(p, 'POINT(20 20)', 1.5e6)",
    ),
}
BOUNDS = [
    "{d} < {high}",
    "{high} >= {d}",
    "{d} > {low}",
    "{d} BETWEEN {low} AND {high}",
    "NOT {d} < {low}",
    "({d}, id) > ({low}, 300)",
    "({d}, id) <= ({high}, 300)",
    "({d} > {low} OR {d} = {low} AND id > 300)",
]
KINDS = ["kind = 2", "kind IN (1, 3)", "kind > 1"]
DIRECTIONS = ["", "DESC", "DESC NULLS LAST", "NULLS FIRST"]


def fill(db, key, rng):
    rows = f"""SELECT i, CASE WHEN i % 50 = 0 THEN NULL WHEN i % 41 = 0 THEN {key.odd}
            ELSE {key.value} END, i % 5, i % 3 = 0
        FROM (SELECT i, floor(random() * 40) x, floor(random() * 40) y
            FROM generate_series(1, 600) i) grid"""
    columns = f"p {key.type}, kind int, flag bool"
    layout = rng.choice(["(p)", "(p, kind, flag)", "(p, flag) INCLUDE (id, kind)"])
    indexed_table(db, columns, rows, packed=rng.random() < 0.5, key=layout, options=key.options)
    db.execute("VACUUM t")
    db.execute("DELETE FROM t WHERE id % 17 = 0")
    db.execute(f"""DROP TABLE IF EXISTS parts; CREATE TABLE parts (LIKE t) PARTITION BY HASH (id);
        CREATE TABLE part_0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE part_1 (flag bool, kind int, p {key.type}, id int);
        ALTER TABLE parts ATTACH PARTITION part_1 FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO parts SELECT * FROM t;
        CREATE INDEX ON parts USING rtree {layout} WITH ({key.options}); ANALYZE parts""")


def template(key, rng):
    """A query with {origin}, {low} and {high} to fill in, and whether its order is fixed."""
    operands = rng.sample(["p", "{origin}"], 2)
    d = "(" + f" {rng.choice(key.operators)} ".join(operands) + ")"
    bounds = rng.sample(BOUNDS, rng.choice([0, 1, 1, 2]))
    conditions = [bound.replace("{d}", d) for bound in bounds]
    filters = [rng.choice(KINDS), rng.choice(["flag", "NOT flag"]), "id % 2 = 0", key.window]
    conditions += rng.sample(filters, rng.choice([0, 0, 1, 2]))
    query = f"SELECT id, {d} FROM {rng.choice(['t', 't', 'parts'])}"
    query += " WHERE " + " AND ".join(conditions) if conditions else ""
    if bounds and rng.random() < 0.3:
        return query, False
    query += f" ORDER BY 2 {rng.choice(DIRECTIONS)}"
    if rng.random() < 0.3:
        return f"{query} FETCH FIRST {rng.choice([1, 10, 1000])} ROWS WITH TIES", False
    return f"{query}, id {rng.choice(['', 'DESC'])} LIMIT {rng.choice([1, 10, 1000])}", True


def statement(db, key, rng, query):
    """Gives the query its arguments as constants, as parameters or from an outer row."""
    origin = key.origin.format(x=rng.randint(-5, 45), y=rng.randint(-5, 45))
    low = rng.choice([0, 1, 5, 13, 25]) * key.unit
    high = low + rng.choice([0, 1, 5, 40]) * key.unit
    values = f"'{origin}'::{key.origin_type}", f"{low}::float8", f"{high}::float8"

    def given(origin, low, high):
        return query.format(origin=origin, low=low, high=high)

    match rng.choice(["constants", "parameters", "lateral"]):
        case "constants":
            return given(*values)
        case "parameters":
            db.execute("DEALLOCATE ALL")
            types = f"{key.origin_type}, float8, float8"
            db.execute(f"PREPARE q ({types}) AS {given('$1', '$2', '$3')}")
            return f"EXECUTE q ({', '.join(values)})"
    rows = f"({', '.join(values)}), (NULL, 0, 1), ({values[0]}, {key.unit}, {9 * key.unit})"
    inner = given("o.origin", "o.low", "o.high")
    return f"SELECT n.* FROM (VALUES {rows}) o (origin, low, high), LATERAL ({inner} OFFSET 0) n"


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.postgis] * name.startswith("geo")) for name in KEYS],
)
def test_generated_queries_match_their_sequential_plans(db, name):
    key, rng = KEYS[name], random.Random(name)
    rows_seen = 0
    for number in range(QUERIES):
        if number % 20 == 0:
            fill(db, key, rng)
        text, is_fixed = template(key, rng)
        query = statement(db, key, rng, text)
        with settings(db, {"plan_cache_mode": "force_generic_plan"}):
            actual = indexed_rows(db, query)
            db.execute("DISCARD PLANS")
            expected = sequential_rows(db, query)
        if "ORDER BY" in text:
            assert exact(d for _, d in actual) == exact(d for _, d in expected), (text, query)
        arrange = list if is_fixed else sorted
        assert arrange(exact(actual)) == arrange(exact(expected)), (text, query)
        rows_seen += len(actual)
    assert rows_seen > 10 * QUERIES

"""WHERE operators on points and shapes, as index and bitmap scans."""

import pytest

from support.oracle import assert_same_order, assert_same_rows
from support.plans import scalar
from support.tables import both_ways, indexed_table

SCANS = ["Index Scan", "Bitmap Index Scan"]
# On a grid, or off it by less or more than the operators' tolerance.
AT = "floor(random() * 12) + (ARRAY[0, 0, 9e-7, -9e-7, 3e-6, 0.5])[1 + floor(random() * 6)]"
POINT = f"point({AT}, {AT})"
NEAR = "p + point(floor(random() * 3), floor(random() * 3))"
VALUES = {
    "point": ("p", ["(NaN,1)", "(Infinity,3)", "(3,-Infinity)"]),
    "box": (f"box(p, {NEAR})", ["(NaN,1),(2,2)", "(Infinity,3),(1,1)"]),
    "circle": ("circle(p, floor(random() * 5) / 2 - 0.5)", ["<(1,1),Infinity>", "<(NaN,1),1>"]),
    "polygon": (
        f"format('(%s,%s,%s)', p, {NEAR}, {NEAR})::polygon",
        ["((1,1))", "((0,0),(NaN,1),(1,0))"],
    ),
    "lseg": (f"lseg(p, {NEAR})", ["[(NaN,1),(2,2)]"]),
}
BETWEEN_SHAPES = ["<<", "&<", "&&", "&>", ">>", "~=", "@>", "<@", "&<|", "<<|", "|>>", "|&>"]
OPERATORS = {
    "point": [
        *((operator, "point") for operator in ["<<", ">>", "<<|", "|>>", "<^", ">^", "~="]),
        *(("<@", kind) for kind in ("box", "circle", "polygon")),
    ],
    "lseg": [("<@", "box"), ("?#", "box")],
} | {
    kind: [*((operator, kind) for operator in BETWEEN_SHAPES), ("@>", "point")]
    for kind in ("box", "circle", "polygon")
}


def values(kind, count):
    expression, odd = VALUES[kind]
    return f"""SELECT i, {expression}
        FROM (SELECT i, {POINT} AS p FROM generate_series(1, {count}) i OFFSET 0) points
        UNION ALL SELECT 0, unnest(ARRAY{odd}::{kind}[] || NULL::{kind})"""


@both_ways
@pytest.mark.parametrize("kind", OPERATORS)
def test_every_operator_gives_the_sequential_rows(db, packed, kind):
    indexed_table(db, f"p {kind}", values(kind, 300), packed=packed)
    db.execute("SET enable_material = off")
    for operator, argument in OPERATORS[kind]:
        db.execute(f"CREATE TABLE q (n, v) AS {values(argument, 25)}")
        if argument == kind:
            db.execute("INSERT INTO q SELECT id, p FROM t WHERE id BETWEEN 1 AND 3")
        query = f"""SELECT n, v::text, (SELECT row(count(*), sum(id)) FROM t WHERE p {operator} v)
            FROM q"""
        for scan in SCANS:
            found = assert_same_rows(db, query, node_type=scan)
        assert any(row[2][0] != "0" for row in found), operator
        db.execute("DROP TABLE q")


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize(
    "condition",
    [
        "p IS NULL",
        "p IS NOT NULL",
        "p >> '(3,3)' AND p <<| '(8,8)' AND p <@ circle '<(5,5),3>'",
        "box '(2,2),(Infinity,4)' @> p",
        "p <@ ANY (ARRAY[box '(0,0),(1,1)', NULL, '(9,9),(12,12)', '(0,0),(2,1)'])",
    ],
)
def test_null_tests_conjunctions_and_arrays(db, scan, condition):
    indexed_table(db, "p point", values("point", 500))
    assert assert_same_rows(db, f"SELECT id FROM t WHERE {condition}", node_type=scan)


@pytest.mark.parametrize(
    "condition",
    ["p >> '(6,0)'", "p <@ polygon '((0,0),(12,0),(12,12),(6,1),(0,12))'", "p IS NOT NULL"],
)
def test_conditions_combine_with_the_ordering(db, condition):
    indexed_table(db, "p point", values("point", 500))
    query = f"SELECT id, p <-> point(5, 9) FROM t WHERE {condition} ORDER BY 2"
    for limit in [3, None]:
        assert_same_order(db, query, limit=limit)


def test_an_exclusion_constraint_works(db):
    db.execute("CREATE TABLE plots (b box, EXCLUDE USING rtree (b WITH &&) WITH (max_entries = 4))")
    add = """INSERT INTO plots SELECT box(point(2 * i, 0), point(2 * i + 1, 1))
        FROM generate_series(1, %s) i, generate_series(1, 2) ON CONFLICT DO NOTHING"""
    db.execute(add, [100])
    db.execute(add, [150])
    assert scalar(db, "SELECT count(*) FROM plots") == 150


def test_a_point_with_a_nan_is_left_to_each_polygon(db):
    rows = """SELECT i, CASE WHEN i % 2 = 0 THEN polygon(path '((0,0))' + point(i, i))
        ELSE polygon(5, circle(point(i, i), 2)) END FROM generate_series(1, 99) i"""
    indexed_table(db, "p polygon", rows)
    points = ["29, 'NaN'", "'NaN', 29", "29, 'Infinity'"]
    found = [assert_same_rows(db, f"SELECT id FROM t WHERE p @> point({it})") for it in points]
    assert any(found)

"""ORDER BY on columns of shapes and of arrays."""

import pytest

from harness import data
from support.oracle import assert_same_order, assert_same_rows
from support.plans import scalar
from support.tables import both_ways, indexed_table, raises

NEAREST = "SELECT id, p <-> %s::point FROM t ORDER BY 2"
SHAPES = {
    "box": "box(a, b)",
    "circle": "circle(a, a <-> b)",
    "lseg": "lseg(a, b)",
    "polygon": "format('(%s,%s,%s)', a, b, c)::polygon",
    "path": "format(CASE mod(i, 2) WHEN 0 THEN '(%s,%s,%s)' ELSE '[%s,%s,%s]' END, a, b, c)::path",
}
ODD = {
    "box": ["(1,1),(1,1)", "(NaN,1),(2,2)", "(Infinity,Infinity),(-Infinity,-Infinity)"],
    "circle": ["<(1,1),0>", "<(9,9),Infinity>", "<(NaN,0),1>", "<(Infinity,0),1>"],
    "lseg": ["[(1,1),(1,1)]", "[(NaN,1),(2,2)]", "[(0,3),(Infinity,3)]"],
    "polygon": ["((1,1))", "((1,1),(2,2))", "((0,0),(NaN,1),(1,0))"],
    "path": ["[(50,50)]", "((1,1))", "[(0,0),(NaN,1),(1,0)]"],
}


def shapes(kind, offset, scale):
    def near(base, size):
        side = f"(ARRAY[0, 1e-7, random(), random()])[1 + floor(random() * 4)] * {size}"
        return f"{base} + point({side}, -{side})"

    return f"""SELECT i, {SHAPES[kind]} FROM (
        SELECT i, a, {near("a", scale / 20)} AS b, {near("a", -scale / 20)} AS c
        FROM (SELECT i, {near(f"point({offset}, {offset})", scale)} AS a
              FROM generate_series(1, 400) i OFFSET 0) corners OFFSET 0) vertices"""


@both_ways
@pytest.mark.parametrize("kind", SHAPES)
def test_no_bound_exceeds_the_operator_at_any_scale(db, packed, kind):
    for offset, scale in [
        (0, 1e-7),
        (0, 1e-3),
        (0, 1),
        (1e7, 1),
        (1e7, 1e7),
        (1e15, 100),
        (0, 1e30),
    ]:
        indexed_table(db, f"p {kind}", shapes(kind, offset, scale), packed=packed)
        for x, y in [(0, 0), (0.4, -0.5), (-3, 2)]:
            assert_same_order(db, NEAREST, [f"({offset + x * scale},{offset + y * scale})"])


@both_ways
@pytest.mark.parametrize("kind", SHAPES)
def test_degenerate_and_non_finite_shapes(db, packed, kind):
    odd = f"SELECT 0, unnest(ARRAY{ODD[kind]}::{kind}[] || NULL::{kind})"
    indexed_table(db, f"p {kind}", f"{shapes(kind, 0, 9)} UNION ALL {odd}", packed=packed)
    for origin in ["(0,0)", "(4,-4)", "(NaN,0)"]:
        assert_same_order(db, NEAREST, [origin])


@both_ways
def test_rounded_circle_bounds(db, packed):
    rows = "SELECT i, circle(point(i / 10.0, 0), 0.03) FROM generate_series(1, 1000) i"
    indexed_table(db, "p circle", rows, packed=packed)
    assert [row[0] for row in assert_same_order(db, NEAREST, ["(-0.7,0)"])] == list(range(1, 1001))


@pytest.mark.parametrize("scale", [1e-3, 1, 1e9])
def test_polygons_that_nearly_tie_keep_the_operators_order(db, scale):
    outline = f"path '((3,-1),(3,2),(4,3),(7,0),(4,-2))' * point({scale}, 0)"
    starting_elsewhere = f"path '((3,2),(4,3),(7,0),(4,-2),(3,-1))' * point({scale}, 0)"
    rows = f"""SELECT i, polygon(shape * point(cos(i), sin(i))) FROM generate_series(1, 500) i,
        (VALUES ({outline}), ({starting_elsewhere})) shapes (shape)"""
    indexed_table(db, "p polygon", rows)
    assert len({row[1] for row in assert_same_order(db, NEAREST, ["(0,0)"])}) > 1


@both_ways
def test_toasted_polygons_and_an_expression(db, packed):
    rows = "SELECT i, polygon(3000, circle(point(i, mod(i, 5)), 2)) FROM generate_series(1, 30) i"
    indexed_table(db, "p polygon", rows, packed=packed)
    toast = "SELECT pg_relation_size(reltoastrelid) FROM pg_class WHERE relname = 't'"
    assert scalar(db, toast) > 0
    assert_same_order(db, NEAREST, ["(12,9)"], limit=10)
    db.execute("CREATE INDEX ON t USING rtree (path(p))")
    assert_same_order(db, "SELECT id, path(p) <-> point(12, 2) FROM t ORDER BY 2", limit=10)


def test_real_counties_and_their_edges(db):
    data.load_counties(db)
    db.execute("""CREATE TABLE edges AS
        SELECT lseg(lag(v) OVER (PARTITION BY ctid ORDER BY n), v) AS outline
        FROM (SELECT ctid, n, m[1]::point AS v FROM counties,
              regexp_matches(outline::text, '\\([^()]+\\)', 'g') WITH ORDINALITY AS x (m, n)) s""")
    for table in ["counties", "edges"]:
        db.execute(f"CREATE INDEX ON {table} USING rtree (outline)")
        db.execute(f"ANALYZE {table}")
        query = f"SELECT ctid, outline <-> %s::point FROM {table} ORDER BY 2"
        for origin in ["(-122.4,37.8)", "(-87.6,41.9)", "(-40,30)", "(179,52)"]:
            assert_same_order(db, query, [origin], limit=50, force=False)
    assert (
        len(assert_same_rows(db, "SELECT ctid FROM counties WHERE outline @> point(-98, 38)")) == 1
    )


@both_ways
@pytest.mark.parametrize("dimensions", range(1, 9))
def test_arrays_of_each_length(db, packed, dimensions):
    def array(first):
        return f"ARRAY[{', '.join([first] + ['round(random() * 9)'] * (dimensions - 1))}]::float8[]"

    firsts = ["'NaN'", "'Infinity'", "1e200", "1e-200"]
    odd = " UNION ALL ".join(f"SELECT 0, {array(first + '::float8')}" for first in firsts)
    rows = f"""SELECT i, {array("random() * 9")} FROM generate_series(1, 400) i
        UNION ALL {odd} UNION ALL SELECT 0, NULL"""
    options = f"max_entries = 4, dimensions = {dimensions}"
    indexed_table(db, "p float8[]", rows, packed=packed, options=options)
    for operator in ["<->", "<+>"]:
        for first in [4.5, 0.0, float("nan"), float("inf")]:
            query = f"SELECT id, p {operator} %s::float8[] FROM t ORDER BY 2"
            assert_same_order(db, query, [[first] + [3.0] * (dimensions - 1)])


def test_array_distances_have_their_known_values(db):
    assert scalar(db, "SELECT '{1,2,3}'::float8[] <-> '{3,5,9}'") == 7
    assert scalar(db, "SELECT '{1,2,3}'::float8[] <+> '[0:2]={3,5,9}'") == 11


@pytest.mark.parametrize(
    ("value", "sqlstate", "words"),
    [
        ("{1,2}", "22023", "length 2, where 3"),
        ("{}", "22023", "length 0"),
        ("{1,NULL,3}", "22004", "NULL element"),
        ("{{1,2,3}}", "2202E", "nested"),
    ],
)
def test_an_array_that_is_no_point_is_refused(db, value, sqlstate, words):
    indexed_table(db, "p float8[]", "VALUES (1, '{1,2,3}')", options="dimensions = 3")
    assert words in raises(db, sqlstate, "INSERT INTO t VALUES (2, %s)", [value]).message_primary
    for index_scans in ["on", "off"]:
        db.execute(f"SET enable_sort = off; SET enable_indexscan = {index_scans}")
        query = "SELECT id FROM t ORDER BY p <-> %s::float8[]"
        assert words in raises(db, sqlstate, query, [value]).message_primary


@pytest.mark.parametrize("far", ["1e18", "1e150"])
def test_a_vast_box_is_as_near_as_postgresql_finds_it(db, far):
    rows = "SELECT i, box(point(i % 9, 30 + i / 9)) FROM generate_series(1, 90) i"
    indexed_table(db, "p box", f"{rows} UNION ALL SELECT 0, '({far},21),(18,21)'")
    db.execute("CREATE TABLE o AS SELECT point(-2, 22) p")
    query = "SELECT id, p <-> point(-2, 22) FROM t"
    assert assert_same_order(db, f"{query} ORDER BY 2", limit=1) == [(0, 1)]
    assert assert_same_rows(db, f"{query} WHERE p <-> point(-2, 22) < 2") == [(0, 1)]
    for call in ("knn(NULL::t, point(-2, 22), 1)", "closest_pairs(NULL::t, NULL::o)"):
        assert db.execute(f"SELECT (item).id, distance FROM {call}").fetchall() == [(0, 1)]
    join = "SELECT (neighbor).id, distance FROM knn_join(NULL::o, NULL::t)"
    assert db.execute(join).fetchall() == [(0, 1)]

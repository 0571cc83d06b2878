"""ORDER BY a distance on a point column."""

import psycopg
import pytest

from support.oracle import assert_same_order, assert_same_rows, exact, indexed_rows, sequential_rows
from support.plans import assert_uses_rtree, buffers, scalar, settings
from support.tables import both_ways, indexed_table, raises

OPERATORS = ["<->", "<~>", "<+>"]
GLOBE = "SELECT i, point(random() * 720 - 360, random() * 180 - 90) FROM generate_series(1, 1500) i"
ODD_POINTS = ["(NaN,0)", "(0,NaN)", "(Infinity,0)", "(-Infinity,NaN)", "(Infinity,-Infinity)"]
ODD = f"{GLOBE} UNION ALL SELECT -1, unnest(ARRAY{ODD_POINTS}::point[] || NULL::point)"


def nearest(operator, origin="%s::point", where="true"):
    return f"SELECT id, p {operator} {origin} FROM t WHERE {where} ORDER BY 2"


@both_ways
@pytest.mark.parametrize("operator", OPERATORS)
def test_any_origin_gives_the_sequential_order(db, packed, operator):
    indexed_table(db, "p point", ODD, packed=packed)
    for origin in ["(0,0)", "(179.9,12)", "(-360,-90)", "(33,90)", *ODD_POINTS]:
        for limit in [1, 10, None]:
            assert_same_order(db, nearest(operator), [origin], limit=limit)


@both_ways
def test_odd_keys_come_last_and_odd_origins_give_every_row(db, packed):
    rows = "VALUES (1, NULL), (2, '(NaN,0)'::point), (3, '(Infinity,0)'), (4, '(1,0)')"
    indexed_table(db, "p point", rows, packed=packed)
    assert [row[0] for row in assert_same_order(db, nearest("<->"), ["(0,0)"])] == [4, 3, 2, 1]
    null_origin = nearest("<->", "(SELECT NULL::point)")
    assert [row[1] for row in assert_same_order(db, null_origin)] == [None] * 4


@both_ways
def test_rounded_bounds_keep_the_order(db, packed):
    rows = "SELECT i, point(1e7 + i / 100.0, 1e7) FROM generate_series(0, 9999) i"
    indexed_table(db, "p point", rows, packed=packed)
    found = assert_same_order(db, nearest("<->", "point(1e7 - 1, 1e7)"))
    assert [row[0] for row in found] == list(range(10000))


@pytest.mark.parametrize("scale", ["1e-200", "1", "1e200"])
def test_near_ties_are_settled_by_the_operator(db, scale):
    rows = f"SELECT i, point(cos(i) * {scale}, sin(i) * {scale}) FROM generate_series(1, 5000) i"
    indexed_table(db, "p point", rows, options="")
    found = assert_same_order(db, nearest("<->"), ["(0,0)"])
    assert len({row[1] for row in found}) > 1


@both_ways
def test_with_ties_and_cursors_and_filters(db, packed):
    ring = "VALUES (4, point(1, 0)), (3, point(0, 1)), (2, point(-1, 0)), (1, point(0, -1))"
    far = "SELECT i, point(i, i) FROM generate_series(5, 200) i"
    indexed_table(db, "p point", f"{ring} UNION ALL {far}", packed=packed)
    query = nearest("<->", "point(0, 0)")
    assert len(assert_same_rows(db, f"{query} FETCH FIRST 1 ROW WITH TIES")) == 4
    assert_same_order(db, nearest("<->", "point(0, 0)", "mod(id, 7) = 3"), limit=5)
    with db.transaction(), settings(db, {"enable_sort": "off"}):
        assert_uses_rtree(db, f"DECLARE c CURSOR FOR {query}")
        db.execute(f"DECLARE c CURSOR FOR {query}")
        fetched = [row for _ in range(30) for row in db.execute("FETCH 7 FROM c")]
    assert [row[1] for row in fetched] == [row[1] for row in sequential_rows(db, query)]


@pytest.mark.parametrize("operator", OPERATORS)
def test_lateral_and_prepared_statements_use_the_index_unaided(db, operator):
    indexed_table(db, "p point", ODD, options="")
    lateral = f"""SELECT q.id, n.d FROM (SELECT * FROM t WHERE id < 40) q,
        LATERAL (SELECT t.p {operator} q.p AS d FROM t ORDER BY 1 LIMIT 3) n"""
    assert_same_rows(db, lateral, force=False)

    db.execute("SET plan_cache_mode = force_generic_plan")
    db.execute(f"PREPARE near(point) AS SELECT $1 {operator} p FROM t ORDER BY 1 LIMIT 5")
    for origin in ["'(1,2)'", "'(-100,50)'", "NULL"]:
        plain = f"SELECT {origin}::point {operator} p FROM t ORDER BY 1 LIMIT 5"
        found = indexed_rows(db, f"EXECUTE near({origin})", force=False)
        assert exact(found) == exact(sequential_rows(db, plain))


def test_a_second_distance_breaks_ties(db):
    indexed_table(db, "p point", "SELECT i, point(mod(i, 9), i / 9) FROM generate_series(1, 900) i")
    query = "SELECT p <-> '(4,9)'::point, p <+> '(0,0)' FROM t ORDER BY 1, 2 LIMIT 50"
    assert indexed_rows(db, query) == sequential_rows(db, query)


@both_ways
def test_one_place_costs_a_few_pages(db, packed):
    count = 1_000_000 if packed else 50_000
    rows = f"SELECT i, point(0, 0) FROM generate_series(1, {count}) i UNION ALL SELECT 0, '(1,1)'"
    indexed_table(db, "p point", rows, packed=packed, options="")
    assert indexed_rows(db, nearest("<->", "point(1, 1)") + " LIMIT 1", force=False) == [(0, 0)]
    for origin in ["point(0, 0)", "point(-3, 0.1)"]:
        for operator in OPERATORS:
            assert buffers(db, nearest(operator, origin) + " LIMIT 10") < 25


@both_ways
def test_great_circles_have_their_known_lengths(db, packed):
    rows = """VALUES (1, point(1.5, 60)), (2, '(0,61)'), (3, '(179.5,0)'), (4, '(-177,0)')
        UNION ALL SELECT i, point(i, -50) FROM generate_series(5, 90) i"""
    indexed_table(db, "p point", rows, packed=packed)

    def first_two(operator, origin):
        found = assert_same_order(db, nearest(operator), [origin], limit=2)
        return [(row, round(distance)) for row, distance in found]

    assert first_two("<~>", "(0,60)") == [(1, 83395), (2, 111195)]
    assert first_two("<->", "(0,60)")[0][0] == 2
    assert first_two("<~>", "(-179.5,0)") == [(3, 111195), (4, 277988)]


@both_ways
def test_swapped_axes_are_refused_on_both_plans(db, packed):
    indexed_table(db, "p point", GLOBE, packed=packed)

    def assert_refused(origin):
        for rows in (indexed_rows, sequential_rows):
            with pytest.raises(psycopg.errors.NumericValueOutOfRange) as caught:
                rows(db, nearest("<~>") + " LIMIT 1", [origin])
            assert "(49.3,-123.1)" in caught.value.diag.message_primary
            assert "(longitude, latitude)" in caught.value.diag.message_hint

    assert_refused("(49.3,-123.1)")
    db.execute("INSERT INTO t VALUES (0, '(49.3,-123.1)')")
    assert_refused("(-120,70)")
    with pytest.raises(psycopg.errors.NumericValueOutOfRange):
        indexed_rows(db, "SELECT count(*) FROM (SELECT FROM t ORDER BY p <~> '(0,0)' LIMIT 1) s")
    assert_same_order(db, nearest("<~>", where="id <> 0"), ["(49,-89)"], limit=5)
    db.execute("DELETE FROM t WHERE id = 0")
    assert_same_order(db, nearest("<~>"), ["(49,-89)"], limit=5)


SHAPES = {
    "box": ["(10,10),(30,20)", "(5,5),(5,5)", "(-Infinity,0),(0,1)", "(NaN,0),(1,1)"],
    "circle": ["<(10,10),25>", "<(0,0),0>", "<(0,0),Infinity>"],
    "lseg": ["[(-300,-80),(300,80)]", "[(1,1),(1,1)]", "[(0,0),(0.0000001,50)]"],
    "line": ["{1,-3,5}", "{0,-1,7}", "{-1,0,7}", "{0.00001,0.00002,0}", "{1e-7,-1,0}"],
    "path": ["[(0,0),(90,80),(200,-70)]", "((0,0),(90,80),(200,-70))", "[(3,4)]", "((3,4))"],
    "polygon": [
        "((0,0),(200,0),(200,80),(100,5),(0,80))",
        "((0,0),(80,80),(80,0),(0,80))",
        "((3,4))",
        "((3,4),(9,9))",
    ],
}


@pytest.mark.parametrize("kind", SHAPES)
def test_ordering_by_distance_to_a_shape(db, kind):
    indexed_table(db, "p point", f"{GLOBE} UNION ALL VALUES (0, NULL::point), (0, '(NaN,1)')")
    for shape in SHAPES[kind]:
        for limit in [5, None]:
            assert_same_order(db, nearest("<->", f"%s::{kind}"), [shape], limit=limit)


def test_a_slanting_origin_reads_only_the_pages_along_it(db):
    rows = "SELECT i, point(random(), random()) FROM generate_series(1, 200000) i"
    indexed_table(db, "p point", rows, options="")
    pages = scalar(db, "SELECT pages FROM rtree_stats('t_idx')")
    for origin in ["line '{1,-1,0}'", "lseg '[(0,0),(1,1)]'"]:
        assert buffers(db, nearest("<->", origin) + " LIMIT 5") < pages / 4


def test_a_cursor_with_a_limit_outlives_the_first_split(db):
    indexed_table(
        db, "p point", "SELECT i, point(i, 0) FROM generate_series(1, 100) i", options=None
    )
    query = "SELECT id FROM t WHERE id IN (1, 2, 99) ORDER BY p <-> point(0, 0) LIMIT 3"
    with settings(db, {"enable_seqscan": "off"}), db.transaction():
        assert_uses_rtree(db, query)
        db.execute(f"DECLARE c CURSOR FOR {query}")
        assert db.execute("FETCH 2 FROM c").fetchall() == [(1,), (2,)]
        db.execute("INSERT INTO t SELECT 1000 + i, point(i, 1) FROM generate_series(1, 300) i")
        assert db.execute("FETCH ALL FROM c").fetchall() == [(99,)]


def test_dead_uncommitted_and_updated_rows(db, connect):
    indexed_table(db, "p point, note int", "SELECT i, point(i, 0) FROM generate_series(1, 3000) i")
    db.execute("DELETE FROM t WHERE id <= 1000")
    for note in (1, 2):
        db.execute("UPDATE t SET note = %s WHERE id = 1001", [note])
    other = connect(autocommit=False)
    other.execute("DELETE FROM t WHERE id BETWEEN 1002 AND 2000")
    query = nearest("<->", "point(0, 0)")
    assert [row[0] for row in assert_same_order(db, query, limit=2)] == [1001, 1002]
    assert [row[0] for row in assert_same_order(other, query, limit=2)] == [1001, 2001]


def test_operators_refuse_nothing_but_a_finite_point_out_of_range(db):
    assert str(scalar(db, "SELECT point('Infinity', 0) <~> point(0, 0)")) == "nan"
    assert scalar(db, "SELECT point(-360, 90) <~> point(360, 90)") == 0
    assert scalar(db, "SELECT point(1, 2) <+> point(-2, 6)") == 7
    raises(db, "22003", "SELECT point(0, 0) <~> point(360.1, 0)")

"""Farthest first, tie-breakers, distance bounds and paging, each written the usual way."""

import pytest

from support.oracle import assert_same_order, assert_same_rows, indexed_rows, sequential_rows
from support.plans import assert_uses_rtree, buffers, nodes, plan, rtree_scans, settings
from support.tables import both_ways, indexed_table, raises

SCATTERED = "SELECT i, point(random() * 100, random() * 80) FROM generate_series(1, 3000) i"
D = "p <-> point(40, 30)"


def node_types(db, query):
    return [node["Node Type"] for node in nodes(plan(db, query))]


def ids(rows):
    return [row[0] for row in rows]


@both_ways
@pytest.mark.parametrize(
    ("direction", "expected"),
    [
        ("DESC", [1, 2, 3, 4]),
        ("DESC NULLS LAST", [2, 3, 4, 1]),
        ("NULLS FIRST", [1, 4, 3, 2]),
    ],
)
def test_odd_keys_in_every_direction(db, packed, direction, expected):
    rows = """VALUES (1, NULL), (2, point '(NaN,0)'), (3, '(Infinity,0)'), (4, '(1,0)')
        UNION ALL SELECT i, point(i, 0) FROM generate_series(5, 100) i"""
    indexed_table(db, "p point", rows, packed=packed)
    query = f"SELECT id, p <-> point(0, 0) FROM t ORDER BY 2 {direction}"
    assert [each for each in ids(assert_same_order(db, query)) if each <= 4] == expected
    for origin in ("point '(NaN,0)'", "(SELECT NULL::point)"):
        query = f"SELECT id, p <-> {origin} FROM t ORDER BY 2 {direction}"
        assert len(assert_same_order(db, query)) == 100


@both_ways
def test_a_tie_breaker_orders_each_group_of_ties(db, packed):
    rows = """VALUES (4, point(1, 0)), (3, point(0, 1)), (2, point(-1, 0)), (1, point(0, -1))
        UNION ALL SELECT i, point(i, 0) FROM generate_series(5, 2000) i"""
    indexed_table(db, "p point", rows, packed=packed)
    query = "SELECT id FROM t ORDER BY p <-> point(0, 0), id LIMIT 2"
    assert node_types(db, query) == ["Limit", "Incremental Sort", "Index Scan"]
    assert ids(indexed_rows(db, query, force=False)) == [1, 2]
    query = "SELECT id FROM t ORDER BY p <-> point(0, 0) DESC, id DESC OFFSET 1996"
    assert ids(indexed_rows(db, query)) == [4, 3, 2, 1]


@both_ways
@pytest.mark.parametrize(
    ("after", "direction", "start"),
    [
        ("({d}, id) > (%(d)s, %(id)s)", "", 0.0),
        ("(%(d)s, %(id)s) < ({d}, id)", "", 0.0),
        ("{d} > %(d)s OR {d} = %(d)s AND id > %(id)s", "", 0.0),
        ("({d}, id) < (%(d)s, %(id)s)", "DESC", 9.0),
    ],
)
def test_paging_gives_each_row_once(db, packed, after, direction, start):
    rows = "SELECT i, point(1 + (i > 25)::int, 0) FROM generate_series(1, 50) i ORDER BY random()"
    indexed_table(db, "p point", rows, packed=packed)
    d = "p <-> point(0, 0)"
    query = f"""SELECT id, {d} FROM t WHERE {after.format(d=d)}
        ORDER BY 2 {direction}, id {direction} LIMIT 10"""
    seen, last = [], {"d": start, "id": 0}
    with settings(db, {"enable_seqscan": "off", "enable_sort": "off"}):
        scan = assert_uses_rtree(db, query, last)
    assert ("|<=|" if direction else "|>=|") in scan["Index Cond"]
    assert "Order By" in scan
    while page := indexed_rows(db, query, last):
        seen += ids(page)
        last = {"id": page[-1][0], "d": page[-1][1]}
    assert seen == sorted(range(1, 51), reverse=bool(direction))


@both_ways
def test_a_radius_ends_an_ordered_scan(db, packed):
    rows = "SELECT i, point(0, i) FROM generate_series(1, 100000) i"
    indexed_table(db, "p point", rows, packed=packed, options=None)
    query = "SELECT id FROM t WHERE p <-> point(0, 0) < 2 ORDER BY p <-> point(0, 0) LIMIT 10"
    assert indexed_rows(db, query, force=False) == [(1,)]
    assert buffers(db, query) <= 10


@pytest.mark.parametrize(
    "radius",
    [
        *("5", "5::int8", "5.0", "5::float4", "5.1::float4", "0", "-1", "'-0'::float8"),
        *("'NaN'::float8", "'NaN'::float4", "'Infinity'::float8", "'-Infinity'::float8"),
        *("(SELECT NULL::float8)", "(SELECT 5)", "current_setting('seq_page_cost')::float8"),
    ],
)
def test_every_comparison_with_every_kind_of_radius(module_db, radius):
    rows = """SELECT i, point(i % 20 - 10, i / 20 - 10) FROM generate_series(0, 399) i
        UNION ALL VALUES (-1, NULL), (-2, point '(NaN,0)'), (-3, '(Infinity,0)'), (-4, '(5.1,0)')"""
    indexed_table(module_db, "p point", rows)
    for comparison in ("<", "<=", "=", ">=", ">"):
        for condition in (
            f"p <-> point(0, 0) {comparison} {radius}",
            f"{radius} {comparison} point(0, 0) <+> p",
        ):
            for node_type in ("Index Scan", "Bitmap Index Scan"):
                query = f"SELECT id FROM t WHERE {condition}"
                assert_same_rows(module_db, query, node_type=node_type)


@pytest.mark.parametrize(
    "rest",
    [
        "WHERE p <-> point(40, 30) < random()",
        "WHERE p <-> point(random(), 30) < 1",
        "WHERE p <-> point(id, 30) < 1",
        "WHERE p <-> point(40, 30) < id",
        "WHERE p <-> point(40, 30) <> 1",
        "WHERE (id, p <-> point(40, 30)) < (5, 1)",
        "WHERE p <-> point(40, 30) < 1 OR id = 5",
        "ORDER BY p <-> point(random(), 30) DESC",
        "ORDER BY p <-> point(id, 30) DESC",
        "ORDER BY id, p <-> point(40, 30) DESC",
        "TABLESAMPLE BERNOULLI (10) WHERE p <-> point(40, 30) < 1 ORDER BY p <-> point(0, 0) DESC",
    ],
)
def test_what_the_index_cannot_answer_is_left_alone(module_db, rest):
    indexed_table(module_db, "p point", SCATTERED)
    with settings(module_db, {"enable_seqscan": "off", "enable_sort": "off"}):
        assert not rtree_scans(module_db, plan(module_db, f"SELECT id FROM t {rest}"))


def test_bounds_combine_with_other_indexes_in_bitmaps(db):
    indexed_table(db, "p point", SCATTERED, options=None)
    db.execute("CREATE INDEX ON t (id)")
    query = f"SELECT id FROM t WHERE {D} < 2 OR p <+> point(9, 9) BETWEEN 1 AND 3 OR id = 5"
    assert node_types(db, query) == ["Bitmap Heap Scan", "BitmapOr", *["Bitmap Index Scan"] * 3]
    assert len(assert_same_rows(db, query, force=False)) > 5


def test_partial_and_expression_indexes(db):
    rows = "SELECT i, random() * 100, random() * 80 FROM generate_series(1, 3000) i"
    indexed_table(db, "x float8, y float8", rows, key="(point(x, y)) WHERE id > 1000", options=None)
    d = "point(x, y) <~> point(40, 30)"
    query = f"SELECT id, {d} FROM t WHERE {d} < 900000 AND id > {{}} ORDER BY 2 DESC"
    assert len(assert_same_order(db, query.format(1500), limit=5, force=False)) == 5
    with settings(db, {"enable_seqscan": "off"}):
        assert not rtree_scans(db, plan(db, query.format(500)))


@pytest.mark.parametrize(
    "condition",
    ["flag", "NOT flag", "flag IS TRUE", "flag IS FALSE", "kind IN (3, 5)", "name IN ('1', '2')"],
)
@pytest.mark.parametrize("direction", ["", "DESC"])
def test_filter_columns_stay_index_conditions_of_an_ordered_scan(module_db, condition, direction):
    rows = f"SELECT *, nullif(i % 3, 2) = 1, i % 7, i % 5 FROM ({SCATTERED}) scattered"
    columns = "p point, flag bool, kind int, name varchar"
    indexed_table(module_db, columns, rows, key="(p, flag, kind, name)")
    query = f"SELECT id, {D} FROM t WHERE {condition} ORDER BY 2 {direction}"
    with settings(module_db, {"enable_seqscan": "off", "enable_sort": "off"}):
        scan = assert_uses_rtree(module_db, query)
    assert {"Order By", "Index Cond", "Filter"} & set(scan) == {"Order By", "Index Cond"}
    assert assert_same_order(module_db, query)


def test_index_only_scans(db):
    indexed_table(db, "p point", SCATTERED, key="(p) INCLUDE (id)")
    db.execute("VACUUM t")
    query = f"SELECT id, {D} FROM t WHERE ({D}, id) < (20, 0) ORDER BY 2 DESC, id DESC"
    assert_same_order(db, query, limit=20, node_type="Index Only Scan")
    db.execute("ALTER TABLE t ADD rank int DEFAULT 1")
    query = f"SELECT id, {D} FROM t WHERE ({D}, rank) < (20, 0) ORDER BY 2 DESC"
    assert_same_order(db, query, limit=20, node_type="Index Scan")


@pytest.mark.parametrize(
    "query",
    [
        "SELECT o.id, t.id FROM o JOIN t ON t.p <-> o.p < o.r",
        "SELECT o.id, t.id FROM o JOIN t ON o.p <~> t.p BETWEEN 100000 AND 200000",
        "SELECT o.id, t.id FROM o LEFT JOIN t ON t.p <+> o.p <= 0.5",
        "SELECT o.id, t.id FROM o, t WHERE t.p <-> o.p < 1 OR t.p <-> o.p + point(9, 9) < 1",
        "SELECT id FROM o WHERE EXISTS (SELECT FROM t WHERE t.p <-> o.p < 0.5)",
        "SELECT id FROM o WHERE NOT EXISTS (SELECT FROM t WHERE t.p <-> o.p < 0.5)",
        "SELECT a.id, b.id FROM t a JOIN t b ON a.p <-> b.p < 0.1 AND a.id < b.id",
        "SELECT o.id, n.id FROM o, LATERAL (SELECT id FROM t WHERE p <-> o.p < o.r) n",
        "SELECT o.id, (SELECT id FROM t ORDER BY p <-> o.p DESC, id LIMIT 1) FROM o",
        f"SELECT t.id, o.r FROM t JOIN o ON o.id = t.id % 20 + 1 ORDER BY t.{D}, t.id LIMIT 5",
    ],
)
def test_joins_use_the_index_unaided(module_db, query):
    db = module_db
    indexed_table(db, "p point", SCATTERED, options=None)
    db.execute("""DROP TABLE IF EXISTS o;
        CREATE TABLE o AS SELECT id, p + point(0.3, 0.3) AS p, random() AS r FROM t LIMIT 20;
        ALTER TABLE o ADD PRIMARY KEY (id);
        INSERT INTO o VALUES (21, NULL, 1), (22, point(5, 5), NULL);
        ANALYZE o""")
    assert assert_same_rows(db, query, force=False)


@pytest.mark.parametrize("rest", ["WHERE {d} < 10", "WHERE {d} > 3e7", "ORDER BY {d} DESC LIMIT 1"])
def test_a_row_off_the_globe_raises_on_both_plans(module_db, rest):
    indexed_table(module_db, "p point", f"{SCATTERED} UNION ALL SELECT 0, point(49.3, -123.1)")
    query = "SELECT id FROM t " + rest.format(d="p <~> point(40, 30)")
    for run in (indexed_rows, sequential_rows):
        with pytest.raises(Exception, match="out of range for a great-circle distance"):
            run(module_db, query)


def test_a_bad_array_is_refused_by_the_query_and_not_by_its_planning(db):
    rows = "SELECT i, ARRAY[random(), random(), random()] FROM generate_series(1, 500) i"
    indexed_table(db, "p float8[]", rows, options="dimensions = 3")
    for origin, sqlstate in (("{1,2}", "22023"), ("{1,2,NULL}", "22004"), ("{}", "22023")):
        query = f"SELECT id FROM t WHERE p <-> '{origin}' < 0.1"
        assert plan(db, query)
        raises(db, sqlstate, query)

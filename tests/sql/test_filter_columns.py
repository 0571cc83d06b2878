"""Filter columns, INCLUDE and index-only scans."""

import pytest

from support.oracle import assert_same_order, assert_same_rows, indexed_rows
from support.plans import assert_uses_rtree, buffers, plan, rtree_scans, scalar, settings
from support.tables import both_ways, indexed_table, raises

N = "floor(random() * 9)::int"
HOURS = f"timestamp '2024-03-09' + {N} * interval '11 hours'"
TIMES = ["date '2024-03-11'", "timestamp '2024-03-10 09:00'", "timestamptz '2024-03-11 07:00'"]
INTEGERS = ["3::int2", "4", "5::int8", "9007199254740993"]
ORDERED = ["<", "<=", "=", ">=", ">"]
COLUMNS = {
    "int2": (f"{N} - 2", INTEGERS, ORDERED),
    "int4": (f"{N} - 2", INTEGERS, ORDERED),
    "int8": (f"{N} + mod(i, 2) * 9007199254740989", INTEGERS, ORDERED),
    "bool": ("random() < 0.5", ["(SELECT true)", "(SELECT false)"], ORDERED),
    **{
        kind: (
            f"CASE mod(i, 50) WHEN 1 THEN 'infinity' WHEN 2 THEN '-infinity' ELSE {HOURS} END",
            [*TIMES, "date 'infinity'", "timestamp '1500-01-01'"],
            ORDERED,
        )
        for kind in ["date", "timestamp", "timestamptz"]
    },
    "text": (f"repeat('é', {N} * 1000)", ["''", "repeat('é', 8000)", "'absent'"], ["="]),
    "varchar(9)": (f"{N}::text", ["'3'", "'absent'"], ["="]),
    "uuid": (f"md5({N}::text)::uuid", ["md5('3')::uuid", "md5('x')::uuid"], ["="]),
    "mood": (f"(enum_range(NULL::mood))[{N}]", ["'calm'::mood", "'sad'::mood"], ["="]),
}
DISTANCE = "p <-> point(0.5, 0.5)"


@both_ways
@pytest.mark.parametrize("kind", COLUMNS)
def test_each_type_and_comparison(db, packed, kind):
    value, arguments, operators = COLUMNS[kind]
    db.execute("CREATE TYPE mood AS ENUM ('sad', 'calm', 'glad'); SET timezone = 'Pacific/Apia'")
    rows = f"""SELECT i, CASE WHEN mod(i, 31) > 0 THEN point(random(), random()) END,
        CASE WHEN mod(i, 17) > 0 THEN {value} END FROM generate_series(1, 400) i"""
    indexed_table(db, f"p point, c {kind}", rows, packed=packed, key="(p, c)")
    conditions = ["c IS NULL", "c IS NOT NULL"]
    for operator in operators:
        conditions += [f"c {operator} {argument}" for argument in arguments]
        conditions.append(f"c {operator} ANY (ARRAY[{', '.join(arguments)}, NULL])")
    for condition in conditions:
        query = f"SELECT id, {DISTANCE} FROM t WHERE {condition} ORDER BY 2"
        assert_same_order(db, query)
        with settings(db, {"enable_seqscan": "off", "enable_sort": "off"}):
            assert "Index Cond" in assert_uses_rtree(db, query), condition
        assert_same_rows(db, f"SELECT id FROM t WHERE {condition}", node_type="Bitmap Index Scan")
    assert_same_order(db, f"SELECT id, {DISTANCE} FROM t ORDER BY 2")


@both_ways
def test_rare_and_absent_categories_cost_a_few_pages(db, packed):
    count = 1_000_000 if packed else 100_000
    rows = f"""SELECT i, point(i, 0), CASE WHEN i > {count - 10} THEN 7 ELSE mod(i, 5) * 2 END
        FROM generate_series(1, {count}) i"""
    indexed_table(db, "p point, c int", rows, packed=packed, key="(p, c)", options="")
    db.execute("SET plan_cache_mode = force_generic_plan")
    db.execute(
        "PREPARE near(int) AS SELECT id FROM t WHERE c = $1 ORDER BY p <-> '(0,0)'::point LIMIT 10"
    )
    assert indexed_rows(db, "EXECUTE near(7)", force=False) == [(count - 9 + i,) for i in range(10)]
    assert indexed_rows(db, "EXECUTE near(5)", force=False) == []
    assert all(buffers(db, f"EXECUTE near({category})") < 20 for category in (7, 5, 2))


def test_text_follows_its_collation(db):
    has_icu = scalar(db, "SELECT count(*) > 0 FROM pg_collation WHERE collname = 'und-x-icu'")
    if has_icu:
        db.execute("""CREATE COLLATION chosen
            (provider = icu, locale = 'und-u-ks-level2', deterministic = false)""")
    else:
        db.execute('CREATE COLLATION chosen FROM "C"')
    rows = """SELECT i, point(i, 0), (ARRAY['Cafe', 'CAFE', 'bar'])[1 + mod(i, 3)]
        FROM generate_series(1, 90) i"""
    indexed_table(db, "p point, c text COLLATE chosen", rows, key="(p, c)")
    query = "SELECT id FROM t WHERE c = 'CAFE'"
    assert len(assert_same_rows(db, query)) == (60 if has_icu else 30)


@both_ways
@pytest.mark.parametrize(
    ("kind", "key", "origin"),
    [
        (
            "point",
            "point(random(), CASE WHEN mod(i, 40) = 1 THEN 'NaN' ELSE random() END)",
            "point(0, 0)",
        ),
        ("box", "box(point(random(), random()), point(1, 1))", "point(0, 0)"),
        ("circle", "circle(point(random(), random()), 0.01)", "point(0, 0)"),
        ("lseg", "lseg(point(random(), random()), point(1, 1))", "point(0, 0)"),
        ("float8[]", "format('[0:1]={%s,%s}', random(), i)::float8[]", "'{0,0}'"),
    ],
)
def test_index_only_scans_return_every_column(db, packed, kind, key, origin):
    rows = f"""SELECT i, CASE WHEN mod(i, 23) > 0 THEN {key} END,
        nullif(mod(i, 3), 0), mod(i, 2) = 0,
        nullif(i, 7) * -1.5, md5(i::text)::uuid, i::text, i * interval '1 day', 'x'
        FROM generate_series(1, 300) i"""
    columns = f"p {kind}, c int2, b bool, f float8, u uuid, n name, v interval, s text"
    key = "(p, c, s) INCLUDE (b, f, id, u, n, v)"
    indexed_table(db, columns, rows, packed=packed, key=key, options="dimensions = 2")
    query = f"SELECT id, p::text, c, b, f, u, n, v, p <-> {origin} FROM t ORDER BY 9"
    assert_same_order(db, query, node_type="Index Only Scan")
    db.execute("VACUUM t")
    db.execute("DELETE FROM t WHERE id < 20")
    assert_same_order(db, query, node_type="Index Only Scan")
    assert_same_rows(db, "SELECT id, c FROM t WHERE c = 2", node_type="Index Only Scan")


def test_a_covering_scan_reads_no_heap_page(db):
    rows = "SELECT i, point(random(), random()) FROM generate_series(1, 20000) i"
    indexed_table(db, "p point", rows, key="(p) INCLUDE (id)", options="")
    db.execute("VACUUM t")
    query = f"SELECT id FROM t ORDER BY {DISTANCE} LIMIT 100"
    [scan] = rtree_scans(db, plan(db, query, analyze=True))
    assert (scan["Node Type"], scan["Heap Fetches"]) == ("Index Only Scan", 0)
    assert buffers(db, query) < 12


@both_ways
def test_an_index_only_cursor_never_returns_a_vacuumed_row(db, connect, packed):
    db.execute("CREATE TABLE t (id int, p point, padding char(900)) WITH (fillfactor = 10)")
    steps = [
        "INSERT INTO t SELECT i, point(i, 0), '' FROM generate_series(1, 100) i",
        "CREATE INDEX ON t USING rtree (p) INCLUDE (id)",
    ]
    for step in [*(steps if packed else reversed(steps)), "VACUUM t", "DELETE FROM t WHERE id > 1"]:
        db.execute(step)
    reader = connect(autocommit=False)
    reader.execute("SET enable_sort = off")
    cursor = "DECLARE c CURSOR FOR SELECT id FROM t ORDER BY p <-> point(0, 0)"
    assert_uses_rtree(reader, cursor, node_type="Index Only Scan")
    reader.execute(cursor)
    assert reader.execute("FETCH 1 FROM c").fetchall() == [(1,)]
    db.execute("SET statement_timeout = '20s'")
    db.execute("VACUUM (TRUNCATE false) t")
    assert scalar(db, "SELECT relallvisible FROM pg_class WHERE relname = 't'") >= 99
    assert reader.execute("FETCH ALL FROM c").fetchall() == []


@pytest.mark.parametrize(
    ("definition", "sqlstate", "words"),
    [
        ("(p) INCLUDE (s)", "0A000", 'column "s" of type text'),
        ("(id, p)", "0A000", "first column"),
        ("(p, p)", "0A000", "filter column"),
        ("(p, id, id, id, id, id, id, id, id, id)", "54011", "at most 8"),
        ("(p) INCLUDE (n, n, n, n, n)", "54000", "320 bytes"),
        ("(a)", "22023", "dimensions"),
        ("(a) WITH (dimensions = 9)", "22023", "out of bounds"),
        ("(p) WITH (dimensions = 3)", "22023", "must be 2"),
        ("(p) WITH (max_entries = 3)", "22023", "out of bounds"),
    ],
)
def test_impossible_indexes_are_refused(db, definition, sqlstate, words):
    db.execute("CREATE TABLE t (id int, p point, s text, n name, a float8[])")
    assert (
        words in raises(db, sqlstate, f"CREATE INDEX ON t USING rtree {definition}").message_primary
    )

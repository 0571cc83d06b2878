"""The functions search a view through the index of its table, and say so when they cannot."""

import uuid

import pytest
from psycopg import errors

from release.catalog import create_released
from support.functions import churn, create_table, kind_case, last_search, reasons, rows
from support.oracle import sequential_rows
from support.plans import plan, scalar, settings
from support.searches import assert_all_searches, assert_join

COLUMNS = """id int, x float8, y float8, p point, kind int, flag bool, label varchar(9), day date,
    closed int"""
FILL = """SELECT i, x, y, CASE WHEN i % 41 > 0 THEN point(x, y) END, nullif(i % 5, 4), i % 3 = 0,
        (ARRAY['ash', 'elm', 'oak'])[i % 4], date '2020-01-01' + i % 29, nullif(i % 7, 0)
    FROM (SELECT i, floor(random() * 40) x, floor(random() * 40) y
          FROM generate_series(1, {}) i) places"""
DEEP = "WITH (max_entries = 4)"
PARTITIONS = f"""CREATE TABLE t ({COLUMNS}) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF t FOR VALUES FROM (MINVALUE) TO (70);
    CREATE TABLE high (gone int, {", ".join(reversed(COLUMNS.split(",")))});
    ALTER TABLE high DROP gone; ALTER TABLE t ATTACH PARTITION high DEFAULT"""


def create(db, *indexes, count=160, layout=f"CREATE TABLE t ({COLUMNS})", options=DEEP):
    db.execute(f"SELECT setseed(0.5); {layout}; INSERT INTO t {FILL.format(count)}")
    db.execute("CREATE INDEX ON t (id); CREATE TABLE kinds AS SELECT generate_series(0, 2, 2) kind")
    for index in indexes:
        columns, where, predicate = index.partition(" WHERE ")
        db.execute(f"CREATE INDEX ON t USING rtree {columns} {options}{where}{predicate}")
    db.execute("ANALYZE; SET app.kind = 2")


# The index, and the view.
SEARCHED = {
    "whole": ("(p)", "TABLE t"),
    "renamed": ("(p)", "SELECT p::point AS p, -id AS other, id FROM t AS shops WHERE flag"),
    "expression": ("(point(x, y))", "SELECT id, point(x, y) p FROM t WHERE kind <> 1"),
    "folded": ("((p + point(1, 2)))", "SELECT id, p + point(3 - 2, 2) p FROM t"),
    "partial": ("(p) WHERE kind > 0", "SELECT id, p FROM t WHERE kind >= 2 AND day > '2020-01-03'"),
    "not_null": ("(p) WHERE p IS NOT NULL", "SELECT id, p FROM t"),
    "filters": ("(p, kind, flag)", "SELECT id, p FROM t WHERE kind IN (1, 2) AND NOT flag"),
    "turned": ("(p, kind, day)", "SELECT id, p FROM t WHERE 2 > kind AND day >= '2020-01-09'"),
    "nulls": ("(p, kind, label)", "SELECT id, p FROM t WHERE kind IS NULL AND label = 'oak'"),
    "label": ("(p, (id % 3))", "SELECT id, p FROM t WHERE id % 3 = 1 AND flag IS NOT TRUE"),
    "setting": ("(p, kind)", "SELECT id, p FROM t WHERE kind = current_setting('app.kind')::int"),
    "subquery": ("(p, kind)", "SELECT id, p FROM t WHERE kind = (SELECT max(kind) FROM kinds)"),
    "window": ("(p)", "SELECT id, p FROM t WHERE circle '<(20,20),13>' @> p"),
    "in": ("(p)", "SELECT id, p FROM t WHERE kind IN (TABLE kinds) AND id > 9"),
    "exists": ("(p)", "SELECT id, p FROM t WHERE NOT EXISTS (SELECT FROM t u WHERE u.id = t.kind)"),
    "gated": ("(p)", "SELECT id, p FROM t WHERE current_setting('app.kind') = '2'"),
    "sorted": ("(p)", "SELECT id, p FROM t WHERE flag ORDER BY day"),
    "with": ("(p)", "WITH k AS (TABLE kinds) SELECT id, p FROM t WHERE kind IN (TABLE k)"),
    "nested": ("(point(x, y), flag)", "SELECT id, at p FROM inner_view WHERE twice % 8 > 0"),
    "barrier": ("(p, kind)", "SELECT id, p FROM barrier WHERE kind < 3 AND sqrt(id) > 3"),
}
INNER_VIEWS = """
    CREATE VIEW inner_view AS SELECT id * 2 twice, point(x, y) at, id FROM t WHERE flag;
    CREATE VIEW barrier WITH (security_barrier) AS SELECT kind, p, id FROM t WHERE closed > 1"""


@pytest.mark.parametrize("layout", [{}, {"layout": PARTITIONS}], ids=["table", "partitions"])
@pytest.mark.parametrize("name", SEARCHED)
def test_a_view_is_searched_through_its_tables_index(db, connect, name, layout):
    index, definition = SEARCHED[name]
    create(db, index, **layout)
    db.execute(f"{INNER_VIEWS}; CREATE VIEW v AS {definition}")
    db.execute("DELETE FROM t WHERE id % 11 = 0; UPDATE t SET kind = 2 WHERE id % 13 = 0")
    connect(autocommit=False).execute(f"INSERT INTO t {FILL.format(50)}")
    assert_all_searches(db, "v", indexed=True)


@pytest.mark.parametrize(
    "kind", [kind_case(kind) for kind in ("polygon", "circle", "array", "geometry", "geography")]
)
def test_other_kinds_of_key(db, connect, kind):
    create_table(db, "t", kind, 120)
    churn(db, connect(autocommit=False), "t")
    db.execute("CREATE VIEW v AS SELECT id, key p FROM t WHERE id > 0 AND id % 3 > 0")
    db.execute("CREATE TABLE s AS SELECT -id id, p FROM v ORDER BY 1 LIMIT 9")
    assert_join(db, "s", "v", digits=6)
    assert set(reasons(db)) == {"s"}
    assert_join(db, "v", "v", digits=6, related=True)
    assert last_search(db).indexed


@pytest.mark.parametrize(
    "condition", ["false", "kind = NULL", "kind = ANY ('{}')", "current_setting('app.kind') = '3'"]
)
def test_a_condition_that_passes_nothing(db, condition):
    create(db, "(p, kind)")
    db.execute(f"CREATE VIEW v AS SELECT id, p FROM t WHERE {condition}")
    for call in ("knn(NULL::v, '0,0')", "knn_join(NULL::t, NULL::v)"):
        assert rows(db, f"SELECT {call}") == []
        assert last_search(db).indexed


# The view, and words of the reason.
NOT_SEARCHED = [
    ("SELECT id, point(y, x) p FROM t", '"t" has no rtree index'),
    ("SELECT id, point(x, y) p FROM t WHERE kind > 0", '"t" has only a partial index'),
    ("SELECT id, p FROM t JOIN kinds USING (kind)", "exactly one table"),
    ("SELECT id, p FROM t WHERE flag UNION ALL SELECT id, p FROM t WHERE NOT flag", "one table"),
    ("SELECT id, p FROM t ORDER BY id LIMIT 50", "limits"),
    ("SELECT DISTINCT ON (id) id, p FROM t", "groups"),
    ("SELECT id, p, count(*) OVER () FROM t", "numbers"),
    ("SELECT id, p, generate_series(1, kind - 2) FROM t", "multiplies"),
    ("SELECT id, p FROM t TABLESAMPLE bernoulli (50) REPEATABLE (1)", "samples"),
    ("SELECT id, p FROM barrier b WHERE length(b::text) > 9", "whole row"),
    ("SELECT id, p FROM t WHERE random() < 2", "volatile"),
    ('SELECT id, p FROM t WHERE ctid = ANY (\'{"(0,1)","(0,2)","(0,3)"}\')', "one by one"),
]


@pytest.mark.parametrize(("definition", "words"), NOT_SEARCHED)
def test_any_other_view_is_read_whole_and_the_reason_is_given(db, definition, words):
    create(db, "(p)", "(point(x, y)) WHERE kind > 1")
    db.execute(f"{INNER_VIEWS}; CREATE VIEW v AS {definition}; SET enable_seqscan = off")
    notices = []
    db.add_notice_handler(lambda it: notices.append((it.message_primary, it.message_hint)))
    assert_all_searches(db, "v", indexed=False)
    [(relation, reason, hint)] = rows(db, "SELECT * FROM rtree_last_search_reasons()")
    assert (relation, words in reason) == ("v", True)
    assert notices[-1] == (f'"v" was searched without an index: {reason}', hint)
    notices.clear()
    db.execute("SELECT knn(NULL::t, '0,0', 1)")
    assert (last_search(db).indexed, reasons(db), notices) == (True, {}, [])


def test_each_table_has_its_reason_and_a_partition_is_named(db):
    create(db, layout=PARTITIONS)
    db.execute(
        """CREATE INDEX ON low USING rtree (p); CREATE VIEW v AS SELECT id, p FROM t WHERE id < 50;
           CREATE VIEW w AS SELECT id, p FROM t WHERE id < 90; CREATE TABLE s AS TABLE v"""
    )
    assert_all_searches(db, "v", indexed=True)
    db.execute("SELECT knn_join(NULL::s, NULL::w)")
    assert reasons(db) == {
        "s": '"s" has no rtree index on the key',
        "w": '"high" has no rtree index on the key',
    }


def test_a_view_of_only_the_parent(db):
    create(db, "(p)")
    db.execute(
        """CREATE TABLE child () INHERITS (t); INSERT INTO child SELECT * FROM t;
           CREATE VIEW v AS SELECT id, p FROM ONLY t"""
    )
    assert_all_searches(db, "v", indexed=True)


def test_the_old_catalog_gives_the_reason_and_views_outlive_the_update(installation, db):
    db.execute("DROP EXTENSION nearest")
    create_released(installation, db, "nearest", "0.1.0")
    create(db, "(p)")
    db.execute(
        """CREATE VIEW v AS SELECT id, p FROM t WHERE flag; CREATE VIEW w AS TABLE v LIMIT 9;
           CREATE VIEW latest AS SELECT * FROM rtree_last_search();
           CREATE MATERIALIZED VIEW found AS SELECT (item).id FROM knn(NULL::v, '0,0', 3)"""
    )
    notices = []
    db.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    for _ in ("0.1.0", "updated"):
        db.execute("REFRESH MATERIALIZED VIEW found")
        assert (rows(db, "TABLE latest")[0][:2], notices) == (("best_first", True), [])
        db.execute("SELECT knn(NULL::w, '0,0')")
        assert len(rows(db, "TABLE latest")[0]) == 5
        assert "limits" in notices.pop()
        db.execute("ALTER EXTENSION nearest UPDATE")
        notices.clear()
    assert list(reasons(db)) == ["w"]
    assert scalar(db, "SELECT 'rtree_last_search'::regproc::text") == "rtree_last_search"


@pytest.mark.parametrize(
    ("index", "condition"),
    [
        ("(p, tenant)", "tenant = 7"),
        ("(p, tenant)", "tenant IN (7, 307)"),
        ("(p, tenant)", "tenant = (SELECT current_setting('app.kind')::int8)"),
        ("(p, name)", "name = 'n7'"),
        ("(p, rare)", "rare"),
        ("(p) WHERE rare", "rare"),
    ],
)
def test_the_best_index_prunes_by_the_condition(db, index, condition):
    db.execute(
        f"""SELECT setseed(0.5); SET app.kind = 2;
            CREATE TABLE t AS SELECT i id, i % 400 tenant, 'n' || i % 400 AS name,
                i % 400 = 0 rare, point(random(), random()) p FROM generate_series(1, 40000) i;
            CREATE INDEX ON t USING rtree (p); CREATE INDEX ON t USING rtree {index};
            CREATE INDEX ON t (tenant); ANALYZE t;
            CREATE VIEW v AS SELECT id, p FROM t WHERE {condition}"""
    )
    count = scalar(db, "SELECT count(*) FROM v")
    for call, most in [
        ("knn(NULL::v, '0.5,0.5', 5)", 10),
        ("knn(NULL::v, '0.5,0.5', 5, method => 'depth_first')", 25),
        ("reverse_knn(NULL::v, '0.5,0.5', 3)", count),
        ("closest_pairs(NULL::v, NULL::v, 3)", count),
        ("knn_join(NULL::v, NULL::v, 1)", 3 * count),
    ]:
        assert rows(db, f"SELECT {call}")
        search = last_search(db)
        assert search.indexed
        assert search.rows_fetched <= most, call
    assert_all_searches(db, "v", indexed=True)


def test_few_rows_that_another_index_finds_are_read_through_that(db):
    create(db, "(p)", count=40000, options="")
    db.execute("CREATE VIEW v AS SELECT id, p FROM t WHERE id < 12")
    assert_all_searches(db, "v", indexed=False)
    assert "another index" in reasons(db)["v"]
    assert last_search(db).rows_fetched == 11


def test_a_subquery_that_scans_a_table_for_each_row_is_left_to_a_join(db):
    create(db, "(p)", count=3000, options="")
    db.execute(
        """CREATE TABLE stock AS SELECT i * 30 id FROM generate_series(1, 30000) i; ANALYZE stock;
           CREATE VIEW v AS SELECT id, p FROM t WHERE id IN (TABLE stock); SET work_mem = '64kB'"""
    )
    assert_all_searches(db, "v", indexed=False)
    assert "costs too much" in reasons(db)["v"]


def test_the_key_of_a_view_is_its_only_indexed_column(db):
    create(db, "(point(x, y))")
    db.execute("CREATE VIEW v AS SELECT id, point(-x, y) mirrored, point(x, y) p FROM t")
    query = "SELECT sum(distance) FROM t, knn(NULL::v, point(x, y), 1, key => %s)"
    assert (scalar(db, query, [None]), last_search(db).indexed) == (0, True)
    assert scalar(db, query, ["mirrored"]) > 0
    db.execute("CREATE INDEX ON t USING rtree (point(-x, y))")
    with pytest.raises(errors.AmbiguousColumn):
        db.execute(query, [None])


def test_a_view_leaves_a_large_column_behind(db):
    db.execute(
        """CREATE TABLE t (id int, p point, words text);
           ALTER TABLE t ALTER words SET STORAGE EXTERNAL;
           INSERT INTO t SELECT i, point(i % 30, i / 30), repeat('x', 16000)
               FROM generate_series(1, 1000) i;
           CREATE INDEX ON t USING rtree (p); CREATE VIEW v AS SELECT id, p FROM t"""
    )
    toast = """SELECT pg_stat_get_xact_blocks_fetched(reltoastrelid) FROM pg_class
        WHERE relname = 't'"""

    def cost(name):
        query = f"SELECT (item).id, (neighbor).id FROM knn_join(NULL::{name}, NULL::{name})"
        with db.transaction():
            before, root = scalar(db, toast), plan(db, query, analyze=True)
            assert (root["Actual Rows"], last_search(db).indexed) == (1000, True)
            return root["Temp Written Blocks"], scalar(db, toast) - before

    assert cost("v") == (0, 0)
    assert min(cost("t")) > 1000


@pytest.mark.parametrize("layout", [{}, {"layout": PARTITIONS}], ids=["table", "partitions"])
@pytest.mark.parametrize(
    ("indexes", "unindexed"), [(["(p)"], "w"), (["(p) WHERE flag"], "wt"), ([], "wtv")]
)
def test_a_view_and_its_table_know_a_row_from_its_neighbour(db, layout, indexes, unindexed):
    create(db, *indexes, **layout)
    db.execute(
        """CREATE VIEW v AS SELECT id, p FROM t WHERE flag AND id > 75;
           CREATE VIEW sorted WITH (security_barrier) AS SELECT * FROM t ORDER BY -id;
           CREATE VIEW w AS SELECT id, p, 1 AS ctid FROM sorted WHERE kind < 2 AND random() < 2;
           DELETE FROM t WHERE id % 10 = 0; UPDATE t SET p = (SELECT p FROM t WHERE id = 81)
               WHERE id IN (78, 79)"""
    )
    # This leaves chains of row versions, which indexes know by their starts.
    db.execute("VACUUM t")
    db.execute("UPDATE t SET closed = 0 WHERE id % 7 = 0")
    for source, target in ["vt", "tv", "vw", "wv", "wt"]:
        assert_join(db, source, target, related=True)
        assert set(reasons(db)) == set(unindexed) & {source, target}


def test_so_does_a_source_that_is_read_a_part_at_a_time(db):
    create(db, "(p) WHERE flag", count=6000, options="")
    db.execute("CREATE VIEW v AS SELECT id, p FROM t WHERE flag")
    query = """SELECT count(*), bool_and((item).id <> (neighbor).id)
        FROM knn_join(NULL::t, NULL::v, ties => true)"""
    expected = rows(db, query)
    with settings(db, {"nearest.max_memory": "1MB"}):
        assert rows(db, query) == expected
    assert (expected[0][1], list(reasons(db))) == (True, ["t"])


def test_a_copy_of_a_table_is_another_table(db):
    create(db, "(p)")
    db.execute("CREATE MATERIALIZED VIEW m AS TABLE t; CREATE VIEW few AS TABLE t LIMIT 999")
    assert_join(db, "m", "t")
    assert_join(db, "few", "t")


def test_the_condition_has_the_rights_of_the_view(db, connect):
    create(db, "(p, kind)")
    role = f"reader_{uuid.uuid4().hex}"
    db.execute(
        f"""CREATE ROLE {role} LOGIN;
            CREATE VIEW v AS SELECT id, p FROM t WHERE kind IN (TABLE kinds);
            CREATE VIEW mine WITH (security_invoker) AS TABLE v;
            CREATE VIEW theirs WITH (security_invoker) AS SELECT id, p FROM t WHERE flag;
            GRANT SELECT ON v, mine, theirs TO {role}; GRANT SELECT (id, p) ON t TO {role}"""
    )
    reader = connect(user=role)
    assert_all_searches(reader, "mine", indexed=True)
    with pytest.raises(errors.InsufficientPrivilege, match="for table t"):
        reader.execute("SELECT knn(NULL::theirs, '0,0')")
    db.execute(f"GRANT SELECT (flag) ON t TO {role}")
    assert_all_searches(reader, "theirs", indexed=True)


def test_an_outer_condition_never_sees_what_a_barrier_hides(db):
    create(db, "(p)")
    db.execute(
        f"""{INNER_VIEWS}; CREATE FUNCTION tell(id int) RETURNS bool STABLE COST 0.001
                LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE '%', id; RETURN true; END $$;
            CREATE VIEW v AS SELECT id, p FROM barrier WHERE tell(id)"""
    )
    told = set()
    db.add_notice_handler(lambda notice: told.add((int(notice.message_primary),)))
    db.execute("SELECT knn(NULL::v, '0,0')")
    assert told == set(sequential_rows(db, "SELECT id FROM barrier WHERE p IS NOT NULL"))
    assert last_search(db) == ("best_first", True, None, None, None)


def test_a_prepared_call_follows_the_view_and_the_indexes(db, connect):
    create(db)
    db.execute("CREATE VIEW v AS SELECT id, p FROM t WHERE kind = 1")
    session = connect()
    session.execute("PREPARE q AS SELECT distance FROM knn(NULL::v, '9,9', 7)")
    for change, indexed in [
        ("SELECT", False),
        ("CREATE INDEX one ON t USING rtree (p) WHERE kind = 1", True),
        ("CREATE OR REPLACE VIEW v AS SELECT id, p FROM t WHERE kind = 2", False),
        ("CREATE INDEX two ON t USING rtree (p, kind)", True),
        ("ALTER TABLE t RENAME kind TO sort; ALTER TABLE t DROP x", True),
        ("DROP INDEX two", False),
    ]:
        db.execute(change)
        expected = sequential_rows(db, "SELECT p <-> '9,9' FROM v ORDER BY 1 LIMIT 7")
        assert (rows(session, "EXECUTE q"), last_search(session).indexed) == (expected, indexed)


@pytest.mark.parametrize("index", ["(p)", "(p, kind)"])
def test_each_call_goes_by_the_settings_of_its_time(db, index):
    create(db, index)
    db.execute(f"CREATE VIEW v AS {SEARCHED['setting'][1].replace('id, p', 'kind, p')}")
    query = """SELECT (SELECT (item).kind FROM knn(NULL::v, point(0, s::int), 1))
        FROM (SELECT set_config('app.kind', (i / 2)::text, true) s
              FROM generate_series(0, 7) i) q"""
    assert (rows(db, query), last_search(db).indexed) == ([(i // 2,) for i in range(8)], True)
    db.execute("BEGIN; DECLARE c CURSOR FOR SELECT knn(NULL::v, '0,0'); MOVE c; ANALYZE t; MOVE c")
    db.execute("SET app.kind = 1")
    with pytest.raises(errors.SerializationFailure, match='the condition of "v"'):
        db.execute("FETCH c")


def test_a_lateral_call_runs_the_subquery_of_its_view_once(db):
    create(db, "(p)")
    db.execute(f"CREATE VIEW v AS {SEARCHED['in'][1]}")
    scans = "SELECT pg_stat_get_xact_numscans('kinds'::regclass)"
    with db.transaction():
        before = scalar(db, scans)
        assert scalar(db, "SELECT count(*) FROM t, knn(NULL::v, point(x, y), 2)") == 320
        assert (scalar(db, scans) - before, last_search(db).indexed) == (1, True)


def test_a_cursor_keeps_the_table_of_its_view_open_between_calls(db):
    create(db, "(p)")
    db.execute("CREATE VIEW v AS SELECT id, p FROM t WHERE flag")
    query = "SELECT distance FROM generate_series(1, 3) i, knn(NULL::v, point(i, 0), 1)"
    expected = rows(db, query)
    with db.transaction():
        db.execute(f"DECLARE c CURSOR WITH HOLD FOR {query}; SAVEPOINT s; MOVE c; ROLLBACK TO s")
        with pytest.raises(errors.ObjectInUse), db.transaction():
            db.execute("CREATE INDEX ON t (day)")
        assert rows(db, "FETCH c") == expected[1:2]
    db.execute("CREATE INDEX ON t (day)")
    assert rows(db, "FETCH ALL c") == expected[2:]


def test_serializable_transactions_conflict_through_a_view(db, connect):
    create(db, "(p, kind)")
    db.execute("CREATE VIEW v AS SELECT id, p FROM t WHERE kind = 9")
    first, second = connect(autocommit=False), connect(autocommit=False)
    for session in (first, second):
        session.execute("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE")
        assert (rows(session, "SELECT knn(NULL::v, '0,0')"), last_search(session)[1]) == ([], True)
    insert = "INSERT INTO t (kind, p) VALUES (9, '0,0')"
    first.execute(f"{insert}; COMMIT")
    with pytest.raises(errors.SerializationFailure):
        second.execute(f"{insert}; COMMIT")


def test_a_filter_column_prunes_on_a_standby(new_cluster):
    primary = new_cluster()
    with primary.create_database("app") as writer:
        create(writer, "(p, day)", options="")
        writer.execute("CREATE VIEW v AS SELECT id, p FROM t WHERE day < '2020-01-20'")
    with new_cluster(standby_of=primary).connect("app") as reader:
        assert_all_searches(reader, "v", indexed=True)


def test_a_partition_that_a_subquery_rules_out_is_not_searched(db):
    db.execute(
        """CREATE TABLE t (kind int, divisor int, p point) PARTITION BY LIST (kind);
        CREATE TABLE t_1 PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE t_2 PARTITION OF t DEFAULT;
        CREATE INDEX ON t USING rtree (p); INSERT INTO t VALUES (1, 1, '5,5'), (2, 0, '1,1');
        CREATE VIEW v AS SELECT * FROM t WHERE (1 / divisor)::bool AND kind = (SELECT 1) + 0 + 0"""
    )
    assert rows(db, "SELECT kind FROM v") == [(1,)]
    assert rows(db, "SELECT (item).kind FROM knn(NULL::v, point(0, 0), 2)") == [(1,)]
    assert last_search(db).indexed


def test_a_cursor_keeps_its_index_when_another_session_builds_a_better_one(db, connect):
    db.execute(
        """CREATE TABLE t AS SELECT i id, point(i, 0) p FROM generate_series(1, 50) i;
        CREATE INDEX ON t USING rtree (p); CREATE VIEW v AS SELECT * FROM t WHERE id > 0;
        CREATE TABLE other ()"""
    )
    with db.transaction():
        db.execute("DECLARE c CURSOR FOR SELECT knn(NULL::v, point(0, 0)); FETCH c")
        connect().execute("CREATE INDEX ON t USING rtree (p, id)")
        db.execute("SELECT FROM other")
        assert len(rows(db, "FETCH ALL c")) == 49


@pytest.mark.parametrize("index", ["CREATE INDEX ON t USING rtree (p, due)", "SELECT"])
def test_each_fetch_has_its_own_statement_timestamp(db, index):
    db.execute(
        f"""CREATE TABLE t AS SELECT now() + '0.5 s' due, point(0, 0) p; {index};
        CREATE VIEW v AS SELECT * FROM t WHERE due < statement_timestamp()"""
    )
    counts = "(SELECT count(*) FROM knn(NULL::v, point(n, 0))), (SELECT count(*) + 0 * n FROM v)"
    with db.transaction():
        db.execute(f"DECLARE c CURSOR FOR SELECT {counts} FROM generate_series(1, 2) n")
        [(searched, selected)] = rows(db, "FETCH c")
        assert searched == selected
        db.execute("SELECT pg_sleep_until(due) FROM t")
        assert rows(db, "FETCH c") == [(1, 1)]


def test_a_source_of_few_rows_is_not_sought_all_through_its_tables_index(db):
    db.execute(
        """CREATE TABLE t AS SELECT i id, point(i, 0) p FROM generate_series(1, 30000) i;
        CREATE INDEX ON t USING rtree (p); ANALYZE t;
        CREATE VIEW v AS SELECT * FROM t WHERE id < 9"""
    )
    assert rows(db, "SELECT count(*), sum(distance) FROM knn_join(NULL::v, NULL::t)") == [(8, 8)]
    assert last_search(db).rows_fetched < 100

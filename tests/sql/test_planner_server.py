"""The planner hook among the rest of the server: connections, partitions, security and locks."""

import threading
import time

import pytest

from harness.tools import run
from support.oracle import assert_same_rows, indexed_rows, sequential_rows
from support.plans import assert_uses_rtree, nodes, plan, rtree_scans, scalar, settings
from support.tables import indexed_table

LINE = "SELECT i, point(i, 0) FROM generate_series(1, 20000) i"
D = "p <-> point(0, 0)"
FORMS = [
    f"SELECT id FROM t ORDER BY {D} DESC LIMIT 3",
    f"SELECT id FROM t WHERE {D} < 4",
    f"SELECT id FROM t WHERE ({D}, id) > (500, 0) ORDER BY {D}, id LIMIT 3",
]


@pytest.fixture
def line(db):
    indexed_table(db, "p point", LINE, options=None)
    return db


def test_the_first_statement_of_a_connection_uses_the_index(line, connect):
    for query in FORMS:
        fresh = connect()
        assert "t_idx" in str(fresh.execute(f"EXPLAIN {query}").fetchall())


def test_the_hook_can_be_turned_off(line, connect):
    for query in FORMS:
        fresh = connect()
        fresh.execute("SET nearest.enable_planner = off")
        assert "ROW('<->" not in str(fresh.execute(f"EXPLAIN {query}").fetchall())
        arranged = list if "ORDER BY" in query else sorted
        assert arranged(fresh.execute(query)) == arranged(indexed_rows(line, query, force=False))


def test_an_earlier_hook_still_runs(line, connect, installation, tmp_path):
    source, library = tmp_path / "earlier.c", installation.pkglibdir / "earlier_hook.so"
    source.write_text("""
        #include "postgres.h"
        #include "fmgr.h"
        #include "optimizer/paths.h"
        PG_MODULE_MAGIC;
        static void report(PlannerInfo *root, RelOptInfo *rel, Index rti, RangeTblEntry *rte)
        { elog(NOTICE, "earlier hook"); }
        PGDLLEXPORT void _PG_init(void) { set_rel_pathlist_hook = report; }""")
    headers = run(installation.pg_config, "--includedir-server").strip()
    run("cc", "-shared", "-fPIC", "-I", headers, "-o", library, source)
    library.chmod(0o755)
    fresh, notices = connect(), []
    fresh.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    fresh.execute("LOAD 'earlier_hook'")
    assert plan(fresh, FORMS[0])["Plans"][0]["Index Name"] == "t_idx"
    assert notices == ["earlier hook"]


def test_plans_of_other_tables_are_left_alone(line):
    line.execute("CREATE TABLE u AS TABLE t; CREATE INDEX ON u USING gist (p); ANALYZE u")
    for form in [*FORMS, "SELECT id FROM t WHERE p <@ box '(0,0),(9000,1)'"]:
        query = form.replace("FROM t", "FROM u")
        with settings(line, {"nearest.enable_planner": "off"}):
            expected = plan(line, query)
        assert plan(line, query) == expected


@pytest.mark.parametrize("form", ["TEXT", "JSON", "YAML", "XML"])
def test_explain_shows_what_the_index_does(line, form):
    query = f"SELECT id FROM t WHERE {D} BETWEEN 5 AND 900 ORDER BY {D} DESC, id LIMIT 3"
    rows = line.execute(f"EXPLAIN (ANALYZE, VERBOSE, FORMAT {form}) {query}").fetchall()
    text = " ".join(str(row[0]) for row in rows).replace("&lt;", "<").replace("&gt;", ">")
    for part in ("|<=|", "|>=|", "|<>|", "<->(point,point)"):
        assert part in text
    assert "rtree_bound" not in text


def test_the_extension_need_not_be_on_the_search_path(line):
    line.execute("CREATE SCHEMA elsewhere; ALTER TABLE t SET SCHEMA elsewhere")
    line.execute("SET search_path = elsewhere")
    for query in FORMS:
        assert len(assert_same_rows(line, query, force=False)) == 3


def test_partitions_are_merged_and_their_estimates_added(db):
    db.execute(f"""CREATE TABLE t (id int, p point) PARTITION BY HASH (id);
        CREATE TABLE a PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE b PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1)
            PARTITION BY RANGE (id);
        CREATE TABLE b1 PARTITION OF b FOR VALUES FROM (0) TO (9000);
        CREATE TABLE b2 PARTITION OF b DEFAULT;
        INSERT INTO t {LINE}; CREATE INDEX ON t USING rtree (p); ANALYZE t""")
    for query in [*FORMS, f"SELECT id FROM t ORDER BY {D}, id LIMIT 3"]:
        root = plan(db, query)
        assert len(rtree_scans(db, root)) == 3
        assert ("Merge Append" in [node["Node Type"] for node in nodes(root)]) == ("LIMIT" in query)
        assert len(assert_same_rows(db, query, force=False)) == 3
    join = "SELECT t.id FROM generate_series(1, 100) x JOIN t ON p <-> point(x * 150, 0) < 5"
    assert len(rtree_scans(db, plan(db, join))) == 3
    assert len(assert_same_rows(db, join, force=False)) == 900
    assert 300 < plan(db, join)["Plan Rows"] < 3000


def test_parallel_plans(line):
    free = dict.fromkeys(["parallel_setup_cost", "parallel_tuple_cost"], 0)
    small = dict.fromkeys(["min_parallel_table_scan_size", "min_parallel_index_scan_size"], 0)
    line.execute("CREATE TABLE o AS SELECT p FROM t WHERE id % 50 = 0; ANALYZE o")
    join = "SELECT count(*) FROM o JOIN t ON t.p <-> o.p < 3"
    ring = f"SELECT count(*) FROM t WHERE {D} BETWEEN 100 AND 5000"
    with settings(line, free | small):
        for query, node_type in ((join, "Index Scan"), (ring, "Bitmap Index Scan")):
            off = "enable_bitmapscan" if node_type == "Index Scan" else "enable_indexscan"
            with settings(line, {off: "off", "enable_indexonlyscan": "off"}):
                root = plan(line, query, analyze=True)
                assert any(node.get("Workers Launched") for node in nodes(root))
                assert_same_rows(line, query, node_type=node_type, force=False)


@pytest.mark.parametrize(
    "statement",
    [
        f"SELECT id FROM t WHERE {D} < 4 FOR UPDATE",
        f"SELECT id FROM t WHERE {D} < 4 ORDER BY {D} DESC, id FOR UPDATE",
        f"UPDATE t SET id = id WHERE {D} < 4 RETURNING id",
        "DELETE FROM t USING (VALUES (0), (-9)) o (x) WHERE p <-> point(x, 0) < 4 RETURNING id",
    ],
)
@pytest.mark.parametrize("off", ["enable_indexscan", "enable_bitmapscan"])
def test_a_row_that_moves_while_it_is_waited_for_is_checked_again(line, connect, statement, off):
    line.execute(f"SET {off} = off")
    assert_uses_rtree(line, statement)
    writer, watcher, rows = connect(autocommit=False), connect(), []
    writer.execute("UPDATE t SET p = point(CASE id WHEN 1 THEN 99 ELSE 2.5 END, 0) WHERE id < 3")
    pid = line.info.backend_pid
    waiter = threading.Thread(target=lambda: rows.extend(line.execute(statement).fetchall()))
    waiter.start()
    while waiter.is_alive() and not scalar(watcher, "SELECT pg_blocking_pids(%s)", [pid]):
        time.sleep(0.01)
    writer.commit()
    waiter.join()
    assert sorted(rows) == [(2,), (3,)]


def test_where_current_of_updates_one_row_of_a_bounded_view(line):
    line.execute("CREATE ROLE planner_mover; GRANT ALL ON t TO planner_mover")
    line.execute(
        f"ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY near ON t USING ({D} < 4)"
    )
    with line.transaction():
        line.execute("SET LOCAL ROLE planner_mover")
        line.execute(f"DECLARE c CURSOR FOR SELECT id FROM t ORDER BY {D} DESC FOR UPDATE")
        assert scalar(line, "FETCH c") == 3
        assert scalar(line, "UPDATE t SET id = -id WHERE CURRENT OF c RETURNING id") == -3


def test_hidden_rows_reach_neither_an_operator_nor_an_estimate(line):
    line.execute("""CREATE ROLE planner_reader;
        CREATE VIEW barrier WITH (security_barrier) AS SELECT * FROM t WHERE id > 10000;
        GRANT SELECT ON t, barrier TO planner_reader;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY far ON t USING (id > 10000);
        INSERT INTO t VALUES (0, point(0, 500))""")
    line.execute("SET ROLE planner_reader")
    for source in ("t", "barrier"):
        for condition in ("p <-> point({}, 0) < 50", "p <@ circle(point({}, 0), 50)"):
            roots = [
                plan(line, f"SELECT id FROM {source} WHERE {condition.format(x)}")
                for x in (5000, -5000)
            ]
            assert roots[0]["Plan Rows"] == roots[1]["Plan Rows"]
            is_bound = source == "t" and "<->" in condition
            assert any("Index Cond" in node for node in nodes(roots[0])) == is_bound
    query = f"SELECT id FROM t WHERE {D} < 10003 ORDER BY {D} DESC, id"
    assert indexed_rows(line, query) == sequential_rows(line, query) == [(10002,), (10001,)]

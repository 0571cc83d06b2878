"""A bound uses the index under a policy, and a hidden row changes no result, error or estimate."""

import itertools
import uuid

import pytest

from support.oracle import assert_same_order, assert_same_rows
from support.plans import buffers, nodes, plan, settings
from support.tables import indexed_table

D = "p <-> point(50, 50)"
POINTS = "SELECT i, point(random() * 100, random() * 100), i % 3 FROM generate_series(1, 30000) i"


@pytest.fixture
def protect(db):
    """Puts policies on `t`, and becomes a role that they apply to."""
    role = f"reader_{uuid.uuid4().hex}"
    db.execute(f"CREATE ROLE {role}")

    def apply(*policies):
        db.execute(f"ALTER TABLE t ENABLE ROW LEVEL SECURITY; GRANT SELECT ON t TO {role}")
        for number, policy in enumerate(policies):
            db.execute(f"CREATE POLICY policy_{number} ON t USING ({policy})")
        db.execute(f"SET ROLE {role}")
        return role

    return apply


def test_a_radius_reads_few_pages(db, protect):
    indexed_table(db, "p point, tenant int", POINTS, options=None)
    db.execute("CREATE INDEX ON t (tenant)")
    protect("tenant = 1")
    for query in (
        f"SELECT id FROM t WHERE {D} < 1",
        f"SELECT id FROM t WHERE ({D}) * 2 < 2 ORDER BY {D} LIMIT 100",
        "SELECT id FROM (VALUES (point(5, 5)), (point(9, 9))) o(q) JOIN t ON p <-> q < 0.9",
    ):
        assert assert_same_rows(db, query, force=False)
        assert buffers(db, query) <= 100


@pytest.mark.postgis
def test_st_dwithin_reads_few_pages(db, protect):
    rows = POINTS.replace("point(random() * 100, random() * 100)", "ST_Point(random(), random())")
    indexed_table(db, "p geography, tenant int", rows, options=None)
    protect("tenant = 1", "id = 3")
    origin = "'POINT(0.5 0.5)'::geography"
    query = f"SELECT id, p <-> {origin} FROM t WHERE ST_DWithin(p, {origin}, 1500) ORDER BY 2"
    assert 0 < len(assert_same_order(db, query, limit=50, force=False)) < 50
    assert buffers(db, f"{query} LIMIT 50") <= 100


@pytest.mark.postgis
@pytest.mark.parametrize("scan", ["Index Scan", "Bitmap Index Scan"])
def test_a_hidden_row_raises_no_error_and_no_notice(db, protect, scan):
    hidden = [
        "ST_Point(0.5, 0.5, 3857)",
        "ST_Point(360.5, 0.5, 4326)",
        "'SRID=4326;CIRCULARSTRING(0.5 0.5, 0.6 0.6, 0.7 0.5)'",
        "'SRID=4326;LINESTRING(0.5 0, -179.5 0)'",
    ]
    rows = "SELECT i, ST_Point(random(), random(), 4326), i % 2 + 1 FROM generate_series(1, 3000) i"
    rows += "".join(f" UNION ALL SELECT 0, {shape}, 0" for shape in hidden)
    indexed_table(db, "p geometry, tenant int", rows, key="(p, tenant)")
    protect("tenant IN (0, 1) AND id + 0 > 0", "tenant = 2")
    notices = []
    db.add_notice_handler(notices.append)
    origin = "ST_Point(0.5, 0.5, 4326)"
    for condition in (
        f"ST_DWithin(p, {origin}, 0.1)",
        f"ST_DistanceSphere(p, {origin}) < 9000",
        f"ST_DistanceSphere(p, {origin}) < 9000 AND (tenant = 0 OR tenant = 1)",
    ):
        query = f"SELECT id FROM t WHERE {condition}"
        assert assert_same_rows(db, query, node_type=scan)
    assert_same_order(db, f"SELECT id, ST_DistanceSphere(p, {origin}) FROM t ORDER BY 2", limit=9)
    assert notices == []


def test_no_bitmap_rechecks_the_condition_before_the_policy(db, protect):
    db.execute("""CREATE TABLE t (id int, p point, tenant int) PARTITION BY HASH (id);
        CREATE TABLE o (id int, q point) PARTITION BY HASH (id)""")
    for table, part in itertools.product("to", (0, 1)):
        share = f"FOR VALUES WITH (MODULUS 2, REMAINDER {part})"
        db.execute(f"CREATE TABLE {table}_{part} PARTITION OF {table} {share}")
    db.execute(f"""INSERT INTO t {POINTS}; INSERT INTO o SELECT id, p FROM t WHERE id < 9;
        CREATE INDEX ON t USING rtree (p, tenant); GRANT SELECT ON o TO PUBLIC; ANALYZE""")
    protect("tenant = 1", "tenant = 2")
    db.execute(
        "SET enable_partitionwise_join = on; SET enable_hashjoin = off; SET enable_mergejoin = off"
    )
    for source in (
        f"t WHERE {D} < 3",
        f"t WHERE {D} < 3 AND (tenant = 0 OR tenant = 1)",
        "o JOIN t ON t.id = o.id AND p <-> q < 3",
    ):
        query = f"SELECT t.id FROM {source}"
        assert assert_same_rows(db, query, node_type="Bitmap Index Scan")
        with settings(db, {"enable_seqscan": "off", "enable_indexscan": "off"}):
            rechecks = "".join(node.get("Recheck Cond", "") for node in nodes(plan(db, query)))
        assert "|<=|" in rechecks
        assert "p <->" not in rechecks


def test_where_hidden_rows_lie_changes_no_estimate(db, protect):
    indexed_table(db, "p point, tenant int", POINTS, options=None)
    role = protect("tenant = 1")
    queries = [
        f"SELECT id FROM t WHERE {D} < 1",
        f"SELECT id FROM t WHERE {D} > 1 ORDER BY round({D}), id LIMIT 1",
        "SELECT id FROM t ORDER BY p <-> circle '<(50,50),1>', id LIMIT 1",
    ]
    plans = []
    for place in ("point(50, 50) + p * point(0.001, 0)", "p + point(900, 0)"):
        db.execute(f"RESET ROLE; UPDATE t SET p = {place} WHERE tenant <> 1")
        db.execute("VACUUM FULL t")
        db.execute(f"SET ROLE {role}")
        plans.append([plan(db, query) for query in queries])
    assert plans[0] == plans[1]

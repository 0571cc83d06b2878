"""pgvector has operators of the same names. Both extensions work in one database."""

import pytest

from support.oracle import assert_same_order, assert_same_rows
from support.plans import nodes, plan, scalar, settings
from support.tables import raises

pytestmark = pytest.mark.vector


@pytest.fixture(params=["nearest first", "vector first", "vector's schema first"])
def items(db, request):
    if request.param == "nearest first":
        db.execute("CREATE EXTENSION vector")
    elif request.param == "vector first":
        db.execute("DROP EXTENSION nearest; CREATE EXTENSION vector; CREATE EXTENSION nearest")
    else:
        db.execute("CREATE SCHEMA v; CREATE EXTENSION vector SCHEMA v; SET search_path = public, v")
    db.execute(
        """SELECT setseed(0);
           CREATE TABLE t AS SELECT id, point(x, y) p, ARRAY[x, y, z] a, ARRAY[x, y, z]::vector(3) v
           FROM (SELECT id, random() x, random() y, random() z FROM generate_series(1, 2000) id) r;
           CREATE INDEX ON t USING rtree (p);
           CREATE INDEX ON t USING rtree (a) WITH (dimensions = 3);
           CREATE INDEX by_l2 ON t USING hnsw (v vector_l2_ops);
           CREATE INDEX by_l1 ON t USING hnsw (v vector_l1_ops); ANALYZE t"""
    )
    if request.param == "vector's schema first":
        db.execute("SET search_path = v, public")


@pytest.mark.usefixtures("items")
@pytest.mark.parametrize(("operator", "index"), [("<->", "by_l2"), ("<+>", "by_l1")])
def test_each_column_gets_its_own_operator_and_index(db, operator, index):
    for distance in (
        f"p {operator} point(0.5, 0.5)",
        f"a {operator} '{{0.5, 0.5, 0.5}}'",
        f"a {operator} ARRAY[0.5, 0.5, 0.5]",
        f"ARRAY[0, 1, 0]::float8[] {operator} a",
    ):
        assert_same_order(db, f"SELECT id, {distance} FROM t ORDER BY 2", limit=5, force=False)
        assert_same_order(db, f"SELECT id, {distance} FROM t ORDER BY 2 DESC", limit=5)
        assert assert_same_rows(db, f"SELECT id FROM t WHERE {distance} < 0.3")
    own = scalar(db, "SELECT v::text FROM t WHERE id = 7")
    for origin in (f"'{own}'", f"'{own}'::vector", "(SELECT v FROM t WHERE id = 7)"):
        query = f"SELECT id FROM t ORDER BY v {operator} {origin} LIMIT 1"
        with settings(db, {"enable_seqscan": "off"}):
            assert index in [node.get("Index Name") for node in nodes(plan(db, query))]
            assert scalar(db, query) == 7


@pytest.mark.usefixtures("items")
def test_one_query_uses_both(db):
    near = "SELECT * FROM t WHERE p <-> point(0.5, 0.5) < 0.1"
    similar = f"SELECT id, v <-> '[0.5, 0.5, 1]' FROM ({near} OFFSET 0) near ORDER BY 2"
    assert len(assert_same_order(db, similar, limit=5)) == 5
    call = "knn(NULL::t, point(0.5, 0.5), 1, key => 'p')"
    expected = scalar(db, "SELECT v::text FROM t ORDER BY p <-> point(0.5, 0.5) LIMIT 1")
    assert scalar(db, f"SELECT (item).v::text FROM {call}") == expected
    raises(db, "42704", "CREATE INDEX ON t USING rtree (v)")


@pytest.mark.usefixtures("items")
def test_either_can_be_dropped(db):
    with db.transaction(force_rollback=True):
        db.execute("DROP EXTENSION nearest CASCADE")
        assert scalar(db, "SELECT '[0, 3]'::vector <+> '[4, 0]'") == 7
    db.execute("DROP EXTENSION vector CASCADE")
    assert_same_order(db, "SELECT id, a <+> '{0, 0, 0}' FROM t ORDER BY 2", limit=5)

"""What PostgreSQL infers from stand-ins, and what a plan may need that its query does not."""

import pytest

from support.oracle import assert_same_rows, indexed_rows, sequential_rows
from support.plans import assert_uses_rtree, nodes, plan, scalar, settings
from support.tables import indexed_table, raises

GRID = """SELECT i, {key}, i % 100 = 0, i % 7, CASE WHEN i % 500 = 1 THEN i END
    FROM generate_series(1, 10000) i, LATERAL (SELECT i % 100 x, i / 100 y) at"""
COLUMNS = "is_open bool, kind int, closed int"


def indexes_read(db, query):
    return {node["Index Name"] for node in nodes(plan(db, query)) if "Index Name" in node}


def with_rivals(db, key_type, key):
    """Tiny partial indexes, which win whenever the planner believes that they hold the rows."""
    indexed_table(
        db, f"p {key_type}, {COLUMNS}", GRID.format(key=key), key="(p, is_open, kind)", options=None
    )
    db.execute("""CREATE INDEX ON t (id);
        CREATE INDEX partial_btree ON t (closed) WHERE closed IS NOT NULL;
        CREATE INDEX partial_kind ON t (kind) WHERE closed + 1 IS NOT NULL;
        CREATE INDEX partial_hash ON t USING hash (kind) WHERE closed IS NOT NULL;
        CREATE INDEX partial_rtree ON t USING rtree (p) WHERE closed IS NOT NULL; ANALYZE t""")


def assert_no_partial_index_is_believed(db, condition):
    for where in [
        f"{condition} OR id = 7",
        f"{condition} AND (kind = 1 OR kind = 2)",
        f"({condition} AND kind = 3) OR id = 7",
        f"id = 7 OR (id > 9 AND ({condition} OR id = 11))",
    ]:
        query = f"SELECT id FROM t WHERE {where}"
        assert not [name for name in indexes_read(db, query) if name.startswith("partial")], where
        expected = sorted(sequential_rows(db, query))
        assert expected
        assert sorted(db.execute(query).fetchall()) == expected
        with db.transaction(force_rollback=True):
            assert db.execute(f"DELETE FROM t WHERE {where}").rowcount == len(expected)
    assert_uses_rtree(db, f"SELECT id FROM t WHERE {condition} OR id = 7")


def test_a_stand_in_proves_no_predicate_of_a_partial_index(db):
    with_rivals(db, "point", "point(x, y)")
    d = "p <-> point(50, 50)"
    for condition in [f"{d} = 5", f"{d} < 3", "is_open", "is_open IS TRUE", f"({d}, id) < (3, 0)"]:
        assert_no_partial_index_is_believed(db, condition)
    join = "SELECT id FROM generate_series(5, 7) x JOIN t ON p <-> point(x, x) = 1 OR id = x"
    assert len(assert_same_rows(db, join)) == 15


@pytest.mark.postgis
@pytest.mark.parametrize("has_gist", [False, True])
def test_a_postgis_predicate_proves_none(db, has_gist):
    with_rivals(db, "geometry", "ST_Point(x, y)")
    if has_gist:
        db.execute("""DROP INDEX t_idx, partial_rtree;
            CREATE INDEX t_idx ON t USING rtree (p); CREATE INDEX ON t USING gist (p)""")
    box = "ST_MakeEnvelope(10, 10, 14, 14)"
    for condition in [f"ST_Intersects(p, {box})", f"ST_Covers({box}, p)"]:
        assert_no_partial_index_is_believed(db, condition)


def test_what_a_condition_does_prove_is_still_used(db):
    indexed_table(db, "p point", "SELECT i, point(i, 0) FROM generate_series(1, 9000) i")
    db.execute("DROP INDEX t_idx; CREATE INDEX ON t (id)")
    db.execute("CREATE INDEX ON t USING rtree (p) WHERE p IS NOT NULL")
    query = "SELECT id FROM t WHERE p <-> point(0, 0) < 3 OR id = 70"
    assert sorted(assert_same_rows(db, query, force=False)) == [(1,), (2,), (70,)]


@pytest.mark.parametrize("direction", ["", "DESC", "NULLS FIRST"])
@pytest.mark.parametrize("enable_planner", ["on", "off"])
def test_an_origin_that_no_scan_can_compute_is_sorted_by(db, direction, enable_planner):
    rows = "SELECT i, point(i, i * i % 97), i::text::xid FROM generate_series(1, 900) i"
    indexed_table(db, "p point, tag xid", rows)
    db.execute("ALTER TABLE t ADD PRIMARY KEY (id)")
    for rest in [
        "ORDER BY p <-> unnest(ARRAY[point(0, 0.1), point(5, 5.1)])",
        "ORDER BY point(generate_series(1, 2), 0.1) <-> p",
        "ORDER BY p <-> point(count(*) OVER (), 0.1)",
        "ORDER BY p <-> (SELECT point(0, 0.1)) + point(count(*) OVER (), 0)",
        # An xid can be hashed but not sorted, so the scan is asked for the final order.
        "GROUP BY id, tag ORDER BY p <-> point(count(*), 0.1)",
    ]:
        for tie_breaker in ("", ", id"):
            query = f"SELECT id FROM t {rest} {direction}{tie_breaker} LIMIT 3"
            with settings(db, {"nearest.enable_planner": enable_planner, "enable_sort": "off"}):
                assert not any("Order By" in node for node in nodes(plan(db, query)))
                found = db.execute(query).fetchall()
            assert found == sequential_rows(db, query)


@pytest.fixture
def reader(db, request):
    role = f"reader_{db.info.dbname}"
    db.execute(f"CREATE ROLE {role}; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {role}")
    return {"role": role}


D = "p <-> point(5, 5)"
FORMS = [
    f"SELECT id FROM t WHERE {D} < 3",
    f"SELECT id FROM t WHERE {D} BETWEEN 2::float4 AND 3::float4 AND p IS NOT NULL",
    f"SELECT id FROM t WHERE {D} < 9 AND is_open",
    f"SELECT id FROM t ORDER BY {D} DESC, id LIMIT 3",
    f"SELECT max({D}) FROM t",
]


@pytest.mark.parametrize("scan", ["Index Scan", "Index Only Scan"])
def test_the_forms_need_none_of_the_extensions_functions(db, reader, scan):
    key = "(p, is_open) INCLUDE (id)"
    indexed_table(db, f"p point, {COLUMNS}", GRID.format(key="point(x, y)"), key=key)
    db.execute("REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC")
    with settings(db, reader):
        for query in FORMS:
            assert assert_same_rows(db, query, node_type=scan)


@pytest.mark.parametrize(
    "function",
    ["num_nonnulls", "float8(float4)", "booleq", "dist_pb", "on_pb"],
)
def test_a_revoked_function_that_the_query_does_not_name_is_done_without(db, reader, function):
    indexed_table(db, f"p point, {COLUMNS}", GRID.format(key="point(x, y)"), key="(p, is_open)")
    queries = [
        *FORMS,
        "SELECT id FROM t WHERE box '(1,1),(3,3)' @> p",
        "SELECT box '(1,1),(1.5,1.5)' <-> p FROM t ORDER BY 1 LIMIT 3",
    ]
    db.execute(f"REVOKE EXECUTE ON FUNCTION {function} FROM PUBLIC")
    for number, query in enumerate(queries):
        expected = sorted(indexed_rows(db, query))
        db.execute(f"PREPARE q{number} AS {query}; EXECUTE q{number}")
        with settings(db, reader):
            assert sorted(db.execute(f"EXECUTE q{number}").fetchall()) == expected


def test_an_index_only_scan_does_not_need_the_keys_function(db, reader):
    db.execute("""CREATE FUNCTION place(int) RETURNS point LANGUAGE plpgsql IMMUTABLE
            AS 'BEGIN RETURN point($1, 0); END';
        REVOKE EXECUTE ON FUNCTION place FROM PUBLIC""")
    rows = "SELECT i, i % 10 FROM generate_series(1, 1000) i"
    indexed_table(db, "tenant int", rows, key="(place(id), tenant)")
    query = "SELECT count(*) FROM t WHERE tenant = 5"
    with settings(db, reader):
        assert indexed_rows(db, query, node_type="Index Only Scan") == [(100,)]
        raises(db, "42501", "SELECT id FROM t ORDER BY place(id) <-> point(0, 0) LIMIT 1")
    assert scalar(db, "SELECT place(1)::text") == "(1,0)"


def test_planning_does_not_run_an_origin_that_the_query_guards(db):
    indexed_table(db, f"p point, {COLUMNS}", GRID.format(key="point(x, y)"))
    at = "current_setting('app.at')"
    for condition in (f"p <-> {at}::point < 3", f"p <@ {at}::box"):
        guard = "current_setting('app.at', true)"
        assert scalar(db, f"SELECT count(*) FROM t WHERE {guard} IS NULL OR {condition}") == 10000
        guarded = f"SELECT id FROM t WHERE {guard} IS NOT NULL AND {condition}"
        assert indexed_rows(db, guarded) == []


def test_a_volatile_subquery_is_no_fixed_origin(db):
    indexed_table(db, f"p point, {COLUMNS}", GRID.format(key="point(x, y)"), options=None)
    for condition in ("p <-> (SELECT {}) < 3", "p <@ (SELECT circle({}, 3))"):
        query = f"SELECT id FROM generate_series(5, 6) o JOIN t ON {condition}"
        assert assert_same_rows(db, query.format("point(o, o)"))
        with settings(db, {"enable_seqscan": "off"}):
            root = plan(db, query.format("point(o, random())"))
        assert not any("Index Cond" in node for node in nodes(root))


def test_other_indexes_get_no_order_that_they_did_not_have(db):
    db.execute("""CREATE TABLE t AS SELECT id, circle(point(id, 0), 0.7) p
            FROM generate_series(1, 2000) id;
        CREATE INDEX ON t USING gist (p); ANALYZE t""")
    query = "SELECT id FROM t ORDER BY p <-> point(9, 0), id LIMIT 20"
    before = plan(db, query)
    db.execute("CREATE INDEX ON t USING rtree (p) WHERE id < 0")
    assert plan(db, query) == before

"""A table partitioned over three servers by postgres_fdw, against a plain copy of it."""

import contextlib

import pytest
from psycopg import sql

from harness import Cluster
from harness.tools import wait_until
from support.oracle import exact, indexed_rows, sequential_rows
from support.plans import nodes, scalar, settings
from support.server_log import LogWatch

pytestmark = pytest.mark.postgres_fdw

SHARDS = 3
ORIGIN = "point(179.5, 48.85)"


@pytest.fixture(scope="module")
def shards(installation):
    """A connection to each shard."""
    with contextlib.ExitStack() as stack:
        connections = []
        for _ in range(SHARDS):
            server = stack.enter_context(Cluster(installation))
            stack.callback(LogWatch(server).assert_clean)
            shard = stack.enter_context(server.create_database("shard"))
            shard.execute("CREATE TABLE places (id int, location point)")
            shard.execute("CREATE INDEX ON places USING rtree (location)")
            connections.append(shard)
        yield connections


@pytest.fixture(scope="module")
def db(module_db, shards):
    """The coordinator: `places` is sharded, and `plain` has the same rows and no index."""
    module_db.execute("""
        CREATE EXTENSION postgres_fdw;
        SELECT setseed(0.25);
        CREATE TABLE plain AS
            SELECT id, point(random() * 360 - 180, random() * 180 - 90) AS location
            FROM generate_series(1, 30000) id;
        CREATE TABLE depots AS SELECT id, location + point(0.1, 0) AS location FROM plain LIMIT 20;
        CREATE TABLE places (LIKE plain) PARTITION BY HASH (id);
    """)
    attach = sql.SQL("""
        CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host {host}, port {port}, dbname 'shard',
                     extensions 'nearest', batch_size '1000');
        CREATE USER MAPPING FOR CURRENT_USER SERVER {name} OPTIONS (user 'postgres');
        CREATE FOREIGN TABLE {name} PARTITION OF places
            FOR VALUES WITH (MODULUS {shards}, REMAINDER {number})
            SERVER {name} OPTIONS (table_name 'places');
    """)
    for number, shard in enumerate(shards):
        address = {"host": shard.info.host, "port": str(shard.info.port)}
        name = sql.Identifier(f"shard{number}")
        module_db.execute(attach.format(name=name, shards=SHARDS, number=number, **address))
    module_db.execute("INSERT INTO places TABLE plain")
    for connection in (*shards, module_db):
        connection.execute("ANALYZE places")
    return module_db


def rows(db, query):
    return exact(db.execute(query).fetchall())


def plan_nodes(db, query):
    return nodes(scalar(db, f"EXPLAIN (VERBOSE, FORMAT JSON) {query}")[0]["Plan"])


def remote_queries(db, query):
    return [node["Remote SQL"] for node in plan_nodes(db, query) if "Remote SQL" in node]


def index_entries_read(db, shards):
    """For each shard, as of the end of the coordinator's sessions, which flushes the counts."""
    db.execute("SELECT postgres_fdw_disconnect_all()")
    sessions = "SELECT FROM pg_stat_activity WHERE application_name = 'postgres_fdw'"
    wait_until(lambda: not any(s.execute(sessions).rowcount for s in shards), "sessions to end")
    return [scalar(shard, "SELECT idx_tup_read FROM pg_stat_user_indexes") for shard in shards]


def assert_runs_on_every_index(db, shards, query):
    before = index_entries_read(db, shards)
    answer = rows(db, query.format(table="places"))
    after = index_entries_read(db, shards)
    assert answer
    assert answer == rows(db, query.format(table="plain"))
    assert all(0 < new - old <= 300 for old, new in zip(before, after, strict=True)), (
        before,
        after,
    )


@pytest.mark.parametrize("rest", ["", " DESC", ", id"])
@pytest.mark.parametrize("operator", ["<->", "<~>", "<+>"])
def test_order_by_runs_on_every_shard_and_merges(db, shards, operator, rest):
    query = f"SELECT id, location {operator} {ORIGIN} FROM {{table}} ORDER BY 2{rest} LIMIT 20"
    kinds = [node["Node Type"] for node in plan_nodes(db, query.format(table="places"))]
    assert kinds == ["Limit", "Merge Append", *["Foreign Scan"] * SHARDS]
    assert_runs_on_every_index(db, shards, query)


def test_radius_runs_on_every_shard(db, shards):
    query = f"SELECT sum(id), count(*) FROM {{table}} WHERE location <~> {ORIGIN} < 500000"
    assert_runs_on_every_index(db, shards, query)


def test_next_page_needs_its_distance_bound_spelled_out(db, shards):
    metres = f"location <~> {ORIGIN}"
    page = f"""SELECT id FROM {{table}} WHERE ({metres}, id) > (3e6, 0) {{}}
               ORDER BY {metres}, id LIMIT 9"""
    as_written = page.format("", table="places")
    assert not any("WHERE" in remote for remote in remote_queries(db, as_written))
    assert_runs_on_every_index(db, shards, page.format(f"AND {metres} >= 3e6", table="{table}"))


def test_bound_parameters_are_pushed_down(db, shards):
    for table in ("places", "plain"):
        db.execute(f"""PREPARE from_{table}(point) AS
                       SELECT id FROM {table} ORDER BY location <~> $1 LIMIT 5""")
    with settings(db, {"plan_cache_mode": "force_generic_plan"}):
        assert_runs_on_every_index(db, shards, f"EXECUTE from_{{table}}({ORIGIN})")


def test_lateral_join_probes_every_shard(db):
    query = """SELECT d.id, n.id FROM depots d,
        LATERAL (SELECT id FROM {} ORDER BY location <~> d.location LIMIT 3) n ORDER BY 1, 2"""
    assert ["ORDER BY" in text for text in remote_queries(db, query.format("places"))] == [True] * 3
    assert rows(db, query.format("places")) == rows(db, query.format("plain"))


def test_without_the_extensions_option_only_the_core_distance_is_pushed_down(db):
    query = f"SELECT id FROM {{}} ORDER BY location {{}} {ORIGIN} LIMIT 5"
    with db.transaction(force_rollback=True):
        for number in range(SHARDS):
            db.execute(f"ALTER SERVER shard{number} OPTIONS (DROP extensions)")
        for operator, pushed in (("<->", True), ("<~>", False)):
            sharded = query.format("places", operator)
            assert ["ORDER BY" in text for text in remote_queries(db, sharded)] == [pushed] * SHARDS
            assert rows(db, sharded) == rows(db, query.format("plain", operator))


@pytest.mark.parametrize(
    ("call", "definition"),
    [
        pytest.param(
            f"SELECT (item).id, distance FROM knn(NULL::places, {ORIGIN}, 10, 'sphere')",
            f"SELECT id, location <~> {ORIGIN} FROM plain ORDER BY 2 LIMIT 10",
            id="knn",
        ),
        pytest.param(
            """SELECT (item).id, (neighbor).id, distance
               FROM knn_join(NULL::depots, NULL::places, 3) ORDER BY 1, 3""",
            """SELECT d.id, n.* FROM depots d, LATERAL
               (SELECT id, location <-> d.location FROM plain ORDER BY 2 LIMIT 3) n
               ORDER BY 1, 3""",
            id="knn_join",
        ),
        pytest.param(
            f"""SELECT (item).id
                FROM reverse_knn(NULL::places, {ORIGIN}, 2, among => NULL::depots) ORDER BY 1""",
            f"""SELECT id FROM plain p WHERE 2 > (SELECT count(*) FROM depots d
                WHERE d.location <-> p.location < p.location <-> {ORIGIN}) ORDER BY 1""",
            id="reverse_knn",
        ),
        pytest.param(
            """SELECT distance FROM closest_pairs(NULL::depots, NULL::places, 30)""",
            "SELECT d.location <-> p.location FROM depots d, plain p ORDER BY 1 LIMIT 30",
            id="closest_pairs",
        ),
    ],
)
def test_functions_are_exact_over_all_shards(db, call, definition):
    answer = rows(db, call)
    assert scalar(db, "SELECT indexed FROM rtree_last_search()") is False
    assert rows(db, "SELECT FROM rtree_last_search_reasons() WHERE reason LIKE '%no pages%'")
    assert answer
    assert answer == rows(db, definition)


def test_read_replica_serves_scans_and_functions(new_cluster):
    primary = new_cluster()
    replica = new_cluster(standby_of=primary)
    scan = f"SELECT id, p <~> {ORIGIN} FROM t ORDER BY 2 LIMIT 10"
    with primary.create_database("app") as writer:
        writer.execute("CREATE TABLE t (id int, p point); CREATE INDEX ON t USING rtree (p)")
        writer.execute(
            "INSERT INTO t SELECT i, point(i / 60.0, i % 80) FROM generate_series(1, 9999) i"
        )
        expected = sequential_rows(writer, scan)
    replica.catch_up(primary)
    with replica.connect("app") as reader:
        assert indexed_rows(reader, scan) == expected
        call = f"SELECT (item).id, distance FROM knn(NULL::t, {ORIGIN}, 10, 'sphere')"
        assert reader.execute(call).fetchall() == expected
        assert scalar(reader, "SELECT indexed FROM rtree_last_search()")

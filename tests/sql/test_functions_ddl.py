"""A call follows changes to its tables as SELECT does, in every kind of statement."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from psycopg import errors

from harness.tools import wait_until
from support.functions import last_search, rows
from support.plans import scalar

# The name of the row of `t` that is nearest to the origin, through each table argument.
PLAIN = "SELECT name FROM t ORDER BY p <-> point(0, 0) LIMIT 1"
KNN = "SELECT (item).name FROM knn(NULL::t, point(0, 0), 1)"
ARGUMENTS = {
    "knn": KNN,
    "named": "SELECT (item).name FROM knn(source => NULL::t, origin => point(0, 0), k => 1)",
    "join_source": "SELECT (item).name FROM knn_join(NULL::t, NULL::o) ORDER BY distance LIMIT 1",
    "join_target": "SELECT (neighbor).name FROM knn_join(NULL::o, NULL::t)",
    "pairs_source": "SELECT (item).name FROM closest_pairs(NULL::t, NULL::o)",
    "pairs_target": "SELECT (neighbor).name FROM closest_pairs(NULL::o, NULL::t)",
    "reverse": """SELECT (item).name FROM reverse_knn(NULL::t, point(0, 0), 99)
        ORDER BY distance LIMIT 1""",
    # A new row at (1, 0) is nearer than the site. An old one, or none, is not.
    "among": """SELECT coalesce(min('old'), 'new')
        FROM reverse_knn(NULL::o, point(0, 5), among => NULL::t)""",
}
PLACES = {
    "select_list": "SELECT ((knn(NULL::t, point(0, 0), 1)).item).name",
    "subquery": "SELECT (item).name FROM (SELECT * FROM knn(NULL::t, point(0, 0), 1)) s",
    "sublink": f"SELECT ({KNN})",
    "cte": f"WITH c AS MATERIALIZED ({KNN}) SELECT * FROM c",
    "union": f"{KNN} UNION SELECT 'none' WHERE false",
    "lateral": "SELECT (item).name FROM o, knn(NULL::t, o.p, 1)",
    "sql_function": "SELECT * FROM inlined()",
}

FILL = "INSERT INTO {} (id, name, p) VALUES (1, 'new', '(1,0)')"
FRESH = f"CREATE TABLE fresh (LIKE t INCLUDING ALL); {FILL.format('fresh')}"
CHANGES = {
    "truncate": f"TRUNCATE t; {FILL.format('t')}",
    "rewrite": f"ALTER TABLE t ADD extra float8 DEFAULT random(); {FILL.format('t')}",
    "rename": f"{FRESH}; ALTER TABLE t RENAME TO old; ALTER TABLE fresh RENAME TO t",
    "drop": f"{FRESH}; DROP TABLE t; ALTER TABLE fresh RENAME TO t",
    "schema": f"{FRESH}; ALTER TABLE t SET SCHEMA attic; ALTER TABLE fresh RENAME TO t",
    "drop_column": f"ALTER TABLE t DROP name, ADD name text; {FILL.format('t')}",
    "rename_column": f"""ALTER TABLE t RENAME name TO was; ALTER TABLE t ADD name text;
        {FILL.format("t")}""",
}
OLD, NEW = [("old",)], [("new",)]

SETUP = f"""
    DROP SCHEMA IF EXISTS attic CASCADE; CREATE SCHEMA attic;
    DROP TABLE IF EXISTS t, old, o CASCADE;
    CREATE TABLE t (id int, name text, p point); INSERT INTO t VALUES (1, 'old', '(9,0)');
    CREATE INDEX ON t USING rtree (p); CREATE TABLE o AS SELECT point(0, 0) p;
    CREATE OR REPLACE FUNCTION inlined() RETURNS SETOF text STABLE LANGUAGE sql AS $$ {KNN} $$"""
PARTITIONS = """
    CREATE TABLE t (id int, name text, p point) PARTITION BY LIST (id);
    CREATE TABLE part PARTITION OF t FOR VALUES IN (1); INSERT INTO t VALUES (1, 'old', '(9,0)');
    CREATE TABLE late (LIKE t); INSERT INTO late VALUES (2, 'new', '(1,0)');
    CREATE VIEW v AS SELECT * FROM t;
    CREATE VIEW nested AS SELECT (item).* FROM knn(NULL::t, point(0, 0))"""
CHILDREN = PARTITIONS.replace(" PARTITION BY LIST (id)", "").replace(
    "PARTITION OF t FOR VALUES IN (1); INSERT INTO t", "() INHERITS (t); INSERT INTO part"
)


def simple(session, query):
    return lambda: rows(session, query)


def extended(session, query):
    """With a parameter, so that each of the first runs is planned anew."""
    return lambda: session.execute(
        f"SELECT * FROM ({query}) q WHERE %s", [True], prepare=True
    ).fetchall()


def prepared(session, query):
    session.execute(f"PREPARE q AS {query}")
    return simple(session, "EXECUTE q")


def generic(session, query):
    return lambda: session.execute(query, prepare=True).fetchall()


def plpgsql(body):
    def make(session, query):
        session.execute(
            f"""CREATE OR REPLACE FUNCTION f() RETURNS text LANGUAGE plpgsql
                AS $f$ DECLARE x text; BEGIN {body.format(query)}; RETURN x; END $f$"""
        )
        return simple(session, "SELECT f()")

    return make


def cursor(session, query):
    def run():
        with session.transaction():
            session.execute(f"DECLARE c CURSOR FOR {query}")
            return rows(session, "FETCH ALL c")

    return run


def create_as(session, query):
    def run():
        session.execute(f"DROP TABLE IF EXISTS made; CREATE TABLE made AS {query}")
        return rows(session, "TABLE made")

    return run


STATEMENTS = {
    "simple": simple,
    "extended": extended,
    "generic": generic,
    "assignment": plpgsql("x := ({})"),
    "expression": plpgsql("RETURN ({})"),
    "into": plpgsql("SELECT * INTO x FROM ({}) q"),
    "cursor": cursor,
    "create_as": create_as,
}


@pytest.fixture
def session(connect):
    """Opens a connection that prepares when asked, with the library loaded or not."""

    def start(*, loaded=True):
        connection = connect()
        connection.prepare_threshold = 1000
        if loaded:
            last_search(connection)
        return connection

    return start


def while_waiting(db, change, waiter, run):
    """The result of `run`, which has to wait for `change` to commit."""
    blocked = f"SELECT FROM pg_locks WHERE pid = {waiter.info.backend_pid} AND NOT granted"
    with ThreadPoolExecutor(1) as pool:
        with db.transaction():
            db.execute(change)
            result = pool.submit(run)
            wait_until(lambda: result.done() or db.execute(blocked).rowcount, "a wait for a lock")
        return result.result()


@pytest.mark.parametrize("change", CHANGES)
def test_a_statement_that_waits_sees_the_change(db, session, change):
    cases = [(make, query) for make in STATEMENTS.values() for query in (PLAIN, KNN)]
    cases += [(simple, query) for query in (ARGUMENTS | PLACES).values()]
    for make, query in cases:
        db.execute(SETUP)
        with session() as waiter:
            run = make(waiter, query)
            assert run() == OLD, query
            assert while_waiting(db, CHANGES[change], waiter, run) == NEW, (make, query)


@pytest.mark.parametrize("change", CHANGES)
def test_a_cached_plan_follows_the_change(db, session, change):
    cases = [(make, KNN) for make in STATEMENTS.values()]
    cases += [(prepared, query) for query in (ARGUMENTS | PLACES | {"plain": PLAIN}).values()]
    for make, query in cases:
        db.execute(SETUP)
        with session(loaded=False) as other:
            run = make(other, query)
            assert run() == OLD, query
            db.execute(CHANGES[change])
            assert run() == NEW, (make, query)


@pytest.mark.parametrize("change", [change for change in CHANGES if change != "drop"])
def test_the_parser_itself_waits_for_a_row_type_that_is_new_to_it(db, session, change):
    for make in STATEMENTS.values():
        db.execute(SETUP)
        with session() as waiter:
            assert while_waiting(db, CHANGES[change], waiter, make(waiter, KNN)) == NEW, make


def answer_or_retry(first, again):
    try:
        return first()
    except errors.SerializationFailure as refusal:
        hint = refusal.diag.message_hint
    assert "Retry" in hint
    return again()


@pytest.mark.parametrize("change", CHANGES)
def test_a_first_use_that_waits_is_right_or_asks_for_a_retry(db, session, change):
    # The parser itself fails if it waits to look into the rows of a table that is then dropped.
    queries = [ARGUMENTS["among"]] if change == "drop" else [ARGUMENTS["among"], KNN]
    for make in STATEMENTS.values():
        for query in queries:
            db.execute(SETUP)
            with session(loaded=False) as waiter:
                run = make(waiter, query)

                def first(waiter=waiter, run=run):
                    return while_waiting(db, CHANGES[change], waiter, run)

                assert answer_or_retry(first, run) == NEW, (make, query)


@pytest.mark.parametrize("change", ["truncate", "rewrite"])
@pytest.mark.parametrize("query", [KNN, ARGUMENTS["among"]], ids=["knn", "among"])
def test_a_first_use_needs_no_retry_after_a_reload(db, session, change, query):
    db.execute(SETUP)
    waiter = session(loaded=False)
    assert while_waiting(db, CHANGES[change], waiter, simple(waiter, query)) == NEW


@pytest.mark.parametrize("change", CHANGES)
def test_a_statement_prepared_before_the_library_was_loaded(db, session, change):
    for query in (KNN, PLACES["subquery"], PLACES["cte"], ARGUMENTS["among"]):
        db.execute(SETUP)
        run = prepared(session(loaded=False), query)
        db.execute(CHANGES[change])
        assert answer_or_retry(run, run) == NEW, query


@pytest.mark.parametrize("change", [*CHANGES.values(), "ALTER TABLE t RENAME id TO other"])
def test_a_first_use_is_not_refused_for_a_change_before_it(db, session, change):
    db.execute(f"{SETUP}; {change}; CREATE VIEW v AS SELECT (item).p FROM knn(NULL::t, '0,0')")
    for query in (f"{KNN}, v", "SELECT (item) . * FROM knn(NULL::t, '0,0')"):
        assert extended(session(loaded=False), query)()


SWAP_NAMES = """ALTER TABLE t RENAME name TO was; ALTER TABLE t RENAME alias TO name;
    ALTER TABLE t RENAME was TO alias"""


def test_columns_swap_names_before_the_library_is_loaded(db, session):
    db.execute(f"{SETUP}; ALTER TABLE t ADD alias text DEFAULT 'new'")
    run = prepared(session(loaded=False), KNN.replace("name", "name, (item).alias"))
    db.execute(SWAP_NAMES)
    assert answer_or_retry(run, run) == [("new", "old")]


def test_columns_swap_names_while_a_first_use_waits_for_another_table(db, session):
    db.execute(f"{SETUP}; ALTER TABLE t ADD alias text DEFAULT 'new'")
    waiter = session(loaded=False)
    run = simple(waiter, KNN.replace("name", "name, (TABLE one)"))
    db.execute("CREATE TABLE one AS SELECT 1")
    blocked = f"SELECT FROM pg_locks WHERE pid = {waiter.info.backend_pid} AND NOT granted"
    with ThreadPoolExecutor(1) as pool:
        with db.transaction():
            db.execute("LOCK one")
            result = pool.submit(run)
            wait_until(lambda: db.execute(blocked).rowcount, "a wait for a lock")
            db.execute(SWAP_NAMES)
        assert answer_or_retry(result.result, run) == [("new", 1)]


def test_a_row_variable_compiled_before_the_library_was_loaded(db, session):
    db.execute(
        f"""{SETUP}; CREATE FUNCTION f(go bool) RETURNS text LANGUAGE plpgsql AS $$
            DECLARE sample t; BEGIN
                IF go THEN RETURN ({KNN.replace("NULL::t", "sample")}); END IF; RETURN NULL;
            END $$"""
    )
    other = session(loaded=False)
    other.execute("SELECT f(false)")
    db.execute(CHANGES["rename"])
    run = simple(other, "SELECT f(true)")
    assert answer_or_retry(run, run) == NEW


def test_a_literal_runs_a_query_in_the_middle_of_analysis(db, session):
    db.execute(
        f"""{SETUP}; CREATE FUNCTION ok(int) RETURNS bool LANGUAGE plpgsql
                AS $$ BEGIN EXECUTE 'SELECT'; RETURN true; END $$;
            CREATE DOMAIN checked AS int CHECK (ok(VALUE))"""
    )
    waiter = session()
    run = simple(waiter, f"{KNN}, o WHERE '{{1}}'::checked[] IS NOT NULL")
    assert run() == OLD
    assert while_waiting(db, f"LOCK o; {CHANGES['rename']}", waiter, run) == NEW


def test_a_column_gets_another_type(db):
    db.execute(SETUP)
    run = plpgsql("RETURN ({})")(db, "SELECT (item).id::text FROM knn(NULL::t, point(0, 0), 1)")
    assert run() == [("1",)]
    db.execute("ALTER TABLE t ALTER id TYPE numeric(2, 1)")
    assert run() == [("1.0",)]


def test_temporary_tables_come_and_go(db):
    db.execute(SETUP)
    run = prepared(db, KNN)
    assert run() == OLD
    db.execute(f"CREATE TEMP TABLE t (LIKE t); {FILL.format('t')}")
    assert run() == NEW
    db.execute("DROP TABLE t")
    assert run() == OLD
    make = f"CREATE TEMP TABLE t (LIKE t) ON COMMIT DROP; {FILL.format('t')}; x := ({{}})"
    run = plpgsql(make.replace("LIKE t", "LIKE public.t"))(db, KNN)
    assert [run(), run(), run()] == [NEW] * 3


@pytest.mark.parametrize("declared", ["t", "t%ROWTYPE"])
def test_row_variables_follow_a_swap(db, declared):
    db.execute(SETUP)
    db.execute(
        f"""CREATE FUNCTION f() RETURNS text LANGUAGE plpgsql AS $$
            DECLARE sample {declared}; found {declared}; BEGIN
                found := (SELECT item FROM knn(sample, point(0, 0), 1)); RETURN found.name;
            END $$"""
    )
    assert rows(db, "SELECT f()") == OLD
    db.execute(CHANGES["rename"])
    assert rows(db, "SELECT f()") == NEW


def test_other_tables_changes_leave_a_plan_alone(db):
    db.execute(SETUP)
    db.execute(
        """CREATE FUNCTION planned() RETURNS bigint IMMUTABLE LANGUAGE plpgsql
           AS $$ BEGIN RAISE NOTICE 'planned'; RETURN 1; END $$"""
    )
    notices = []
    db.add_notice_handler(notices.append)
    run = prepared(db, "SELECT (item).name FROM knn(NULL::t, point(0, 0), planned())")
    run()
    db.execute("TRUNCATE o; CREATE TABLE other ()")
    assert (run(), len(notices)) == (OLD, 1)


@pytest.mark.parametrize("layout", [PARTITIONS, CHILDREN], ids=["partitions", "children"])
@pytest.mark.parametrize("indexed", [True, False])
class TestFamilies:
    @pytest.fixture(autouse=True)
    def create(self, db, layout, indexed):
        db.execute(layout)
        for table in ["part", "late"] * indexed:
            db.execute(f"CREATE INDEX ON {table} USING rtree (p)")
        self.attach, self.detach = (
            ("ALTER TABLE t ATTACH PARTITION late DEFAULT", "ALTER TABLE t DETACH PARTITION late")
            if layout == PARTITIONS
            else ("ALTER TABLE late INHERIT t", "ALTER TABLE late NO INHERIT t")
        )

    def queries(self):
        return [PLAIN, *(KNN.replace("::t", f"::{name}") for name in ("t", "v", "nested"))]

    def test_one_is_reloaded_during_the_wait(self, db, session):
        reload = f"TRUNCATE part; {FILL.format('part')}"
        for make in (simple, generic, extended):
            for query in self.queries():
                waiter = session()
                run = make(waiter, query)
                run()
                assert while_waiting(db, reload, waiter, run) == NEW, (make, query)

    def test_a_cached_plan_follows_attach_and_detach(self, db, session):
        runs = [generic(session(), query) for query in self.queries()]
        for change, expected in [("SELECT", OLD), (self.attach, NEW), (self.detach, OLD)]:
            db.execute(change)
            assert [run() for run in runs] == [expected] * 4

    @pytest.mark.parametrize("fetched", [0, 1])
    def test_a_cursor_keeps_those_it_began_with(self, db, connect, fetched):
        columns = ", ".join(f"({q.replace('(0, 0)', '(0, i)')})" for q in self.queries())
        with db.transaction():
            db.execute(f"DECLARE c CURSOR FOR SELECT {columns} FROM generate_series(1, 2) i")
            db.execute(f"MOVE {fetched} c")
            connect().execute(self.attach)
            assert rows(db, "FETCH ALL c") == [("old",) * 4] * (2 - fetched)

    def test_a_cursor_keeps_others_from_truncating_one(self, db, connect):
        other = connect()
        other.execute("SET lock_timeout = 20")
        for query in self.queries():
            with db.transaction():
                db.execute(f"DECLARE c CURSOR FOR {query}")
                with pytest.raises(errors.LockNotAvailable):
                    other.execute("TRUNCATE part")
                assert rows(db, "FETCH ALL c") == OLD


@pytest.mark.parametrize(
    "command",
    ["TRUNCATE t", "DROP TABLE t", "ALTER TABLE t DROP name", "DO $$ BEGIN TRUNCATE t; END $$"],
)
def test_a_cursor_keeps_its_own_session_from_changing_the_table(db, command):
    db.execute(SETUP)
    with db.transaction():
        for query in [PLAIN, *ARGUMENTS.values()]:
            db.execute(f"DECLARE c CURSOR FOR {query}")
            with pytest.raises(errors.ObjectInUse), db.transaction():
                db.execute(command)
            assert rows(db, "FETCH ALL c") == OLD
            db.execute("CLOSE c")
        db.execute(command)


def test_a_cursor_keeps_its_temporary_table_from_being_discarded(db):
    db.execute(f"{SETUP}; CREATE TEMP TABLE t AS TABLE t")
    with db.transaction():
        db.execute(f"DECLARE c CURSOR FOR {KNN}")
        with pytest.raises(errors.ObjectInUse), db.transaction():
            db.execute("DISCARD TEMP")
        assert rows(db, "FETCH ALL c") == OLD


def test_a_call_that_failed_no_longer_holds_its_table(db):
    db.execute(
        f"""{SETUP}; CREATE FUNCTION f(k int) RETURNS text LANGUAGE sql
            AS $$ SELECT (item).name FROM knn(NULL::t, point(0, 0), k) $$"""
    )
    db.execute(
        """DO $$ DECLARE x text; BEGIN
               BEGIN x := f(-1); EXCEPTION WHEN invalid_parameter_value THEN NULL; END;
               TRUNCATE t;
           END $$"""
    )


@pytest.mark.parametrize("name", ["t", "v"])
@pytest.mark.parametrize(
    "command", ["CREATE INDEX ON t USING rtree (p); CREATE INDEX ON t (id)", "REINDEX TABLE t"]
)
def test_a_cursor_outlives_an_index_that_is_rolled_back(db, name, command):
    db.execute(
        """CREATE TABLE t AS SELECT i id, point(i, i) p FROM generate_series(1, 5000) i;
           CREATE VIEW v AS SELECT * FROM t WHERE id > 0; SET enable_seqscan = off"""
    )
    if command.startswith("REINDEX"):
        db.execute("CREATE INDEX ON t USING rtree (p); CREATE INDEX ON t (id)")
    with db.transaction():
        db.execute(f"DECLARE c CURSOR FOR SELECT ((knn(NULL::{name}, point(0, 0))).item).id")
        db.execute(f"SAVEPOINT s; {command}; MOVE 1 c; ROLLBACK TO s")
        assert rows(db, "FETCH ALL c") == [(i,) for i in range(2, 5001)]


def test_an_index_made_earlier_in_the_transaction_is_used(db):
    with db.transaction():
        db.execute(f"SAVEPOINT a; {SETUP}; SAVEPOINT b")
        assert (rows(db, KNN), last_search(db).indexed) == (OLD, True)


@pytest.mark.parametrize(
    ("loaded", "definition"),
    [
        (True, "AS {}"),
        # Later versions store the view before they plan its query.
        pytest.param(False, "AS {}", marks=pytest.mark.until_version(16)),
        (True, "AS {} WITH NO DATA"),
        (True, "AS TABLE through"),
        (False, "AS {} WHERE 'stops'::regclass IS NOT NULL WITH NO DATA"),
    ],
)
def test_a_dump_refreshes_materialized_views_in_order(cluster, db, session, loaded, definition):
    query = "SELECT avg(distance) FROM knn_join(NULL::stops, NULL::stops)"
    db.execute(
        f"""CREATE MATERIALIZED VIEW stops AS SELECT point(i, 0) FROM generate_series(1, 9) i;
            CREATE VIEW through AS {query}"""
    )
    session(loaded=loaded).execute(f"CREATE MATERIALIZED VIEW gap {definition.format(query)}")
    db.execute("REFRESH MATERIALIZED VIEW gap")
    name = f"{db.info.dbname}_restored"
    dump = str(cluster.make_folder(name) / "dump")
    cluster.run("pg_dump", "--format=custom", "--file", dump, database=db.info.dbname)
    assert "SEARCHED" not in cluster.run("pg_restore", "--file=-", dump)
    with cluster.create_database(name, []) as restored:
        cluster.run("pg_restore", "--exit-on-error", "--dbname", name, dump)
        assert scalar(restored, "TABLE gap") == 1
    db.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.mark.parametrize(
    "statement",
    [
        f"INSERT INTO log {KNN}",
        f"INSERT INTO log VALUES (({KNN})), (NULL)",
        f"INSERT INTO logged VALUES (({KNN}))",
        f"UPDATE log SET name = ({KNN})",
        f"MERGE INTO log USING ({KNN}) s ON true WHEN MATCHED THEN UPDATE SET name = s.name",
        f"EXPLAIN (ANALYZE, VERBOSE) INSERT INTO log {KNN}",
        f"SELECT 'é'; CREATE VIEW w AS VALUES (({KNN})); INSERT INTO log TABLE w",
        f"CREATE SCHEMA s CREATE VIEW w AS {KNN}; INSERT INTO log TABLE s.w",
        f"PREPARE q AS INSERT INTO log {KNN} WHERE $1; EXECUTE q (true)",
        f"CREATE RULE r AS ON DELETE TO o DO INSERT INTO log {KNN}; DELETE FROM o",
        f"CREATE PROCEDURE p() BEGIN ATOMIC INSERT INTO log {KNN}; END; CALL p()",
    ],
)
def test_any_statement_may_hold_a_call(db, statement):
    db.execute(SETUP)
    db.execute("CREATE TABLE log AS SELECT NULL::text AS name; CREATE VIEW logged AS TABLE log")
    db.execute(statement)
    assert rows(db, "SELECT name FROM log WHERE name IS NOT NULL") == OLD


def test_the_errors_of_other_statements_pass_unchanged(db, session):
    db.execute("CREATE TABLE checked (id int CONSTRAINT positive CHECK (id > 0))")

    def refusal(connection):
        with pytest.raises(errors.CheckViolation) as raised:
            connection.execute("DO $$ BEGIN INSERT INTO checked VALUES (0); END $$")
        fields = raised.value.diag
        return fields.constraint_name, fields.message_detail, fields.context, fields.source_file

    assert refusal(session()) == refusal(session(loaded=False))


def test_a_deep_statement_passes_as_without_the_library(db, session):
    db.execute(SETUP)
    deep = " + ".join(["id"] * 3000)
    assert scalar(session(), f"SELECT {deep} FROM t") == 3000
    first_use = f"CREATE TABLE made AS SELECT {deep} FROM t, knn(NULL::o, '0,0')"
    assert session(loaded=False).execute(first_use).rowcount == 1
    with pytest.raises(errors.StatementTooComplex):
        session().execute(f"SELECT {' + '.join([deep] * 10)} FROM t")


@pytest.fixture
def role(db):
    """A role that may create objects, but has no privilege on `t`."""
    name = f"{db.info.dbname}_role"
    db.execute(f"{SETUP}; CREATE ROLE {name}; GRANT ALL ON SCHEMA public TO {name}")
    return name


@pytest.mark.until_version(15)  # From then on, every range table entry asks for a privilege.
def test_a_view_that_is_proved_empty_asks_nothing_of_its_owner(db, role):
    db.execute(f"SET ROLE {role}; CREATE VIEW v AS {KNN} LIMIT 5; RESET ROLE")
    assert (rows(db, "TABLE v"), rows(db, "SELECT * FROM v WHERE false")) == (OLD, [])


def test_a_streaming_call_stops_for_the_policy_of_a_call_in_its_view(db, role):
    db.execute(
        f"""INSERT INTO t VALUES (2, 'hidden', '(10,0)'); ALTER TABLE t ENABLE ROW LEVEL SECURITY;
            CREATE POLICY low ON t USING (id <= current_setting('app.most')::int);
            CREATE VIEW v AS SELECT (item).* FROM knn(NULL::t, point(0, 0));
            GRANT SELECT ON t, v TO {role}; SET ROLE {role}; SET app.most = 2"""
    )
    db.execute("BEGIN; DECLARE c CURSOR FOR SELECT knn(NULL::v, '0,0'); MOVE c; SET app.most = 1")
    with pytest.raises(errors.SerializationFailure, match="row-level security"):
        db.execute("FETCH c")

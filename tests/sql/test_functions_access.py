"""The functions show a caller what SELECT would, and nothing else."""

import uuid

import pytest
from psycopg import errors

from support.functions import last_search, rows
from support.plans import buffers, scalar
from support.searches import assert_all_searches, assert_join

CALLS = [
    "knn(NULL::secret, point(0, 0), 3)",
    "knn(NULL::secret, point(0, 0), 3, method => 'depth_first')",
    "knn_join(NULL::secret, NULL::open, 2)",
    "knn_join(NULL::open, NULL::secret, 2)",
    "knn_join(NULL::secret, NULL::secret, 2)",
    "reverse_knn(NULL::secret, point(0, 0), 3)",
    "closest_pairs(NULL::open, NULL::secret, 3)",
]


@pytest.fixture
def reader(db, connect):
    """A connection for a new role, who may read `open` but not yet `secret`."""
    role = f"reader_{uuid.uuid4().hex}"
    db.execute(
        f"""CREATE ROLE {role} LOGIN;
            CREATE TABLE secret AS SELECT i id, point(i, 0) p, 'word' || i word
                FROM generate_series(1, 80) i;
            CREATE TABLE open AS SELECT * FROM secret;
            CREATE INDEX ON secret USING rtree (p); CREATE INDEX ON open USING rtree (p);
            GRANT SELECT ON open TO PUBLIC"""
    )
    return connect(user=role)


def nearest(db, table="secret", metric=None):
    query = f"SELECT (item).id FROM knn(NULL::{table}, point(0, 0), 3, %s)"
    return [row for (row,) in rows(db, query, [metric])]


@pytest.mark.parametrize("index", ["", "DROP INDEX secret_p_idx"])
@pytest.mark.parametrize("columns", [None, "p", "id, word", "id, p"])
def test_whole_rows_need_every_column(db, reader, index, columns):
    db.execute(f"INSERT INTO secret VALUES (0, point(12, 345.678)); {index}")
    if columns:
        db.execute(f"GRANT SELECT ({columns}) ON secret TO PUBLIC")
    nearest(reader, "open")
    for call in [*CALLS, "knn(NULL::secret, point(0, 0), 0, 'sphere')"]:
        with pytest.raises(errors.InsufficientPrivilege, match="for table secret") as refusal:
            reader.execute(f"SELECT count(*) FROM {call}")
        assert "345" not in str(refusal.value)
        assert set(last_search(reader)) == {None}


def test_grants_on_all_columns_suffice_and_a_revoke_holds_at_once(db, reader):
    db.execute("GRANT SELECT (id, p) ON secret TO PUBLIC; ALTER TABLE secret DROP word")
    query = "SELECT (item).id FROM knn(NULL::secret, point(0, 0), 1)"
    assert reader.execute(query, prepare=True).fetchall() == [(1,)]
    assert last_search(reader).indexed
    db.execute("REVOKE SELECT (id) ON secret FROM PUBLIC")
    with pytest.raises(errors.InsufficientPrivilege):
        reader.execute(query, prepare=True)


def test_a_view_lends_its_owners_rights_unless_it_runs_as_invoker(db, reader):
    db.execute(
        """CREATE VIEW odd WITH (security_barrier) AS SELECT id, p FROM secret WHERE id % 2 = 1;
           GRANT SELECT ON odd TO PUBLIC"""
    )
    assert nearest(reader, "odd") == [1, 3, 5]
    db.execute("ALTER VIEW odd SET (security_invoker)")
    with pytest.raises(errors.InsufficientPrivilege, match="for table secret"):
        nearest(reader, "odd")


def test_a_row_type_is_no_way_into_a_closed_schema(db, reader):
    db.execute(
        """CREATE SCHEMA closed; ALTER TABLE open SET SCHEMA closed;
           CREATE FUNCTION sample() RETURNS closed.open RETURN NULL::closed.open"""
    )
    with pytest.raises(errors.InsufficientPrivilege, match="for schema closed"):
        reader.execute("SELECT * FROM knn(sample(), point(0, 0))")


@pytest.fixture
def policy(db, reader):
    db.execute(
        """GRANT SELECT ON secret TO PUBLIC; ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
           CREATE POLICY tens ON secret USING (id % 10 = 0)"""
    )


@pytest.mark.usefixtures("policy")
@pytest.mark.parametrize("index", ["", "DROP INDEX secret_p_idx"])
def test_hidden_rows_change_no_answer_error_or_count(db, reader, index):
    def observe():
        calls = [call if "reverse" in call else f"{call[:-1]}, ties => true)" for call in CALLS]
        calls += [
            "knn(NULL::secret, point(0, 0), 3, 'sphere')",
            "knn(NULL::secret, '0,0', 2, region => '<(0,0),1.79e308>', farthest => true)",
            "reverse_knn(NULL::secret, ARRAY[point(11, 0), point(19, 0)], 1)",
        ]
        # Equally distant neighbours are ranked in no promised order.
        queries = [f"SELECT (to_jsonb(found) - 'rank')::text FROM {call} found" for call in calls]
        return [(sorted(rows(reader, query)), last_search(reader)) for query in queries]

    db.execute(index)
    before = observe()
    assert {search.indexed for _, search in before} == {not index}
    assert nearest(reader) == [10, 20, 30]
    db.execute(
        """INSERT INTO secret SELECT 1, point(i / 99.0, 0) FROM generate_series(1, 9000) i;
           INSERT INTO secret VALUES (1, '12,345'), (1, 'NaN,0'), (1, '1.7e308,1.7e308')"""
    )
    assert observe() == before


TENANTS = """CREATE TABLE t (id int, tenant int, p point) {};
    INSERT INTO t SELECT i, i % 4, point(i * 7 % 41, i * 11 % 37) FROM generate_series(1, 300) i;
    CREATE INDEX ON t (tenant); CREATE INDEX ON t USING rtree {} WITH (max_entries = 4);
    CREATE TABLE members AS SELECT 2 tenant; CREATE VIEW v WITH (security_invoker) AS
        SELECT id, p FROM t WHERE 1 / (tenant - 3) < 9 AND id > 20;
    GRANT SELECT ON t, v, members TO PUBLIC; ALTER TABLE t ENABLE ROW LEVEL SECURITY; ANALYZE"""
HASHED = """PARTITION BY HASH (id);
    CREATE TABLE t_0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE t_1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1)"""


@pytest.mark.parametrize(("layout", "index"), [("", "(p)"), (HASHED, "(p, tenant)")])
@pytest.mark.parametrize(
    "policies",
    [
        ["USING (tenant = current_setting('app.tenant')::int)"],
        ["USING (tenant = (SELECT max(tenant) FROM members))"],
        ["USING (EXISTS (SELECT FROM members m WHERE m.tenant >= t.tenant))"],
        ["USING (tenant = 0)", "USING (tenant = 1)", "AS RESTRICTIVE USING (id % 5 > 0)"],
        ["USING (current_user = 'nobody' OR tenant < 2)", "FOR UPDATE USING (true)"],
    ],
)
def test_policies_are_checked_row_by_row_and_before_a_views_condition(
    db, reader, layout, index, policies
):
    db.execute(TENANTS.format(layout, index))
    for number, policy in enumerate(policies):
        db.execute(f"CREATE POLICY policy_{number} ON t {policy}")
    reader.execute("SET app.tenant = 1")
    assert_all_searches(reader, "t", indexed=True)
    assert_all_searches(reader, "v", indexed=True)
    assert_join(reader, "v", "t", related=True, indexed=True)


def test_a_view_has_the_policies_of_its_owner(db, reader):
    owner = f"{reader.info.user}_owner"
    db.execute(
        f"""{TENANTS.format("", "(p)")}; CREATE ROLE {owner};
            CREATE POLICY theirs ON t TO {owner} USING (tenant = 2);
            ALTER VIEW v RESET (security_invoker); ALTER VIEW v OWNER TO {owner}"""
    )
    assert_all_searches(reader, "v", indexed=True)
    assert last_search(reader).pages_read is None
    assert (rows(reader, "SELECT knn(NULL::t, '0,0')"), last_search(reader).indexed) == ([], True)


def test_a_filter_column_keeps_a_search_from_other_tenants_rows(db, reader):
    db.execute(
        """CREATE TABLE t AS SELECT i id, i % 300 tenant, point(i * 7 % 401, i * 11 % 397) p
               FROM generate_series(1, 30000) i;
           CREATE INDEX ON t USING rtree (p); CREATE INDEX ON t USING rtree (p, tenant);
           GRANT SELECT ON t TO PUBLIC; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
           CREATE POLICY own ON t USING (tenant = current_setting('app.tenant')::int)"""
    )
    reader.execute("SET app.tenant = 7; SELECT knn(NULL::t, '0,0', 1)")
    assert buffers(reader, "SELECT * FROM knn(NULL::t, '200,200', 10)") < 20
    assert_all_searches(reader, "t", indexed=True)


@pytest.mark.postgis
def test_hidden_geometries_raise_no_error(db, reader):
    db.execute(
        """CREATE TABLE t AS SELECT i id, ST_Point(i, 0, 4326) p FROM generate_series(1, 50) i;
           INSERT INTO t VALUES (0, ST_Point(1, 0, 3857)), (0, 'SRID=4326;LINESTRING(0 0,9 9)'),
               (0, 'SRID=4326;CIRCULARSTRING(-5 0,-3 4,5 0)');
           CREATE INDEX ON t USING rtree (p); GRANT SELECT ON t TO PUBLIC;
           ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY shown ON t USING (id > 0)"""
    )
    site = "ST_Point(0, 0, 4326)"
    for call, count in [
        (f"knn(NULL::t, {site}, region => box '-9,-9,9,4.5')", 9),
        (f"knn(NULL::t, {site}, region => ST_Expand({site}, 5))", 5),
        (f"reverse_knn(NULL::t, {site})", 1),
        ("knn_join(NULL::t, NULL::t)", 50),
        ("closest_pairs(NULL::t, NULL::t, ties => true)", 49),
    ]:
        assert (len(rows(reader, f"SELECT {call}")), last_search(reader).indexed) == (count, True)


@pytest.mark.usefixtures("policy")
def test_policies_bind_whom_they_bind_in_select(db, reader):
    assert (nearest(db), last_search(db).indexed) == ([1, 2, 3], True)
    reader.execute("SET row_security = off")
    with pytest.raises(errors.InsufficientPrivilege, match="row-level security"):
        nearest(reader)
    reader.execute("RESET row_security")
    db.execute(f"ALTER TABLE secret OWNER TO {reader.info.user}")
    assert (nearest(reader), last_search(reader).indexed) == ([1, 2, 3], True)
    db.execute("ALTER TABLE secret FORCE ROW LEVEL SECURITY")
    assert (nearest(reader), last_search(reader).indexed) == ([10, 20, 30], True)


def test_only_the_named_tables_rights_and_policies_count(db, reader):
    db.execute(
        """CREATE TABLE parent (LIKE secret) PARTITION BY RANGE (id);
           ALTER TABLE parent ATTACH PARTITION secret DEFAULT;
           ALTER TABLE secret ENABLE ROW LEVEL SECURITY; GRANT SELECT ON parent TO PUBLIC"""
    )
    assert (nearest(reader, "parent"), last_search(reader).indexed) == ([1, 2, 3], True)
    db.execute("ALTER TABLE parent ENABLE ROW LEVEL SECURITY")
    assert nearest(reader, "parent") == []


def test_a_definers_search_is_not_shown_to_its_caller(db, reader):
    db.execute(
        """CREATE FUNCTION is_near() RETURNS bool SECURITY DEFINER
           RETURN EXISTS (SELECT FROM knn(NULL::secret, point(0, 0), max_distance => 50))"""
    )
    assert scalar(reader, "SELECT is_near()")
    assert set(last_search(reader)) == {None}


def test_the_snapshot_is_the_querys(db, reader, connect):
    old = connect(autocommit=False)
    old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.execute("DELETE FROM open WHERE id = 1; INSERT INTO open VALUES (0, point(0, 0))")
    assert (nearest(old, "open"), nearest(db, "open")) == ([1, 2, 3], [0, 2, 3])

    with db.transaction():
        db.execute("DECLARE c CURSOR FOR SELECT (knn(NULL::open, point(0, 0))).distance")
        assert rows(db, "FETCH 1 c") == [(0,)]
        db.execute("DELETE FROM open; INSERT INTO open VALUES (0, point(0.5, 0))")
        assert rows(db, "FETCH 2 c") == [(2,), (3,)]
    inserted = db.execute("INSERT INTO open SELECT (item).* FROM knn(NULL::open, point(0, 0))")
    assert inserted.rowcount == 1


@pytest.mark.parametrize("table", ["open", "secret", "parent"])
def test_serializable_transactions_conflict_over_an_empty_answer(db, reader, connect, table):
    db.execute(
        """DROP INDEX secret_p_idx; CREATE TABLE parent (LIKE open) PARTITION BY RANGE (id);
           CREATE TABLE child PARTITION OF parent DEFAULT; CREATE INDEX ON parent USING rtree (p)"""
    )
    first, second = connect(autocommit=False), connect(autocommit=False)
    for session in (first, second):
        session.execute("SET TRANSACTION ISOLATION LEVEL SERIALIZABLE")
        assert not rows(session, f"SELECT knn(NULL::{table}, point(0, 50), max_distance => 1)")
    insert = f"INSERT INTO {table} VALUES (0, point(0, 50))"
    first.execute(insert)
    first.commit()
    with pytest.raises(errors.SerializationFailure):
        second.execute(f"{insert}; COMMIT")


def test_a_call_inside_a_view_has_the_rights_of_the_views_reader(db, reader):
    db.execute(
        """CREATE VIEW found AS SELECT (item).id FROM knn(NULL::secret, point(0, 0), 1);
           GRANT SELECT ON found TO PUBLIC"""
    )
    with pytest.raises(errors.InsufficientPrivilege, match="for table secret"):
        reader.execute("TABLE found")
    db.execute(
        """GRANT SELECT ON secret TO PUBLIC; ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
           CREATE POLICY tens ON secret USING (id % 10 = 0)"""
    )
    assert (scalar(reader, "TABLE found"), scalar(db, "TABLE found")) == (10, 1)


@pytest.fixture(params=[True, False], ids=["indexed", "loaded"])
def indexed(db, reader, request):
    db.execute("" if request.param else "DROP INDEX secret_p_idx")
    return request.param


@pytest.fixture(params=["current_setting('app.least')::int", "least_id()"])
def bound(db, reader, indexed, request):
    """Binds `db` by a policy that shows the rows of `secret` from `app.least` on."""
    db.execute(
        f"""CREATE FUNCTION least_id() RETURNS int STABLE LANGUAGE plpgsql
                AS $$ BEGIN RETURN current_setting('app.least'); END $$;
            ALTER TABLE secret OWNER TO {reader.info.user};
            ALTER TABLE secret ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
            CREATE POLICY bound ON secret USING (id >= {request.param});
            GRANT CREATE ON SCHEMA public TO PUBLIC; SET ROLE {reader.info.user};
            SET app.least = 5"""
    )


POLICY_CHANGES = [
    ("SET app.least = 9", 9),
    ("SELECT set_config('app.least', '9', true)", 9),
    ("ALTER POLICY bound ON secret USING (id >= 9)", 9),
    ("RESET ROLE", 1),
]


@pytest.mark.usefixtures("bound")
@pytest.mark.parametrize(("change", "expected"), POLICY_CHANGES)
def test_each_call_of_a_cursor_obeys_the_policy_of_its_time(db, change, expected):
    with db.transaction():
        db.execute(
            """DECLARE c CURSOR FOR SELECT (item).id
               FROM generate_series(1, 2) i, knn(NULL::secret, point(0, i), 1)"""
        )
        assert scalar(db, "FETCH c") == 5
        db.execute(change)
        assert scalar(db, "FETCH c") == expected


@pytest.mark.usefixtures("bound")
def test_a_setting_changes_within_a_statement(db):
    query = """SELECT (SELECT (item).id FROM knn(NULL::secret, point(0, s::int), 1))
        FROM (SELECT set_config('app.least', i::text, true) s FROM generate_series(7, 9) i) q"""
    assert rows(db, query) == [(7,), (8,), (9,)]


@pytest.mark.usefixtures("bound")
@pytest.mark.parametrize("change", [change for change, _ in POLICY_CHANGES])
@pytest.mark.parametrize(
    "call", ["knn(NULL::secret, '0,0')", "knn_join(NULL::secret, NULL::open)"], ids=["knn", "join"]
)
def test_a_streaming_call_stops_when_its_policy_shows_other_rows(db, call, change):
    db.execute(f"BEGIN; DECLARE c CURSOR FOR SELECT {call}; MOVE c")
    db.execute("SET work_mem = '5MB'; ANALYZE secret")
    assert len(rows(db, "FETCH 2 c")) == 2
    db.execute(change)
    with pytest.raises(errors.SerializationFailure, match="row-level security"):
        db.execute("FETCH c")


@pytest.mark.usefixtures("bound")
def test_a_streaming_call_never_shows_a_row_that_has_become_hidden(db, indexed):
    db.execute("BEGIN; DECLARE c CURSOR FOR SELECT ((knn(NULL::secret, '0,0')).item).id; MOVE c")
    db.execute("ALTER POLICY bound ON secret USING (id BETWEEN 5 AND 8)")
    if indexed:
        assert rows(db, "FETCH ALL c") == [(6,), (7,), (8,)]
    else:
        with pytest.raises(errors.SerializationFailure):
            db.execute("FETCH c")


@pytest.mark.usefixtures("bound")
@pytest.mark.parametrize("name", ["secret", "even"])
def test_a_statement_reads_once_though_a_trigger_writes(db, indexed, name):
    db.execute(
        """CREATE VIEW even AS SELECT * FROM secret WHERE id % 2 = 0;
           CREATE TABLE orders AS TABLE open; CREATE TABLE audit (id int);
           CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
               AS $$ BEGIN INSERT INTO audit VALUES (NEW.id); RETURN NEW; END $$;
           CREATE TRIGGER note BEFORE UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    reads = "SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relname = 'secret'"
    with db.transaction():
        before = scalar(db, reads)
        db.execute(f"UPDATE orders SET id = (SELECT (item).id FROM knn(NULL::{name}, p, 1))")
        assert scalar(db, reads) == before + (not indexed)


def test_two_views_do_not_tell_which_of_their_rows_are_the_same(db, reader):
    db.execute(
        """CREATE VIEW ids AS SELECT id, p FROM secret WHERE id < 4;
        CREATE VIEW words AS SELECT word, p FROM secret WHERE id < 4;
        GRANT SELECT ON ids, words TO PUBLIC"""
    )
    calls = [f"{name}(NULL::ids, NULL::words, 99)" for name in ("knn_join", "closest_pairs")]
    for step, pairs in [
        ("SELECT", 9),
        ("GRANT SELECT ON secret TO PUBLIC", 6),
        ("ALTER TABLE secret ENABLE ROW LEVEL SECURITY", 9),
    ]:
        db.execute(step)
        assert [scalar(reader, f"SELECT count(*) FROM {call}") for call in calls] == [pairs] * 2


def test_a_low_memory_limit_does_not_count_the_hidden_rows_behind_a_cursor(db, reader):
    db.execute(
        """INSERT INTO secret SELECT 0, point(i / 400.0, 0) FROM generate_series(1, 300) i;
        GRANT SELECT ON secret TO PUBLIC; ALTER TABLE secret ENABLE ROW LEVEL SECURITY;
        CREATE POLICY shown ON secret USING (id > 0 AND now() IS NOT NULL)"""
    )
    with reader.transaction():
        reader.execute("SET LOCAL nearest.max_memory = 64")
        reader.execute("DECLARE c CURSOR FOR SELECT knn(NULL::secret, point(0, 0), 3); FETCH c")
        reader.execute("SET LOCAL work_mem = '5MB'")
        assert len(rows(reader, "FETCH ALL c")) == 2

"""The functions show a caller what SELECT would, and nothing else."""

import uuid

import pytest
from psycopg import errors

from support.functions import last_search, rows
from support.plans import scalar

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
def test_hidden_rows_change_no_answer_error_or_count(db, reader):
    def observe():
        calls = [*CALLS, "knn(NULL::secret, point(0, 0), 3, 'sphere')"]
        return [(rows(reader, f"SELECT * FROM {call}"), last_search(reader)) for call in calls]

    before = observe()
    assert nearest(reader) == [10, 20, 30]
    db.execute(
        """INSERT INTO secret SELECT 1, point(i / 99.0, 0) FROM generate_series(1, 9000) i;
           INSERT INTO secret VALUES (1, point(12, 345)), (1, point('NaN', 0))"""
    )
    assert observe() == before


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
    assert (nearest(reader), last_search(reader).indexed) == ([10, 20, 30], False)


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

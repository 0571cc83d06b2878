"""Every kind of relation, index and row that the functions have to read."""

import pytest
from psycopg import errors

from support.functions import last_search, reasons, rows
from support.oracle import sequential_rows
from support.plans import scalar

FILL = "SELECT i id, point(i * 7 % 101, i / 1000.0) p FROM generate_series(1, 300) i"


def assert_reads(db, table, *, indexed, key="p"):
    """Both functions give the rows of `table`, whole, in the order of a sequential scan."""
    expected = sequential_rows(
        db, f"SELECT t::text, {key} <-> '-1,-1' FROM {table} t WHERE {key} IS NOT NULL ORDER BY 2"
    )
    assert expected
    assert rows(db, f"SELECT item::text, distance FROM knn(NULL::{table}, '-1,-1')") == expected
    assert last_search(db).indexed == indexed
    db.execute("CREATE TEMP TABLE origin AS SELECT point(-1, -1)")
    for row, tables in [
        ("neighbor", f"NULL::origin, NULL::{table}"),
        ("item", f"NULL::{table}, NULL::origin"),
    ]:
        query = f"SELECT {row}::text, distance FROM knn_join({tables}, 9999) ORDER BY 2"
        assert rows(db, query) == expected
    db.execute("DROP TABLE origin")


@pytest.mark.parametrize(
    ("relation", "index", "indexed"),
    [
        ("TABLE", "rtree (p)", True),
        ("TEMP TABLE", "rtree (p)", True),
        ("UNLOGGED TABLE", "rtree (p)", True),
        ("MATERIALIZED VIEW", "rtree (p)", True),
        ("TABLE", "rtree (p, id)", True),
        ("TABLE", "rtree (p) INCLUDE (id)", True),
        ("TABLE", "rtree (p) WHERE p IS NOT NULL", True),
        ("TABLE", "rtree (p) WHERE id > 100", False),
        ("TABLE", "rtree ((p + point(50, 0)))", False),
        ("TABLE", "gist (p)", False),
        ("VIEW", None, False),
    ],
)
def test_relations_and_their_indexes(db, relation, index, indexed):
    db.execute(f"CREATE {relation} t AS {FILL}")
    if index:
        db.execute(f"CREATE INDEX ON t USING {index}")
    assert_reads(db, "t", indexed=indexed)


def test_an_invalid_index_is_passed_over(db, connect):
    db.execute(f"CREATE TABLE t AS {FILL}")
    writer = connect(autocommit=False)
    writer.execute("DELETE FROM t WHERE id = 1")
    db.execute("SET lock_timeout = 50")
    with pytest.raises(errors.LockNotAvailable):
        db.execute("CREATE INDEX CONCURRENTLY ON t USING rtree (p)")
    writer.rollback()
    assert scalar(db, "SELECT NOT indisvalid FROM pg_index WHERE indrelid = 't'::regclass")
    assert_reads(db, "t", indexed=False)
    assert "invalid" in reasons(db)["t"]


def test_an_index_too_new_for_the_snapshot_is_passed_over(db, connect):
    db.execute(f"CREATE TABLE t WITH (fillfactor = 30) AS {FILL}")
    old = connect(autocommit=False)
    old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    db.execute("UPDATE t SET p = p + point(1000, 0) WHERE id % 3 = 0")
    db.execute("CREATE INDEX ON t USING rtree (p)")
    assert scalar(db, "SELECT indcheckxmin FROM pg_index WHERE indrelid = 't'::regclass")
    assert_reads(old, "t", indexed=False)
    old.rollback()
    assert_reads(db, "t", indexed=True)


def test_an_unpopulated_view_is_refused_as_in_select(db):
    db.execute(
        f"CREATE MATERIALIZED VIEW t AS {FILL} WITH NO DATA; CREATE INDEX ON t USING rtree (p)"
    )
    with pytest.raises(errors.ObjectNotInPrerequisiteState):
        db.execute("SELECT knn(NULL::t, point(0, 0))")


def test_partitions_with_their_columns_in_other_orders(db):
    db.execute(
        f"""CREATE TABLE t (id int, p point, note text DEFAULT 'n') PARTITION BY RANGE (id);
            CREATE TABLE low (note text, gone int, p point, id int); ALTER TABLE low DROP gone;
            ALTER TABLE t ATTACH PARTITION low FOR VALUES FROM (0) TO (100);
            CREATE TABLE high PARTITION OF t DEFAULT PARTITION BY HASH (id);
            CREATE TABLE even PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 0);
            CREATE TABLE odd PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 1);
            INSERT INTO t {FILL}; CREATE INDEX ON high USING rtree (p)"""
    )
    assert_reads(db, "t", indexed=False)
    db.execute("CREATE INDEX ON low USING rtree (p, id)")
    assert_reads(db, "t", indexed=True)
    assert_reads(db, "low", indexed=True)
    pairs = "SELECT count(*), min(distance) > 0 FROM knn_join(NULL::t, NULL::t, 999)"
    assert rows(db, pairs) == [(300 * 299, True)]


def test_a_partitioned_table_without_partitions(db):
    db.execute("CREATE TABLE t (id int, p point) PARTITION BY RANGE (id)")
    assert rows(db, "SELECT knn(NULL::t, point(0, 0))") == []
    assert rows(db, "SELECT knn_join(NULL::t, NULL::t)") == []


def test_inheritance(db):
    db.execute(
        f"""CREATE TABLE t (id int, p point); CREATE TABLE extra (other point);
            CREATE TABLE child (more text) INHERITS (extra, t);
            INSERT INTO child (id, p) {FILL}; CREATE INDEX ON child USING rtree (p);
            CREATE INDEX ON child USING rtree (other)"""
    )
    assert_reads(db, "t", indexed=True)
    db.execute("INSERT INTO t VALUES (0, point(0.5, 9))")
    assert_reads(db, "t", indexed=False)


@pytest.mark.parametrize("indexed", [True, False])
class TestRows:
    def create(self, db, indexed, table="t", key="p", definition=FILL):
        db.execute(f"CREATE TABLE {table} AS {definition}")
        if indexed:
            db.execute(f"CREATE INDEX ON {table} USING rtree ({key})")

    def test_quoted_names(self, db, indexed):
        table, key = '"My Schema"."a ""Table""; --"', '"Où, ""P"""'
        db.execute('CREATE SCHEMA "My Schema"')
        self.create(db, indexed, table, key, f'SELECT id "select", p {key} FROM ({FILL}) rows')
        assert_reads(db, table, indexed=indexed, key=key)
        query = f"SELECT count(*) FROM knn(NULL::{table}, '0,0', 2, key => %s)"
        assert scalar(db, query, ['Où, "P"']) == 2

    def test_dropped_and_added_columns(self, db, indexed):
        self.create(db, indexed, definition=f"SELECT point(0, 0) gone, * FROM ({FILL}) rows")
        db.execute("ALTER TABLE t ADD late text DEFAULT 'default'; ALTER TABLE t DROP gone")
        db.execute("ALTER TABLE t ADD later int; UPDATE t SET later = 1 WHERE id % 2 = 0")
        assert_reads(db, "t", indexed=indexed)

    def test_a_default_added_later(self, db, indexed):
        self.create(db, indexed)
        db.execute("ALTER TABLE t ADD late text DEFAULT 'default'")
        assert_reads(db, "t", indexed=indexed)

    def test_generated_columns(self, db, indexed):
        self.create(db, indexed)
        storage = "VIRTUAL" if db.info.server_version >= 180000 else "STORED"
        db.execute(f"ALTER TABLE t ADD words text GENERATED ALWAYS AS (id::text || '!') {storage}")
        assert_reads(db, "t", indexed=indexed)

    def test_a_domain_as_the_key(self, db, indexed):
        db.execute("CREATE DOMAIN place AS point")
        self.create(db, indexed, definition=f"SELECT id, p::place FROM ({FILL}) rows")
        assert_reads(db, "t", indexed=indexed)

    def test_toasted_keys_and_values_outlive_their_table(self, db, indexed):
        self.create(
            db,
            indexed,
            definition="""SELECT i, polygon(900, circle(point(3 * i, 0), 1)) p,
                (SELECT string_agg(md5(i || '.' || j), '') FROM generate_series(1, 400) j) words
                FROM generate_series(1, 9) i""",
        )
        assert_reads(db, "t", indexed=indexed)
        words = rows(db, "SELECT words FROM t ORDER BY i")
        with db.transaction():
            db.execute("DECLARE c CURSOR WITH HOLD FOR SELECT item FROM knn(NULL::t, '0,0')")
        db.execute("TRUNCATE t")
        assert all(
            word in item for (word,), (item,) in zip(words, rows(db, "FETCH ALL c"), strict=True)
        )


def test_search_path_changes_nothing(db):
    db.execute(
        f"""CREATE VIEW t AS {FILL}; CREATE SCHEMA first; CREATE TABLE first.t (id int, p point);
            CREATE FUNCTION first.zero(point, box) RETURNS float8 RETURN 0;
            CREATE OPERATOR first.<-> (LEFTARG = point, RIGHTARG = box, FUNCTION = first.zero)"""
    )
    query = "SELECT item::text, distance FROM public.knn(NULL::public.t, box '(-2,-2),(-1,-1)', 5)"
    expected = rows(db, query)
    db.execute("SET search_path = first, pg_catalog")
    assert rows(db, query) == expected


def test_the_key_is_the_indexed_column_or_the_only_one(db):
    db.execute("CREATE TABLE t AS SELECT 1 id, point(1, 0) a, box '(2,0),(2,0)' \"B\"")
    query = "SELECT distance FROM knn(NULL::t, point(0, 0), key => %s)"
    for index in ['("B")', "(a)"]:
        with pytest.raises(errors.AmbiguousColumn, match='a, "B"'):
            db.execute(query, [None])
        db.execute(f"CREATE INDEX ON t USING rtree {index}")
        if index == '("B")':
            assert (scalar(db, query, [None]), scalar(db, query, ["a"])) == (2, 1)
            db.execute('DROP INDEX "t_B_idx"')
    db.execute('CREATE INDEX ON t USING rtree ("B")')
    with pytest.raises(errors.AmbiguousColumn, match='a, "B"'):
        db.execute(query, [None])


def test_searches_are_counted_in_the_statistics(db):
    db.execute(f"CREATE TABLE t AS {FILL}; CREATE INDEX ON t USING rtree (p)")
    db.execute("SELECT knn(NULL::t, point(0, 0), 7), pg_stat_force_next_flush()")
    counts = "SELECT idx_scan, idx_tup_read, idx_tup_fetch FROM pg_stat_user_indexes"
    assert rows(db, counts) == [(1, 7, 7)]

"""`CLUSTER` puts a table in the order of an rtree index."""

import pytest

from durability.tables import TABLES
from support.oracle import assert_same_order, assert_same_rows, exact, one_snapshot
from support.plans import scalar
from support.tables import both_ways, indexed_table, raises

SCATTERED = "SELECT i, point(random(), random()) FROM generate_series(1, 20000) i"
WINDOW = "SELECT (ctid::text::point)[0] FROM t WHERE p <@ box '(0.4,0.4),(0.5,0.5)'"


def rows_of(db, table):
    return sorted(exact(db.execute(f"SELECT t::text FROM {table} t").fetchall()))


@both_ways
def test_rows_that_lie_together_come_to_share_pages(db, packed):
    indexed_table(db, "p point", SCATTERED, packed=packed, options="")
    rows, pages = rows_of(db, "t"), set(assert_same_rows(db, WINDOW))
    db.execute("CLUSTER t USING t_idx")
    assert rows_of(db, "t") == rows
    assert len(set(assert_same_rows(db, WINDOW))) < len(pages) / 6
    assert_same_order(db, "SELECT id, p <-> point(0.5, 0.5) FROM t ORDER BY 2", limit=100)
    assert scalar(db, "SELECT pg_index_has_property('t_idx', 'clusterable')")
    db.execute("SELECT rtree_check('t_idx', true)")


@pytest.mark.parametrize("table", TABLES, ids=str)
def test_every_row_that_a_snapshot_can_see_is_kept(db, connect, table):
    """Among them are NULL and infinite keys, heap-only versions and rows deleted since."""
    table.create(db, 600)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 5) = 0")
    db.execute(f"VACUUM {table}")
    db.execute(f"DELETE FROM {table} WHERE mod(id, 5) = 1")
    table.compare_nearest(db)
    earlier, reader = rows_of(db, table), connect()
    with one_snapshot(reader):
        reader.execute("SELECT")
        db.execute(f"UPDATE {table} SET note = 1 WHERE mod(id, 5) = 2")
        db.execute(f"UPDATE {table} SET p = {table.new_key}, kind = NULL WHERE mod(id, 5) = 3")
        db.execute(f"DELETE FROM {table} WHERE id > 500")
        later = rows_of(db, table)
        db.execute(f"CLUSTER {table} USING {table.index}")
        assert (rows_of(reader, table), rows_of(db, table)) == (earlier, later)
    table.verify(db)


@pytest.mark.parametrize(
    ("key", "odd_keys"),
    [
        ("point(i, i)", "'(NaN,0)'"),
        ("ARRAY[i, i]::float8[]", "'{Infinity,0}'"),
        pytest.param("ST_MakePoint(i, i)", "'POINT EMPTY'", marks=pytest.mark.postgis),
    ],
)
def test_partitions_with_odd_keys(db, key, odd_keys):
    db.execute(f"CREATE TABLE model AS SELECT i, {key} AS p FROM generate_series(1, 99) i")
    db.execute(f"INSERT INTO model VALUES (100, {odd_keys}), (101, NULL)")
    db.execute("CREATE TABLE t (LIKE model) PARTITION BY HASH (i)")
    for n in range(2):
        db.execute(f"CREATE TABLE t{n} PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER {n})")
    db.execute("CREATE INDEX t_idx ON t USING rtree (p) WITH (dimensions = 2, max_entries = 4)")
    db.execute("INSERT INTO t TABLE model")
    file = scalar(db, "SELECT pg_relation_filenode('t0')")
    db.execute("CLUSTER t USING t_idx")
    assert scalar(db, "SELECT pg_relation_filenode('t0')") != file
    assert rows_of(db, "t") == rows_of(db, "model")


def test_a_partial_index_is_refused(db):
    db.execute("CREATE TABLE t (id int, p point)")
    db.execute("CREATE INDEX t_idx ON t USING rtree (p) WHERE id > 0")
    assert "partial index" in raises(db, "0A000", "CLUSTER t USING t_idx").message_primary

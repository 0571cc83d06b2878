"""Indexed tables, filled before or after their index is made."""

import pytest

# Runs a test with the rows packed by CREATE INDEX, and again with them inserted one by one.
both_ways = pytest.mark.parametrize("packed", [True, False], ids=["packed", "inserted"])


def indexed_table(db, columns, rows, *, packed=True, key="(p)", options="max_entries = 4"):
    """Make the table `t (id, columns...)` from the query `rows`, with the rtree index `t_idx`."""
    db.execute("DROP TABLE IF EXISTS t")
    db.execute("SELECT setseed(0.5)")
    db.execute(f"CREATE TABLE t (id int, {columns})")
    steps = [
        f"INSERT INTO t {rows}",
        f"CREATE INDEX t_idx ON t USING rtree {key}" + (f" WITH ({options})" if options else ""),
    ]
    for step in steps if packed else reversed(steps):
        db.execute(step)
    db.execute("ANALYZE t")
    db.execute("SELECT rtree_check('t_idx', true)")


def raises(db, sqlstate, query, params=None):
    """Assert that the query fails with this SQLSTATE, and return the error's diagnostics."""
    with pytest.raises(Exception) as caught:
        db.execute(query, params)
    assert getattr(caught.value, "sqlstate", None) == sqlstate, caught.value
    return caught.value.diag

"""The one rule: an index changes no answer, except for the order among equal distances."""

import contextlib
from collections import Counter

from support.plans import assert_uses_rtree, nodes, plan, settings

NO_INDEXES = {"enable_indexscan": "off", "enable_indexonlyscan": "off", "enable_bitmapscan": "off"}

# The settings under which the planner takes each kind of scan whenever it can.
FORCING = {
    None: {},
    "Index Scan": {"enable_bitmapscan": "off", "enable_indexonlyscan": "off"},
    "Index Only Scan": {"enable_bitmapscan": "off"},
    "Bitmap Index Scan": {"enable_indexscan": "off", "enable_indexonlyscan": "off"},
}


def sequential_rows(db, query, params=None):
    """The query's rows from a plan that is checked to read no index."""
    with settings(db, NO_INDEXES | {"enable_seqscan": "on", "nearest.enable_planner": "off"}):
        indexes = [n["Index Name"] for n in nodes(plan(db, query, params)) if "Index Name" in n]
        assert not indexes, f"the sequential plan reads {indexes}"
        return db.execute(query, params).fetchall()


def indexed_rows(db, query, params=None, *, node_type=None, force=True):
    """The query's rows from a plan that is checked to read an rtree index.

    Without `force`, the planner must choose the index unaided.
    """
    forcing = {"enable_seqscan": "off", "enable_sort": "off"} | FORCING[node_type]
    with settings(db, forcing if force else {}):
        assert_uses_rtree(db, query, params, node_type=node_type)
        return db.execute(query, params).fetchall()


def assert_same_order(db, query, params=None, *, limit=None, **how):
    """Compare both plans of an ORDER BY query whose last column is the distance.

    Pass `limit` instead of writing LIMIT, so that rows tied at the cut can be checked too.
    `how` goes to `indexed_rows`. Returns the rows that the index gave.
    """
    cut = "" if limit is None else f" FETCH FIRST {limit:d} ROWS"
    with one_snapshot(db):
        actual = indexed_rows(db, query + (cut and f"{cut} ONLY"), params, **how)
        allowed = sequential_rows(db, query + (cut and f"{cut} WITH TIES"), params)
    assert exact(row[-1] for row in actual) == exact(row[-1] for row in allowed[:limit])
    strays = Counter(exact(actual)) - Counter(exact(allowed))
    assert not strays, f"rows that the sequential plan does not give: {list(strays)[:10]}"
    return actual


def assert_same_rows(db, query, params=None, **how):
    """Compare both plans of a query as multisets. Returns the rows that the index gave."""
    with one_snapshot(db):
        actual = indexed_rows(db, query, params, **how)
        expected = sequential_rows(db, query, params)
    assert sorted(exact(actual)) == sorted(exact(expected))
    return actual


def exact(values):
    """Values in a form whose equality is bit for bit, and holds for NaN."""
    return [repr(value) for value in values]


@contextlib.contextmanager
def one_snapshot(db):
    """A REPEATABLE READ transaction, unless the caller already has one of its own open."""
    if db.info.transaction_status.name != "IDLE":
        yield
        return
    with db.transaction():
        db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        yield

"""Every search function on relations with the columns `id` and `p`, against brute force in SQL."""

from support.functions import last_search, rows
from support.oracle import sequential_rows


def assert_same(db, found, expected, *, indexed=None):
    """Both queries give the same rows, in any order."""
    answer = sorted(rows(db, found))
    assert indexed in (None, last_search(db).indexed), found
    assert answer == sorted(sequential_rows(db, expected)), found
    return answer


def assert_join(db, source, target, *, related=False, digits=12, indexed=None, k=2):
    """`related` relations have their rows from one table, which `id` tells apart."""
    tables = f"NULL::{source}, NULL::{target}"
    ids = "(item).id, (neighbor).id"
    pairs = f"""WITH s AS MATERIALIZED (TABLE {source}), t AS MATERIALIZED (TABLE {target})
        SELECT s.id a, t.id b, t.p <-> s.p d FROM s, t
        WHERE s.p IS NOT NULL AND t.p IS NOT NULL AND (s.id <> t.id OR NOT {related})"""
    assert assert_same(
        db,
        f"""SELECT {ids}, round(distance::numeric, {digits})
            FROM knn_join({tables}, {k}, ties => true)""",
        f"""SELECT a, b, round(d::numeric, {digits}) FROM (
            SELECT *, rank() OVER (PARTITION BY a ORDER BY d) FROM ({pairs}) all_pairs) ranked
            WHERE rank <= {k}""",
        indexed=indexed,
    )
    if source == target:
        ids, pairs = f"least({ids}), greatest({ids})", f"{pairs} AND s.id < t.id"
    for method in ("heap", "range_first", "join_first"):
        assert assert_same(
            db,
            f"""SELECT {ids}
                FROM closest_pairs({tables}, {3 * k}, ties => true, method => '{method}')""",
            f"SELECT a, b FROM ({pairs} ORDER BY d FETCH FIRST {3 * k} ROWS WITH TIES) best",
            indexed=indexed,
        )


def assert_all_searches(db, name, *, indexed):
    """For a relation of points."""
    for method in ("best_first", "depth_first"):
        assert assert_same(
            db,
            f"""SELECT item::text, distance
                FROM knn(NULL::{name}, '17.3,21.1', 7, ties => true, method => '{method}')""",
            f"""SELECT r::text, p <-> '17.3,21.1' FROM {name} r WHERE p IS NOT NULL
                ORDER BY 2 FETCH FIRST 7 ROWS WITH TIES""",
            indexed=indexed,
        )
    to_site = "least(s.p <-> '9.5,9.25', s.p <-> '30.5,20.25')"
    for among, others in [("NULL", "o.id <> s.id"), (f"NULL::{name}", "true")]:
        assert_same(
            db,
            f"""SELECT (item).id, distance
                FROM reverse_knn(NULL::{name}, '{{"9.5,9.25","30.5,20.25"}}', 4, {among})""",
            f"""WITH s AS MATERIALIZED (TABLE {name})
                SELECT id, {to_site} FROM s WHERE p IS NOT NULL
                AND (SELECT count(*) FROM s o WHERE {others} AND s.p <-> o.p < {to_site}) < 4""",
            indexed=indexed,
        )
    assert_join(db, name, name, related=True, indexed=indexed)

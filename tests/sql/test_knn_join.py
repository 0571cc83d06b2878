"""knn_join() against the cross join."""

import itertools
from collections import defaultdict

import pytest

from support.functions import (
    OPERATORS,
    assert_is_answer,
    churn,
    create_table,
    kind_case,
    last_search,
    rows,
)
from support.oracle import sequential_rows
from support.plans import scalar, settings

# The source's kind, the target's kind, the metric, and the distance in SQL.
PAIRINGS = [
    *(("point", "point", metric, f"s.key {op} t.key") for metric, op in OPERATORS.items()),
    *(("point", shape, None, "t.key <-> s.key") for shape in ["box", "polygon", "lseg", "path"]),
    ("circle", "point", None, "s.key <-> t.key"),
    ("box", "box", None, "polygon(s.key) <-> polygon(t.key)"),
    ("circle", "circle", None, "s.key <-> t.key"),
    ("polygon", "polygon", None, "s.key <-> t.key"),
    ("lseg", "lseg", None, "s.key <-> t.key"),
    ("path", "path", None, "s.key <-> t.key"),
    ("circle", "polygon", None, "s.key <-> t.key"),
    ("array", "array", None, "s.key <-> t.key"),
    ("array", "array", "manhattan", "s.key <+> t.key"),
    ("geometry_point", "geometry_point", None, "s.key <-> t.key"),
    ("geometry_point", "geometry", None, "s.key <-> t.key"),
    ("geometry", "geometry", None, "s.key <-> t.key"),
    ("geography", "geography", None, "t.key <-> s.key"),
]
SHAPES = {"box", "circle", "polygon", "lseg", "path"}


def by_source(found):
    """{source: [(target, distance), ...]}, checking that each source's ranks count from 1."""
    neighbors = defaultdict(list)
    for source, group in itertools.groupby(found, lambda row: row[0]):
        assert source not in neighbors
        for _, target, rank, distance in group:
            neighbors[source].append((target, distance))
            assert rank == len(neighbors[source])
    return neighbors


def assert_joins(db, source, target, distance, metric=None, *, keys="", tolerance=0):
    others = "AND s.id <> t.id" if source == target else ""
    ranked = defaultdict(list)
    for row, *neighbor in sequential_rows(
        db,
        f"""SELECT s.id, t.id, {distance} FROM {source} s, {target} t
            WHERE s.id > 0 AND t.id > 0 {others} ORDER BY 3""",
    ):
        ranked[row].append(tuple(neighbor))
    reach = next(iter(ranked.values()))[3][1] + 2 * tolerance
    for k, ties, limit in [
        (1, False, None),
        (3, True, None),
        (6, False, reach),
        (None, False, reach),
    ]:
        found = rows(
            db,
            f"""SELECT (item).id, (neighbor).id, rank, distance
                FROM knn_join(NULL::{source}, NULL::{target}, %s, %s, %s, %s {keys})""",
            [k, metric, limit, ties and not tolerance],
        )
        neighbors = by_source(found)
        assert neighbors.keys() <= ranked.keys()
        for row, candidates in ranked.items():
            near = [other for other in candidates if limit is None or other[1] <= limit]
            assert_is_answer(
                neighbors[row], near, k, ties=ties and not tolerance, tolerance=tolerance
            )


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize(
    ("source", "target", "metric", "distance"), [kind_case(*pairing) for pairing in PAIRINGS]
)
def test_equals_the_cross_join(db, connect, source, target, metric, distance, indexed):
    create_table(db, "s", source, 60, seed=1, indexed=indexed)
    create_table(db, "t", target, 200, indexed=indexed)
    other = connect(autocommit=False)
    churn(db, other, "s")
    churn(db, other, "t")
    tolerance = 1e-9 if {source, target} <= SHAPES else 0
    assert_joins(db, "s", "t", distance, metric, tolerance=tolerance)
    assert last_search(db).indexed == indexed
    if source == target:
        assert_joins(db, "s", "s", distance, metric, tolerance=tolerance)


@pytest.mark.parametrize("index", ["", "CREATE INDEX ON t USING rtree (p)"])
def test_self_join(db, index):
    db.execute(
        f"CREATE TABLE t AS SELECT x, point(x, 0) p FROM unnest('{{0,1,3,7}}'::int[]) x;{index}"
    )
    query = "SELECT (item).x, (neighbor).x FROM knn_join(NULL::t, NULL::t, %s) ORDER BY 1"
    assert rows(db, query, [1]) == [(0, 1), (1, 0), (3, 1), (7, 3)]
    assert len(rows(db, query, [10])) == 12
    assert rows(db, query, [0]) == []
    db.execute("INSERT INTO t VALUES (8, point(7, 0))")
    assert rows(db, query, [1])[3:] == [(7, 8), (8, 7)]


@pytest.mark.parametrize("indexed", [[], ["a"], ["b"], ["a", "b"]])
def test_a_row_is_not_its_own_neighbour_by_another_column(db, indexed):
    db.execute(
        """CREATE TABLE t AS SELECT i id, CASE WHEN i <> 7 THEN point(i, i % 7) END a,
           point(i + 0.1, i % 5) b FROM generate_series(1, 99) i"""
    )
    for column in indexed:
        db.execute(f"CREATE INDEX ON t USING rtree ({column})")
    db.execute("UPDATE t SET id = -id WHERE a IS NULL; UPDATE t SET b = '1e6,0' WHERE a IS NULL")
    assert_joins(db, "t", "t", "s.a <-> t.b", keys=", key => 'a', target_key => 'b'")


@pytest.fixture
def grid(db):
    db.execute(
        """CREATE TABLE t AS SELECT i id, point(i % 100, i / 100) p FROM generate_series(0, 9999) i;
           CREATE INDEX ON t USING rtree (p)"""
    )


@pytest.mark.usefixtures("grid")
@pytest.mark.parametrize("index", ["", "CREATE INDEX ON s USING rtree (p)"])
def test_a_source_far_larger_than_the_memory_limit(db, index):
    db.execute(
        f"""CREATE TABLE s AS SELECT i, i * 37 % 10000 nearest, repeat('x', 100) padding,
            point(i * 37 % 100 + 0.25, i * 37 % 10000 / 100) p FROM generate_series(1, 100000) i;
            {index}"""
    )
    with settings(db, {"nearest.max_memory": "2MB", "work_mem": "64kB"}):
        assert rows(
            db,
            """SELECT count(*), count(DISTINCT (item).i), bool_and((item).nearest = (neighbor).id)
               FROM knn_join(NULL::s, NULL::t)""",
        ) == [(100000, 100000, True)]


@pytest.mark.usefixtures("grid")
def test_wide_neighbours_far_larger_than_the_memory_limit(db):
    db.execute("ALTER TABLE t ADD padding text; UPDATE t SET padding = repeat(id::text, 400)")
    with settings(db, {"nearest.max_memory": "2MB"}):
        assert rows(
            db,
            """SELECT count(*), bool_and((neighbor).padding = repeat((neighbor).id::text, 400)
                   AND distance = (item).p <-> (neighbor).p) FROM knn_join(NULL::t, NULL::t, 2)""",
        ) == [(20000, True)]


@pytest.mark.usefixtures("grid")
def test_neighbouring_probes_share_their_fetches(db):
    assert scalar(db, "SELECT count(*) FROM knn_join(NULL::t, NULL::t, 10)") == 100000
    assert last_search(db).rows_fetched < 25000


@pytest.mark.usefixtures("grid")
def test_a_select_list_streams(db):
    assert len(rows(db, "SELECT knn_join(NULL::t, NULL::t, 3) LIMIT 5")) == 5
    assert last_search(db).rows_fetched < 500

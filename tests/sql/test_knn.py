"""knn() against a sequential scan, for every method, metric and key type."""

import itertools
import random

import pytest

from support.functions import (
    KINDS,
    OPERATORS,
    assert_is_answer,
    churn,
    create_table,
    kind_case,
    last_search,
    rows,
)
from support.oracle import sequential_rows
from support.plans import scalar

METHODS = ["best_first", "depth_first", "depth_first_minmax"]
SHAPES = ["box", "circle", "polygon", "lseg", "path"]

# The key's kind, the origin's kind and the metric.
PAIRINGS = [
    *(kind_case("point", "point", metric) for metric in OPERATORS),
    *(kind_case("point", shape, None) for shape in SHAPES),
    *(kind_case(shape, "point", None) for shape in SHAPES),
    kind_case("array", "array", None),
    kind_case("array", "array", "manhattan"),
    kind_case("geometry_point", "geometry_point", None),
    kind_case("geometry_point", "geometry", None),
    kind_case("geometry", "geometry_point", None),
    kind_case("geometry", "geometry", "euclidean"),
    kind_case("geography", "geography", None),
    kind_case("geography", "geography", "sphere"),
]


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize(("kind", "origin_kind", "metric"), PAIRINGS)
def test_every_method_equals_a_sequential_scan(db, connect, kind, origin_kind, metric, indexed):
    create_table(db, "t", kind, 400, indexed=indexed)
    churn(db, connect(autocommit=False), "t")
    operator = "<->" if kind.startswith("geo") else OPERATORS[metric or "euclidean"]
    rng = random.Random(1)
    for farthest, is_ring, k, ties in itertools.product(
        [False, True], [False, True], [1, 7, None], [False, True]
    ):
        origin = f"'{KINDS[origin_kind].literal(rng)}'::{KINDS[origin_kind].type}"
        ranked = sequential_rows(db, f"SELECT id, key {operator} {origin} FROM t WHERE id > 0")
        ranked.sort(key=lambda row: row[1], reverse=farthest)
        low, high = sorted(row[1] for row in rng.sample(ranked, 2)) if is_ring else (None, None)
        ranked = [row for row in ranked if not is_ring or low <= row[1] <= high]
        for method in METHODS:
            found = rows(
                db,
                f"""SELECT (item).id, distance FROM knn(NULL::t, {origin}, %s, %s,
                    min_distance => %s, max_distance => %s, farthest => %s, ties => %s,
                    method => %s)""",
                [k, metric, low, high, farthest, ties, method],
            )
            assert_is_answer(found, ranked, k, ties=ties)
            assert last_search(db)[:2] == (method, indexed)


def ids(db, call):
    return [row for (row,) in rows(db, f"SELECT (item).id FROM {call}")]


def points(db, select, options="WITH (max_entries = 4)"):
    db.execute(f"CREATE TABLE t (id, p) AS {select}")
    db.execute(f"CREATE INDEX ON t USING rtree (p) {options}")


@pytest.mark.parametrize("method", METHODS)
class TestKnownAnswers:
    def test_rounded_bounds(self, db, method):
        points(db, "SELECT i, point(1e7 + i / 100.0, 1e7) FROM generate_series(0, 9999) i")
        call = f"knn(NULL::t, point(1e7 - 1, 1e7), method => '{method}')"
        assert ids(db, call) == list(range(10000))

    def test_rounded_shape_bounds(self, db, method):
        points(db, "SELECT i, circle(point(i / 10.0, 0), 0.03) FROM generate_series(1, 1000) i")
        call = f"knn(NULL::t, point(-0.7, 0), method => '{method}')"
        assert ids(db, call) == list(range(1, 1001))

    def test_ties(self, db, method):
        points(db, "VALUES (4, point(1, 0)), (3, '0,1'), (2, '-1,0'), (1, '0,-1'), (5, '2,2')")
        call = f"knn(NULL::t, point(0, 0), 1, method => '{method}'"
        assert sorted(ids(db, f"{call}, ties => true)")) == [1, 2, 3, 4]
        assert len(ids(db, f"{call})")) == 1

    def test_degrees_and_the_date_line(self, db, method):
        points(db, "VALUES (1, point(1.5, 60)), (2, '0,61'), (3, '179.5,0'), (4, '-177,0')")
        query = "SELECT (item).id, round(distance) FROM knn(NULL::t, %s, 2, %s, method => %s)"
        assert rows(db, query, ["0,60", "sphere", method]) == [(1, 83395), (2, 111195)]
        assert rows(db, query, ["0,60", None, method])[0] == (2, 1)
        assert rows(db, query, ["-179.5,0", "sphere", method]) == [(3, 111195), (4, 277988)]

    def test_dead_neighbours(self, db, connect, method):
        points(db, "SELECT i, point(i, 0) FROM generate_series(1, 3000) i")
        db.execute("DELETE FROM t WHERE id <= 1000")
        other = connect(autocommit=False)
        other.execute("DELETE FROM t WHERE id <= 2000")
        call = f"knn(NULL::t, point(0, 0), 1, method => '{method}')"
        assert (ids(db, call), ids(other, call)) == ([1001], [2001])

    def test_one_place_costs_a_few_pages(self, db, method):
        points(db, "SELECT i, point((i = 1)::int, 0) FROM generate_series(1, 100000) i", "")
        assert ids(db, f"knn(NULL::t, point(1, 0), 10, method => '{method}')")[0] == 1
        assert last_search(db).pages_read <= 6

    @pytest.mark.parametrize(
        "argument",
        ["farthest => true", "min_distance => 440", "region => box '(300,300),(310,310)'"],
    )
    def test_arguments_prune_in_the_tree(self, db, method, argument):
        points(db, "SELECT i, point(i % 320, i / 320) FROM generate_series(0, 102399) i", "")
        assert len(ids(db, f"knn(NULL::t, point(0, 0), 5, {argument}, method => '{method}')")) == 5
        search = last_search(db)
        assert search.pages_read <= 12
        assert search.rows_fetched <= 60


def test_a_select_list_streams(db):
    points(db, "SELECT i, point(i, 0) FROM generate_series(1, 100000) i", "")
    assert len(rows(db, "SELECT knn(NULL::t, point(0, 0)) LIMIT 3")) == 3
    assert last_search(db) == ("best_first", True, 3, 3, 3)


def test_a_line_is_an_origin(db):
    points(db, "SELECT i, point(i, i * i) FROM generate_series(1, 50) i")
    assert ids(db, "knn(NULL::t, line '{0,1,-101}', 3)") == [10, 9, 11]


@pytest.mark.parametrize(
    "arguments",
    [
        "point(0, 0), 0",
        "NULL",
        "NULL::point, 3",
        "point(0, 0), max_distance => -1",
        "point(0, 0), min_distance => 5, max_distance => 4",
        "point(0, 0), min_distance => 'inf'",
    ],
)
def test_calls_without_an_answer(db, arguments):
    points(db, "SELECT i, point(i, 0) FROM generate_series(0, 9) i")
    assert scalar(db, f"SELECT count(*) FROM knn(NULL::t, {arguments})") == 0

"""Blomsøy: the index against a table scan as k grows, on tables of the thesis's sizes."""

from collections.abc import Iterator

from .. import datasets
from ..figures import Figure, scaled
from ..lab import Lab
from ..plots import Axis
from ..race import Query, race

INDEX, SCAN = "index", "table scan"
LARGE_ROWS, SMALL_ROWS = 11_483_747, 23_861
LARGE = f"{LARGE_ROWS:,} uniform points, ms"
SMALL = f"{SMALL_ROWS:,} places, ms"
AXES = {LARGE: Axis("k"), SMALL: Axis("k")}


def incremental(lab: Lab) -> Iterator[Figure]:
    large = datasets.generated(lab, "many", datasets.RANDOM_POINT, LARGE_ROWS)
    small = lab.table("few", f"TABLE {datasets.places(lab)} LIMIT {SMALL_ROWS}")
    for caption, table, ks in (
        (LARGE, large, (1, 25_001, 200_001, 450_001)),
        (SMALL, small, (1, 2401, 4801, 9601, 14_401, 21_601, SMALL_ROWS)),
    ):
        index = lab.index(table, "rtree")
        for k in ks:
            search = f"SELECT id, p <-> point(2, 48) AS d FROM {table} ORDER BY 2"
            sql = f"SELECT sum(d), count(id) FROM ({search} LIMIT {lab.sized(k)}) found"
            queries = {
                INDEX: Query(lab, sql, sql, [index], settings={"enable_seqscan": "off"}),
                SCAN: Query(lab, sql, sql, [], settings={"enable_indexscan": "off"}),
                "planner's choice": Query(lab, sql, None, []),
            }
            times = scaled(race(lab, queries), 1e3)
            yield Figure(caption, f"{k:,}", times, subject=INDEX, against=(SCAN,))

"""Inputs on which a search could do the square of their size, at one size and at ten times that."""

from collections.abc import Callable, Iterator
from functools import partial

from .. import datasets
from ..figures import Figure, Target, scaled
from ..lab import Lab
from ..race import in_turn

SMALL, LARGE = "n", "10 n"
# Sorting and descending add a logarithm.
LINEAR = Target("within", 20)


def clutter(lab: Lab) -> Iterator[Figure]:
    workloads: dict[str, tuple[Callable[[Lab, int], str], int]] = {
        "`closest_pairs` on 100,000 rows in n = 30 overlapping partitions": (_partitions, 30),
        "`closest_pairs` between n = 3,000 copies each of two polygons": (_copies, 3_000),
        "Between two concentric rings of n = 3,000 corners": (partial(_apart, spike=0), 3_000),
        "Between two nested stars of as many": (partial(_apart, spike=1), 3_000),
        "Whether one such star is inside the other": (_inside, 3_000),
        "`rtree_check` of n = 100,000 rows with their table, in 1 MB": (_check, 100_000),
    }
    for work, (prepare, size) in workloads.items():
        queries = {SMALL: prepare(lab, lab.sized(size)), LARGE: prepare(lab, 10 * lab.sized(size))}
        seconds = in_turn(lab, {name: partial(lab.seconds, sql) for name, sql in queries.items()})
        yield Figure("Ten times the size, ms", work, scaled(seconds, 1e3), LINEAR, LARGE, (SMALL,))


def _partitions(lab: Lab, count: int) -> str:
    table = f"hashed_{count}"
    rows = datasets.generated(lab, "to_hash", datasets.RANDOM_POINT, 100_000)
    lab.db.execute(f"CREATE TABLE {table} (LIKE {rows}) PARTITION BY HASH (id)")
    for number in range(count):
        share = f"FOR VALUES WITH (MODULUS {count}, REMAINDER {number})"
        lab.db.execute(f"CREATE TABLE {table}_{number} PARTITION OF {table} {share}")
    lab.db.execute(f"INSERT INTO {table} TABLE {rows}")
    lab.index(table, "rtree")
    return f"SELECT count(*) FROM closest_pairs(NULL::{table}, NULL::{table}, 10)"


def _copies(lab: Lab, count: int) -> str:
    tables = []
    for x in (0, 2):
        shape = f"polygon(12, circle(point({x}, {x}), 1))"
        rows = f"SELECT {shape} AS p FROM generate_series(1, {count})"
        tables.append(lab.index(lab.table(f"copies_{x}_{count}", rows), "rtree").table)
    return f"SELECT count(*) FROM closest_pairs(NULL::{tables[0]}, NULL::{tables[1]}, 10)"


def _rings(lab: Lab, corners: int, spike: int, kind: str) -> list[str]:
    """Tables of one row: an inner ring and an outer. Every other corner sticks out by `spike`."""
    tables = []
    for radius in (10, 11):
        corner = f"point(cos(a), sin(a)) * point({radius} + i % 2 * {10 * spike}, 0)"
        shape = f"""SELECT string_agg(({corner})::text, ',' ORDER BY i)::polygon::{kind} AS p
            FROM generate_series(1, {corners}) i,
                LATERAL (SELECT 2 * pi() * i / {corners} a) angle"""
        tables.append(lab.table(f"ring_{kind}_{corners}_{spike}_{radius}", shape))
    return tables


def _apart(lab: Lab, corners: int, spike: int) -> str:
    inner, outer = _rings(lab, corners, spike, "path")
    return f"SELECT distance FROM closest_pairs(NULL::{inner}, NULL::{outer})"


def _inside(lab: Lab, corners: int) -> str:
    inner, outer = _rings(lab, corners, 1, "polygon")
    return f"SELECT count(*) FROM {outer}, knn(NULL::{inner}, point(0, 0), region => p)"


def _check(lab: Lab, rows: int) -> str:
    points = f"SELECT {datasets.RANDOM_POINT} AS p FROM generate_series(1, {rows})"
    index = lab.index(lab.table(f"checked_{rows}", points), "rtree")
    return f"SET LOCAL maintenance_work_mem = '1MB'; SELECT rtree_check('{index.name}', true)"

"""The k nearest rows of many origins, as each contender finds them."""

import time
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import cKDTree

from . import datasets
from .figures import GIST, OURS, POSTGIS, SPGIST
from .lab import Index, Lab
from .race import Contender, Numbers, Query, require_agreement

METHODS = {OURS: "rtree", GIST: "gist", SPGIST: "spgist"}
FLOOR = "B-tree floor"
SCIPY = "SciPy"
PROBES_FOR_K = {1: 8000, 10: 4000, 100: 1000}
CHECKED_PROBES = 1000


def search_index(lab: Lab, table: str, method: str, columns: str = "(p)") -> Index:
    """An index at its best for use: GiST's sorted build is quick, but gives a slower tree."""
    return lab.index(
        table, method, columns + (" WITH (buffering = on)" if method == "gist" else "")
    )


def probes_for(lab: Lab, table: str, k: int) -> tuple[str, int]:
    """A table of origins, fewer for a larger k, and their number."""
    count = lab.sized(PROBES_FOR_K[k])
    return datasets.probes(lab, table, count), count


def lateral(
    lab: Lab, index: Index, probes: str, k: int, operator: str = "<->", scan: str = "Index Scan"
) -> Query:
    distance = f"t.p {operator} q.p"
    search = f"FROM {index.table} t ORDER BY {distance} LIMIT {k}"
    return Query(
        lab,
        f"SELECT sum(n.id) FROM {probes} q, LATERAL (SELECT id {search}) n",
        f"""SELECT sum(d), max(d) FROM {probes} q, LATERAL (SELECT {distance} AS d {search}) n
            WHERE q.id <= {CHECKED_PROBES} GROUP BY q.id ORDER BY q.id""",
        [index],
        scan,
    )


def laterals(lab: Lab, indexes: Mapping[str, Index], probes: str, k: int) -> dict[str, Query]:
    return {name: lateral(lab, index, probes, k) for name, index in indexes.items()}


def point_indexes(lab: Lab, table: str, probes: str) -> Iterator[tuple[str, Index, str]]:
    """Each contender's name, its index on the table's points, and the probes in its type."""
    for name, method in METHODS.items():
        yield name, search_index(lab, table, method), probes
    # Of PostGIS's indexes, only GiST orders by distance.
    geometry = search_index(lab, datasets.as_postgis(lab, table), "gist")
    yield POSTGIS, geometry, datasets.as_postgis(lab, probes)


def all_indexes(lab: Lab, table: str, probes: str, k: int) -> dict[str, Contender]:
    indexes = point_indexes(lab, table, probes)
    return {name: lateral(lab, index, origins, k) for name, index, origins in indexes}


def require_same_neighbours(lab: Lab, indexes: Mapping[str, Index], probes: str) -> None:
    queries = laterals(lab, indexes, probes, 10)
    require_agreement({name: query.answer() for name, query in queries.items()})


def floor(lab: Lab, table: str, probes: str, k: int) -> Query:
    """A B-tree that hands over k scattered rows, with no geometry to search."""
    search = f"SELECT id FROM {table} t WHERE t.p[0] >= q.p[0] ORDER BY t.p[0] LIMIT {k}"
    timed = f"SELECT sum(n.id) FROM {probes} q, LATERAL ({search}) n"
    return Query(lab, timed, None, [lab.index(table, "btree", "((p[0]))")], "Index Scan")


class KdTree:
    """SciPy's tree on one thread: no pages, no locks and no rows to fetch."""

    def __init__(self, tree: cKDTree, origins: Numbers, k: int) -> None:
        self.tree, self.origins, self.k = tree, origins, k

    def answer(self) -> Numbers:
        distances = self.tree.query(self.origins[:CHECKED_PROBES], self.k)[0].reshape(-1, self.k)
        return np.column_stack([distances.sum(axis=1), distances.max(axis=1)])

    def seconds(self) -> float:
        start = time.perf_counter()
        self.tree.query(self.origins, self.k)
        return time.perf_counter() - start


def coordinates(lab: Lab, table: str) -> Numbers:
    packed = lab.scalar(f"SELECT string_agg(point_send(p), '' ORDER BY id) FROM {table}")
    return np.frombuffer(packed, dtype=">f8").astype(np.float64).reshape(-1, 2)

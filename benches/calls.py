"""Calls of `reverse_knn` and `closest_pairs`, as both benchmarks make them."""

from collections.abc import Sequence

from . import datasets
from .lab import Index, Lab
from .race import Query

REVERSE_METHODS = ("circle", "each")
PAIRS_METHODS = ("heap", "range_first", "join_first")


def site_groups(lab: Lab, table: str, groups: int, sites: int, radius: float) -> str:
    """A table of arrays of sites, each spread evenly over a disc around a place in `table`."""
    centres = datasets.probes(lab, table, groups)
    return lab.table(
        f"{centres}_{sites}_within_{round(radius * 1000)}",
        f"""SELECT id, array_agg(p + point(reach * cos(angle), reach * sin(angle))) AS sites
            FROM (SELECT id, p, {radius} * sqrt(random()) AS reach, 2 * pi() * random() AS angle
                  FROM {centres}, generate_series(1, {sites})) drawn
            GROUP BY id""",
    )


def reverse_call(indexes: Sequence[Index], sites: str, k: int, method: str) -> str:
    """A second index is on the competitors."""
    source, *competitors = (f"NULL::{index.table}" for index in indexes)
    among = "".join(f", among => {table}" for table in competitors)
    return f"reverse_knn({source}, {sites}, {k}{among}, method => '{method}')"


def reverse_query(lab: Lab, indexes: Sequence[Index], groups: str, k: int, method: str) -> Query:
    rows = f"FROM {groups} g, {reverse_call(indexes, 'g.sites', k, method)}"
    checked = f"SELECT g.id, (item).id, distance {rows} ORDER BY 1, 2"
    return Query(lab, f"SELECT sum((item).id) {rows}", checked, indexes)


def pairs_call(indexes: Sequence[Index], k: int, region: str, method: str) -> str:
    """The pairs between the first index's table and the last one's."""
    tables = f"NULL::{indexes[0].table}, NULL::{indexes[-1].table}"
    return f"closest_pairs({tables}, {k}, region => {region}, method => '{method}')"


def pairs_query(lab: Lab, indexes: Sequence[Index], k: int, region: str, method: str) -> Query:
    call = pairs_call(indexes, k, region, method)
    query = f"SELECT distance FROM {call}"
    return Query(lab, f"SELECT sum((item).id + (neighbor).id) FROM {call}", query, indexes)

"""The kinds of regret that an index cannot avoid. docs/planner.md lists them.

Each function says how much of the work is of its kind. The rest must still be within the allowance.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from fuzz.large.work import GROWTH, Node, Work, allowance, rows_examined
from support.plans import nodes

# An origin's column, or the result of a subquery as each version of PostgreSQL shows it.
UNKNOWN_VALUE = re.compile(r"\borigins(_\d+)?\.|\$\d|InitPlan")
# The planner hands a bound or a PostGIS predicate to the index as a row.
RADIUS = re.compile(r"\bROW\(")
OTHER_COLUMN = re.compile(r"\b(id|kind|flag|label|day|closed|tags|home|tenant|seen)\b")


@dataclass(frozen=True)
class Catalog:
    rtrees: set[str]
    # Of `t` or its partitions.
    rows: dict[str, int]
    # Estimates must not see the rows that a policy hides, so under one every radius is a guess.
    is_under_policy: bool = False

    def is_guess(self, condition: str) -> bool:
        is_hidden = self.is_under_policy and RADIUS.search(condition)
        return bool(is_hidden or UNKNOWN_VALUE.search(condition))

    def rtree_scans(self, plan: Node) -> list[Node]:
        return [node for node in nodes(plan) if node.get("Index Name") in self.rtrees]

    def sequential_scans(self, plan: Node) -> list[Node]:
        return [n for n in of_type("Seq Scan", plan) if n["Relation Name"] in self.rows]


def of_type(node_type: str, plan: Node) -> list[Node]:
    return [node for node in nodes(plan) if node["Node Type"] == node_type]


def is_well_estimated(node: Node) -> bool:
    rows = node["Plan Rows"], max(node["Actual Rows"], 1)
    return bool(max(rows) <= GROWTH * min(rows))


def uneven_filter(before: Work, after: Work, catalog: Catalog) -> float:
    """What an ordered scan did beyond what it would have, were the passing rows evenly spread."""
    excess = 0.0
    for scan in catalog.rtree_scans(after.plan):
        if "Order By" not in scan or "Filter" not in scan or not rows_examined(scan):
            continue
        # These rows may be ones that the index should have skipped.
        if "Index Cond" in scan and not OTHER_COLUMN.search(scan["Filter"]):
            continue
        gap = catalog.rows[scan["Relation Name"]] / scan["Plan Rows"]
        expected = gap * max(scan["Actual Rows"], 1) * scan["Actual Loops"]
        removed = scan["Rows Removed by Filter"] * scan["Actual Loops"]
        excess += Work(scan).total * max(removed - expected, 0) / rows_examined(scan)
    return excess


def early_match(before: Work, after: Work, catalog: Catalog) -> float:
    """The rows that a sequential scan was spared, since one match was enough."""
    scans = catalog.sequential_scans(before.plan)
    loops = max((scan["Actual Loops"] for scan in scans), default=0)
    return sum(catalog.rows[scan["Relation Name"]] * loops - rows_examined(scan) for scan in scans)


def unknown_value(before: Work, after: Work, catalog: Catalog) -> float:
    """The entries of a bitmap, if it was built in place of a sequential scan and on a guess."""
    if not catalog.sequential_scans(before.plan):
        return 0
    return sum(
        rows_examined(scan)
        for scan in catalog.rtree_scans(after.plan)
        if scan["Node Type"] == "Bitmap Index Scan" and catalog.is_guess(scan["Index Cond"])
    )


def intersected_bitmap(before: Work, after: Work, catalog: Catalog) -> float:
    """The entries that were read, knowingly, to fetch fewer of another index's rows."""
    return sum(
        Work(bitmap).total
        for both in of_type("BitmapAnd", after.plan)
        if catalog.rtree_scans(both)
        for bitmap in both["Plans"]
        if all(map(is_well_estimated, of_type("Bitmap Index Scan", bitmap)))
    )


def chosen_sequential_scan(before: Work, after: Work, catalog: Catalog) -> float:
    """The rows that a sequential scan removed, if it was chosen on a true estimate."""
    scans = catalog.sequential_scans(after.plan)
    if catalog.sequential_scans(before.plan) or not all(map(is_well_estimated, scans)):
        return 0
    return sum(scan.get("Rows Removed by Filter", 0) * scan["Actual Loops"] for scan in scans)


def loop_for_one_row(before: Work, after: Work, catalog: Catalog) -> float:
    """The comparisons of a nested loop with one outer row. A hash join's are not counted either."""
    return sum(
        rows_examined(join)
        for join in of_type("Nested Loop", after.plan)
        for side in join["Plans"]
        if side["Parent Relationship"] == "Outer" and side["Actual Rows"] == 1
    )


def needless_hash(before: Work, after: Work, catalog: Catalog) -> float:
    """A hash that was built before its join's other side proved to be empty."""
    sides = (join["Plans"][-2:] for join in of_type("Hash Join", after.plan))
    return sum(Work(inner).total for outer, inner in sides if outer["Actual Rows"] == 0)


EXCUSES: dict[str, Callable[[Work, Work, Catalog], float]] = {
    "a filter's rows lie unevenly along an order": uneven_filter,
    "a sequential scan met a match early": early_match,
    "a value that was unknown in planning passed most rows": unknown_value,
    "two bitmaps were intersected": intersected_bitmap,
    "a true estimate led to a sequential scan": chosen_sequential_scan,
    "one row was joined by a nested loop": loop_for_one_row,
    "a hash was built for no rows": needless_hash,
}


def excuse(before: Work, after: Work, catalog: Catalog) -> str | None:
    for reason, excused_work in EXCUSES.items():
        if after.total - excused_work(before, after, catalog) <= allowance(before):
            return reason
    return None

"""What the planner chose, and what running it cost."""

import contextlib
import json

SPATIAL_JOIN = "Spatial Join"


@contextlib.contextmanager
def settings(db, values):
    """Change settings for the length of a block."""
    before = {name: scalar(db, "SELECT current_setting(%s, true)", [name]) for name in values}
    for name, value in values.items():
        db.execute("SELECT set_config(%s, %s, false)", [name, str(value)])
    try:
        yield
    finally:
        # In a failed transaction nothing can run, and the rollback restores them.
        if db.info.transaction_status.name in ("IDLE", "INTRANS"):
            for name, value in before.items():
                db.execute("SELECT set_config(%s, %s, false)", [name, value or None])


def scalar(db, query, params=None):
    """The only value of the only row."""
    [(value,)] = db.execute(query, params).fetchall()
    return value


def plan(db, query, params=None, *, analyze=False):
    """The root node of the query's plan, in EXPLAIN's JSON form."""
    options = "ANALYZE, BUFFERS, TIMING OFF, " if analyze else ""
    return scalar(db, f"EXPLAIN ({options}FORMAT JSON) {query}", params)[0]["Plan"]


def nodes(root):
    """A plan node and all those below it."""
    return [root, *(node for child in root.get("Plans", []) for node in nodes(child))]


def rtree_scans(db, root):
    """The nodes that scan an index which the catalog says is an rtree."""
    found = db.execute(
        "SELECT relname FROM pg_class JOIN pg_am am ON am.oid = relam WHERE amname = 'rtree'"
    )
    names = {name for (name,) in found}
    return [node for node in nodes(root) if node.get("Index Name") in names]


def spatial_joins(root):
    return [node for node in nodes(root) if node.get("Custom Plan Provider") == SPATIAL_JOIN]


def assert_uses_rtree(db, query, params=None, *, node_type=None):
    """Assert that the plan scans an rtree index, and return the first node that does."""
    root = plan(db, query, params)
    scans = [scan for scan in rtree_scans(db, root) if node_type in (None, scan["Node Type"])]
    assert scans, f"no {node_type or 'scan'} of an rtree index in {json.dumps(root, indent=1)}"
    return scans[0]


def buffers(db, query, params=None):
    """Run the query, and count the heap and index buffers that it touched."""
    root = plan(db, query, params, analyze=True)
    return sum(
        root[f"{pool} {how} Blocks"] for pool in ("Shared", "Local") for how in ("Hit", "Read")
    )

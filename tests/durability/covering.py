"""The scene in which an index-only scan could return rows that VACUUM has removed."""

import pytest

from durability.tables import COVERING
from support.plans import scalar

# The rescans of the last are served from pages that the first probe read.
each_query = pytest.mark.parametrize(
    "query",
    [
        COVERING.nearest(),
        "SELECT id FROM covering WHERE p IS NOT NULL",
        COVERING.probes(0, [50] * 3),
    ],
    ids=["ordered", "unordered", "rescanned"],
)


def leave_dead_entries(db):
    """One leaf, with a row on each heap page. Most are dead, and have only their entries left."""
    COVERING.create(db, max_entries=None)
    db.execute("ALTER TABLE covering SET (fillfactor = 10), ADD padding char(600) DEFAULT ''")
    COVERING.insert(db, range(100))
    db.execute("VACUUM covering")
    db.execute("DELETE FROM covering WHERE mod(id, 10) > 0")
    db.execute("VACUUM (INDEX_CLEANUP OFF, TRUNCATE false) covering")
    assert COVERING.stat(db, "entries") == 100


def vacuum_to_all_visible(db):
    db.execute("VACUUM (INDEX_CLEANUP ON, TRUNCATE false) covering")
    assert COVERING.stat(db, "entries") == 10
    assert scalar(db, "SELECT relallvisible FROM pg_class WHERE relname = 'covering'") == 100

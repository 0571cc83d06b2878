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


def leave_dead_entries(db, max_entries=None):
    """One leaf, with a row on each heap page. Most are dead, and have only their entries left."""
    COVERING.create(db, max_entries=max_entries)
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


def drop_and_vacuum(db):
    """An insert drops the entries from the full leaf, so that VACUUM finds none of them there."""
    COVERING.indexed_ids(db)
    with db.transaction(force_rollback=True):
        assert COVERING.insert_dropping(db, range(1)) > 80
    db.execute("VACUUM (INDEX_CLEANUP ON, TRUNCATE false) covering")
    assert scalar(db, "SELECT relallvisible FROM pg_class WHERE relname = 'covering'") >= 100


# The capacity of the leaf, and what removes its dead entries. Two of the rows have odd keys.
each_removal = pytest.mark.parametrize(
    ("max_entries", "remove"),
    [(None, vacuum_to_all_visible), (98, drop_and_vacuum)],
    ids=["vacuumed", "dropped"],
)

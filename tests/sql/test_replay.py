"""The index writes generic WAL fragments itself, so each version's replay is tested."""

from durability.tables import TABLES, free_pages
from support.oracle import FORCING
from support.plans import plan, rtree_scans, settings


def test_replay_makes_the_same_pages(new_cluster):
    # With this setting, replay stops at any record after which its page differs from the primary's.
    primary = new_cluster({"wal_consistency_checking": "generic", "autovacuum": "off"})
    standby = new_cluster(standby_of=primary)
    files = []
    for max_entries, rows in [(4, 150), (None, 1200)]:
        db = primary.create_database(f"rows_{rows}")
        for table in TABLES:
            make_every_kind_of_record(db, table, max_entries, rows)
            files.append((table.file(db, primary.data), table.file(db, standby.data)))
        standby.catch_up(primary)
        with standby.connect(db.info.dbname) as replica:
            for table in TABLES:
                table.verify(replica)
    primary.stop()
    standby.stop()
    for original, replayed in files:
        assert original.read_bytes() == replayed.read_bytes()


def make_every_kind_of_record(db, table, max_entries, rows):
    table.create(db, max_entries=max_entries)
    table.insert(db, range(rows))
    assert table.stat(db, "height") >= (4 if max_entries else 2)

    db.execute(f"DELETE FROM {table} WHERE id < {rows // 2} OR mod(id, 7) = 0")
    table.compare_nearest(db)
    assert marked_dead(db, table) > rows // 4
    # These marks stay in memory until their leaves next change.
    db.execute(f"DELETE FROM {table} WHERE mod(id, 7) = 1")
    db.execute("CHECKPOINT")
    table.compare_nearest(db)
    assert table.insert_dropping(db, range(rows)) > rows // 20
    free_pages(db, [table])
    table.insert(db, range(rows // 2))
    table.verify(db)

    db.execute(f"DELETE FROM {table}")
    free_pages(db, [table])
    free, pages = table.stat(db, "free_pages"), table.stat(db, "pages")
    assert (table.stat(db, "height"), free) == (1, pages - 5)
    table.insert(db, range(rows // 2))
    assert table.stat(db, "free_pages") < free
    table.verify(db)


def marked_dead(db, table):
    """The entries that a bitmap scan passes over."""
    query = f"SELECT id FROM {table} WHERE p IS NOT NULL"
    with settings(db, {"enable_seqscan": "off"} | FORCING["Bitmap Index Scan"]):
        [scan] = rtree_scans(db, plan(db, query, analyze=True))
    return table.stat(db, "entries") - scan["Actual Rows"]

"""What scans and joins decide without a row or without PostGIS, while the table changes."""

from collections import Counter

import pytest

from durability.workload import CRASH_SETTINGS
from support.oracle import FORCING, one_snapshot, sequential_rows
from support.plans import plan, rtree_scans, settings, spatial_joins

pytestmark = pytest.mark.postgis

# Some values cannot be rebuilt from their entries.
PLACE = """CASE id % 50 WHEN 7 THEN 'POINT EMPTY'
    WHEN 8 THEN postgis_addbbox(ST_Point(random() * 20, 9))
    ELSE ST_Point(random() * 20, random() * 20) END"""
COVERING = {"enable_seqscan": "off", "enable_sort": "off"} | FORCING["Index Only Scan"]
QUERIES = {
    "SELECT id, ST_AsText(p), postgis_hasbbox(p) FROM t WHERE p IS NOT NULL": COVERING,
    "SELECT id FROM t WHERE ST_DWithin(p, 'POINT(9 9)', 7)": COVERING,
    "SELECT id FROM t WHERE ST_Within(p, 'POLYGON((1 1, 19 2, 9 19, 1 1))'::geometry)": (
        COVERING | FORCING["Index Scan"]
    ),
    "SELECT id FROM t ORDER BY p <-> 'POINT(3 4)' LIMIT 300": COVERING,
    "SELECT a.id, b.id FROM t a JOIN t b ON ST_DWithin(a.p, b.p, 0.5) WHERE a.id % 9 = 0": {
        "nearest.join_above_rows": 0,
        "work_mem": "64kB",
    },
}


def insert(db, first, last):
    db.execute(f"INSERT INTO t SELECT id, {PLACE} FROM generate_series({first}, {last}) id")


def create(db):
    db.execute("SELECT setseed(0.5); CREATE TABLE t (id int, p geometry(Point))")
    db.execute("CREATE INDEX t_idx ON t USING rtree (p) INCLUDE (id) WITH (max_entries = 16)")
    insert(db, 1, 1500)
    db.execute("DELETE FROM t WHERE id % 3 = 1")
    db.execute("VACUUM (INDEX_CLEANUP OFF, ANALYZE) t")


def churn(db):
    """New rows take over the pointers of those that were dead from the start."""
    db.execute("VACUUM (INDEX_CLEANUP ON, TRUNCATE false) t")
    insert(db, 2001, 2600)
    db.execute(f"UPDATE t SET p = {PLACE} WHERE id % 5 = 0; DELETE FROM t WHERE id % 7 = 0")
    db.execute("VACUUM (TRUNCATE false) t")


def declare_all(db):
    for number, (query, how) in enumerate(QUERIES.items()):
        with settings(db, how):
            declaration = f"DECLARE c{number} NO SCROLL CURSOR FOR {query}"
            root = plan(db, declaration)
            assert spatial_joins(root) if "JOIN" in query else rtree_scans(db, root)
            db.execute(declaration)


def compare_all(db, meanwhile=lambda: None):
    with one_snapshot(db):
        declare_all(db)
        rows = [db.execute(f"FETCH 30 FROM c{n}").fetchall() for n in range(len(QUERIES))]
        meanwhile()
        for number, query in enumerate(QUERIES):
            rest = db.execute(f"FETCH ALL FROM c{number}").fetchall()
            assert rest
            assert Counter(rows[number] + rest) == Counter(sequential_rows(db, query)), query


def test_open_cursors_keep_to_their_snapshot(db, connect):
    create(db)
    compare_all(db, lambda: churn(connect()))
    compare_all(db)


def test_after_a_crash_and_on_a_standby(new_cluster):
    server = new_cluster(CRASH_SETTINGS)
    db = server.create_database("points", ["nearest_postgis"])
    create(db)
    churn(db)
    server.kill()
    server.start()
    with server.standby() as standby, server.connect("points") as db:
        compare_all(db)
        insert(db, 3001, 3300)
        standby.catch_up(server)
        with standby.connect("points") as replica:
            compare_all(replica)
            replica.execute("SELECT rtree_check('t_idx', true)")

"""What moving and dead rows cost: pages, WAL and buffers."""

import re

import pytest

from durability.tables import COVERING, POINTS, Cursor
from support.oracle import FORCING, assert_same_order, assert_same_rows, one_snapshot
from support.plans import assert_uses_rtree, buffers, scalar, settings


@pytest.fixture
def wal(cluster, db):
    """Runs an action, and gives the bytes of the index's records, without page images and with."""

    def measure(table, action):
        marker = "SELECT pg_logical_emit_message(true, 'nearest', '')::text"
        start, _, end = scalar(db, marker), action(), scalar(db, marker)
        file = scalar(db, "SELECT pg_relation_filepath(%s)", [table.index]).removeprefix("base/")
        span = ["-p", cluster.data / "pg_wal", "-s", start, "-e", end]
        records = cluster.run("pg_waldump", *span, "-R", f"1663/{file}")
        sizes = re.findall(r"len \(rec/tot\): *(\d+)/ *(\d+)", records)
        return sum(int(bare) for bare, _ in sizes), sum(int(whole) for _, whole in sizes)

    return measure


def scan_cost(db, table):
    with settings(db, {"enable_seqscan": "off", "enable_sort": "off"} | FORCING[table.scan]):
        assert_uses_rtree(db, table.nearest(), node_type=table.scan)
        return buffers(db, table.nearest())


@pytest.mark.parametrize("persistence", ["", "UNLOGGED", "TEMPORARY"])
def test_moving_points_level_off_without_vacuum(db, table, persistence):
    table.create(db, 1000, max_entries=None, persistence=persistence)
    pages = []
    for step in range(20):
        db.execute(f"UPDATE {table} SET p = {table.new_key} WHERE {table.condition}")
        if step % 3 == 0:
            db.execute("CHECKPOINT")
        table.compare_nearest(db)
        pages.append(table.stat(db, "pages"))
    assert pages[-1] <= 1.3 * pages[6]
    assert table.stat(db, "entries") < 5000
    table.verify(db)


def test_an_insert_drops_no_entry_that_a_snapshot_needs(db, connect, table):
    table.create(db, 300)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 3) = 0")
    reader = connect()
    with one_snapshot(reader):
        rows = table.indexed_ids(reader)
        db.execute(f"DELETE FROM {table} WHERE mod(id, 3) = 1")
        table.compare_nearest(db)
        assert table.insert_dropping(db, range(300)) > 30
        assert table.indexed_ids(reader) == rows
        table.verify(reader)
    table.verify(db)


def test_a_scan_past_dead_rows_logs_no_clean_page(db, table, wal):
    table.create(db, 5000, max_entries=None)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 10) > 0")
    db.execute("CHECKPOINT")
    costs = []
    assert wal(table, lambda: costs.extend(scan_cost(db, table) for _ in range(2))) == (0, 0)
    assert costs[1] < costs[0] / 4
    table.verify(db)


def test_vacuum_logs_a_few_bytes_an_entry(db, table, wal):
    table.create(db, 20000, max_entries=None)
    db.execute(f"DELETE FROM {table} WHERE mod(id, 10) = 0")
    bare, _ = wal(table, lambda: db.execute(f"VACUUM {table}"))
    assert table.stat(db, "entries") == 18000
    assert 2000 < bare < 2000 * 6 + 70 * table.stat(db, "pages")
    table.verify(db)


def test_a_split_logs_less_than_a_page(db, wal):
    POINTS.create(db, 20000, max_entries=None)
    pages = POINTS.stat(db, "pages")
    _, whole = wal(POINTS, lambda: db.execute("INSERT INTO points TABLE points LIMIT 3000"))
    splits = POINTS.stat(db, "pages") - pages
    assert splits > 8
    assert whole < 3000 * 100 + splits * 7000
    POINTS.verify(db)


def test_vacuum_reads_each_page_once(db, table):
    table.create(db, max_entries=None)
    table.insert(db, range(10000))
    db.execute(f"DELETE FROM {table} WHERE id = 5000")

    def fetched():
        db.execute("SELECT pg_stat_force_next_flush()")
        return scalar(db, "SELECT pg_stat_get_blocks_fetched(%s::regclass)", [table.index])

    pages, before = table.stat(db, "pages"), fetched()
    db.execute(f"VACUUM (INDEX_CLEANUP ON) {table}")
    assert pages <= fetched() - before < 1.2 * pages + 15
    assert table.stat(db, "entries") == 9999


def test_an_index_only_scan_reads_an_unvacuumed_page_once_a_row(db):
    COVERING.create(db, 10000, max_entries=None)
    rows = COVERING.compare_nearest(db)
    assert rows / 2 < scan_cost(db, COVERING) < 1.05 * rows


@pytest.mark.parametrize("removed", [150, 9000], ids=["queued", "far"])
def test_an_index_only_scan_keeps_off_the_table_after_a_vacuum(db, connect, removed):
    COVERING.create(db, 10000, max_entries=None)
    db.execute(f"DELETE FROM covering WHERE id = {removed}")
    db.execute("VACUUM (INDEX_CLEANUP OFF) covering")
    reader, fetched = connect(), "SELECT pg_stat_get_xact_blocks_fetched('covering'::regclass)"
    with one_snapshot(reader):
        cursor = Cursor(reader, COVERING, COVERING.nearest())
        cursor.fetch(1)
        db.execute("VACUUM (INDEX_CLEANUP ON, TRUNCATE false) covering")
        assert COVERING.stat(db, "entries") == 9999
        before = scalar(reader, fetched)
        cursor.fetch("ALL")
        assert scalar(reader, fetched) - before <= 3
        cursor.finish()


def probe_costs(db, time, is_packed):
    """Buffers for searches within an hour, and at any time. Rows come a minute apart."""
    steps = [
        "CREATE INDEX events_idx ON events USING rtree (p, at)",
        f"""INSERT INTO events SELECT i, point(random(), random()), {time}
            FROM generate_series(0, 40000) i,
                LATERAL (SELECT date '2024-01-01' + i * interval '1 min' AS t) _""",
    ]
    db.execute("SELECT setseed(0); CREATE TABLE events (id int, p point, at timestamp)")
    for step in reversed(steps) if is_packed else steps:
        db.execute(step)
    costs = [0, 0]
    for n in range(40):
        start = f"timestamp '2024-01-01' + interval '{16 * n} hours'"
        for kind, condition in enumerate([f"at BETWEEN {start} AND {start} + '1 hour'", "true"]):
            distance = f"p <-> point({n / 40}, {n * 17 % 40 / 40})"
            query = f"SELECT id, {distance} FROM events WHERE {condition} ORDER BY 2"
            assert len(assert_same_order(db, query, limit=10)) == 10
            with settings(db, {"enable_seqscan": "off", "enable_sort": "off"}):
                costs[kind] += buffers(db, f"{query} LIMIT 10")
    assert_same_rows(db, "SELECT id FROM events WHERE at IS NULL")
    assert_same_rows(db, "SELECT id FROM events WHERE at > '3000-01-01'")
    db.execute("SELECT rtree_check('events_idx', true); DROP TABLE events")
    return costs


@pytest.mark.parametrize("is_packed", [False, True], ids=["inserted", "packed"])
def test_odd_times_leave_other_rows_clustered_as_they_were(db, is_packed):
    plain = probe_costs(db, "t", is_packed)
    for time in [
        "CASE WHEN i > 0 THEN t END",
        "CASE i WHEN 3000 THEN 'infinity' ELSE t END",
        "CASE WHEN mod(i, 20) = 0 THEN 'infinity' ELSE t END",
        "CASE mod(i, 50) WHEN 0 THEN '9999-12-31' WHEN 1 THEN '-infinity' ELSE t END",
    ]:
        odd = probe_costs(db, time, is_packed)
        assert all(cost < 1.35 * usual for cost, usual in zip(odd, plain, strict=True)), (
            odd,
            plain,
        )

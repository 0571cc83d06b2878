"""A scan that a join restarts many times comes to keep all leaves of a small index."""

import pytest

from support.oracle import FORCING, assert_same_rows, sequential_rows
from support.plans import assert_uses_rtree, scalar, settings
from support.tables import raises

ORIGIN = "point(n * 37 % 100, n * 61 % 97)"
SEARCHES = {
    "nearest": f"SELECT id FROM t ORDER BY p <-> {ORIGIN} LIMIT 3",
    "farthest": f"SELECT id FROM t ORDER BY p <-> {ORIGIN} DESC LIMIT 1",
    "window": f"SELECT id FROM t WHERE p <@ box({ORIGIN}, {ORIGIN} + point(9, 9)) OFFSET 0",
}
INDEX_SCAN = {"enable_seqscan": "off", "enable_sort": "off"} | FORCING["Index Scan"]


def create(db, rows, partitions=0, max_entries=8):
    db.execute(f"CREATE TABLE t (id int, p point) {'PARTITION BY HASH (id)' * (partitions > 0)}")
    for number in range(partitions):
        bounds = f"(MODULUS {partitions}, REMAINDER {number})"
        db.execute(f"CREATE TABLE t_{number} PARTITION OF t FOR VALUES WITH {bounds}")
    db.execute("SELECT setseed(0.25)")
    db.execute(
        "INSERT INTO t SELECT id, point(random() * 100, random() * 100)"
        f" FROM generate_series(1, {rows}) id"
    )
    options = f"WITH (max_entries = {max_entries})"
    db.execute(f"CREATE INDEX t_idx ON t USING rtree (p) INCLUDE (id) {options}")
    db.execute("VACUUM ANALYZE t")


def join(probes, search="nearest", columns="n, id"):
    return f"SELECT {columns} FROM generate_series(1, {probes}) n, LATERAL ({SEARCHES[search]}) s"


def reads(db, relation, query):
    with db.transaction(), settings(db, INDEX_SCAN):
        assert_uses_rtree(db, query)
        count = "SELECT pg_stat_get_xact_blocks_fetched(%s::regclass)"
        before = scalar(db, count, [relation])
        db.execute(query)
        return scalar(db, count, [relation]) - before


def keeps_leaves(db, index="t_idx"):
    return reads(db, index, join(2000)) < reads(db, index, join(1500)) + 20


@pytest.mark.parametrize("search", SEARCHES)
def test_each_kind_of_scan_gives_the_same_rows(db, search):
    create(db, 300)
    scans = ["Index Scan", "Index Only Scan", *["Bitmap Index Scan"] * (search == "window")]
    for scan in scans:
        assert len(assert_same_rows(db, join(1500, search), node_type=scan)) >= 1500


def test_further_probes_read_no_page_of_the_index(db):
    create(db, 300)
    assert keeps_leaves(db)


def test_a_low_memory_limit_keeps_few_leaves(db):
    create(db, 300)
    db.execute("SET nearest.max_memory = '1MB'")
    assert not keeps_leaves(db)
    assert_same_rows(db, join(1500))


def test_the_room_comes_back_after_an_error(db):
    create(db, 300)
    with settings(db, INDEX_SCAN):
        for _ in range(20):
            raises(db, "22012", join(2000, columns="id / (1500 - n)"))
    assert keeps_leaves(db)


def test_the_scans_of_partitions_share_the_room(db):
    create(db, 12 * 300, partitions=12)
    keeping = [keeps_leaves(db, f"t_{number}_p_id_idx") for number in range(12)]
    assert 4 <= sum(keeping) <= 8


@pytest.mark.parametrize(("rows", "max_entries"), [(300, 8), (50, 200)], ids=["deep", "one_leaf"])
def test_dead_rows_that_a_late_probe_finds_are_fetched_once(db, rows, max_entries):
    create(db, rows, max_entries=max_entries)
    db.execute("INSERT INTO t SELECT id, point(500, 500) FROM generate_series(1001, 1100) id")
    db.execute("DELETE FROM t WHERE id > 1000")
    origin = f"CASE WHEN n <= 2100 THEN {ORIGIN} ELSE point(500, 500) END"
    query = join(4000).replace(ORIGIN, origin)
    expected = sequential_rows(db, query)
    with db.transaction(), settings(db, INDEX_SCAN):
        assert_uses_rtree(db, query)
        count = "SELECT pg_stat_get_xact_tuples_returned('t_idx'::regclass)"
        before = scalar(db, count)
        assert db.execute(query).fetchall() == expected
        assert len(expected) < scalar(db, count) - before <= len(expected) + 100


@pytest.mark.parametrize("probes", [3, 1100])
def test_a_volatile_function_sees_what_its_caller_inserts_between_its_rows(db, probes):
    create(db, 300)
    body = f"""SELECT n, (SELECT id FROM t ORDER BY p <-> point(50, 50 + n * 0) LIMIT 1)
        FROM generate_series(1, {probes + 1}) n"""
    function = "f(OUT n int, OUT nearest int) RETURNS SETOF record VOLATILE LANGUAGE sql"
    db.execute(f"CREATE FUNCTION {function} AS $${body}$$; ALTER TABLE t ADD nearest int")
    insert = f"""INSERT INTO t SELECT -(r).n, '(50,50)', (r).nearest FROM (SELECT f() r OFFSET 0) s
        WHERE (r).n >= {probes} RETURNING nearest"""
    with settings(db, INDEX_SCAN):
        assert_uses_rtree(db, body)
        assert db.execute(insert).fetchall()[1] == (-probes,)


def test_inserts_into_another_index_leave_the_copies_alone(db):
    create(db, 300)
    db.execute("CREATE TABLE found (p point); CREATE INDEX ON found USING rtree (p)")
    few, many = (f"INSERT INTO found {join(n, columns='point(n, id)')}" for n in (1500, 2000))
    assert reads(db, "t_idx", many) < reads(db, "t_idx", few) + 20

"""Ten times the rows cost about ten times the work, whatever lies in a search's way."""

import pytest

from support.functions import KINDS, kind_case, last_search, rows
from support.oracle import sequential_rows
from support.plans import plan, scalar, settings
from support.searches import assert_all_searches, assert_join, assert_same
from support.tables import raises

POINTS = "SELECT i id, point(random(), random()) p FROM generate_series(1, {}) i"


def assert_linear(db, work, sizes):
    """`work` makes tables of a size, and returns counts."""
    counts = []
    for size in sizes:
        db.execute("DROP TABLE IF EXISTS s, t CASCADE; SELECT setseed(0.5)")
        counts.append(work(size))
    assert sizes[1] == 10 * sizes[0]
    assert all(0 < many <= 15 * few for few, many in zip(*counts, strict=True)), counts


def work_of(db, query):
    db.execute(f"SELECT count(*) FROM {query}")
    search = last_search(db)
    assert search.indexed
    return search.pages_read + search.candidates + search.rows_fetched


def index_rows_read(db, query):
    """For all the calls of a statement."""
    count = """SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index
        WHERE indrelid = 't'::regclass"""
    with db.transaction():
        before = scalar(db, count)
        db.execute(f"SELECT count(*) FROM {query}")
        assert last_search(db).indexed
        return scalar(db, count) - before


def two_tables(db, sources, targets):
    db.execute(
        f"""CREATE TABLE s AS {POINTS.format(sources)}; CREATE INDEX ON s USING rtree (p);
            CREATE TABLE t AS {POINTS.format(targets)}; CREATE INDEX ON t USING rtree (p)"""
    )


def assert_nearest_of_some(db, target):
    assert assert_same(
        db,
        f"SELECT (item).id, distance FROM knn_join(NULL::s, NULL::{target}) WHERE (item).id < 40",
        f"SELECT id, (SELECT min(o.p <-> s.p) FROM {target} o) FROM s WHERE id < 40",
        indexed=True,
    )


@pytest.mark.parametrize("is_held", [False, True], ids=["dead", "still seen by another"])
def test_deleted_rows_are_not_fetched_for_each_probe(db, connect, is_held):
    def work(size):
        two_tables(db, size, 5 * size)
        with connect(autocommit=False) as other:
            if is_held:
                other.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
            db.execute("DELETE FROM t WHERE p[0] < 0.5; DELETE FROM s WHERE id % 4 = 0")
            join = "knn_join(NULL::s, NULL::t)"
            first = work_of(db, join)
            assert last_search(db).rows_fetched < 12 * size + 3000
            work_of(db, join)
            # They have been marked, on both sides.
            assert is_held or last_search(db).rows_fetched < 1.5 * size
            assert_nearest_of_some(db, "t")
            return first, index_rows_read(db, "s, knn(NULL::t, s.p, 1)")

    assert_linear(db, work, (600, 6000))


@pytest.mark.parametrize("condition", ["p[0] + 0 > 0.7", "id + 0 < 30"], ids=["far", "few"])
def test_rows_that_fail_a_condition_are_not_tested_for_each_probe(db, condition):
    def work(size):
        two_tables(db, size, 5 * size)
        db.execute(f"CREATE VIEW v AS SELECT * FROM t WHERE {condition}")
        assert_nearest_of_some(db, "v")
        assert_same(
            db,
            "SELECT sum(distance::numeric) FROM s, knn(NULL::v, s.p, 2)",
            "SELECT sum(distance::numeric) FROM knn_join(NULL::s, NULL::v, 2)",
        )
        sites = "ARRAY(SELECT p FROM s)"
        return (
            work_of(db, "knn_join(NULL::s, NULL::v)"),
            work_of(db, "closest_pairs(NULL::s, NULL::v, 9)"),
            work_of(db, f"reverse_knn(NULL::v, {sites}, 2, method => 'each')"),
            index_rows_read(db, "s, knn(NULL::v, s.p, 1)"),
        )

    assert_linear(db, work, (600, 6000))


def test_answers_are_the_same_after_repacking(db):
    two_tables(db, 1000, 30000)
    db.execute(
        """UPDATE t SET p = '0.5,0.5' WHERE id IN (500, 1000, 1500, 2000);
           CREATE VIEW v AS SELECT * FROM t WHERE id % 500 = 0; CREATE TABLE copy AS TABLE v"""
    )
    assert_all_searches(db, "v", indexed=True)
    for query in (
        "SELECT (item).id, site, distance FROM reverse_knn(NULL::{}, ARRAY(SELECT p FROM s), 2)",
        "SELECT (item).id, distance FROM reverse_knn(NULL::s, point(0.5, 0.4), 3, NULL::{})",
        "SELECT id, distance FROM s, knn(NULL::{}, p, 3)",
        "SELECT id, (item).id FROM s, knn(NULL::{}, p, 3, ties => true, method => 'depth_first')",
    ):
        assert assert_same(db, query.format("v"), query.format("copy"), indexed=True)


def test_without_room_to_repack_a_search_goes_on(db):
    two_tables(db, 100, 40000)
    db.execute("CREATE VIEW v AS SELECT * FROM t WHERE p[0] + 0 > 0.5")
    with settings(db, {"nearest.max_memory": "512kB"}):
        assert_nearest_of_some(db, "v")
        assert last_search(db).rows_fetched > 100000


def test_a_cursor_checks_its_repacked_rows_against_a_changed_setting(db):
    two_tables(db, 2000, 5000)
    db.execute(
        """SET app.least = 0.9;
           CREATE VIEW v AS SELECT * FROM t WHERE p[0] > current_setting('app.least')::float8;
           BEGIN; DECLARE c CURSOR FOR SELECT knn_join(NULL::s, NULL::v); MOVE 1500 c;
           SET app.least = 0.900; MOVE c; SET app.least = 0.89"""
    )
    raises(db, "40001", "FETCH c")


def test_an_index_without_filter_columns_is_preferred_and_one_with_them_is_no_trap(db):
    def work(size):
        db.execute(
            f"""CREATE TABLE s AS {POINTS.format(size // 5)}; CREATE INDEX ON s USING rtree (p);
                CREATE TABLE t AS SELECT *, id / 50 tenant FROM ({POINTS.format(size)}) points;
                CREATE INDEX ON t USING rtree (p, tenant)"""
        )
        assert_nearest_of_some(db, "t")
        by_tenant = work_of(db, "knn_join(NULL::s, NULL::t)")
        db.execute("CREATE INDEX ON t USING rtree (p) INCLUDE (id, tenant)")
        db.execute("SELECT knn(NULL::t, '0.5,0.5', 1)")
        assert last_search(db).pages_read <= 5
        return by_tenant, work_of(db, "knn_join(NULL::s, NULL::t)")

    assert_linear(db, work, (10000, 100000))


@pytest.mark.parametrize("method", ["heap", "join_first"])
def test_overlapping_partitions_are_not_all_paired(db, method):
    def work(count):
        db.execute("CREATE TABLE t (id int, p point) PARTITION BY HASH (id)")
        for number in range(count):
            share = f"FOR VALUES WITH (MODULUS {count}, REMAINDER {number})"
            db.execute(f"CREATE TABLE t_{number} PARTITION OF t {share}")
        db.execute(
            f"""INSERT INTO t {POINTS.format(1000 * count)}; CREATE INDEX ON t USING rtree (p);
                CREATE TABLE s AS TABLE t; CREATE INDEX ON s USING rtree (p)"""
        )
        pairs = f"closest_pairs(NULL::{{0}}, NULL::{{0}}, 10, method => '{method}')"
        query = f"SELECT (item).id, (neighbor).id, distance FROM {pairs}"
        assert assert_same(db, query.format("t"), query.format("s"), indexed=True)
        return work_of(db, pairs.format("t")), work_of(db, "knn_join(NULL::s, NULL::t)")

    assert_linear(db, work, (15, 150))


SHAPES = [kind_case(kind) for kind in ("polygon", "lseg", "geometry", "geography")]


def copies(db, table, kind, places, *, indexed=True):
    """`places` has the number of copies of a shape at each x."""
    spell = KINDS[kind].template.format
    db.execute(f"CREATE TABLE {table} (id serial, p {KINDS[kind].type})")
    for x, count in places.items():
        shape = spell(x=x, y=0, x1=x + 3, y1=2, x2=x + 2.5, y2=2)
        db.execute(f"INSERT INTO {table} (p) SELECT '{shape}' FROM generate_series(1, {count})")
    if indexed:
        db.execute(f"CREATE INDEX ON {table} USING rtree (p)")


@pytest.mark.parametrize("kind", SHAPES)
def test_copies_of_a_shape_are_measured_once(db, kind):
    def work(size):
        copies(db, "s", kind, {0: size})
        copies(db, "t", kind, {3.25: size, 40: 3})
        counts = [
            work_of(db, f"closest_pairs(NULL::s, NULL::t, {k}, method => '{method}')")
            for k in (10, size)
            for method in ("heap", "range_first", "join_first")
        ]
        lateral = index_rows_read(db, "s, knn(NULL::t, s.p, 2)")
        return *counts, work_of(db, "knn_join(NULL::s, NULL::t, 2)"), lateral

    assert_linear(db, work, (400, 4000))


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("kind", SHAPES)
def test_every_copy_is_an_answer(db, kind, indexed):
    copies(db, "s", kind, {0: 90, 20: 1, 31.5: 2}, indexed=indexed)
    copies(db, "t", kind, {3.25: 70, 40: 3, 24: 1}, indexed=indexed)
    # This one has the bounds of another.
    mirrored = KINDS[kind].template.format(x=3.25, y=2, x1=6.25, y1=0, x2=5.75, y2=0)
    db.execute(f"INSERT INTO t (p) SELECT '{mirrored}' FROM generate_series(1, 60)")
    db.execute("CREATE VIEW v AS SELECT * FROM t WHERE id % 3 > 0")
    for source, target in ["st", "tt", "vt"]:
        for k in (2, 2500):
            assert_join(db, source, target, related=source != "s", digits=6, indexed=indexed, k=k)
    for k in (1, 100, 6000):
        found = rows(db, f"SELECT item, neighbor FROM closest_pairs(NULL::t, NULL::t, {k})")
        assert len({frozenset(pair) for pair in found if len(set(pair)) == 2}) == k
    counts = (
        "SELECT count(DISTINCT (neighbor).id) FROM knn_join(NULL::t, NULL::t, 5) GROUP BY (item).id"
    )
    assert rows(db, counts) == [(5,)] * 134


def test_a_region_of_many_corners_gives_the_operators_answer(db):
    db.execute(
        """CREATE TABLE s AS SELECT string_agg(point(round(r * cos(a)), round(r * sin(a)))::text,
                   ',' ORDER BY a)::polygon p
               FROM (SELECT 4 * pi() * i / 900 a, 20 + i % 3 * 4 + i / 100 r
                     FROM generate_series(0, 899) i) corners;
           CREATE TABLE t AS SELECT row_number() OVER () id, point(x + dx, y + dy) p
               FROM generate_series(-38, 38, 2) x, generate_series(-38, 38) y,
                   (VALUES (0, 0), (0, 9e-7), (9e-7, -2e-6), (0.5, 0.5)) offsets (dx, dy);
           CREATE INDEX ON t USING rtree (p)"""
    )
    found = rows(db, "SELECT (item).id FROM s, knn(NULL::t, '0,0', region => s.p) ORDER BY 1")
    assert found == sequential_rows(db, "SELECT id FROM s, t WHERE t.p <@ s.p ORDER BY 1")
    assert 3000 < len(found) < 10000


def test_a_check_reads_the_table_once_however_little_memory_it_has(db):
    def work(size):
        two_tables(db, 1, size)
        blocks = "SELECT pg_stat_get_xact_blocks_fetched(name) FROM unnest(%s::regclass[]) name"
        with db.transaction(), settings(db, {"maintenance_work_mem": "1MB"}):
            before = rows(db, blocks, [["t", "t_p_idx"]])
            db.execute("SELECT rtree_check('t_p_idx', heap => true)")
            after = rows(db, blocks, [["t", "t_p_idx"]])
        return [new - old for (new,), (old,) in zip(after, before, strict=True)]

    assert_linear(db, work, (20000, 200000))
    db.execute("SET maintenance_work_mem = '1MB'")
    ready = "UPDATE pg_index SET indisready = {} WHERE indrelid = 't'::regclass"
    for step in (ready.format(False), "INSERT INTO t VALUES (0, '0,0')", ready.format(True)):
        db.execute(step)
    error = raises(db, "XX002", "SELECT rtree_check('t_p_idx', heap => true)")
    row = scalar(db, "SELECT ctid::text FROM t WHERE id = 0")
    assert f"table row {row} is not indexed" in error.message_primary


def test_a_call_that_reads_a_whole_table_is_priced_so(db):
    two_tables(db, 50000, 50000)
    db.execute(
        """DROP INDEX s_p_idx; CREATE TABLE one AS TABLE t LIMIT 1;
           CREATE INDEX ON one USING rtree (p);
           CREATE VIEW plain AS SELECT * FROM t WHERE id % 3 = 0;
           CREATE VIEW shifted AS SELECT p + point(1, 1) p FROM t;
           CREATE VIEW joined AS SELECT t.* FROM t, one;
           CREATE TABLE parted (LIKE t) PARTITION BY RANGE (id);
           CREATE TABLE part PARTITION OF parted DEFAULT; INSERT INTO parted TABLE t;
           ANALYZE s, t, one"""
    )

    def cost(query):
        return plan(db, f"SELECT * FROM {query}")["Total Cost"]

    scan = cost("t")
    for call in ("knn(NULL::{}, '0,0', 1)", "reverse_knn(NULL::one, point(0, 0), 1, NULL::{})"):
        for name in ("t", "plain", "s", "shifted", "joined", "parted"):
            price = cost(call.format(name))
            db.execute(f"SELECT {call.format(name)}")
            assert price < scan / 50 if last_search(db).indexed else scan < price < 10 * scan, name
    assert cost("knn_join(NULL::one, NULL::t)") < scan / 10
    for call in (
        "knn(NULL::t, '0,0')",
        "knn_join(NULL::plain, NULL::one)",
        "knn_join(NULL::one, NULL::s)",
        "closest_pairs(NULL::one, NULL::t)",
        "(SELECT knn(NULL::s, '0,0', 1)) in_a_select_list",
    ):
        assert cost(call) > scan, call
    # All the calls from one place share one reading.
    assert cost("t, knn(NULL::s, t.p, 1)") < 1000 * scan

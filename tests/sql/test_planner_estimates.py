"""Row estimates, the plans that follow from them, and the buffers that those read."""

import pytest

from support.plans import assert_uses_rtree, buffers, nodes, plan, rtree_scans, scalar, settings
from support.tables import both_ways, indexed_table

ORIGINS = ["point(3, 4)", "point(-21.5, 17)", "point(11, -24)"]
# With {d} for the distance and {u} for its unit: the query's end, and the most buffers it may read.
FORMS = {
    "farthest": ("ORDER BY {d} DESC LIMIT 10", 100),
    "farthest, nulls last": ("ORDER BY {d} DESC NULLS LAST, id LIMIT 10", 100),
    "tie-breaker": ("ORDER BY {d}, id LIMIT 10", 100),
    "radius": ("WHERE {d} < 0.25 * {u}", 100),
    "ordered radius": ("WHERE {d} < 0.2 * {u} ORDER BY {d} LIMIT 10", 100),
    "wide radius": ("WHERE {d} < 50 * {u} ORDER BY {d} LIMIT 10", 100),
    "early page": ("WHERE ({d}, id) > (2 * {u}, 0) ORDER BY {d}, id LIMIT 10", 100),
    "ring": ("WHERE {d} BETWEEN 40 * {u} AND 41 * {u} ORDER BY {d} LIMIT 10", 400),
    "deep page": ("WHERE ({d}, id) > (40 * {u}, 0) ORDER BY {d}, id LIMIT 10", 400),
    "deep page, descending": (
        "WHERE ({d}, id) < (40 * {u}, 0) ORDER BY {d} DESC, id DESC LIMIT 10",
        400,
    ),
}
CLUSTERED = """SELECT i, point(i % 7 * 10 + spread * random(), i % 5 * 10 + spread * random())
    FROM generate_series(1, 100000) i, power(0.1, i % 35 % 3 - 1) spread"""
UNIFORM = "SELECT i, point(random() * 90, random() * 90) FROM generate_series(1, 100000) i"


@pytest.fixture(scope="module")
def million(module_db):
    module_db.execute("""SELECT setseed(0.5);
        CREATE TABLE million AS SELECT i AS id, point(random() * 160 - 80, random() * 160 - 80) AS p
            FROM generate_series(1, 1000000) i;
        CREATE INDEX ON million USING rtree (p);
        ANALYZE million""")
    return module_db


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("operator", "unit"), [("<->", 1), ("<+>", 1), ("<~>", 111000)])
def test_each_form_reads_few_buffers_of_a_million_rows(million, form, operator, unit):
    rest, most = FORMS[form]
    million.execute("DEALLOCATE ALL")
    generic = rest.format(d=f"p {operator} $1", u="$2")
    million.execute(f"PREPARE q (point, float8) AS SELECT id FROM million {generic}")
    for origin in ORIGINS:
        for query in (
            "SELECT id FROM million " + rest.format(d=f"p {operator} {origin}", u=unit),
            f"EXECUTE q ({origin}, {unit})",
            f"""SELECT n.id FROM unnest(ARRAY[{origin}]) o (q), LATERAL (SELECT id FROM million
                {rest.format(d=f"o.q {operator} p", u=unit)}) n""",
        ):
            with settings(million, {"plan_cache_mode": "force_generic_plan"}):
                assert_uses_rtree(million, query)
                assert buffers(million, query) <= most, query


def test_planning_reads_few_pages(million):
    query = "SELECT id FROM million WHERE p <-> point(3, 4) BETWEEN 40 AND 41"
    plan(million, query)
    explained = scalar(million, f"EXPLAIN (BUFFERS, FORMAT JSON) {query}")[0]["Planning"]
    assert 0 < explained["Shared Hit Blocks"] + explained["Shared Read Blocks"] <= 24


@pytest.mark.parametrize(
    ("rest", "is_indexed"),
    [
        ("WHERE p <-> point(0, 0) < 10", True),
        ("WHERE p <-> point(0, 0) > 105", True),
        ("WHERE p <-> point(0, 0) < 100", False),
        ("WHERE p <-> point(0, 0) > 10", False),
        ("WHERE p <@ box '(0,0),(9,9)'", True),
        ("WHERE p <@ box '(-79,-79),(79,79)'", False),
        ("ORDER BY p <-> point(0, 0) LIMIT 200000", True),
        ("ORDER BY p <-> point(0, 0) LIMIT 800000", False),
        ("ORDER BY p <-> point(0, 0) DESC", False),
    ],
)
def test_a_sequential_scan_wins_when_most_rows_are_read(million, rest, is_indexed):
    with settings(million, {"max_parallel_workers_per_gather": 0}):
        root = plan(million, f"SELECT id FROM million {rest}")
    assert bool(rtree_scans(million, root)) == is_indexed


@both_ways
@pytest.mark.parametrize("rows", [UNIFORM, CLUSTERED], ids=["uniform", "clustered"])
def test_estimates_follow_the_radius_and_the_data(db, packed, rows):
    indexed_table(db, "p point", rows, packed=packed, options=None)
    db.execute("INSERT INTO t SELECT i, NULL FROM generate_series(1, 200000) i; ANALYZE t")
    conditions = [
        *("p <-> {q} < {r}", "p <+> {q} <= {r}", "p <~> {q} < {r} * 1e5", "p <-> {q} > {r}"),
        "p <-> {q} BETWEEN {r} AND {r} * 1.2",
        "(p <-> {q}, id) < ({r}, 0)",
        "p <-> {q} < {r} OR p <-> point(200, 200) < 1",
        "p <@ circle({q}, {r})",
        "box({q}, {q} + point({r}, {r})) @> p",
    ]
    for condition in conditions:
        for origin in ("point(10.05, 20.05)", "point(33, 33)", "point(-20, 50)"):
            for radius in (0.02, 0.5, 8, 40):
                query = f"FROM t WHERE {condition.format(q=origin, r=radius)}"
                estimate = plan(db, f"SELECT id {query}")["Plan Rows"]
                actual = scalar(db, f"SELECT count(*) {query}")
                assert 1 / 3 < (estimate + 30) / (actual + 30) < 3, (query, estimate, actual)


@pytest.mark.parametrize("join", ["JOIN", "LEFT JOIN"])
@pytest.mark.parametrize("bound", ["< 0.5", "< 4", "BETWEEN 3 AND 3.2"])
def test_join_estimates_follow_the_radius(db, join, bound):
    indexed_table(db, "p point", UNIFORM, options=None)
    db.execute("CREATE TABLE o AS SELECT p FROM t LIMIT 200; ANALYZE o")
    root = plan(db, f"SELECT id FROM o {join} t ON t.p <-> o.p {bound}", analyze=True)
    assert rtree_scans(db, root)
    assert 0.5 < root["Plan Rows"] / root["Actual Rows"] < 2


@pytest.mark.parametrize("count", [2000, 100000])
def test_the_index_is_chosen_over_gist_and_spgist(db, count):
    indexed_table(db, "p point", f"{UNIFORM} LIMIT {count}", options=None)
    db.execute("CREATE INDEX ON t USING gist (p); CREATE INDEX ON t USING spgist (p)")
    d = "p <-> point(30, 30)"
    for rest in (
        *(f"ORDER BY {d} LIMIT {k}" for k in (1, 10, 100, 1000)),
        f"WHERE {d} > 2 ORDER BY {d} LIMIT 10",
        f"WHERE p <@ box '(1,1),(20,20)' ORDER BY {d} LIMIT 10",
        "WHERE p <@ box '(1,1),(2,2)'",
        "WHERE p <@ box '(1,1),(20,20)'",
        "WHERE p <@ (SELECT box '(1,1),(2,2)')",
        "a, LATERAL (SELECT FROM t ORDER BY p <-> a.p LIMIT 10) n",
    ):
        assert_uses_rtree(db, f"SELECT id FROM t {rest}")


def test_filter_columns_are_used_only_with_a_condition_on_them(db):
    rows = f"SELECT *, floor(power(200, random())) FROM ({UNIFORM}) uniform"
    indexed_table(db, "p point, category int", rows, options=None)
    db.execute("CREATE INDEX filtered ON t USING rtree (p, category); CREATE INDEX ON t (category)")
    for condition, expected in (
        ("true", "t_idx"),
        ("category > 1", "t_idx"),
        ("category = 5", "filtered"),
        ("category = 150", "filtered"),
        ("category = (SELECT 150)", "filtered"),
        ("category IN (150, 151)", "filtered"),
    ):
        for order in ("", "DESC", ", id"):
            query = (
                f"SELECT id FROM t WHERE {condition} ORDER BY p <-> point(9, 9) {order} LIMIT 10"
            )
            used = [node["Index Name"] for node in nodes(plan(db, query)) if "Index Name" in node]
            assert used == [expected], query
            assert buffers(db, query) <= 100
    for condition in ("p <-> point(9, 9) < 0.1", "p <@ box '(9,9),(9.1,9.1)'"):
        scan = assert_uses_rtree(db, f"SELECT id FROM t WHERE {condition}")
        assert scan["Index Name"] == "t_idx"


@pytest.mark.parametrize(
    ("key_type", "value"),
    [
        ("box", "box(p, p + point(0.01, 0.02))"),
        ("circle", "circle(p, 0.01)"),
        ("polygon", "polygon(5, circle(p, 0.01))"),
        ("lseg", "lseg(p, p + point(0.01, -0.02))"),
        ("path", "path(polygon(3, circle(p, 0.01)))"),
        ("float8[]", "ARRAY[p[0], p[1], random()]"),
    ],
)
def test_the_forms_read_few_buffers_for_every_key_type(db, key_type, value):
    """The shapes are small, since each whose box crosses a ring's edge costs a heap fetch."""
    is_array = key_type == "float8[]"
    rows = f"SELECT i, {value} FROM ({UNIFORM} LIMIT 50000) uniform (i, p)"
    indexed_table(db, f"p {key_type}", rows, options="dimensions = 3" if is_array else None)
    d = "p <-> '{30,40,0.5}'" if is_array else "p <-> point(30, 40)"
    for rest, most in FORMS.values():
        query = "SELECT id FROM t " + rest.format(d=d, u=1)
        assert_uses_rtree(db, query)
        assert buffers(db, query) <= most, query


def estimate_over_actual(db, query):
    root = plan(db, query, analyze=True)
    assert root["Actual Rows"] >= 100
    return root["Plan Rows"] / root["Actual Rows"]


def test_an_index_that_the_query_cannot_use_changes_no_estimate(db):
    db.execute(f"CREATE TABLE t (id, p) AS {UNIFORM} LIMIT 9000; ANALYZE t")
    queries = [f"SELECT id FROM t WHERE p {c}" for c in ("<-> '9,9' < 5", "<@ box '1,1,9,9'")]
    before = [plan(db, query) for query in queries]
    db.execute("CREATE INDEX ON t USING rtree (p) WHERE p[0] > 50")
    assert [plan(db, query) for query in queries] == before


def test_conditions_on_one_column_are_estimated_together(db):
    indexed_table(db, "p point", UNIFORM, options=None)
    box, radius = "p <@ box(point(47, 47), point(53, 53))", "p <-> point(50, 50) < 3"
    for conditions in (f"{box} AND {radius}", f"{radius} AND p <-> point(51, 50) < 3 AND {box}"):
        assert 0.5 < estimate_over_actual(db, f"SELECT id FROM t WHERE {conditions}") < 2
    db.execute("CREATE TABLE o AS SELECT p FROM t LIMIT 50; ANALYZE o")
    join = "t.p <@ box(o.p - point(1, 1), o.p + point(1, 1)) AND t.p <-> o.p < 1"
    assert 0.3 < estimate_over_actual(db, f"SELECT id FROM o JOIN t ON {join}") < 3


def test_a_town_shows_among_many_tenants(db):
    rows = """SELECT i, CASE WHEN i % 40 = 0 THEN point(20 + random() / 10, 20 + random() / 10)
        ELSE point(random() * 100, random() * 100) END, random() * 300
        FROM generate_series(1, 100000) i"""
    indexed_table(db, "p point, tenant int", rows, key="(p, tenant)", options=None)
    assert 0.5 < estimate_over_actual(db, "SELECT id FROM t WHERE p <-> '20.05,20.05' < 0.1") < 2


@pytest.mark.parametrize(
    ("key_type", "condition"),
    [
        ("point", "t.p <-> o.area < 0.01"),
        pytest.param("geometry", "t.p <-> o.area < 0.01", marks=pytest.mark.postgis),
        pytest.param("geometry", "ST_DWithin(t.p, o.area, 0.01)", marks=pytest.mark.postgis),
    ],
)
def test_a_join_to_large_shapes_is_not_estimated_as_one_to_points(db, key_type, condition):
    rows = f"SELECT i, p::{key_type} FROM ({UNIFORM} LIMIT 20000) uniform (i, p)"
    indexed_table(db, f"p {key_type}", rows, options=None)
    area = "polygon(box(point(i * 9, 0), point(i * 9 + 9, 90)))"
    cast = "" if key_type == "point" else "::geometry"
    db.execute(f"CREATE TABLE o AS SELECT {area}{cast} area FROM generate_series(0, 9) i")
    db.execute("ANALYZE o")
    join = "SELECT id FROM o JOIN t ON {}".format
    # Ours builds on PostGIS's estimate of `&&`, which from 3.4 on is far too low for so few shapes.
    basis = 1 if key_type == "point" else min(estimate_over_actual(db, join("t.p && o.area")), 1)
    assert 0.5 * basis < estimate_over_actual(db, join(condition)) < 10


def test_a_slice_of_time_alone_is_left_to_a_btree(db):
    rows = f"SELECT *, timestamp '2024-01-01' + i * interval '1 min' FROM ({UNIFORM}) uniform (i)"
    indexed_table(db, "p point, at timestamp", rows, key="(p, at)", options=None)
    db.execute("CREATE INDEX ON t (at)")
    for slice_of_time in ("= '2024-02-01 10:00'", "BETWEEN '2024-02-01' AND '2024-02-02'"):
        assert not rtree_scans(db, plan(db, f"SELECT id FROM t WHERE at {slice_of_time}"))
    month = "at BETWEEN '2024-02-01' AND '2024-03-01'"
    assert_uses_rtree(db, f"SELECT id FROM t WHERE {month} ORDER BY p <-> point(9, 9) LIMIT 5")

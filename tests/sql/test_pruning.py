"""A scan fetches about as few rows as GiST's does. GiST is only the yardstick for work."""

import pytest

from support.oracle import NO_INDEXES, assert_same_order, assert_same_rows
from support.plans import assert_uses_rtree, buffers, nodes, plan, rtree_scans, scalar, settings
from support.tables import indexed_table, raises

SQUARES = """SELECT i, ST_Expand(ST_Point(random() * 100, random() * 100), random() * 6)
    FROM generate_series(1, 6000) i"""
GLOBE = """SELECT i, ST_Point(random() * 360 - 180, degrees(asin(2 * random() - 1)))
    FROM generate_series(1, 20000) i"""
AREA = "ST_MakeEnvelope(40, 40, 49, 49)"
BITMAPS = NO_INDEXES | {"enable_bitmapscan": "on", "enable_seqscan": "off"}


def candidates(db, query):
    with settings(db, BITMAPS):
        root = plan(db, query, analyze=True)
    [scan] = [node for node in nodes(root) if node["Node Type"] == "Bitmap Index Scan"]
    return scan["Index Name"], scan["Actual Rows"]


def assert_prunes_like_gist(db, conditions):
    db.execute("CREATE TABLE u AS TABLE t; CREATE INDEX u_idx ON u USING gist (p); ANALYZE u")
    found = 0
    for condition in conditions:
        found += len(assert_same_rows(db, f"SELECT id FROM t WHERE {condition}"))
        (index, ours), (_, theirs) = (
            candidates(db, f"SELECT id FROM {table} WHERE {condition}") for table in "tu"
        )
        assert index == "t_idx"
        assert ours <= 1.5 * theirs, condition
    assert found > 20


@pytest.mark.postgis
def test_containment_is_tested_on_the_boxes(db):
    indexed_table(db, "p geometry", SQUARES, options=None)
    functions = ["Contains", "ContainsProperly", "Covers", "Within", "CoveredBy"]
    forms = [*(f"ST_{name}({{}}, {{}})" for name in functions), "{} ~ {}", "{} @ {}"]
    sides = [("p", AREA), (AREA, "p")]
    assert_prunes_like_gist(db, [form.format(*pair) for form in forms for pair in sides])
    raises(db, "XX000", f"SELECT id FROM t WHERE ST_Within(p, ST_SetSRID({AREA}, 4326))")


@pytest.mark.postgis
def test_keys_with_wider_bounds_than_their_shapes_are_still_found_inside(db):
    shapes = [
        "'CIRCULARSTRING(41 41, 44 44, 47 41)'",
        "'GEOMETRYCOLLECTION(POINT(48 48), CIRCULARSTRING(41 41, 42 42, 48 43))'",
        "'TRIANGLE((40 40, 49 40, 49 49, 40 40))'",
        "'POLYGON((41 41, 42 41, 42 42, 41 41), (60 60, 61 60, 61 61, 60 60))'",
        "postgis_dropbbox('POLYGON((41 41, 42 41, 42 42, 41 41), (60 60, 61 60, 61 61, 60 60))')",
    ]
    rows = " UNION ALL ".join(f"SELECT -1, {shape}::geometry" for shape in shapes)
    indexed_table(db, "p geometry", f"{SQUARES} UNION ALL {rows}")
    for scan in ("Index Scan", "Bitmap Index Scan"):
        query = f"SELECT id FROM t WHERE id < 0 AND p @ {AREA}"
        assert len(assert_same_rows(db, query, node_type=scan)) == len(shapes)
    assert_same_order(db, f"SELECT id, p <-> ST_Point(0, 0) FROM t WHERE p @ {AREA} ORDER BY 2")


@pytest.mark.postgis
def test_a_geography_origin_is_bounded_part_by_part(db):
    indexed_table(db, "p geography", GLOBE, options=None)
    origins = [
        "LINESTRING(-118 34, 140 36)",
        "LINESTRING(0 60, 180 60, -100 -20)",
        "MULTIPOINT(0 0, 179 0, 0 89)",
        "POLYGON((-5 42, 8 42, 8 51, -5 51, -5 42))",
        "POLYGON((170 -20, -150 -20, -150 30, 170 30, 170 -20))",
        "POLYGON((0 70, 90 70, 180 70, -90 70, 0 70))",
        "POLYGON((1 0, 100 0, 100 10, 1 10, 1 0))",
        "MULTIPOLYGON(((0 10, 9 10, 9 19, 0 10)), ((150 50, 170 50, 170 60, 150 50)))",
    ]
    forms = ["ST_DWithin(p, '{}', 3e5)", "ST_Intersects(p, '{}')"]
    assert_prunes_like_gist(db, [form.format(origin) for form in forms for origin in origins])
    # A column that may hold lines must allow for those that PostGIS takes to touch the origin.
    indexed_table(db, "p geography(Point)", GLOBE, options=None)
    # It touches all three planes through the axes, so the predicates read every row for it.
    for origin in [*origins, "POLYGON((0 0, 100 0, 100 10, 0 10, 0 0))"]:
        for direction in ("", "DESC"):
            query = f"SELECT id, p <-> '{origin}' FROM t ORDER BY 2 {direction}"
            assert_same_order(db, query, limit=5, force=False)
            assert buffers(db, f"{query} LIMIT 5") <= 60, query


@pytest.mark.parametrize(
    ("key_type", "origin"),
    [
        ("point", "box '(5,5),(95,95)'"),
        ("point", "polygon '((5,5),(95,5),(50,99))'"),
        ("point", "path '[(0,0),(100,100),(100,0)]'"),
        ("point", "lseg '[(0,0),(100,100)]'"),
        ("point", "line '{1,-1,0}'"),
        ("point", "circle '<(50,50),60>'"),
        *(
            pytest.param("geometry", origin, marks=pytest.mark.postgis)
            for origin in (
                "ST_MakeEnvelope(5, 5, 95, 95)",
                "'LINESTRING(0 0, 100 100)'",
                "'MULTIPOINT(0 0, 0 100, 100 0, 100 100)'",
                "'POLYGON((5 5, 95 5, 95 95, 5 95, 5 5), (30 30, 32 30, 32 32, 30 30))'",
            )
        ),
    ],
)
def test_farthest_from_a_shape_reads_little(db, key_type, origin):
    rows = f"SELECT i, point(random() * 100, random() * 100)::{key_type}"
    indexed_table(db, f"p {key_type}", f"{rows} FROM generate_series(1, 20000) i", options=None)
    query = f"SELECT id, p <-> {origin} FROM t ORDER BY 2 DESC"
    [*_, (_, fifth)] = assert_same_order(db, query, limit=5, force=False)
    beyond = f"SELECT id FROM t WHERE p <-> {origin} >= {fifth}"
    assert len(assert_same_rows(db, beyond, force=False)) >= 5
    assert buffers(db, f"{query} LIMIT 5") <= 100
    assert buffers(db, beyond) <= 100


def test_a_scan_that_would_fetch_everything_first_is_priced_so(db):
    rows = "SELECT i, point(random(), random()) FROM generate_series(1, 20000) i"
    indexed_table(db, "p point", rows, options=None)
    everywhere = "p <-> polygon '((-1,-1),(9,-1),(-1,9))'"
    assert_uses_rtree(db, f"SELECT id FROM t ORDER BY {everywhere} LIMIT 5")
    for order in (f"{everywhere} DESC", f"{everywhere}, id", "p <-> path '[(0,0)]'"):
        assert not rtree_scans(db, plan(db, f"SELECT id FROM t ORDER BY {order} LIMIT 5"))


@pytest.mark.postgis
def test_gist_keeps_what_it_prunes_better(db):
    disc = "ST_Translate('CURVEPOLYGON(CIRCULARSTRING(0 0, 1 0, 0 0))', {}, {})"
    for key, argument in [
        (disc.format("i % 100", "i / 100"), AREA),
        ("ST_Point(i % 100, i / 100)", disc.format(40, 40)),
    ]:
        rows = f"SELECT i, {key} FROM generate_series(1, 5000) i"
        indexed_table(db, "p geometry", rows, options=None)
        db.execute("CREATE INDEX rival ON t USING gist (p)")
        for condition in (f"p && {argument}", f"ST_Intersects(p, {argument})"):
            root = plan(db, f"SELECT id FROM t WHERE {condition}")
            assert [n["Index Name"] for n in nodes(root) if "Index Name" in n] == ["rival"]


CELL = "box(point(i % 60, i / 60), point(i % 60 + 0.5, i / 60 + 0.5))"


@pytest.mark.parametrize(
    ("key_type", "key", "floor_type", "floor"),
    [
        ("box", CELL, "int", "0"),
        ("polygon", f"polygon({CELL})", "int", "0"),
        ("circle", f"circle({CELL})", "int", "0"),
        ("box", "box '(0,0),(1,1)'", "int8", "i"),
        ("box", "box '(0,0),(1,1)'", "text", "i::text"),
        ("box", "box '(0,0),(1,1)'", "date", "date '2000-01-01' + i"),
        pytest.param("geometry", AREA, "int", "i", marks=pytest.mark.postgis),
    ],
)
def test_an_exclusion_constraint_prunes_on_every_column(db, key_type, key, floor_type, floor):
    db.execute(f"""CREATE TABLE t (p {key_type}, floor {floor_type},
        EXCLUDE USING rtree (p WITH &&, floor WITH =))""")
    insert = f"INSERT INTO t SELECT {key}, {floor} FROM generate_series({{}}, {{}}) i"
    db.execute(insert.format(1, 3000))
    assert buffers(db, insert.format(3001, 3100)) <= 100 * 10
    raises(db, "23P01", insert.format(1500, 1500))
    assert scalar(db, "SELECT count(*) FROM t") == 3100


@pytest.mark.parametrize("key_type", ["box", "polygon", "circle"])
def test_the_same_shape_is_sought_by_both_ends_of_its_box(db, key_type):
    shape = f"box(point(-{{0}}, -{{0}}), point({{0}}, {{0}}))::{key_type}"
    rows = f"SELECT i, {shape.format('i')} FROM generate_series(1, 3000) i"
    indexed_table(db, f"p {key_type}", rows, options=None)
    for size in ("1", "1500.0000005", "3000"):
        query = f"SELECT id FROM t WHERE p ~= {shape.format(size)}"
        assert assert_same_rows(db, query) == [(round(float(size)),)]
        assert candidates(db, query) == ("t_idx", 1)


@pytest.mark.parametrize(
    "rest", ["ORDER BY p <-> point(0, 0) LIMIT 1", "AND p <-> point(0, 0) < (SELECT 9.0::float8)"]
)
def test_a_selective_b_tree_keeps_its_queries(db, rest):
    rows = "SELECT i, point(random(), random()), i % 1000 FROM generate_series(1, 30000) i"
    indexed_table(db, "p point, tenant int", rows, options=None)
    db.execute("CREATE INDEX ON t (tenant)")
    assert not rtree_scans(db, plan(db, f"SELECT id FROM t WHERE tenant = 7 {rest}"))
    assert_uses_rtree(db, f"SELECT id FROM t WHERE tenant <> 7 {rest}")

"""PostGIS values that its operators do not see where their vertices are, as keys and arguments."""

import lzma
import random
import re
from pathlib import Path

import psycopg
import pytest

from support import odd_geometries as odd
from support.functions import assert_is_answer, last_search, rows
from support.index_files import replace_index
from support.odd_geometries import stale, wkt
from support.oracle import assert_same_order, assert_same_rows, indexed_rows, sequential_rows
from support.plans import buffers, scalar
from support.tables import both_ways, indexed_table, raises

pytestmark = pytest.mark.postgis

FINITE = odd.EMPTY_MEMBERS + odd.MALFORMED + odd.CURVES + odd.SURFACES + odd.HUGE
STALE = [stale(f"ST_Translate({shape}, 23, 23)") for shape in odd.ORDINARY]
ARGUMENTS = [*odd.ORDINARY, *STALE, *FINITE, *odd.NOT_FINITE, wkt("POINT EMPTY")]
ORDERS = ["", "NULLS FIRST", "DESC", "DESC NULLS LAST"]
SCANS = ["Index Scan", "Bitmap Index Scan"]


def among_points(db, *keys, kind="geometry"):
    """The table `t` with the keys as rows -1, -2 and so on, and a line of points."""
    listed = "".join(f" UNION ALL SELECT {-i}, {key}" for i, key in enumerate(keys, 1))
    points = "SELECT i, ST_Point(i, 50) FROM generate_series(1, 60) i"
    indexed_table(db, f"p {kind}", points + listed)


@both_ways
def test_every_order_and_bound(db, packed):
    indexed_table(db, "p geometry", odd.scattered(FINITE + odd.NOT_FINITE, 2), packed=packed)
    for origin in odd.ORDINARY + ARGUMENTS[len(odd.ORDINARY) + packed :: 2]:
        for distance in (f"p <-> {origin}", f"{origin} <-> p"):
            for order in ORDERS:
                assert_same_order(db, f"SELECT id, {distance} FROM t ORDER BY 2 {order}")
            for bound in ("<= 9", "> 30"):
                assert_same_rows(db, f"SELECT id FROM t WHERE {distance} {bound}")


@pytest.mark.parametrize("order", ORDERS)
def test_a_null_distance_is_not_taken_for_zero(db, order):
    keys = f"ARRAY[{odd.EMPTY_MEMBERS[0]}, {wkt('POINT(0 0)')}, {odd.HUGE[1]}, 'POINT(0 0)']"
    for count in (2, 3, 4):
        indexed_table(db, "p geometry", f"SELECT 1, unnest(({keys})[:{count}])")
        assert_same_order(db, f"SELECT id, p <-> 'POINT(0 0)' FROM t ORDER BY 2 {order}")


@pytest.mark.parametrize("scan", SCANS)
def test_box_operators_go_by_the_cached_box(db, scan):
    indexed_table(db, "p geometry", odd.scattered(FINITE + odd.NOT_FINITE, 8))
    found = 0
    for argument in [*ARGUMENTS, "ST_MakeEnvelope(21, 13, 39, 23)"]:
        for condition in ("&& {}", "~ {}", "@ {}", "&& ANY (ARRAY[{}, 'POINT(39 39)'])"):
            query = f"SELECT id FROM t WHERE p {condition.format(argument)}"
            found += len(assert_same_rows(db, query, node_type=scan))
    assert found > 1000


@pytest.mark.parametrize("is_stale_first", [True, False])
def test_an_exclusion_constraint_goes_by_the_cached_box(db, is_stale_first):
    db.execute("CREATE TABLE t (p geometry, EXCLUDE USING rtree (p WITH &&))")
    line, point = stale(wkt("LINESTRING(1001 1001, 1003 1003, 1007 1007)")), "'POINT(1006 1006)'"
    assert scalar(db, f"SELECT ST_XMax({line}::text::geometry)") < 1005
    first, second = (line, point) if is_stale_first else (point, line)
    db.execute(f"INSERT INTO t VALUES ({first})")
    raises(db, "23P01", f"INSERT INTO t VALUES ({second})")


def test_predicates_that_measure(db):
    # PostGIS has no greatest or 3-D distance for arcs.
    shapes = odd.EMPTY_MEMBERS + odd.MALFORMED + odd.SURFACES + odd.HUGE + odd.NOT_FINITE
    indexed_table(db, "p geometry", odd.scattered(shapes, 3))
    # From 3.5 on, ST_DFullyWithin goes through GEOS, which refuses some of these.
    names = ["DWithin", "3DDWithin", "3DDFullyWithin"] + ["DFullyWithin"] * (
        odd.version(db) < (3, 5)
    )
    for origin in odd.ORDINARY + STALE + shapes:
        for name in names:
            assert_same_rows(db, f"SELECT id FROM t WHERE ST_{name}(p, {origin}, 12)")
        assert_same_rows(db, f"SELECT id FROM t WHERE ST_3DIntersects({origin}, p)")
    for radius in ("-0", "3e38", "3.5e38", "Infinity", "NaN"):
        assert_same_rows(db, f"SELECT id FROM t WHERE ST_DWithin(p, 'POINT(1 1)', '{radius}')")


@pytest.mark.parametrize(
    ("line", "point", "radius"),
    [
        ("5 0, 3 14, 5 18, 14 17, 13 12, 11 5, 5 0", "8.122 12.735", 4.74),
        ("-2 0, -0.4 0, 0 -0.5, 0.4 0, 2 0", "0 99.9995", 100),
    ],
)
def test_st_dfullywithin_reaches_into_the_holes_and_dents_of_a_buffer(db, line, point, radius):
    among_points(db, wkt(f"POINT({point})"))
    call = f"ST_DFullyWithin('LINESTRING({line})', p, {radius})"
    found = assert_same_rows(
        db, f"SELECT id, ST_Distance('LINESTRING({line})', p) FROM t WHERE {call}"
    )
    assert any(distance > radius for _, distance in found) == (odd.version(db) >= (3, 5))


def test_predicates_on_stale_boxes(db):
    indexed_table(db, "p geometry", odd.scattered([], 30))
    db.execute("DELETE FROM t WHERE NOT ST_IsValid(p)")
    areas = ["ST_MakeEnvelope(15, 15, 33, 33)", stale("ST_MakeEnvelope(9, 9, 31, 31)")]
    for name in ("Intersects", "Contains", "Within", "Covers", "CoveredBy", "Touches", "Crosses"):
        calls = [f"ST_{name}({a}, {b})" for area in areas for a, b in [("p", area), (area, "p")]]
        assert sum(len(assert_same_rows(db, f"SELECT id FROM t WHERE {call}")) for call in calls)


@pytest.mark.parametrize("scan", SCANS)
def test_a_collapsed_shape_is_covered_by_whatever_has_it_in_its_box(db, scan):
    collapsed = [
        "LINESTRING(9 9, 9 9)",
        "MULTILINESTRING((9 9, 9 9), (8 9, 8 9))",
        "POLYGON((9 9, 9 9, 9 9, 9 9))",
        "POLYGON((9 9, 8 8, 8 8, 9 9))",
    ]
    among_points(db, *map(wkt, collapsed))
    for cover in map(wkt, ["POLYGON((0 0, 10 0, 0 10, 0 0))", "LINESTRING(0 10, 10 0)"]):
        for call in (f"ST_CoveredBy(p, {cover})", f"ST_Covers({cover}, p)"):
            # PostGIS's answer for a row depends on whether it has met the argument before.
            for row in range(-len(collapsed), 0):
                query = f"SELECT id FROM t WHERE id = {row} AND {call}"
                found = assert_same_rows(db, query, node_type=scan)
                assert found == [(row,)] or not odd.covers_collapsed_shapes(db)


# In each pair PostGIS 3.3 finds the two nearer than their boxes are.
MISMEASURED = {
    "nearly straight arc": (
        "CIRCULARSTRING(4504227.48 6200595.22, 4504270.795385947 6200458.6034360705,"
        " 4504314.110771894 6200321.986872142)",
        "MULTIPOINT(4501770.35 6207057.33, 4504253.185363363 6207471.135893894,"
        " 4502266.917072672 6206643.524106106)",
        500,
    ),
    "line inside an arc's circle": (
        "CIRCULARSTRING(-10 0, 0 0.1, 10 0)",
        "LINESTRING(100 -100, 2000 900)",
        1,
    ),
    "point level with a curved ring": (
        "CURVEPOLYGON(COMPOUNDCURVE((4 1, 2 5, 1 3, 4 3, 3 4), CIRCULARSTRING(3 4, 5 4, 4 1)))",
        "POINT(-900 1)",
        1,
    ),
    "triangle beside a polygon": (
        "TRIANGLE((6000000.4 0, 6000009 0, 6000009 9, 6000000.4 0))",
        "POLYGON((6000000.1 0, 5999990 0, 5999990 9, 6000000.1 0))",
        0.1,
    ),
}


@pytest.mark.parametrize("case", MISMEASURED)
def test_distances_that_postgis_gets_wrong(db, case):
    *shapes, radius = MISMEASURED[case]
    for key, origin in (map(wkt, shapes), map(wkt, reversed(shapes))):
        among_points(db, key)
        assert_same_rows(db, f"SELECT id FROM t WHERE ST_DWithin(p, {origin}, {radius})")
        assert_same_order(db, f"SELECT id, p <-> {origin} FROM t ORDER BY 2")


def test_a_warped_wall_in_three_dimensions(db):
    wall = wkt("POLYGON((0 0 0, 0 9 0, 4 9 9, 0 0 9, 0 0 0))")
    points = """SELECT row_number() OVER (), ST_MakePoint(x / 4.0, y, z)
        FROM generate_series(-8, 0) x, generate_series(0, 3) y, generate_series(0, 3) z"""
    indexed_table(db, "p geometry", f"{points} UNION ALL SELECT 0, {wall}")
    assert assert_same_rows(db, f"SELECT id FROM t WHERE ST_3DDWithin(p, {wall}, 0.2)")
    for x in (-0.25, -0.5, -0.75):
        assert_same_rows(db, f"SELECT id FROM t WHERE ST_3DDWithin(p, 'POINT({x} 0.5 0.5)', 0.2)")


def test_an_unclosed_ring_fails_as_without_the_index(db):
    among_points(db, odd.binary(odd.wkb(odd.POLYGON, (900, 0, 904, 0, 904, 4, 900, 4))))
    for run in (indexed_rows, sequential_rows):
        with pytest.raises(psycopg.errors.InternalError_, match="unclosed ring"):
            run(db, "SELECT id FROM t ORDER BY p <-> 'POINT(1 50)' LIMIT 1")


def test_collections_of_any_depth(db):
    nested = odd.wkb(odd.LINE, (7, 7, 8, 8))
    for _ in range(150):
        nested = odd.gathered(odd.COLLECTION, nested)
    db.execute(f"CREATE TABLE deep AS SELECT {odd.binary(nested)} g")
    for _ in range(150):
        db.execute("UPDATE deep SET g = ST_Collect(g, 'POINT(9 9)'::geometry)")
    among_points(db, "(SELECT g FROM deep)")
    for origin in ("'POINT(7 7)'", "(SELECT g FROM deep)"):
        query = f"SELECT id, p <-> {origin} FROM t ORDER BY 2"
        assert assert_same_order(db, query, limit=3)[0] == (-1, 0)
    inside = "SELECT (item).id FROM knn(NULL::t, 'POINT(0 0)', region => box '0,0,10,10')"
    assert rows(db, inside) == [(-1,)]


def test_odd_geography_arguments(db):
    among_points(db, "ST_Point('NaN', 1)", wkt("POINT EMPTY"), kind="geography")
    for shape in [*odd.EMPTY_MEMBERS, *odd.MALFORMED, *STALE, *odd.NOT_FINITE[:2]]:
        origin = f"{shape}::geography"
        for order in ORDERS:
            assert_same_order(db, f"SELECT id, p <-> {origin} FROM t ORDER BY 2 {order}")
        assert_same_rows(db, f"SELECT id FROM t WHERE p <-> {origin} < 5.4e6")
        # ST_Covers can crash PostGIS 3.3 on an empty member, with or without an index.
        if shape not in odd.EMPTY_MEMBERS:
            assert_same_rows(db, f"SELECT id FROM t WHERE ST_Covers({origin}, p)")


@both_ways
def test_a_few_odd_rows_and_many_stale_boxes_leave_searches_short(db, packed):
    line = "ST_Translate('LINESTRING(0 0, 1 1, 2 0)', random() * 999, random() * 999)"
    keys = f"""SELECT i, CASE WHEN i % 4000 = 1 THEN {odd.EMPTY_MEMBERS[0]}
        ELSE {stale(line, 1)} END FROM generate_series(1, 20000) i"""
    indexed_table(db, "p geometry", keys, packed=packed, options=None)
    for rest in ("ORDER BY p <-> 'POINT(700 300)' LIMIT 5", "WHERE p && 'LINESTRING(5 5, 20 20)'"):
        assert_same_rows(db, f"SELECT id FROM t {rest}", force=False)
        assert buffers(db, f"SELECT id FROM t {rest}") < 50


@pytest.fixture(params=[True, False], ids=["indexed", "in memory"])
def searched(db, request):
    """Makes the table `t` for the functions, with rows below 0 that are not finite."""

    def make(keys):
        not_finite = f"SELECT -1, unnest(ARRAY[{', '.join(odd.NOT_FINITE)}])"
        indexed_table(db, "p geometry", f"{keys} UNION ALL {not_finite}")
        if not request.param:
            db.execute("DROP INDEX t_idx")

    yield make
    assert last_search(db).indexed == request.param


PAIRS = """SELECT a.id a, b.id b, b.p <-> a.p d FROM t a, t b
    WHERE a.id > 0 AND b.id > 0 AND a.id <> b.id AND b.p <-> a.p IS NOT NULL"""


def test_knn(db, searched):
    searched(odd.scattered(FINITE, 3))
    for origin in odd.ORDINARY + STALE + FINITE:
        every = f"SELECT id, p <-> {origin} d FROM t WHERE id > 0"
        ranked = sequential_rows(db, f"SELECT * FROM ({every}) s WHERE d IS NOT NULL ORDER BY d")
        for method in ("best_first", "depth_first_minmax"):
            for farthest in (False, True):
                call = f"knn(NULL::t, {origin}, 12, farthest => {farthest}, method => '{method}')"
                found = rows(db, f"SELECT (item).id, distance FROM {call}")
                assert_is_answer(found, ranked[::-1] if farthest else ranked, 12)
    for origin in odd.NOT_FINITE:
        raises(db, "22023", f"SELECT * FROM knn(NULL::t, {origin})")
    assert rows(db, f"SELECT * FROM knn(NULL::t, {odd.EMPTY_MEMBERS[-1]})") == []
    assert rows(db, "SELECT * FROM knn(NULL::t, 'POINT(0 0)', 1)")


def test_knn_join(db, searched):
    searched(odd.scattered(FINITE, 3))
    ranked = f"SELECT *, row_number() OVER (PARTITION BY a ORDER BY d) FROM ({PAIRS}) pairs"
    nearest = f"SELECT a, d FROM ({ranked}) s WHERE row_number <= 3 ORDER BY 1, 2"
    call = "SELECT (item).id, distance FROM knn_join(NULL::t, NULL::t, 3) ORDER BY 1, 2"
    assert rows(db, call) == sequential_rows(db, nearest)


@pytest.mark.parametrize("method", ["heap", "range_first", "join_first"])
def test_closest_pairs(db, searched, method):
    searched(odd.scattered(FINITE, 3))
    db.execute(f"CREATE TABLE u AS SELECT * FROM ({odd.scattered(FINITE, 1)}) s (id, p)")
    every = "SELECT (t.id, u.id)::text, u.p <-> t.p d FROM t, u WHERE t.id > 0"
    ranked = sequential_rows(db, f"SELECT * FROM ({every}) s WHERE d IS NOT NULL ORDER BY d")
    call = f"closest_pairs(NULL::t, NULL::u, 900, method => '{method}')"
    found = rows(db, f"SELECT ((item).id, (neighbor).id)::text, distance FROM {call}")
    assert_is_answer(found, ranked, 900)
    assert rows(db, "SELECT * FROM closest_pairs(NULL::t, NULL::t, 1)")


def test_reverse_knn_and_regions_on_points_with_stale_boxes(db, searched):
    point = stale("ST_Point(random() * 900, random() * 900)")
    searched(
        f"SELECT i, {point} FROM generate_series(1, 200) i UNION ALL SELECT 201, {odd.HUGE[1]}"
    )
    inside = "SELECT (item).id FROM knn(NULL::t, 'POINT(0 0)', region => %s::box) ORDER BY 1"
    expected = "SELECT id FROM t WHERE CASE WHEN id > 0 THEN p::point <@ %s::box END ORDER BY 1"
    assert rows(db, inside, ["96,96,512,512"]) == sequential_rows(db, expected, ["96,96,512,512"])
    rng = random.Random(1)
    for _ in range(12):
        site = stale(f"ST_Point({rng.uniform(0, 900)}, {rng.uniform(0, 900)})", 1)
        expected = f"""SELECT id FROM t a WHERE id BETWEEN 1 AND 200 AND 3 > (SELECT count(*)
            FROM t b WHERE b.id > 0 AND b.id <> a.id AND b.p <-> a.p < a.p <-> {site}) ORDER BY 1"""
        call = f"SELECT (item).id FROM reverse_knn(NULL::t, {site}, 3) ORDER BY 1"
        assert rows(db, call) == sequential_rows(db, expected)


# Written by release 0.1.0 for the table below. It is never written again.
OLD_INDEX = Path(__file__).parents[1] / "release/odd-geometries-0.1.0.xz"
UNCHANGED = [
    *odd.ORDINARY,
    wkt("POLYGON((0 0 1, 9 0 2, 9 9 1, 0 9 2, 0 0 1))"),
    wkt("POLYGON((0 0 0, 3 4 0, 3 4 9, 0 0 9, 0 0 0))"),
    wkt("MULTILINESTRING M ((0.1 0.1 1, 6200000.03 0.7 2, -0.3 1e-50 3))"),
    "postgis_addbbox(ST_Point(0.1, -0.7))",
    wkt("POLYGON EMPTY"),
    odd.EMPTY_MEMBERS[-1],
    odd.NOT_FINITE[0],
    odd.HUGE[0],
]
CHANGED = [odd.EMPTY_MEMBERS[0], STALE[1], odd.MALFORMED[0], odd.CURVES[0], odd.SURFACES[0]]


def create_old_table(db, persistence=""):
    db.execute(f"CREATE {persistence} TABLE t (p geometry)")
    db.execute(f"INSERT INTO t VALUES {', '.join(f'({key})' for key in UNCHANGED + CHANGED)}")
    db.execute("CREATE INDEX t_idx ON t USING rtree (p)")


def test_an_index_from_the_first_release_opens_and_names_its_outdated_rows(cluster, db):
    create_old_table(db)
    replace_index(cluster, db, "t_idx", lzma.decompress(OLD_INDEX.read_bytes()))
    assert len(assert_same_rows(db, "SELECT ctid FROM t WHERE p IS NOT NULL")) == 17
    db.execute("SELECT rtree_check('t_idx')")
    error = raises(db, "XX002", "SELECT rtree_check('t_idx', heap => true)")
    named = re.findall(r"\(0,(\d+)\)", error.message_primary)
    assert list(map(int, named)) == [len(UNCHANGED) + 1 + i for i in range(len(CHANGED))]
    assert "REINDEX" in error.message_hint
    db.execute("REINDEX INDEX t_idx")
    db.execute("SELECT rtree_check('t_idx', heap => true)")
    assert_same_order(db, "SELECT ctid, p <-> 'POINT(0 0)' FROM t ORDER BY 2")


def test_a_competitor_at_the_site_ties_with_it_on_the_globe(db):
    indexed_table(db, "p geography", "VALUES (1, 'POINT(36 39)'), (2, 'POINT(35 38)')")
    call = "SELECT (item).id FROM reverse_knn(NULL::t, 'POINT(35 38)'::geography, 1)"
    assert db.execute(call).fetchall() == [(1,)]


def test_a_polygon_that_postgis_turns_inside_out(db):
    rows = """SELECT 0, ST_Point(x + 0.3, y + 0.2, 4326)
        FROM generate_series(-175, 175, 10) x, generate_series(-85, 85, 10) y"""
    indexed_table(db, "p geography", rows)
    area = "'POLYGON((95 30, 45 -5, -5 30, 45 40, 70 38, 95 30))'::geography"
    for condition in (f"ST_Covers({area}, p)", f"p <-> {area} < 1000"):
        assert len(assert_same_rows(db, f"SELECT p::text FROM t WHERE {condition}")) == 624


@pytest.mark.parametrize(
    "area",
    [
        "POLYGON((0 0, 170 0, 85 80, 0 0))",
        "POLYGON((10 0, 80 0, 45 80, 10 0))",
        "POLYGON((-60 -60, 60 -60, 60 60, -60 60, -60 -60))",
    ],
)
def test_points_opposite_an_edge_are_left_to_postgis(db, area):
    grid = """SELECT x * 1000 + y, ST_Point(x, y)
        FROM generate_series(-180, 180, 12) x, generate_series(-84, 84, 6) y"""
    indexed_table(db, "p geography", grid)
    near = f"SELECT id FROM t WHERE ST_Distance(p, '{area}') < 1e5"
    assert any(
        not -61_000 < id < 171_000 or 119_000 < id < 121_000 for (id,) in assert_same_rows(db, near)
    )
    assert_same_rows(db, f"SELECT id FROM t WHERE p <-> '{area}' < 1e5")
    assert_same_order(db, f"SELECT id, p <-> '{area}' FROM t ORDER BY 2 DESC", limit=400)


@pytest.mark.parametrize(
    "area",
    [
        "POLYGON((12 0, 84 0, 48 78, 12 0))",
        "POLYGON((-60 -60, 60 -60, 60 60, -60 60, -60 -60))",
        "POLYGON((0 60, 120 60, -120 60, 0 60))",
        "POLYGON M((0 60 1, 120 60 1, -120 60 1, 0 60 1))",
        "LINESTRING(0 0, 0 0, 120 0)",
    ],
)
def test_covering_on_the_globe_is_right_opposite_an_edge(db, area):
    point = "ST_Point(x, y)"
    line = f"ST_MakeLine({point}, {point})"
    grid = f"""SELECT (x * 1000 + y) * 2 + kind, CASE kind WHEN 0 THEN {point} ELSE {line} END
        FROM generate_series(-180, 180, 12) x, generate_series(-84, 84, 6) y,
            generate_series(0, 1) kind"""
    indexed_table(db, "p geography", grid)
    for call in (f"ST_Covers('{area}'::geography, p)", f"ST_CoveredBy(p, '{area}'::geography)"):
        assert assert_same_rows(db, f"SELECT id FROM t WHERE {call}")
    db.execute(f"INSERT INTO t VALUES (1, '{area}')")
    covering = "SELECT a.id, b.id FROM t a JOIN t b ON ST_Covers(b.p, a.p) WHERE a.id % 10 = 0"
    assert assert_same_rows(db, covering)


@pytest.mark.parametrize("column", ["geography", "geography(Point)"])
def test_postgis_can_misread_a_polygon_that_touches_all_planes_through_the_axes(db, column):
    grid = """SELECT x * 1000 + y, ST_Point(x, y)
        FROM generate_series(-170, 170, 20) x, generate_series(-75, 75, 15) y"""
    indexed_table(db, f"p {column}", grid)
    db.execute(
        """CREATE TABLE areas AS SELECT format('POLYGON((%s %s, %s %s, 0 0, %1$s %2$s))',
               15 * east, 60 * north, x * east, y * north)::geography area
           FROM generate_series(95, 125, 10) x, generate_series(10, 70, 20) y,
               unnest('{1, -1}'::int[]) east, unnest('{1, -1}'::int[]) north"""
    )
    for condition in ("ST_Covers(area, p)", "p <-> area < 10"):
        search = f"SELECT count(*) FROM t WHERE {condition}"
        counts = assert_same_rows(db, f"SELECT area, ({search}) FROM areas")
        assert max(count for _, count in counts) > 150
    assert_same_rows(db, "SELECT area, (SELECT count(*) FROM t WHERE p <-> area > 1e5) FROM areas")
    for (area,) in db.execute("SELECT area::text FROM areas LIMIT 16").fetchall():
        for order in ("", "DESC"):
            query = f"SELECT id, p <-> '{area}' FROM t ORDER BY 2 {order}"
            assert_same_order(db, query, limit=20)
    db.execute("CREATE INDEX ON areas USING rtree (area)")
    assert_same_rows(db, "SELECT id, (SELECT count(*) FROM areas WHERE ST_Covers(area, p)) FROM t")
    by_region = "SELECT count(*) FROM knn(NULL::t, 'POINT(0 0)', region => area)"
    covered = "SELECT area, (SELECT count(*) FROM t WHERE ST_Covers(area, p)) FROM areas"
    assert db.execute(f"SELECT area, ({by_region}) FROM areas").fetchall() == sequential_rows(
        db, covered
    )


@pytest.mark.parametrize(("column", "key"), [("geography", "p"), ("geometry", "p::geography")])
def test_st_distance_can_miscount_outside_such_a_polygons_box(db, column, key):
    grid = """SELECT x * 1000 + y, ST_Point(x, y, 4326)
        FROM generate_series(-150, 180, 30) x, generate_series(-75, 75, 30) y"""
    indexed_table(db, f"p {column}", grid)
    for area in ("POLYGON((15 80, 115 70, 0 0, 15 80))", "POLYGON((0 45, 90 70, 10 0, 0 45))"):
        distance = f"ST_Distance({key}, '{area}'::geography)"
        assert_same_order(db, f"SELECT id, {distance} FROM t ORDER BY 2", limit=9)
        found = assert_same_rows(db, f"SELECT id FROM t WHERE {distance} < 10")
        assert (90045,) in found or "115" not in area


@pytest.mark.parametrize("column", ["geography", "geography(Point)"])
@pytest.mark.parametrize("call", ["ST_Intersects(p, {})", "ST_DWithin({}, p, 10)"])
def test_predicates_miscount_likewise_once_they_have_a_tree(db, column, call):
    indexed_table(db, f"p {column}", "SELECT i, ST_Point(90, 45) FROM generate_series(1, 20) i")
    area = "'POLYGON((15 80, 115 70, 0 0, 15 80))'::geography"
    # The rows that come before the tree is built get the other answer.
    query = f"SELECT count(*) > 15 FROM t WHERE {call.format(area)}"
    assert assert_same_rows(db, query) == [(True,)]


def test_a_triangle_touches_any_polygon_whose_box_it_touches(db):
    rows = """SELECT x * 100 + y, ST_Translate('TRIANGLE((0 0, 1 0, 0 1, 0 0))', x, y)
        FROM generate_series(0, 20) x, generate_series(0, 20) y"""
    indexed_table(db, "p geometry", rows)
    distance = "p <-> 'POLYGON((0 0, 20 0, 0 20, 0 0))'"
    assert len(assert_same_rows(db, f"SELECT id FROM t WHERE {distance} < 0.5")) > 200
    assert_same_order(db, f"SELECT id, {distance} FROM t ORDER BY 2", limit=430)

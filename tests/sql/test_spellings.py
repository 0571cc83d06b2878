"""Distances as frameworks write them: as functions, through casts, and inside arithmetic."""

import pytest

from support.oracle import assert_same_order, assert_same_rows, indexed_rows, sequential_rows
from support.plans import assert_uses_rtree, buffers, plan, rtree_scans, scalar, settings
from support.tables import indexed_table, raises

LONGITUDE, LATITUDE = "random() * 360 - 180", "degrees(asin(2 * random() - 1))"
PLACE = f"ST_Point({LONGITUDE}, {LATITUDE}, 4326)"
SHAPE = """ST_SetSRID(ST_Translate((ARRAY['POINT(0 0)', 'LINESTRING(0 0, 25 1)',
    'POLYGON((0 0, 9 0, 9 2, 0 0))', 'MULTIPOINT(0 0, 3 1)']::geometry[])[i % 4 + 1],
    random() * 330 - 180, random() * 170 - 86), 4326)"""
ODD_SHAPES = [
    "POINT EMPTY",
    "POINT(200 10)",
    "POINT(10 100)",
    "POINT(1000 -20)",
    "POINT(0 90)",
    "LINESTRING(179 5, -179 6)",
    "LINESTRING(-70 60, 70 60)",
    "LINESTRING(-30 70, 30 70)",
    "POLYGON((0 80, 120 80, -120 80, 0 80))",
    "POLYGON((45 -60, 45 90, 90 90, 90 -60, 45 -60))",
    "POLYGON((45 0, 45 90, 51 90, 51 0, 45 0))",
]
Q = "ST_Point(2.35, 48.85, 4326)"
CLARKE = """'SPHEROID["Clarke 1866",6378206.4,294.9786982]'"""
ON_THE_GLOBE = [
    "ST_DistanceSphere(p, {q})",
    "ST_DistanceSphere({q}, p)",
    "ST_DistanceSpheroid(p, {q})",
    f"ST_DistanceSpheroid({{q}}, p, {CLARKE})",
    "ST_Distance(p::geography, {q}::geography)",
    "p::geography(Geometry, 4326) <-> {q}::geography",
]
WRAPPERS = [
    "{} / 1000",
    "0.000621 * {}",
    "{} + 3",
    "-{}",
    "{} * -1",
    "7 - {} / -2",
    "round({})",
    "floor({} / 4)",
    "ceil(-{})",
    "trunc({} - 20)",
    "round({}::numeric, 1)",
    "round({}::numeric / 3, -1)",
    "{}::numeric(9, 0)",
    "{}::float4",
    "{}::int / 3",
    "-({}::bigint)",
    "-7 + {}::smallint * 2::bigint",
    "{}::float4::numeric * 2.5",
]


def table_of(db, column, value, count=1500, more=(), **how):
    rows = f"SELECT i, {value} FROM generate_series(1, {count}) i UNION ALL SELECT 0, NULL"
    rows += "".join(f" UNION ALL SELECT -{n}, {each}" for n, each in enumerate(more, 1))
    indexed_table(db, f"p {column}", rows, **how)


def assert_works_everywhere(db, distance):
    value = f"({distance})"
    for direction in ("", "DESC", "NULLS FIRST", "DESC NULLS LAST"):
        assert_same_order(db, f"SELECT id, {value} FROM t ORDER BY 2 {direction}", limit=40)
    query = f"SELECT id, {value} FROM t ORDER BY 2, 1"
    everything = sequential_rows(db, query)
    assert repr(indexed_rows(db, query)) == repr(everything)
    last_id, radius = everything[len(everything) // 3]
    radius = f"'{radius}'::{scalar(db, f'SELECT pg_typeof({value})::text FROM t LIMIT 1')}"
    for comparison in ("<", "<=", "=", ">=", ">"):
        found = assert_same_rows(db, f"SELECT id FROM t WHERE {value} {comparison} {radius}")
        assert found or comparison == "<"
    page = f"SELECT id FROM t WHERE ({value}, id) > ({radius}, {last_id}) ORDER BY {value}, id"
    assert indexed_rows(db, f"{page} LIMIT 9") == sequential_rows(db, f"{page} LIMIT 9")
    assert_same_rows(db, f"SELECT min({value}), max({value}) FROM t")


@pytest.mark.parametrize(
    ("column", "value", "distances"),
    [
        (
            "point",
            f"point({LONGITUDE}, {LATITUDE})",
            [
                "sphere_distance(p, '(2,48)')",
                "manhattan_distance('(2,48)', p)",
                "point_distance(p, '(2,48)')",
                "dist_bp('(2,48),(9,50)', p)",
            ],
        ),
        ("float8[]", "ARRAY[random(), random()]", ["euclidean_distance(p, '{0,1}')"]),
    ],
)
def test_an_operators_function_is_the_operator(db, column, value, distances):
    table_of(db, column, value, options="dimensions = 2" if "[]" in column else None)
    for distance in distances:
        assert_works_everywhere(db, distance)


@pytest.mark.earthdistance
def test_miles(db):
    db.execute("CREATE EXTENSION earthdistance CASCADE")
    odd = [
        "point(0, 170)",
        "point(181, 91)",
        "point(1e4, 5)",
        "point('NaN', 0)",
        "point(-178, -48)",
    ]
    table_of(db, "point", f"point({LONGITUDE}, {LATITUDE})", more=odd)
    for distance in ("p <@> '(2,48)'", "geo_distance('(179,-80)', p)", "-(p <@> '(2,48)')"):
        assert_works_everywhere(db, distance)
    assert_same_order(db, "SELECT id, p <@> '(5,95)' FROM t ORDER BY 2")


@pytest.mark.postgis
@pytest.mark.parametrize("option", ["", ", true", ", false", ", (SELECT true)"])
def test_geography_in_the_functions_own_order(db, option):
    table_of(db, "geography", PLACE, more=["'SRID=4326;POINT EMPTY'::geometry"])
    for origin in (f"{Q}::geography", "'LINESTRING(170 0, -150 40)'::geography"):
        assert_works_everywhere(db, f"ST_Distance(p, {origin}{option})")
    assert_same_order(db, f"SELECT id, ST_Distance({Q}, p, (SELECT NULL::bool)) FROM t ORDER BY 2")


@pytest.mark.postgis
@pytest.mark.parametrize("distance", ON_THE_GLOBE)
@pytest.mark.parametrize(("column", "value"), [("Point", PLACE), ("Geometry", SHAPE)])
def test_a_planar_column_measured_on_the_globe(db, distance, column, value):
    odd = [each for each in ODD_SHAPES if column == "Geometry" or each.startswith("POINT")]
    table_of(
        db, f"geometry({column}, 4326)", value, 500, [f"'SRID=4326;{it}'::geometry" for it in odd]
    )
    assert_works_everywhere(db, distance.format(q=Q))
    for origin in (
        "POINT(0 89)",
        "POINT(180 5)",
        "POINT(0 74)",
        "POINT EMPTY",
        "LINESTRING(0 0, 9 9)",
    ):
        written = distance.format(q=f"'SRID=4326;{origin}'::geometry")
        query = f"SELECT id, {written} FROM t ORDER BY 2"
        if "Spheroid" in distance and "LINE" in origin and column != "Point":
            assert not rtree_scans(db, plan(db, f"{query} LIMIT 1"))
        else:
            assert_same_order(db, query, limit=20)


@pytest.mark.postgis
def test_an_origin_that_reaches_from_a_pole_to_the_equator(db):
    table_of(db, "geography", PLACE)
    for corners in ("45, -60, 90, 90", "45, 0, 51, 90", "90, -60, 178, 90"):
        area = f"ST_MakeEnvelope({corners}, 4326)::geography"
        for distance in (f"ST_Distance(p, {area})", f"p <-> {area}"):
            assert assert_same_rows(db, f"SELECT id FROM t WHERE {distance} < 1000")


@pytest.mark.postgis
def test_planning_leaves_a_spheroid_as_it_was(db):
    table_of(db, "geometry(Point, 4326)", PLACE)
    distance = f"""ST_DistanceSpheroid(p, {Q}, 'SPHEROID["x",6378139,298.257223563]')"""
    query = f"SELECT DISTINCT round({distance} / 1000) FROM t ORDER BY 1 LIMIT 3"
    assert indexed_rows(db, query) == sequential_rows(db, query)


@pytest.mark.postgis
def test_a_flatter_globe_than_the_earth(db):
    jupiter = 104908
    table_of(db, "geometry", f"ST_Point(random() * 2 - 1, random() * 2 - 1, {jupiter})")
    origin = f"ST_Point(0, 0, {jupiter})::geography"
    assert assert_same_rows(
        db, f"SELECT id FROM t WHERE ST_DWithin(p::geography, {origin}, 872911)"
    )
    assert_works_everywhere(db, f"ST_Distance(p::geography, {origin})")


@pytest.mark.postgis
def test_a_radius_and_a_join_through_the_cast(db):
    table_of(db, "geometry", SHAPE, 500, ["ST_Point(2, 48)"])
    assert (-1,) in assert_same_rows(
        db, f"SELECT id FROM t WHERE ST_DWithin(p::geography, {Q}, 1e6)"
    )
    assert_same_order(db, f"SELECT id, ST_DistanceSphere(p, {Q}) FROM t ORDER BY 2", limit=9)
    origins = "(SELECT p FROM t WHERE id % 100 = 4 OFFSET 0) o"
    assert (
        len(
            assert_same_rows(
                db, f"SELECT id FROM {origins} JOIN t ON ST_DistanceSphere(t.p, o.p) < 9e5"
            )
        )
        > 5
    )
    nearest = "SELECT id FROM t ORDER BY ST_DistanceSphere(t.p, o.p), id LIMIT 3"
    db.execute("DELETE FROM t WHERE id < 0")
    assert len(assert_same_rows(db, f"SELECT n.id FROM {origins}, LATERAL ({nearest}) n")) == 15


@pytest.mark.postgis
def test_errors_are_those_of_a_sequential_scan(db):
    table_of(db, "geometry", PLACE, more=["ST_Point(5e6, 5e6, 3857)"])
    with settings(db, {"enable_seqscan": "off"}):
        query = f"SELECT ST_DistanceSphere(p, {Q}) FROM t {{}} ORDER BY 1 LIMIT 1"
        assert_uses_rtree(db, query.format(""))
        assert len(assert_same_rows(db, query.format("WHERE id > 0"))) == 1
    raises(db, "22023", query.format(""))
    raises(db, "22023", f"SELECT id FROM t WHERE ST_DWithin(p::geography, {Q}, 9)")


@pytest.mark.postgis
def test_an_origin_that_takes_the_columns_srid(db):
    table_of(db, "geometry(Point, 4326)", PLACE)
    origin = "ST_SetSRID(ST_Point(2, 48), ST_SRID(p))"
    for distance in (
        f"ST_Distance(p, {origin})",
        f"p <-> {origin}",
        f"ST_DistanceSphere(p, {origin})",
    ):
        assert_works_everywhere(db, distance)
    assert assert_same_rows(db, f"SELECT id FROM t WHERE ST_DWithin(p, {origin}, 20)")
    db.execute("ALTER TABLE t ALTER p TYPE geometry")
    assert not rtree_scans(db, plan(db, f"SELECT id FROM t ORDER BY p <-> {origin} LIMIT 1"))


@pytest.mark.postgis
@pytest.mark.parametrize(
    ("column", "distance"),
    [
        ("geography", f"ST_Distance(p, {Q}::geography)"),
        ("geometry", f"ST_Distance(p, {Q})"),
        ("geometry", f"ST_DistanceSphere(p, {Q})"),
        ("geometry(Point, 4326)", f"round(ST_DistanceSpheroid(p, {Q})::numeric / 1000, 2)"),
    ],
)
def test_few_pages_are_read_unaided(db, column, distance):
    table_of(db, column, PLACE, 30000, options=None)
    db.execute("CREATE INDEX ON t USING gist (p)")
    query = f"SELECT id, {distance} FROM t WHERE p IS NOT NULL ORDER BY 2"
    [*_, (_, tenth)] = assert_same_order(db, query, limit=10, force=False)
    within = f"SELECT id FROM t WHERE {distance} <= {tenth}"
    assert len(assert_same_rows(db, within, force=False)) == 10
    assert buffers(db, f"{query} LIMIT 10") <= 100
    assert buffers(db, within) <= 100


@pytest.mark.postgis
def test_a_function_is_not_known_by_its_name(db):
    table_of(db, "geometry", PLACE)
    db.execute("""CREATE SCHEMA mine; CREATE FUNCTION mine.st_distance(geometry, geometry)
        RETURNS float8 IMMUTABLE STRICT LANGUAGE plpgsql AS 'BEGIN RETURN ST_X($1); END'""")
    with settings(db, {"enable_seqscan": "off", "enable_sort": "off"}):
        for distance in (f"mine.st_distance(p, {Q})", f"ST_Distance(ST_FlipCoordinates(p), {Q})"):
            assert not rtree_scans(db, plan(db, f"SELECT id FROM t ORDER BY {distance} LIMIT 1"))


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_wrappers_keep_or_reverse_the_order(db, wrapper):
    is_whole = "int" in wrapper or "(9, 0)" in wrapper
    odd = [] if is_whole else ["point('NaN', 0)", "point('Infinity', 0)"]
    table_of(db, "point", "point(random() * 99, random() * 99)", 400, odd)
    assert_works_everywhere(db, wrapper.format("(p <-> point(30, 40))"))


@pytest.mark.parametrize("radius", ["'NaN'", "'Infinity'", "'-Infinity'", "NULL", "1e300"])
def test_a_wrapper_against_an_odd_radius(db, radius):
    table_of(db, "point", "point(i, 0)", 50, ["point('NaN', 0)", "point('Infinity', 0)"])
    for wrapper in ("-{}", "{} * 1e-20", "{}::numeric * -2"):
        value = wrapper.format("(p <-> point(0, 0))")
        for comparison in ("<", "<=", "=", ">=", ">"):
            assert_same_rows(
                db, f"SELECT id FROM t WHERE {value} {comparison} (SELECT {radius}::numeric)"
            )


@pytest.mark.parametrize(
    "wrapper", ["{} * 0", "1 / {}", "{} * (SELECT -1)", "{}::int % 5", "{} + id"]
)
def test_other_arithmetic_is_sorted(db, wrapper):
    table_of(db, "point", "point(i, 1)")
    order = wrapper.format("(p <-> point(0, 0))")
    with settings(db, {"enable_seqscan": "off", "enable_sort": "off"}):
        assert not rtree_scans(db, plan(db, f"SELECT id FROM t ORDER BY {order} LIMIT 1"))


def test_a_bitmap_is_made_of_a_scan_that_could_have_given_a_wrappers_order(db):
    table_of(db, "point", "point(i, 1)")
    value = "(p <-> point(0, 0))::int8"
    query = f"SELECT id FROM t WHERE {value} < 9 ORDER BY {value}, id"
    assert len(assert_same_rows(db, query, node_type="Bitmap Index Scan")) == 8

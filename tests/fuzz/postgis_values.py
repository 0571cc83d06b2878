"""SQL that makes PostGIS values with PostGIS's own functions, in the templates of `values`."""

from dataclasses import replace

from fuzz.values import ValueType, only


def moved(text: str) -> str:
    return f"ST_Translate('{text}'::geometry, {{x}}, {{y}})"


def line_through(vertex: str) -> str:
    return f"ST_MakeLine(ARRAY[ST_Point({{x}}, {{y}}), {vertex}, ST_Point({{x}} + 3, {{y}} + 1)])"


def as_geography(geometry: str) -> str:
    return f"({geometry})::geography"


POINT = "ST_Point({x}, {y})"
LINE = moved("LINESTRING(0 0,2 1,3 -2)")
SQUARE = "ST_MakeEnvelope({x}, {y}, {x} + 3, {y} + 3)"
WINDOW = "ST_MakeEnvelope({x} - 12, {y} - 9, {x} + 12, {y} + 15)"
NAN_POINT = "ST_Point('NaN', {y})"
INFINITE_POINT = "ST_Point({x}, 'Infinity')"

EMPTY_MEMBERS = {
    "empty polygon first": f"ST_Collect('POLYGON EMPTY', {SQUARE})",
    "empty polygon last": f"ST_Collect({SQUARE}, 'POLYGON EMPTY')",
    "empty collection inside": f"ST_Collect('GEOMETRYCOLLECTION EMPTY', {POINT})",
    "only empty members": "ST_Collect('POLYGON EMPTY'::geometry, 'LINESTRING EMPTY')",
}
EMPTY_POINTS_AND_LINES = {
    "empty line first": f"ST_Collect('LINESTRING EMPTY', {LINE})",
    "empty line between": f"ST_Collect(ARRAY[ST_Point(70, 70), 'LINESTRING EMPTY', {SQUARE}])",
    "empty point first": f"ST_Collect('POINT EMPTY', {POINT})",
    "empty point last": f"ST_Collect({LINE}, 'POINT EMPTY')",
}
# These change the coordinates of a value that carries a box, or the box alone.
CACHED_BOXES = {
    "quantized line": f"ST_QuantizeCoordinates({moved('LINESTRING(0.9 0.9,2.7 1.3,3.9 3.9)')}, -2)",
    "quantized polygon": f"ST_QuantizeCoordinates(ST_Buffer({POINT}, 4.9, 1), -2)",
    "quantized point": "ST_QuantizeCoordinates(postgis_addbbox(ST_Point({x} + 0.9, {y})), -2)",
    "point with a box": f"postgis_addbbox({POINT})",
    "polygon without a box": f"postgis_dropbbox({SQUARE})",
    "snapped": f"ST_SnapToGrid({LINE}, 2)",
    "flipped": f"ST_FlipCoordinates({LINE})",
    "vertex moved": f"ST_SetPoint({LINE}, 1, ST_Point(20, 20))",
    "simplified": f"ST_Simplify({moved('LINESTRING(0 0,2 5,4 0)')}, 9)",
    "rounded to float4": "ST_Point({x} + 1e-9, {y} - 1e-9)",
}
NOT_FINITE = {
    "NaN point": NAN_POINT,
    "wholly NaN point": "ST_Point('NaN', 'NaN')",
    "infinite point": INFINITE_POINT,
    "NaN vertex": line_through(NAN_POINT),
    "NaN first vertex": f"ST_MakeLine({NAN_POINT}, {LINE})",
    "infinite vertex": line_through(INFINITE_POINT),
    "NaN member": f"ST_Collect({POINT}, {NAN_POINT})",
    "NaN envelope": "ST_MakeEnvelope({x}, {y}, 'NaN', {y} + 9)",
    "endless envelope": "ST_MakeEnvelope('-Infinity', {y}, 'Infinity', {y} + 9)",
    "NaN height": "ST_MakePoint({x}, {y}, 'NaN')",
    "beyond float4": "ST_Point(1e39, {y})",
    "huge vertex": line_through("ST_Point(-1e200, 1e200)"),
}
CURVES = {
    "arc": moved("CIRCULARSTRING(0 0,1 3,8 0)"),
    "full circle": moved("CIRCULARSTRING(0 0,6 0,0 0)"),
    "straight arc": moved("CIRCULARSTRING(0 0,1 1,3 3)"),
    "nearly straight arc": moved("CIRCULARSTRING(0 0,1.1 1.1000001,3 3)"),
    "compound curve": moved("COMPOUNDCURVE(CIRCULARSTRING(0 0,2 2,4 0),(4 0,5 -3))"),
    "curved polygon": moved("CURVEPOLYGON(CIRCULARSTRING(0 0,4 4,8 0,4 -4,0 0))"),
    "multicurve": moved("MULTICURVE((0 0,1 5),CIRCULARSTRING(2 0,3 1,4 0))"),
    "multisurface": f"ST_ForceCurve(ST_Multi({SQUARE}))",
}
SURFACES = {
    "triangle": moved("TRIANGLE((0 0,6 0,0 6,0 0))"),
    "TIN": f"ST_DelaunayTriangles({SQUARE}, 0, 2)",
    "polyhedral surface": moved("POLYHEDRALSURFACE(((0 0 0,0 4 0,4 4 0,0 0 0)))"),
}
MORE_DIMENSIONS = {
    "Z": "ST_MakePoint({x}, {y}, {i} % 9)",
    "M": "ST_MakePointM({x}, {y}, 1e6)",
    "ZM": "ST_MakePoint({x}, {y}, -3, 5)",
}
INVALID = {
    "bow tie": moved("POLYGON((0 0,6 6,6 0,0 6,0 0))"),
    "hole outside": moved("POLYGON((0 0,3 0,3 3,0 0),(8 8,14 8,14 14,8 8))"),
    "flat polygon": moved("POLYGON((0 0,4 0,2 0,0 0))"),
    "overlapping parts": f"ST_Collect({SQUARE}, ST_Expand({POINT}, 2))",
    "line of one vertex": f"ST_MakeLine(ARRAY[{POINT}])",
    "line of no length": f"ST_MakeLine({POINT}, {POINT})",
}

GEOMETRY = ValueType(
    "geometry",
    (POINT, f"ST_Buffer({POINT}, 1, 2)", LINE, SQUARE, moved("MULTIPOINT(0 0,3 4)")),
    wide=(WINDOW, WINDOW, moved("LINESTRING(-20 -20,0 0,20 0)"), f"ST_Buffer({POINT}, 13, 2)"),
    unplaced=("'POLYGON EMPTY'::geometry",),
    odd=EMPTY_MEMBERS
    | EMPTY_POINTS_AND_LINES
    | CACHED_BOXES
    | NOT_FINITE
    | CURVES
    | SURFACES
    | MORE_DIMENSIONS
    | INVALID
    | {
        "empty point": "'POINT EMPTY'::geometry",
        "empty collection": "'GEOMETRYCOLLECTION EMPTY'::geometry",
        "polygon with Z": f"ST_Force3D({SQUARE}, 2)",
        "steep polygon": moved("POLYGON((0 0 0,4 0 0,4 1 30,0 2 9,0 0 0))"),
        "polygon with a hole": f"ST_Difference(ST_Expand({POINT}, 9), ST_Expand({POINT}, 4))",
        "nested collections": f"ST_Collect(ST_Collect({POINT}, {LINE}), ST_Multi({SQUARE}))",
        "another SRID": f"ST_SetSRID({POINT}, 3857)",
    },
    sized=(
        POINT,
        f"ST_Expand({POINT}, {{r}})",
        "ST_MakeLine(ST_Point({x} - {r}, {y} - {r} / 2), ST_Point({x} + {r}, {y} + {r} / 2))",
        f"ST_Buffer({POINT}, {{r}}, 2)",
    ),
)

# For a column that is declared to hold points. Some lie on the grid, and so on edges and corners.
FLAT_POINT = replace(
    only(
        GEOMETRY,
        *("quantized point", "point with a box", "rounded to float4", "empty point"),
        *("NaN point", "wholly NaN point", "infinite point", "beyond float4", "another SRID"),
    ),
    ordinary=(POINT, "ST_Point({x} + 0.37, {y} + {i} % 7 / 7.0)", "ST_Point({x} % 3, {y} % 3)"),
    wide=(),
    unplaced=("'POINT EMPTY'::geometry",),
    sized=(POINT,),
)
AROUND_FLAT_POINTS = replace(
    only(GEOMETRY, *FLAT_POINT.odd, *INVALID, "polygon with a hole", "polygon with Z", "arc"),
    wide=(*GEOMETRY.wide, f"ST_Difference({WINDOW}, ST_Buffer({POINT}, 5, 1))"),
)

ODD_PLACES = MORE_DIMENSIONS | {
    "empty point": "'POINT EMPTY'::geometry",
    "NaN point": NAN_POINT,
    "pole": "ST_Point({x}, 90 - {i} % 2 * 180)",
    "date line": "ST_Point(180 - {i} % 2 * 360, {y})",
    "antipode": "ST_Point({x} - 180, 0 - {y})",
    "another SRID": f"ST_SetSRID({POINT}, 4269)",
}
GEOGRAPHY_POINT = ValueType(
    "geography",
    (as_geography(POINT),),
    unplaced=("'POINT EMPTY'::geography",),
    odd={name: as_geography(value) for name, value in ODD_PLACES.items()}
    | {
        "point with a box": as_geography(CACHED_BOXES["point with a box"]),
        "quantized point": as_geography(CACHED_BOXES["quantized point"]),
    },
    sized=(as_geography(POINT),),
)
SOUTH_WEST = "{x} - {r}, greatest({y} - {r} / 2, -89)"
NORTH_EAST = "{x} + {r}, least({y} + {r} / 2, 89)"
ODD_REGIONS = (
    EMPTY_MEMBERS
    | EMPTY_POINTS_AND_LINES
    | INVALID
    | {
        "empty polygon": "'POLYGON EMPTY'::geometry",
        "over the date line": "ST_MakeEnvelope(170, {y}, -170, {y} + 9)",
        "around a pole": "'POLYGON((0 30,120 30,-120 30,0 30))'::geometry",
        "long line": "ST_MakeLine(ST_Point(-60, {y}), ST_Point(100, {y}))",
        "clockwise": f"ST_Reverse({WINDOW})",
        "line over the date line": "ST_MakeLine(ST_Point(170 + {x} / 5, {y}), ST_Point(-170, {y}))",
        "inside out by rounding": "'POLYGON((15 60,105 50,0 0,15 60))'::geometry",
        "beside a pole": "'POLYGON((-20 85,45 70,110 85,45 86,-20 85))'::geometry",
        "over a pole": "ST_MakeLine(ST_Point({x}, 80), ST_Point({x} - 180, 70))",
        "around the antipodes": "ST_MakeEnvelope({x} - 175, -3 - {y}, {x} - 170, 0 - {y})",
        "very short line": "ST_MakeLine(ST_Point({x}, 0), ST_Point({x} + 1e-10, 1e-11))",
        "repeated vertex": moved("LINESTRING(0 0,0 0,5 7,9 -3)"),
        "line with M": f"ST_Force3DM({LINE}, 7)",
        "polygon with a hole": GEOMETRY.odd["polygon with a hole"],
        "nested collections": GEOMETRY.odd["nested collections"],
    }
)
GEOGRAPHY = ValueType(
    "geography",
    GEOGRAPHY_POINT.ordinary,
    wide=tuple(as_geography(shape) for shape in (WINDOW, LINE, moved("MULTIPOINT(0 0,9 9)"))),
    odd=GEOGRAPHY_POINT.odd | {name: as_geography(value) for name, value in ODD_REGIONS.items()},
    sized=(
        as_geography(POINT),
        as_geography(f"ST_MakeEnvelope({SOUTH_WEST}, {NORTH_EAST})"),
        as_geography(f"ST_MakeLine(ST_Point({SOUTH_WEST}), ST_Point({NORTH_EAST}))"),
    ),
)
GEOGRAPHY_SHAPES = replace(
    GEOGRAPHY,
    ordinary=tuple(map(as_geography, GEOMETRY.ordinary)),
    unplaced=("'POLYGON EMPTY'::geography",),
)

POINT_IN_POLYGON = ("ST_Contains(", "ST_Within(", "ST_Covers(", "ST_CoveredBy(", "ST_Intersects(")
BY_A_TREE_OF_CIRCLES = ("ST_DWithin(", "ST_Intersects(", "ST_Distance(", "ST_DistanceSphere(")
# By key and odd value, the calls that go wrong in memory though there is no index. Those on empty
# members crash the server. Those on NaN measure from points that PostGIS has not initialised.
UNSAFE_CALLS: dict[str, dict[str, tuple[str, ...]]] = {
    "geometry": dict.fromkeys(EMPTY_POINTS_AND_LINES, ("ST_Contains(", "ST_Within("))
    | dict.fromkeys(("empty polygon first", "empty polygon last"), POINT_IN_POLYGON),
    "geography": dict.fromkeys(EMPTY_POINTS_AND_LINES, ("ST_Covers(", "ST_CoveredBy("))
    | {"NaN point": BY_A_TREE_OF_CIRCLES},
    # There PostgreSQL's `a && b` can differ from `b && a`, and it turns them round for any index.
    "polygon": {"beyond float4": ("({key} && ",)},
    "lonlat_points": {"NaN point": BY_A_TREE_OF_CIRCLES},
    "lonlat_shapes": {"NaN point": BY_A_TREE_OF_CIRCLES},
}
# Beside a polygon, PostGIS tests a shape's first point, which it does not set for an empty member.
UNSAFE_CALLS["geography_shapes"] = UNSAFE_CALLS["geography"] | {
    name: UNSAFE_CALLS["geography"].get(name, ()) + BY_A_TREE_OF_CIRCLES
    for name in EMPTY_MEMBERS | EMPTY_POINTS_AND_LINES
}

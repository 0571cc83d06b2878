"""Values of `geometry` whose coordinates are longitudes and latitudes."""

from dataclasses import replace

from fuzz.postgis_values import (
    EMPTY_MEMBERS,
    EMPTY_POINTS_AND_LINES,
    GEOMETRY,
    LINE,
    NAN_POINT,
    NORTH_EAST,
    ODD_PLACES,
    ODD_REGIONS,
    POINT,
    SOUTH_WEST,
    SQUARE,
    WINDOW,
)
from fuzz.values import ValueType, only


def in_wgs_84(values: ValueType) -> ValueType:
    def each(templates: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"ST_SetSRID({template}, 4326)" for template in templates)

    odd = dict(zip(values.odd, each(tuple(values.odd.values())), strict=True))
    ordinary, wide, unplaced = each(values.ordinary), each(values.wide), each(values.unplaced)
    return ValueType(values.name, ordinary, wide, unplaced, odd, each(values.sized))


POINTS = ValueType(
    "geometry",
    (POINT,),
    unplaced=(ODD_PLACES["empty point"],),
    odd={name: ODD_PLACES[name] for name in ("empty point", "pole", "date line", "antipode")}
    | {
        "NaN point": NAN_POINT,
        # The cast to geography folds these back onto the globe.
        "wrapped": "ST_Point({x} + 360 - {i} % 2 * 720, {y})",
        "beyond a pole": "ST_Point({x} - 180, 180 - {i} % 2 * 360 - {y})",
    },
    sized=(POINT,),
)
LONG_EDGES = {
    name: ODD_REGIONS[name] for name in ("over the date line", "around a pole", "long line")
} | {
    "past a pole": "ST_MakeLine(ST_Point({x} - 170, 80), ST_Point({x}, {y}))",
    "the short way round": "ST_MakeLine(ST_Point(-100, {y}), ST_Point(100 + {x}, 0 - {y}))",
    "partly out of range": "ST_MakeEnvelope(175, 85 - {y}, 185 + {x}, 95)",
}
SHAPES = ValueType(
    "geometry",
    (POINT, LINE, SQUARE, GEOMETRY.ordinary[-1]),
    wide=(WINDOW, "ST_MakeLine(ST_Point({x} - 30, {y}), ST_Point({x} + 30, {y}))"),
    unplaced=GEOMETRY.unplaced,
    odd=POINTS.odd
    | LONG_EDGES
    | {
        "empty polygon": ODD_REGIONS["empty polygon"],
        "empty polygon last": EMPTY_MEMBERS["empty polygon last"],
        "empty line first": EMPTY_POINTS_AND_LINES["empty line first"],
    },
    sized=(
        POINT,
        f"ST_MakeEnvelope({SOUTH_WEST}, {NORTH_EAST})",
        f"ST_MakeLine(ST_Point({SOUTH_WEST}), ST_Point({NORTH_EAST}))",
    ),
)
WGS_84_POINTS = in_wgs_84(POINTS)
WGS_84_SHAPES = in_wgs_84(SHAPES)
AROUND_WGS_84_POINTS = only(WGS_84_SHAPES, *POINTS.odd, "around a pole")
# Only a column whose type names no SRID takes the last two.
BARE_SHAPES = replace(
    SHAPES,
    odd=only(SHAPES, "empty point", "wrapped", "long line", "around a pole").odd
    | {name: ODD_PLACES[name] for name in ("Z", "another SRID")},
)

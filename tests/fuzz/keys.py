"""Each key type, with every distance and predicate that the index serves for it."""

from dataclasses import dataclass, replace

from fuzz.cube_values import CUBE, CUBE_ARGUMENT, EARTH, EARTH_BOX
from fuzz.globe_values import AROUND_WGS_84_POINTS, BARE_SHAPES, WGS_84_POINTS, WGS_84_SHAPES
from fuzz.postgis_values import (
    AROUND_FLAT_POINTS,
    CACHED_BOXES,
    FLAT_POINT,
    GEOGRAPHY,
    GEOGRAPHY_POINT,
    GEOGRAPHY_SHAPES,
    GEOMETRY,
    NOT_FINITE,
)
from fuzz.values import (
    ARRAY,
    BOX,
    CIRCLE,
    LINE,
    LONGITUDE_LATITUDE,
    LSEG,
    PATH,
    POINT,
    POLYGON,
    ValueType,
    only,
)


@dataclass(frozen=True)
class Operation:
    """A distance or a predicate between a key and an argument."""

    # Each is over {key} and {argument}, and perhaps {radius} or a Boolean {option}. The first has
    # the key on the left, and no option.
    spellings: tuple[str, ...]
    argument: ValueType
    # What the search functions call this distance, if they give the very same values.
    metric: str | None = None
    # Its unit in a key's, if it measures otherwise than the key's other distances.
    scale: float = 1

    def behind(self, function: str, turned: str | None = None) -> "Operation":
        """An operator, now also spelt as the functions that it calls."""
        calls = f"{function}({{key}}, {{argument}})", f"{turned or function}({{argument}}, {{key}})"
        return replace(self, spellings=self.spellings + calls)

    def with_operands(self, key: str = "{key}", argument: str = "{argument}") -> "Operation":
        slots = {"key": key, "argument": argument, "radius": "{radius}", "option": "{option}"}
        return replace(self, spellings=tuple(each.format(**slots) for each in self.spellings))


def operator(
    name: str, argument: ValueType, *, turned: str | None = None, metric: str | None = None
) -> Operation:
    spellings = f"({{key}} {name} {{argument}})", f"({{argument}} {turned or name} {{key}})"
    return Operation(spellings, argument, metric)


def operators(names: str, argument: ValueType) -> tuple[Operation, ...]:
    return tuple(operator(name, argument) for name in names.split())


def functions(names: str, argument: ValueType, rest: str = "") -> tuple[Operation, ...]:
    operands = "{key}, {argument}", "{argument}, {key}"
    return tuple(
        Operation(tuple(f"{name}({pair}{rest})" for pair in operands), argument)
        for name in names.split()
    )


def function(name: str, argument: ValueType, *rests: str) -> Operation:
    """With any one of these further arguments, or none."""
    calls = (call for rest in ("", *rests) for call in functions(name, argument, rest))
    return Operation(tuple(each for call in calls for each in call.spellings), argument)


@dataclass(frozen=True)
class Key:
    name: str
    values: ValueType
    distances: tuple[Operation, ...]
    predicates: tuple[Operation, ...] = ()
    # The other access methods that take this type.
    rivals: tuple[str, ...] = ()
    # To index in place of the column {p}.
    expressions: tuple[str, ...] = ()
    # The operators that an exclusion constraint can have.
    conflicts: tuple[str, ...] = ()
    # The distance across one step of the grid.
    unit: float = 1.0
    options: tuple[str, ...] = ()
    holds_points: bool = False
    needs_postgis: bool = False
    # Another extension that its operators come from.
    extension: str | None = None
    # What its column may be declared as, if not just by its type's name. The first says the most.
    declarations: tuple[str, ...] = ()

    @property
    def is_slow(self) -> bool:
        """Whether all its distances cast shapes to the globe, at up to a millisecond a row."""
        return self.values.name == "geometry" and self.unit > 1

    @property
    def joins_in_memory(self) -> bool:
        return self.name in ("geometry", "geometry_points")

    @property
    def companion(self) -> str:
        """The one of our extensions that has its operator class."""
        if self.values.name in ("cube", "earth"):
            return "nearest_cube"
        return "nearest_postgis" if self.needs_postgis else "nearest"

    @property
    def requirements(self) -> list[str]:
        """The extensions that it needs and a server may lack."""
        return ["postgis"] * self.needs_postgis + ([self.extension] if self.extension else [])

    @property
    def argument_types(self) -> list[ValueType]:
        used = (each.argument for each in self.distances + self.predicates)
        return list({value_type.name: value_type for value_type in used}.values())


POINT_PREDICATES = (
    *operators("<< >> <<| |>> <^ >^ ~=", POINT),
    *(operator("<@", region, turned="@>") for region in (BOX, CIRCLE, POLYGON) * 2),
)
TO_A_POINT = operator("<->", POINT, metric="euclidean")
# The functions behind `<->` from a point to each shape, and back.
SHAPE_FUNCTIONS = {
    "box": ("dist_pb", "dist_bp"),
    "circle": ("dist_pc", "dist_cpoint"),
    "lseg": ("dist_ps", "dist_sp"),
    "line": ("dist_pl", "dist_lp"),
    "path": ("dist_ppath", "dist_pathp"),
    "polygon": ("dist_ppoly", "dist_polyp"),
}
SPHERE_OR_NOT = (", true", ", false", ", {option}")
SPHEROIDS = tuple(
    f", 'SPHEROID[\"{name}\",{axis},{flattening}]'"
    for name, axis, flattening in (("WGS 84", 6378137, 298.257223563), ("Squat", 6000000, 60))
)


def from_shape(values: ValueType) -> tuple[Operation, ...]:
    return (TO_A_POINT.behind(*reversed(SHAPE_FUNCTIONS[values.name])),)


def on_the_globe(name: str, values: ValueType, argument: ValueType, *declarations: str) -> Key:
    """A geometry of longitudes and latitudes."""

    def cast(*operations: Operation) -> tuple[Operation, ...]:
        operands = "({key})::geography", "({argument})::geography"
        return tuple(each.with_operands(*operands) for each in operations)

    def with_the_keys_srid(*operations: Operation) -> tuple[Operation, ...]:
        origin = "ST_SetSRID({argument}, ST_SRID({key}))"
        return tuple(each.with_operands(argument=origin) for each in operations if declarations)

    distances = (
        function("ST_DistanceSphere", argument),
        *cast(function("ST_Distance", argument, *SPHERE_OR_NOT), operator("<->", argument)),
    )
    spheroid = function("ST_DistanceSpheroid", argument, *SPHEROIDS)
    if any("Point" in declaration for declaration in declarations):
        # Whether a point is inside a polygon depends on memory that PostGIS has not initialised.
        spheroids = tuple(
            each.with_operands(argument="ST_Points({argument})")
            for each in (spheroid, spheroid, *with_the_keys_srid(spheroid))
        )
    else:
        # Between two shapes it reads memory that PostGIS has not initialised.
        spheroids = (
            spheroid.with_operands(argument="ST_Centroid({argument})::geometry(Point)"),
        ) * 2
    in_degrees = replace(operator("<->", argument).behind("ST_Distance"), scale=1e-5)
    predicates = cast(
        *functions("ST_Intersects", argument),
        *functions("ST_DWithin", argument, ", {radius}"),
        *functions("ST_DWithin", argument, ", {radius}, false"),
    )
    return Key(
        name,
        values,
        distances * 2 + spheroids + with_the_keys_srid(*distances, in_degrees),
        predicates * 2 + with_the_keys_srid(*predicates),
        rivals=("gist", "btree"),
        expressions=("ST_Force2D({p})",),
        unit=1e5,
        needs_postgis=True,
        declarations=declarations,
    )


def area(values: ValueType, rivals: tuple[str, ...], expression: str) -> Key:
    predicates = (
        *operators("<< &< && &> >> ~= @> <@ &<| <<| |>> |&>", values),
        operator("@>", POINT, turned="<@"),
    )
    distances = from_shape(values)
    return Key(values.name, values, distances, predicates, rivals, (expression,), ("&&", "~="))


def geography(name: str, values: ValueType, *declarations: str) -> Key:
    return Key(
        name,
        values,
        (
            operator("<->", GEOGRAPHY, metric="sphere"),
            function("ST_Distance", GEOGRAPHY, *SPHERE_OR_NOT),
        ),
        (
            *operators("&&", GEOGRAPHY) * 2,
            *functions("ST_Intersects ST_Covers ST_CoveredBy", GEOGRAPHY),
            *functions("ST_DWithin", GEOGRAPHY, ", {radius}"),
            *functions("ST_DWithin", GEOGRAPHY, ", {radius}, false"),
        ),
        rivals=("gist", "spgist", "btree"),
        expressions=("geography(geometry({p}))",),
        conflicts=("&&",),
        unit=1e5,
        holds_points=bool(declarations),
        needs_postgis=True,
        declarations=declarations,
    )


DIRECTIONS = "<< &< &> >> &<| <<| |>> |&>"
BOXED_GEOMETRY = replace(
    only(
        GEOMETRY, *CACHED_BOXES, *NOT_FINITE, "empty point", "arc", "hole outside", "another SRID"
    ),
    unplaced=(),
)
CUBE_DISTANCES = (("<->", "cube_distance"), ("<#>", "distance_taxicab"))

ALL_KEYS = (
    Key(
        "point",
        POINT,
        (
            TO_A_POINT.behind("point_distance"),
            operator("<+>", POINT, metric="manhattan").behind("manhattan_distance"),
        ),
        POINT_PREDICATES,
        rivals=("gist", "spgist"),
        expressions=("point({p}[1], {p}[0])",),
        conflicts=("~=",),
        holds_points=True,
    ),
    Key(
        "globe",
        LONGITUDE_LATITUDE,
        (operator("<~>", LONGITUDE_LATITUDE, metric="sphere").behind("sphere_distance"),),
        POINT_PREDICATES,
        rivals=("gist", "spgist"),
        unit=1e5,
        holds_points=True,
    ),
    Key(
        "miles",
        LONGITUDE_LATITUDE,
        (operator("<@>", LONGITUDE_LATITUDE).behind("geo_distance"),),
        rivals=("gist", "spgist"),
        unit=60,
        extension="earthdistance",
    ),
    Key(
        "point_to_shape",
        POINT,
        tuple(
            operator("<->", shape, metric="euclidean").behind(*SHAPE_FUNCTIONS[shape.name])
            for shape in (BOX, CIRCLE, LSEG, LINE, PATH, POLYGON)
        ),
        POINT_PREDICATES,
        rivals=("gist", "spgist"),
    ),
    area(BOX, ("gist", "spgist", "brin"), "bound_box({p}, {p})"),
    area(CIRCLE, ("gist",), "circle(center({p}), 1)"),
    area(POLYGON, ("gist", "spgist"), "polygon(path({p}))"),
    Key(
        "lseg",
        LSEG,
        from_shape(LSEG),
        tuple(Operation((f"({{key}} {name} {{argument}})",), BOX) for name in ("<@", "?#")),
    ),
    Key("path", PATH, from_shape(PATH), expressions=("pclose({p})",)),
    Key(
        "array",
        ARRAY,
        (
            operator("<->", ARRAY, metric="euclidean").behind("euclidean_distance"),
            operator("<+>", ARRAY, metric="manhattan").behind("manhattan_distance"),
        ),
        rivals=("btree", "hash", "gin"),
        options=("dimensions = 3",),
        holds_points=True,
    ),
    Key(
        "geometry",
        GEOMETRY,
        (operator("<->", GEOMETRY, metric="euclidean"), function("ST_Distance", GEOMETRY)),
        (
            *operators("&& ~ @", GEOMETRY) * 3,
            *functions("ST_Equals ST_OrderingEquals", GEOMETRY),
            *functions("ST_Intersects ST_3DIntersects ST_Touches ST_Crosses ST_Overlaps", GEOMETRY),
            *functions(
                "ST_Contains ST_ContainsProperly ST_Within ST_Covers ST_CoveredBy", GEOMETRY
            ),
            *functions("ST_DWithin ST_DFullyWithin", GEOMETRY, ", {radius}"),
            *functions("ST_3DDWithin ST_3DDFullyWithin", GEOMETRY, ", {radius}"),
        ),
        rivals=("gist", "spgist", "brin", "btree", "hash"),
        expressions=("ST_Force2D({p})",),
        conflicts=("&&",),
        needs_postgis=True,
    ),
    Key(
        "geometry_points",
        FLAT_POINT,
        (operator("<->", FLAT_POINT, metric="euclidean"), operator("<->", AROUND_FLAT_POINTS)),
        (
            *operators("&& @ ~=", AROUND_FLAT_POINTS),
            *functions(
                "ST_Intersects ST_Contains ST_Within ST_Covers ST_CoveredBy", AROUND_FLAT_POINTS
            ),
            *functions("ST_DWithin", AROUND_FLAT_POINTS, ", {radius}") * 4,
        ),
        rivals=("gist", "spgist"),
        holds_points=True,
        needs_postgis=True,
        declarations=("geometry(Point)",),
    ),
    Key(
        "geometry_boxes",
        BOXED_GEOMETRY,
        (operator("<#>", BOXED_GEOMETRY).behind("geometry_distance_box"),),
        (
            *operators(f"{DIRECTIONS} && ~= ~=", BOXED_GEOMETRY),
            *functions("ST_Equals ST_OrderingEquals", BOXED_GEOMETRY),
        ),
        rivals=("gist", "spgist"),
        conflicts=("&&",),
        needs_postgis=True,
    ),
    geography(
        "geography",
        only(GEOGRAPHY_POINT, "empty point", "NaN point", "pole", "date line", "antipode"),
        "geography(Point, 4326)",
        "geography",
    ),
    geography("geography_shapes", GEOGRAPHY_SHAPES),
    Key(
        "cube",
        CUBE,
        tuple(operator(name, CUBE_ARGUMENT).behind(call) for name, call in CUBE_DISTANCES),
        (*operators("&& @> <@", CUBE_ARGUMENT) * 2, operator("=", CUBE_ARGUMENT)),
        rivals=("gist", "btree"),
        expressions=("cube_enlarge({p}, 1, 0)",),
        conflicts=("&&", "="),
        options=("dimensions = 3",),
        extension="cube",
    ),
    Key(
        "earth",
        EARTH,
        (operator("<->", EARTH).behind("cube_distance"),),
        (operator("<@", EARTH_BOX, turned="@>"), operator("&&", EARTH_BOX)),
        rivals=("gist",),
        unit=1e5,
        extension="earthdistance",
    ),
    on_the_globe(
        "lonlat_points", WGS_84_POINTS, AROUND_WGS_84_POINTS, "geometry(Point, 4326)", "geometry"
    ),
    on_the_globe(
        "lonlat_shapes", WGS_84_SHAPES, WGS_84_SHAPES, "geometry(Geometry, 4326)", "geometry"
    ),
    on_the_globe("lonlat_no_srid", BARE_SHAPES, BARE_SHAPES),
)
KEYS = {key.name: key for key in ALL_KEYS}

"""Each key type, with every distance and predicate that the index serves for it."""

from dataclasses import dataclass

from fuzz.postgis_values import GEOGRAPHY, GEOGRAPHY_POINT, GEOMETRY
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
)


@dataclass(frozen=True)
class Operation:
    """A distance or a predicate between a key and an argument."""

    # Each is over {key} and {argument}, and perhaps {radius}. The first has the key on the left.
    spellings: tuple[str, ...]
    argument: ValueType
    # What the search functions call this distance, if they give the very same values.
    metric: str | None = None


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

    @property
    def argument_types(self) -> list[ValueType]:
        used = (each.argument for each in self.distances + self.predicates)
        return list({value_type.name: value_type for value_type in used}.values())


POINT_PREDICATES = (
    *operators("<< >> <<| |>> <^ >^ ~=", POINT),
    *(operator("<@", region, turned="@>") for region in (BOX, CIRCLE, POLYGON) * 2),
)
TO_A_POINT = (operator("<->", POINT, metric="euclidean"),)


def area(values: ValueType, rivals: tuple[str, ...], expression: str) -> Key:
    predicates = (
        *operators("<< &< && &> >> ~= @> <@ &<| <<| |>> |&>", values),
        operator("@>", POINT, turned="<@"),
    )
    return Key(values.name, values, TO_A_POINT, predicates, rivals, (expression,), ("&&", "~="))


ALL_KEYS = (
    Key(
        "point",
        POINT,
        (*TO_A_POINT, operator("<+>", POINT, metric="manhattan")),
        POINT_PREDICATES,
        rivals=("gist", "spgist"),
        expressions=("point({p}[1], {p}[0])",),
        conflicts=("~=",),
        holds_points=True,
    ),
    Key(
        "globe",
        LONGITUDE_LATITUDE,
        (operator("<~>", LONGITUDE_LATITUDE, metric="sphere"),),
        POINT_PREDICATES,
        rivals=("gist", "spgist"),
        unit=1e5,
        holds_points=True,
    ),
    Key(
        "point_to_shape",
        POINT,
        tuple(
            operator("<->", shape, metric="euclidean")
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
        TO_A_POINT,
        tuple(Operation((f"({{key}} {name} {{argument}})",), BOX) for name in ("<@", "?#")),
    ),
    Key("path", PATH, TO_A_POINT, expressions=("pclose({p})",)),
    Key(
        "array",
        ARRAY,
        (operator("<->", ARRAY, metric="euclidean"), operator("<+>", ARRAY, metric="manhattan")),
        rivals=("btree", "hash", "gin"),
        options=("dimensions = 3",),
        holds_points=True,
    ),
    Key(
        "geometry",
        GEOMETRY,
        (operator("<->", GEOMETRY, metric="euclidean"),),
        (
            *operators("&& ~ @", GEOMETRY) * 3,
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
        "geography",
        GEOGRAPHY_POINT,
        (operator("<->", GEOGRAPHY, metric="sphere"),),
        (
            *functions("ST_Intersects ST_Covers ST_CoveredBy", GEOGRAPHY),
            *functions("ST_DWithin", GEOGRAPHY, ", {radius}"),
            *functions("ST_DWithin", GEOGRAPHY, ", {radius}, false"),
        ),
        rivals=("gist", "spgist", "btree"),
        expressions=("geography(geometry({p}))",),
        unit=1e5,
        holds_points=True,
        needs_postgis=True,
    ),
)
KEYS = {key.name: key for key in ALL_KEYS}

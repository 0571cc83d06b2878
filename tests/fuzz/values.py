"""SQL that makes values of PostgreSQL's own types.

A template is filled with `x` and `y`, whole numbers so that there are ties, and a row number `i`.
"""

from dataclasses import dataclass, field, replace
from random import Random

GRID = 40


@dataclass(frozen=True)
class ValueType:
    name: str
    ordinary: tuple[str, ...]
    # Values that cover many rows, for arguments.
    wide: tuple[str, ...] = ()
    # Values that lie nowhere, on which no operator fails.
    unplaced: tuple[str, ...] = ()
    odd: dict[str, str] = field(default_factory=dict)
    # For large tables: values that reach about {r} from any {x} and {y}.
    sized: tuple[str, ...] = ()

    @property
    def column(self) -> str:
        """Its column in the table of origins."""
        return "at_" + self.name.replace("[]", "s")


def only(values: ValueType, *names: str) -> ValueType:
    return replace(values, odd={name: values.odd[name] for name in names})


def placed(template: str, rng: Random) -> str:
    """A constant on the grid or just off it."""
    x, y = rng.randint(-5, GRID + 5), rng.randint(-5, GRID + 5)
    return template.format(x=x, y=y, i=rng.randrange(60))


ODD_POINTS = {
    "NaN x": "point('NaN', {y})",
    "NaN y": "point({x}, 'NaN')",
    "infinite": "point('Infinity', {y})",
    "infinite below": "point({x}, '-Infinity')",
    "huge": "point(1e150, {y})",
    "beyond float4": "point({x}, -1e39)",
    "tiny": "point(1e-150, -1e-50)",
    "negative zero": "point('-0', {y})",
    # The geometric operators take coordinates within 1e-6 as equal.
    "nearly on the grid": "point({x} + 9e-7, {y} - 9e-7)",
}


def with_odd_vertex(template: str) -> dict[str, str]:
    return {name: template.replace("{vertex}", point) for name, point in ODD_POINTS.items()}


POINT = ValueType(
    "point",
    ("point({x}, {y})",),
    unplaced=(ODD_POINTS["NaN x"], ODD_POINTS["infinite"]),
    odd=ODD_POINTS,
    sized=("point({x}, {y})",),
)
LONGITUDE_LATITUDE = ValueType(
    "point",
    POINT.ordinary,
    unplaced=(ODD_POINTS["NaN x"],),
    odd={
        "NaN": ODD_POINTS["NaN y"],
        "infinite": ODD_POINTS["infinite"],
        "pole": "point({x}, 90)",
        "date line": "point(180 - {i} % 2 * 360, {y})",
        "antipode": "point({x} - 180, 0 - {y})",
        "wrapped": "point({x} % 40 - 320, {y})",
        "off the globe": "point({x}, 91)",
    },
    sized=POINT.sized,
)
BOX = ValueType(
    "box",
    ("box(point({x}, {y}), point({x} + 1, {y} + {i} % 3))",),
    wide=("box(point({x} - 12, {y} - 9), point({x} + 12, {y} + 15))",),
    odd=with_odd_vertex("box(point({x}, {y}), {vertex})")
    | {
        "a point": "box(point({x}, {y}))",
        "the plane": "box '(-Infinity,-Infinity),(Infinity,Infinity)'",
    },
    sized=(
        "box(point({x} - {r}, {y} - {r}), point({x} + {r}, {y} + {r}))",
        "box(point({x} - {r}, {y} - {r} / 4), point({x} + {r}, {y} + {r} / 4))",
    ),
)
CIRCLE = ValueType(
    "circle",
    ("circle(point({x}, {y}), {i} % 3 * 0.7)", "circle(point({x}, {y}), 3)"),
    wide=("circle(point({x}, {y}), 13)",),
    odd=with_odd_vertex("circle({vertex}, 2)")
    | {
        "endless": "circle(point({x}, {y}), 'Infinity')",
        "NaN radius": "circle(point({x}, {y}), 'NaN')",
        "negative radius": "circle(point({x}, {y}), -2)",
    },
    sized=("circle(point({x}, {y}), {r})",),
)
POLYGON = ValueType(
    "polygon",
    ("polygon(5, circle(point({x}, {y}), 1 + {i} % 2))", f"polygon({BOX.ordinary[0]})"),
    wide=("polygon(path '((-15,-15),(15,-15),(0,0),(15,15),(-15,15))' + point({x}, {y}))",),
    odd=with_odd_vertex("format('(%s,(3,4),%s)', point({x}, {y}), {vertex})::polygon")
    | {
        "one vertex": "polygon(path '((0,0))' + point({x}, {y}))",
        "bow tie": "polygon(path '((0,0),(6,6),(6,0),(0,6))' + point({x}, {y}))",
    },
    sized=(
        "polygon(5, circle(point({x}, {y}), {r}))",
        "polygon(path '((-1,-1),(1,-1),(0,0),(1,1),(-1,1))' * point({r}, 0) + point({x}, {y}))",
    ),
)
LSEG = ValueType(
    "lseg",
    ("lseg(point({x}, {y}), point({x} + 2, {y} - {i} % 3))",),
    wide=("lseg(point({x} - 20, {y}), point({x} + 20, {y} + 9))",),
    odd=with_odd_vertex("lseg(point({x}, {y}), {vertex})")
    | {"no length": "lseg(point({x}, {y}), point({x}, {y}))"},
    sized=("lseg(point({x} - {r}, {y} - {r} / 2), point({x} + {r}, {y} + {r} / 2))",),
)
PATH = ValueType(
    "path",
    (
        "popen(path(polygon(4, circle(point({x}, {y}), 1))))",
        "(path '((0,0),(3,0),(0,2))' + point({x}, {y}))",
    ),
    wide=("(path '((-15,-15),(15,-15),(0,15))' + point({x}, {y}))",),
    odd=with_odd_vertex("format('[%s,(3,4),%s]', point({x}, {y}), {vertex})::path")
    | {
        "one vertex": "(path '((0,0))' + point({x}, {y}))",
        "one vertex, open": "(path '[(0,0)]' + point({x}, {y}))",
    },
    sized=("(path '[(-1,-1),(0,0.5),(1,0)]' * point({r}, 0) + point({x}, {y}))",),
)
LINE = ValueType(
    "line",
    ("line(point({x}, {y}), point({x} + {i} % 3, {y} + 1))",),
    odd={"level": "line(point(0, {y}), point(1, {y}))", "NaN": "line '{{1,NaN,0}}'"},
    sized=("line(point({x}, {y}), point({x} + {r}, {y} + 1))",),
)
ARRAY = ValueType(
    "float8[]",
    ("ARRAY[{x}, {y}, {i} % 4]::float8[]",),
    unplaced=("ARRAY[{x}, 'NaN', {y}]::float8[]",),
    odd={
        "NaN": "ARRAY[{x}, {y}, 'NaN']::float8[]",
        "infinite": "ARRAY['-Infinity', {x}, {y}]::float8[]",
        "huge": "ARRAY[{x}, 1e300, {y}]::float8[]",
        "tiny": "ARRAY[1e-300, '-0', 1e-50]::float8[]",
        "counted from zero": "'[0:2]={{7,7,1}}'::float8[]",
    },
    sized=("ARRAY[{x}, {y}, {r}]::float8[]",),
)

"""SQL that makes values of `cube`, and of `earthdistance`'s domain over it."""

from fuzz.values import ValueType


def cube(*corners: str) -> str:
    return "cube(" + ", ".join(f"ARRAY[{corner}]::float8[]" for corner in corners) + ")"


def earth(place: str = "{y}, {x}") -> str:
    return f"ll_to_earth({place})"


CUBE = ValueType(
    "cube",
    (cube("{x}, {y}, {i} % 4"), cube("{x}, {y}, 0", "{x} + 2, {y} + {i} % 3, 3")),
    wide=(cube("{x} - 12, {y} - 9, -1", "{x} + 12, {y} + 15, 5"),),
    odd={
        "two dimensions": cube("{x}, {y}", "{x} + 9, {y} + 9"),
        "one dimension": cube("{x}"),
        "no dimension": "'()'::cube",
        "corners swapped": cube("{x} + 3, {y}, 2", "{x}, {y} + 3, 1"),
        "NaN": cube("{x}, 'NaN', 1", "{x} + 3, {y}, 2"),
        "NaN last": cube("{x}, {y}, 1", "'NaN', {y} + 9, 2"),
        "infinite": cube("'-Infinity', {y}, 0", "{x}, {y} + 9, 'Infinity'"),
        "huge": cube("{x}, 1e200, 0"),
        "tiny": cube("1e-200, '-0', 1e-170"),
    },
    sized=(
        cube("{x} - {r}, {y} - {r}, -1", "{x} + {r}, {y} + {r}, 1"),
        cube("{x}, {y}, 0"),
    ),
)
CUBE_ARGUMENT = ValueType(
    CUBE.name,
    CUBE.ordinary,
    CUBE.wide,
    odd=CUBE.odd
    | {
        "more dimensions": cube("{x} - 9, {y} - 9, 0, 3", "{x} + 9, {y} + 9, 3, 4"),
        "further zeros": cube("{x}, {y}, 1, 0, 0, 0, 0, 0, 0, 0"),
    },
    sized=CUBE.sized,
)
EARTH = ValueType(
    "earth",
    (earth(),),
    odd={"pole": earth("90, {x}"), "one dimension": "cube(earth())::earth"},
    sized=(earth(),),
)
EARTH_BOX = ValueType(
    "cube",
    (f"earth_box({earth()}, 3e5)",),
    wide=(f"earth_box({earth()}, 1.5e6)",),
    odd={"one dimension": "cube(0, 1e7)"},
    sized=(f"earth_box({earth()}, {{r}} * 1e5)",),
)

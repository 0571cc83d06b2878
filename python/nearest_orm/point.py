"""PostgreSQL's `point` as a Python value."""

from collections.abc import Sequence
from typing import NamedTuple, Self

PointLike = Sequence[float] | str


class Point(NamedTuple):
    """For the `sphere` metric, x is the longitude and y the latitude, in degrees."""

    x: float
    y: float

    @classmethod
    def of(cls, value: PointLike) -> Self:
        """Convert two numbers, or text such as `(2.35,48.85)`. Anything else is a ValueError."""
        try:
            if isinstance(value, str):
                x, y = map(float, value.strip().removeprefix("(").removesuffix(")").split(","))
            elif isinstance(value, bytes | bytearray | set | frozenset | dict):
                raise TypeError  # These unpack too, but not into an x and a y.
            else:
                x, y = map(float, value)
        except (TypeError, ValueError):
            raise ValueError(f"a point is two numbers, (x, y), not {value!r}") from None
        return cls(x, y)

    def __str__(self) -> str:
        """PostgreSQL's text form, with every digit."""
        return f"({self.x},{self.y})"

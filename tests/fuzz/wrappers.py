"""Arithmetic, rounding and casts around a distance. Each keeps its order or reverses it."""

from dataclasses import dataclass
from random import Random


@dataclass(frozen=True)
class Wrapper:
    """SQL over {}, whose value is about `scale` times what it wraps, plus `offset`."""

    template: str = "{}"
    scale: float = 1
    offset: float = 0

    def around(self, inner: "Wrapper") -> "Wrapper":
        template = self.template.format(inner.template)
        return Wrapper(template, self.scale * inner.scale, self.at(inner.offset))

    def at(self, distance: float) -> float:
        return self.scale * distance + self.offset

    def rescaled(self, radius: str) -> str:
        """SQL for the radius in the wrapped distance's units."""
        if (self.scale, self.offset) == (1, 0):
            return radius
        return f"({radius} * {self.scale:.9g} + {self.offset:.9g})"


BARE = Wrapper()
QUOTIENTS = (Wrapper("({} / 1000)", 0.001), Wrapper("({} / -3)", -1 / 3), Wrapper("({} / 0.5)", 2))
ARITHMETIC = (
    *QUOTIENTS,
    Wrapper("({} * 0.000621)", 0.000621),
    Wrapper("(3 * {})", 3),
    Wrapper("({} * -1)", -1),
    Wrapper("(-0.7::float4 * {})", -0.7),
    Wrapper("(- {})", -1),
    Wrapper("({} + 0.5)", offset=0.5),
    Wrapper("(-7 + {})", offset=-7),
    Wrapper("({} - 13)", offset=-13),
    Wrapper("(100 - {})", -1, 100),
)
ROUNDINGS = tuple(
    Wrapper(template)
    for template in (
        *(f"{name}({{}})" for name in ("round", "floor", "ceil", "trunc")),
        *(f"round({{}}::numeric, {places})" for places in (2, 0, -1)),
        "trunc({}::numeric, 1)",
        "{}::numeric",
        "{}::float4",
    )
)
# These fail on a distance that is not finite.
FINITE_CASTS = (Wrapper("{}::int4"), Wrapper("{}::int8"), Wrapper("{}::numeric(14, 1)"))
SMALLINT = Wrapper("{}::int2")


def any_wrapper(rng: Random, unit: float, *, may_fail: bool) -> Wrapper:
    """One that the index sees through. `unit` is the distance across one step of the grid."""
    wrapper, last = BARE, BARE
    for _ in range(rng.choice([1, 1, 2, 2, 3])):
        steps = ARITHMETIC + ROUNDINGS + FINITE_CASTS * may_fail
        # The places of a numeric quotient vary, so it may swap two results of arithmetic.
        if last in ARITHMETIC and "::" in wrapper.template:
            steps = tuple(step for step in steps if step not in QUOTIENTS)
        last = rng.choice(steps)
        wrapper = last.around(wrapper)
    if may_fail and abs(wrapper.at(200 * unit)) < 2**15 and rng.random() < 0.05:
        return SMALLINT.around(wrapper)
    return wrapper


def any_number(value: float, rng: Random) -> tuple[str, str]:
    """A type, and a constant of it that is near the value."""
    types = ["float8", "float8", "float4", "numeric"]
    if abs(value) >= 1 or value == 0:
        types += [f"int{size}" for size in (2, 4, 8) if abs(value) < 2 ** (8 * size - 2)]
    type_name = rng.choice(types)
    return type_name, f"({value:.9g})::{type_name}"

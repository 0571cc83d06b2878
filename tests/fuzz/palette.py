"""The values that one schema and its statements are made of."""

from dataclasses import dataclass
from random import Random

from fuzz.keys import Key, Operation
from fuzz.postgis_values import UNSAFE_CALLS
from fuzz.values import ValueType, placed


@dataclass(frozen=True)
class Palette:
    key: Key
    # Names of odd values. With many, some row would make nearly every sequential scan fail.
    oddities: tuple[str, ...] = ()

    @property
    def predicates(self) -> list[Operation]:
        return self._safe(self.key.predicates)

    @property
    def distances(self) -> list[Operation]:
        return self._safe(self.key.distances)

    def _safe(self, operations: tuple[Operation, ...]) -> list[Operation]:
        by_oddity = UNSAFE_CALLS.get(self.key.name, {})
        unsafe = tuple(call for name in self.oddities for call in by_oddity.get(name, ()))
        return [each for each in operations if not each.spellings[0].startswith(unsafe)]

    def odd(self, value_type: ValueType) -> list[str]:
        return [value_type.odd[name] for name in self.oddities if name in value_type.odd]

    def argument_template(self, value_type: ValueType, rng: Random) -> str:
        return self._template(value_type, value_type.ordinary + value_type.wide * 2, rng)

    def argument(self, value_type: ValueType, rng: Random) -> str:
        return placed(self.argument_template(value_type, rng), rng)

    def key_value(self, rng: Random) -> str:
        return placed(self._template(self.key.values, self.key.values.ordinary, rng), rng)

    def _template(self, value_type: ValueType, ordinary: tuple[str, ...], rng: Random) -> str:
        odd = self.odd(value_type)
        return rng.choice(odd if odd and rng.random() < 0.3 else ordinary)


def palettes(key: Key, rng: Random) -> list[Palette]:
    """Some without odd values, and the rest with all of them, two at a time."""
    names = sorted({name for each in (key.values, *key.argument_types) for name in each.odd})
    rng.shuffle(names)
    odd = [Palette(key, tuple(names[at : at + 2])) for at in range(0, len(names), 2)]
    every = odd + [Palette(key)] * (len(odd) // 3 + 2)
    rng.shuffle(every)
    return every


def seeds_in_a_cycle(key: Key) -> int:
    """This many seeds, counted from zero, bring up every odd value."""
    return len(palettes(key, Random(0)))


def seeded_palette(key: Key, seed: int) -> Palette:
    cycle, position = divmod(seed, seeds_in_a_cycle(key))
    return palettes(key, Random(cycle))[position]

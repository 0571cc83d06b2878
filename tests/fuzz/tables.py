"""The table `t`, however it is divided, and its rows."""

from dataclasses import dataclass
from enum import Enum
from random import Random

from fuzz.palette import Palette
from fuzz.values import GRID

WORDS = ("ash", "elm", "oak")
UUIDS = tuple(digit * 32 for digit in "123")
NULL_KEYS = {"i % 47 = 0": "NULL"}
LABELS = {"text": WORDS, "varchar(9)": WORDS, "wood": WORDS, "uuid": UUIDS}


class Layout(Enum):
    SINGLE = "single"
    HASH_PARTITIONS = "hash partitions"
    RANGE_PARTITIONS = "range partitions"
    INHERITANCE = "inheritance"


@dataclass(frozen=True)
class Table:
    """`p` is the key. `closed` is mostly NULL, and `home` is a second place that is never odd."""

    palette: Palette
    layout: Layout
    rows: int
    is_domain: bool = False
    kind_type: str = "int4"
    label_type: str = "text"
    day_type: str = "date"
    # One of the key's declarations, if not the first.
    declaration: str | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        return LABELS[self.label_type]

    @property
    def columns(self) -> dict[str, tuple[str, str]]:
        """The type and the value of each column after the key."""
        label = f"(ARRAY{list(self.labels)})[i % 4]::{self.label_type}"
        return {
            "kind": (self.kind_type, "CASE WHEN i % 23 > 0 THEN i % 5 END"),
            "flag": ("bool", "CASE WHEN i % 19 > 0 THEN i % 3 = 0 END"),
            "label": (self.label_type, label),
            "day": (self.day_type, "date '2020-01-01' + nullif(i % 29, 9)"),
            "closed": ("int", "CASE WHEN i % 16 = 1 THEN i END"),
            "tags": ("int[]", "ARRAY[i % 7, i % 11]"),
            "home": ("point", "point(i % 13, i % 17)"),
        }

    @property
    def further_conditions(self) -> tuple[str, ...]:
        """Those on columns that not every table has."""
        return ()

    @property
    def key_templates(self) -> tuple[str, ...]:
        return self.palette.key.values.ordinary

    def places(self, first: int, last: int) -> str:
        """A query for what the templates are filled with."""
        return f"""SELECT i, floor(random() * {GRID})::int x, floor(random() * {GRID})::int y
        FROM generate_series({first}, {last}) i"""

    def create(self) -> list[str]:
        key = self.palette.key
        key_type = self.declaration or next(iter(key.declarations), key.values.name)
        columns = [
            "id int NOT NULL",
            f"p {'place' if self.is_domain else key_type}",
            *(f"{name} {type_name}" for name, (type_name, _) in self.columns.items()),
        ]
        steps = [f"CREATE DOMAIN place AS {key_type}"] * self.is_domain
        steps += [f"CREATE TYPE wood AS ENUM {WORDS}"] * (self.label_type == "wood")
        return steps + self._create_tables(columns)

    def _create_tables(self, columns: list[str]) -> list[str]:
        parent = f"CREATE TABLE t ({', '.join(columns)})"
        # Its columns have other numbers than the parent's.
        child = f"CREATE TABLE t_2 ({', '.join(reversed(columns))})"
        match self.layout:
            case Layout.SINGLE:
                return [parent]
            case Layout.INHERITANCE:
                return [parent, child, "ALTER TABLE t_2 INHERIT t"]
            case Layout.HASH_PARTITIONS:
                method = "HASH"
                first, second = (f"FOR VALUES WITH (MODULUS 2, REMAINDER {n})" for n in (0, 1))
            case Layout.RANGE_PARTITIONS:
                method = "RANGE"
                first, second = f"FOR VALUES FROM (1) TO ({self.rows // 2})", "DEFAULT"
        return [
            f"{parent} PARTITION BY {method} (id)",
            f"CREATE TABLE t_1 PARTITION OF t {first}",
            child,
            f"ALTER TABLE t ATTACH PARTITION t_2 {second}",
        ]

    def fill(self, unusual: dict[str, str]) -> list[str]:
        """`unusual` has the templates of keys, by a condition on the row's number `i`."""
        if self.layout is not Layout.INHERITANCE:
            return [self.insert("t", 1, self.rows, unusual)]
        half = self.rows // 2
        return [
            self.insert("t", 1, half, unusual),
            self.insert("t_2", half + 1, self.rows, unusual),
        ]

    def insert(self, target: str, first: int, last: int, unusual: dict[str, str]) -> str:
        ordinary = self.key_templates
        cases = [f"WHEN {rows} THEN {value}" for rows, value in unusual.items()]
        cases += [f"WHEN i % {len(ordinary)} = {n} THEN {each}" for n, each in enumerate(ordinary)]
        key = "\n        ".join(cases).format(x="x", y="y", i="i", r="r")
        values = ",\n        ".join(value for _, value in self.columns.values())
        return f"""INSERT INTO {target} (id, p, {", ".join(self.columns)})
    SELECT i, CASE {key} END,
        {values}
    FROM ({self.places(first, last)}) places"""

    def churn(self, rng: Random) -> list[str]:
        """Steps that leave dead rows, and pages that are all visible or not."""
        doomed = self.insert("t", self.rows + 1, self.rows + 20, self.odd_keys)
        steps = [
            "VACUUM t",
            "DELETE FROM t WHERE id % 17 = 0",
            "UPDATE t SET kind = 4 - kind WHERE id % 13 = 0",
            f"BEGIN; {doomed}; ROLLBACK",
        ]
        return rng.sample(steps, rng.randint(0, len(steps)))

    @property
    def odd_keys(self) -> dict[str, str]:
        odd = self.palette.odd(self.palette.key.values)
        return {f"i % 11 = {n}": value for n, value in enumerate(odd)}


def any_table(palette: Palette, rows: int, rng: Random) -> Table:
    return Table(
        palette,
        rng.choice([*Layout, Layout.SINGLE, Layout.SINGLE]),
        rows,
        is_domain=rng.random() < 0.15,
        kind_type=rng.choice(["int2", "int4", "int8"]),
        label_type=rng.choice(list(LABELS)),
        day_type=rng.choice(["date", "timestamp", "timestamptz"]),
        declaration=rng.choice([None, *palette.key.declarations]),
    )

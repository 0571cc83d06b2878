"""A statement, and the draft that collects its parts while it is written."""

import re
from dataclasses import dataclass, field
from enum import Enum
from random import Random

from fuzz.keys import Operation
from fuzz.schemas import ORIGINS, READER, Schema
from fuzz.values import GRID, ValueType
from fuzz.wrappers import BARE, Wrapper, any_number, any_wrapper
from support.oracle import FORCING

NO_SEQUENTIAL_SCAN = {"enable_seqscan": "off"}
IN_INDEX_ORDER = NO_SEQUENTIAL_SCAN | {"enable_sort": "off"}
SCAN_SETTINGS: list[dict[str, str]] = [
    {"random_page_cost": "0.1", "cpu_operator_cost": "0.1"},
    NO_SEQUENTIAL_SCAN,
    IN_INDEX_ORDER,
    IN_INDEX_ORDER | FORCING["Index Scan"],
    IN_INDEX_ORDER | FORCING["Index Only Scan"],
    NO_SEQUENTIAL_SCAN | FORCING["Bitmap Index Scan"],
    NO_SEQUENTIAL_SCAN | FORCING["Bitmap Index Scan"],
]
OTHER_SETTINGS = {
    "enable_hashjoin": "off",
    "enable_material": "off",
    "enable_memoize": "off",
    "enable_incremental_sort": "off",
    "constraint_exclusion": "on",
    "enable_partitionwise_aggregate": "on",
}


class Order(Enum):
    """How much of the order of its rows a statement fixes."""

    NONE = "none"
    LAST_COLUMN = "last column"
    TOTAL = "total"


@dataclass(frozen=True)
class Statement:
    sql: str
    order: Order = Order.NONE
    # The type and the value of $1, $2 and so on.
    parameters: tuple[tuple[str, str], ...] = ()
    # These steer the plan with indexes.
    steering: dict[str, str] = field(default_factory=dict)
    # These hold for the sequential plan too.
    session: dict[str, str] = field(default_factory=dict)
    # Queries that each compute one of its distances or predicates for all the visible rows.
    terms: tuple[str, ...] = ()
    # Plain SQL for the sequential plan, if the statement reads an index whatever the settings.
    meaning: str | None = None
    # A query that shows what it wrote.
    effect: str | None = None


@dataclass
class Draft:
    """The table that is searched is called `a`, and the one that supplies origins `o`."""

    schema: Schema
    rng: Random
    relation: str = "t"
    # What `o` stands for, and the columns in which it has origins.
    outer: str | None = None
    outer_columns: list[str] = field(default_factory=list)
    parameters: list[tuple[str, str]] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)
    # What is around each distance that has been written, by its SQL.
    wrappers: dict[str, Wrapper] = field(default_factory=dict)

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    @property
    def key_sql(self) -> str:
        return self.schema.key_sql.format(t="a.")

    def source(self) -> str:
        """Chooses what `a` stands for, among the table and its views."""
        self.relation = self.rng.choice(["t", "t", "t", *self.schema.views])
        return f"{self.relation} a"

    def outer_source(self) -> str:
        """Chooses what `o` stands for. Arguments may come from it from now on."""
        key = self.schema.key
        if self.chance(0.7):
            self.outer = "origins o"
            self.outer_columns = [each.column for each in key.argument_types]
        else:
            columns = f"id, kind, {key.unit}::float8 low, {9 * key.unit}::float8 high"
            first = self.rng.randint(1, self.schema.table.rows)
            rows = f"t WHERE id BETWEEN {first} AND {first + 2}"
            self.outer = f"(SELECT {columns}, p {key.values.column} FROM {rows}) o"
            self.outer_columns = [key.values.column]
        return self.outer

    def sweeping_source(self, laps: int = 1) -> str:
        """Makes `o` stand for arguments of one make, all over the grid, `laps` times over."""
        key, palette = self.schema.key, self.schema.palette
        self.outer_columns = [each.column for each in key.argument_types]
        place = {
            "x": f"((id * 7 + {self.rng.randrange(GRID)}) % {GRID})",
            "y": "(id * 3)",
            "i": "id",
        }
        arguments = ", ".join(
            f"{palette.argument_template(each, self.rng).format(**place)} {each.column}"
            for each in key.argument_types
        )
        radii = f"id % 3 * {key.unit}::float8 low, id * {key.unit}::float8 high"
        ids = f"(SELECT n % 12 + 1 id FROM generate_series(0, {12 * laps - 1}) n) ids"
        self.outer = f"(SELECT id, {radii}, {arguments} FROM {ids} OFFSET 0) o"
        return self.outer

    def parameter(self, type_name: str, value: str) -> str:
        self.parameters.append((type_name, value))
        return f"${len(self.parameters)}"

    def given(self, type_name: str, constant: str) -> str:
        """The constant itself, or something whose value the planner cannot know."""
        match self.rng.randrange(40):
            case 0:
                return self.parameter(type_name, "NULL")
            case 1:
                return f"(CASE WHEN random() < 2 THEN {constant} END)"
            case 2 | 3:
                return f"(CASE WHEN now() > '2000-01-01' THEN {constant} END)"
            case 4 | 5 | 6:
                return f"(SELECT {constant})"
            case number if number < 16:
                return self.parameter(type_name, constant)
        return constant

    def argument(self, value_type: ValueType) -> str:
        if value_type.column in self.outer_columns and self.chance(0.85):
            return f"o.{value_type.column}"
        is_key_type = value_type.name == self.schema.key.values.name
        match self.rng.randrange(40):
            case 0 if is_key_type:
                return "a.p"
            case 1 | 2 | 3 | 4 if is_key_type:
                row = self.rng.randint(1, self.schema.table.rows)
                return f"(SELECT p FROM t WHERE id = {row})"
            case 5 | 6:
                row = self.rng.randint(1, ORIGINS)
                return f"(SELECT {value_type.column} FROM origins WHERE id = {row})"
        return self.given(value_type.name, self.schema.palette.argument(value_type, self.rng))

    def radius(
        self,
        outer_column: str,
        steps: list[int],
        wrapper: Wrapper = BARE,
        is_tolerance: bool = False,
    ) -> str:
        if self.outer and self.chance(0.5):
            return wrapper.rescaled(f"o.{outer_column}")
        if self.chance(0.04):
            # Within a vast tolerance on the globe, PostGIS measures between uninitialised points.
            key = self.schema.key
            vast = (
                [] if is_tolerance and key.needs_postgis and key.unit > 1 else ["Infinity", "1e300"]
            )
            odd = self.rng.choice(["NaN", "-1", "-0", "1e-300", *vast])
            return self.given("float8", f"'{odd}'::float8")
        length = wrapper.at(self.rng.choice(steps) * self.schema.key.unit)
        return self.given(*any_number(length, self.rng))

    def option(self) -> str:
        return self.parameter("bool", self.rng.choice(["true", "false"]))

    def term(
        self,
        operation: Operation,
        argument: str | None = None,
        wrapper: Wrapper = BARE,
        beside: str | None = None,
    ) -> str:
        """`beside` is what `o` stands for, if no other argument is to come from it."""
        spelling = wrapper.template.format(self.rng.choice(operation.spellings))
        term = spelling.format(
            key=self.key_sql,
            argument=argument or self.argument(operation.argument),
            radius=self.radius("high", [0, 1, 5, 13], is_tolerance=True)
            if "{radius}" in spelling
            else None,
            option=self.option() if "{option}" in spelling else None,
        )
        if re.search(r"\bo\.", term):
            outer = beside or self.outer
            # PostGIS prepares whichever argument repeats, and may then fail on other rows.
            self.terms.append(f"SELECT {term} FROM {self.relation} a, {outer}")
            self.terms.append(f"SELECT ARRAY(SELECT {term} FROM {self.relation} a) FROM {outer}")
        else:
            self.terms.append(f"SELECT {term} FROM {self.relation} a")
        return term

    def distance(self) -> str:
        operation = self.rng.choice(self.schema.palette.distances)
        wrapper = self.wrapper(operation, may_fail=True)
        distance = self.term(operation, wrapper=wrapper)
        self.wrappers[distance] = wrapper
        return distance

    def wrapper(self, distance: Operation, *, may_fail: bool) -> Wrapper:
        """Often none. It rescales lengths in the key's unit, whatever the distance's own."""
        wrapper, unit = BARE, self.schema.key.unit * distance.scale
        if self.chance(0.35):
            wrapper = any_wrapper(self.rng, unit, may_fail=may_fail)
        return wrapper.around(Wrapper(scale=distance.scale))

    def finish(
        self,
        sql: str,
        order: Order = Order.NONE,
        *,
        meaning: str | None = None,
        effect: str | None = None,
    ) -> Statement:
        steering = self.rng.choice(SCAN_SETTINGS) | {
            name: value for name, value in OTHER_SETTINGS.items() if self.chance(0.1)
        }
        # Without the hook, a PostGIS distance with the key on the right has no exact order.
        if not self.schema.key.needs_postgis and self.chance(0.03):
            steering["nearest.enable_planner"] = "off"
        session = {"plan_cache_mode": "force_generic_plan"} if self.chance(0.85) else {}
        if self.schema.has_policy and self.chance(0.5):
            session["role"] = READER
        parameters, terms = tuple(self.parameters), tuple(self.terms)
        return Statement(sql, order, parameters, steering, session, terms, meaning, effect)

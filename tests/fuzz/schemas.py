"""A whole schema: `t` with its indexes, constraints, views and policies, and two side tables."""

from dataclasses import dataclass
from random import Random

from fuzz.indexes import (
    NULL_TESTS,
    OTHER_PREDICATES,
    Index,
    create_indexes,
    rival_indexes,
    rtree_indexes,
    rtree_options,
)
from fuzz.keys import Key
from fuzz.palette import Palette
from fuzz.searched_views import searched_views
from fuzz.tables import NULL_KEYS, Layout, Table, any_table
from fuzz.values import placed

READER = "generated_reader"
ORIGINS = 5


@dataclass(frozen=True)
class Schema:
    table: Table
    steps: tuple[str, ...]
    # The indexed column or expression. Like the predicates, it is over a table's alias {t}.
    key_sql: str = "{t}p"
    # Those of the partial indexes, for statements to repeat.
    predicates: tuple[str, ...] = ()
    views: tuple[str, ...] = ()
    has_policy: bool = False
    # The exclusion constraint of the table `slots`, as operators by column.
    exclusion: tuple[tuple[str, str], ...] = ()

    @property
    def palette(self) -> Palette:
        return self.table.palette

    @property
    def key(self) -> Key:
        return self.palette.key

    @property
    def script(self) -> list[str]:
        """Replaces the schema that was generated before, if any."""
        extensions = filter(None, [self.key.companion, self.key.extension])
        return [
            "SET client_min_messages = error; SET jit = off; SET statement_timeout = '1min'",
            *(
                f"CREATE EXTENSION IF NOT EXISTS {name} SCHEMA public CASCADE"
                for name in extensions
            ),
            "DROP SCHEMA IF EXISTS generated CASCADE; CREATE SCHEMA generated",
            "SET search_path = generated, public",
            "SELECT setseed(0.5)",
            *self.steps,
        ]


def simple_schema(
    key: Key, layout: Layout, columns: str, rng: Random, shown: str | None = None, rows: int = 600
) -> Schema:
    """One rtree index over all of `t`, and nothing that could keep a query from using it."""
    table = Table(Palette(key), layout, rows)
    index = Index("rtree", f"{columns} {rtree_options(key)}").create("t")
    unplaced = {f"i % 71 = {n}": value for n, value in enumerate(key.values.unplaced)}
    fill = table.fill(NULL_KEYS | unplaced)
    steps = [
        *table.create(),
        *rng.choice([[*fill, index], [index, *fill]]),
        "VACUUM ANALYZE t",
        "DELETE FROM t WHERE id % 17 = 0",
        *([create_policy(shown)] if shown else []),
    ]
    return Schema(table, tuple(steps), has_policy=bool(shown))


def any_schema(palette: Palette, rng: Random, rows: int = 120) -> Schema:
    key = palette.key
    table = any_table(palette, rows, rng)
    key_sql = "{t}p"
    if rng.random() < 0.2:
        expressions = [*key.expressions, "(CASE WHEN {{t}}id % 9 > 0 THEN {p} END)"]
        key_sql = rng.choice(expressions).format(p=key_sql)
    predicates = [*NULL_TESTS, *OTHER_PREDICATES]
    # On an odd value a distance can fail, and with it the making of the schema.
    if not palette.oddities:
        predicates += [nearness(key, key_sql, rng)] * 2
    indexes = rtree_indexes(table, key_sql, predicates, rng)
    indexes += rival_indexes(table, key_sql, predicates, rng)
    rng.shuffle(indexes)
    built_first = rng.randint(0, len(indexes))
    has_nulls = rng.random() < 0.85
    views = any_views(table, predicates, rng)
    policy = any_policy(predicates, rng)
    exclusion = any_exclusion(key, rng)
    partial = tuple(index.predicate for index in indexes if index.predicate)
    steps = [
        *table.create(),
        *create_indexes(table, indexes[:built_first], rng),
        *table.fill((NULL_KEYS if has_nulls else {}) | table.odd_keys),
        *create_indexes(table, indexes[built_first:], rng),
        *any_constraints(has_nulls, rng),
        *table.churn(rng),
        *create_origins(palette, rng),
        *create_slots(key, exclusion),
        *(f"CREATE VIEW {name} {definition}" for name, definition in views.items()),
        *searched_views(key_sql, partial),
        *policy,
        *["ANALYZE t, origins"] * (rng.random() < 0.85),
    ]
    return Schema(table, tuple(steps), key_sql, partial, tuple(views), bool(policy), exclusion)


def nearness(key: Key, key_sql: str, rng: Random) -> str:
    distance = rng.choice(key.distances)
    origin = placed(distance.argument.ordinary[0], rng)
    radius = 25 * key.unit * distance.scale
    return f"{distance.spellings[0].format(key=key_sql, argument=origin)} < {radius}"


def any_constraints(has_nulls: bool, rng: Random) -> list[str]:
    constraints = ["ADD PRIMARY KEY (id)", "ADD UNIQUE (closed, id)", "ADD CHECK (kind >= 0)"]
    constraints += ["ALTER p SET NOT NULL"] * (not has_nulls)
    return [f"ALTER TABLE t {each}" for each in constraints if rng.random() < 0.35]


def create_origins(palette: Palette, rng: Random) -> list[str]:
    """A few rows to join to, with radii, a key and an argument of each type. The last is NULL."""
    types, unit = palette.key.argument_types, palette.key.unit
    columns = f"p {palette.key.values.name}" + "".join(f", {t.column} {t.name}" for t in types)
    rows = []
    for number in range(1, ORIGINS):
        low = rng.choice([0, 1, 5, 13]) * unit
        numbers = [number, number % 3, low, low + rng.choice([0, 5, 12]) * unit]
        values = [palette.key_value(rng), *(palette.argument(each, rng) for each in types)]
        rows.append(", ".join([*map(str, numbers), *values]))
    rows.append(f"{ORIGINS}, NULL, 0, NULL, NULL" + ", NULL" * len(types))
    return [
        f"CREATE TABLE origins (id int, kind int, low float8, high float8, {columns})",
        "INSERT INTO origins VALUES " + ",\n    ".join(f"({row})" for row in rows),
    ]


def any_exclusion(key: Key, rng: Random) -> tuple[tuple[str, str], ...]:
    if not key.conflicts or rng.random() < 0.6:
        return ()
    return ("p", rng.choice(key.conflicts)), *[("kind", "=")] * rng.randint(0, 1)


def create_slots(key: Key, exclusion: tuple[tuple[str, str], ...]) -> list[str]:
    """Apart from `t`, where an UPDATE would fail or not by the order in which it met the rows."""
    if not exclusion:
        return []
    elements = ", ".join(f"{column} WITH {operator}" for column, operator in exclusion)
    return [
        f"""CREATE TABLE slots (id int, p {key.values.name}, kind int,
    CONSTRAINT apart EXCLUDE USING rtree ({elements}) {rtree_options(key)})""",
        "INSERT INTO slots SELECT id, p, kind FROM t ORDER BY id ON CONFLICT DO NOTHING",
    ]


def any_views(table: Table, predicates: list[str], rng: Random) -> dict[str, str]:
    def rows() -> str:
        return f"SELECT * FROM t WHERE {rng.choice(predicates).format(t='')}"

    half = table.rows // 2
    views = {
        "filtered": f"AS {rows()}",
        "barrier": f"WITH (security_barrier) AS {rows()}",
        "invoked": "WITH (security_invoker) AS SELECT * FROM t",
        "united": f"AS {rows()} AND id < {half} UNION ALL SELECT * FROM t WHERE id >= {half}",
    }
    return {name: definition for name, definition in views.items() if rng.random() < 0.25}


def any_policy(predicates: list[str], rng: Random) -> list[str]:
    if rng.random() < 0.6:
        return []
    shown = " OR ".join(rng.sample(predicates, rng.randint(1, 2))).format(t="")
    return [create_policy(shown)]


def create_policy(shown: str) -> str:
    """`READER` sees the rows of `t` that pass this condition."""
    commands = [
        f"DO $$ BEGIN CREATE ROLE {READER}; EXCEPTION WHEN duplicate_object THEN END $$",
        f"GRANT USAGE ON SCHEMA generated TO {READER}",
        f"GRANT ALL ON ALL TABLES IN SCHEMA generated TO {READER}",
        "ALTER TABLE t ENABLE ROW LEVEL SECURITY",
        f"CREATE POLICY shown ON t USING ({shown}) WITH CHECK (true)",
    ]
    return ";\n".join(commands)

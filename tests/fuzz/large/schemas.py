"""A large, analysed `t` with the indexes that it had, and the ones that are added to it."""

from dataclasses import dataclass
from random import Random

from fuzz.indexes import NULL_TESTS, OTHER_PREDICATES, Index
from fuzz.keys import Key
from fuzz.large.terrains import Spread, Terrain, any_terrain
from fuzz.palette import Palette
from fuzz.schemas import Schema, any_policy
from fuzz.tables import NULL_KEYS, Layout, Table

ORIGINS = 10
NOTES = 1000
FILTER_COLUMNS = ("", "", "", ", tenant", ", tenant", ", seen", ", tenant, seen", ", kind, flag")
B_TREES = ("(tenant)", "(seen)", "(seen)", "(tenant, seen)", "(kind)", "(closed)")
TIMES = (
    "a.seen = to_timestamp({id} * 60)",
    "a.seen BETWEEN to_timestamp({id} * 60) AND to_timestamp({id} * 60 + 3600)",
    "a.seen BETWEEN to_timestamp({id} * 60) AND to_timestamp({id} * 60 + 86400)",
    "a.seen > to_timestamp({id} * 60)",
)


@dataclass(frozen=True, kw_only=True)
class LargeTable(Table):
    """A row arrives each minute, at the time `seen`. Low numbers of `tenant` may be commoner."""

    terrain: Terrain
    shapes: tuple[str, ...]
    # An expression for how far a key reaches.
    reach: str
    tenants: int
    tenant_skew: int
    # Whether `flag` tells the east from the west, so that a partial index covers one of them.
    flag_is_east: bool

    @property
    def columns(self) -> dict[str, tuple[str, str]]:
        columns = super().columns | {
            "tenant": ("int", f"floor({self.tenants} * random() ^ {self.tenant_skew})"),
            "seen": ("timestamptz", "to_timestamp(i * 60)"),
        }
        if self.flag_is_east:
            columns["flag"] = "bool", f"x > {self.terrain.middle}"
        return columns

    @property
    def further_conditions(self) -> tuple[str, ...]:
        tenant = f"{{id}} % {self.tenants}"
        tenants = "a.tenant = 0", f"a.tenant = {tenant}", f"a.tenant IN (1, {tenant})"
        return tenants * 4 + TIMES * 3

    @property
    def key_templates(self) -> tuple[str, ...]:
        return self.shapes

    def places(self, first: int, last: int) -> str:
        return f"SELECT *, {self.reach} r FROM ({self.terrain.places(first, last)}) spread"


@dataclass(frozen=True, kw_only=True)
class LargeSchema(Schema):
    table: LargeTable
    # The names of the indexes that a trial can drop.
    rtrees: tuple[str, ...]
    gist: str | None = None


def large_table(key: Key, rows: int, spread: Spread, rng: Random) -> LargeTable:
    shapes = key.values.sized
    reaches = ["0.02", "0.1", "0.5", "CASE WHEN i % 100 = 0 THEN 4 ELSE 0.05 END"]
    return LargeTable(
        Palette(key),
        rng.choice([Layout.SINGLE] * 6 + [Layout.HASH_PARTITIONS, Layout.RANGE_PARTITIONS]),
        rows,
        terrain=any_terrain(key, spread, rng),
        shapes=rng.choice([shapes, shapes[:1], *((each,) for each in shapes)]),
        reach=f"{rng.choice(reaches)} * (0.2 + random())",
        tenants=rng.choice([20, 100, 300]),
        tenant_skew=rng.choice([1, 3]),
        flag_is_east=rng.random() < 0.5,
    )


def rtree(key: Key, filters: str, predicate: str | None = None) -> Index:
    options = f" WITH ({', '.join(key.options)})" if key.options else ""
    return Index("rtree", f"(p{filters}){options}", predicate)


def large_schema(key: Key, rows: int, rng: Random) -> LargeSchema:
    table = large_table(key, rows, rng.choice(list(Spread)), rng)
    predicates = [*NULL_TESTS, *OTHER_PREDICATES, *["{t}flag"] * 5]

    def predicate(chance: float) -> str | None:
        return rng.choice(predicates) if rng.random() < chance else None

    b_trees = [Index("btree", each, predicate(0.2)) for each in rng.sample(B_TREES, 3)]
    del b_trees[rng.randint(0, 3) :]
    rtrees = {"rtree_1": rtree(key, rng.choice(FILTER_COLUMNS), predicate(0.15))}
    if rng.random() < 0.3:
        rtrees["rtree_2"] = rtree(key, rng.choice(FILTER_COLUMNS), predicate(0.7))
    gist = {"gist_1": Index("gist", "(p)")} if "gist" in key.rivals else {}
    steps = [
        *table.create(),
        *table.fill(rng.choice([{}, {}, NULL_KEYS])),
        "ALTER TABLE t ADD PRIMARY KEY (id)",
        *(index.create("t") for index in b_trees),
        *(index.create("t", name) for name, index in (gist | rtrees).items()),
        *create_origins(table, rng),
        f"CREATE TABLE notes AS SELECT i * {rows // NOTES} id, repeat('x', 100) note"
        f" FROM generate_series(1, {NOTES}) i",
        "VACUUM ANALYZE t, origins, notes",
    ]
    policy = any_policy(predicates, rng)
    partial = tuple(each.predicate for each in (*b_trees, *rtrees.values()) if each.predicate)
    return LargeSchema(
        table=table,
        steps=(*steps, *policy),
        has_policy=bool(policy),
        predicates=partial,
        rtrees=tuple(rtrees),
        gist=next(iter(gist), None),
    )


def create_origins(table: LargeTable, rng: Random) -> list[str]:
    """Like the rows of a real table, they are of one make and of about one size."""
    key = table.palette.key
    templates = [rng.choice(each.sized) for each in key.argument_types]
    areas = sorted((table.terrain.any_area(rng) for _ in range(3 * ORIGINS)), key=lambda a: a.r)
    first = rng.choice([0, ORIGINS, 2 * ORIGINS])
    rows = []
    for number, area in enumerate(rng.sample(areas[first : first + ORIGINS], ORIGINS), 1):
        radii = [f"{share * area.r * key.unit:.4f}" for share in (0.8, 1)]
        rows.append(", ".join([f"{number}, {number % 3}", *radii, *map(area.fill, templates)]))
    columns = "".join(f", {each.column} {each.name}" for each in key.argument_types)
    return [
        f"CREATE TABLE origins (id int, kind int, low float8, high float8{columns})",
        "INSERT INTO origins VALUES " + ",\n    ".join(f"({row})" for row in rows),
    ]

"""The rtree indexes of `t`, and its rivals of every other method."""

from dataclasses import dataclass
from random import Random

from fuzz.keys import Key
from fuzz.tables import Layout, Table

# In these templates, {t} is a table's alias and a dot, or nothing.
NULL_TESTS = ("{t}closed IS NOT NULL", "{t}label IS NOT NULL", "{t}p IS NOT NULL")
OTHER_PREDICATES = ("{t}flag", "NOT {t}flag", "{t}kind = 2", "{t}kind > 1", "{t}closed IS NULL")
PLAIN_RIVALS = (
    ("btree", "(closed)"),
    ("btree", "(kind)"),
    ("btree", "(id)"),
    ("btree", "(flag, kind)"),
    ("btree", "((id % 7))"),
    ("hash", "(label)"),
    ("hash", "(kind)"),
    ("gin", "(tags)"),
    ("brin", "(id, day)"),
    ("gist", "(home)"),
    ("spgist", "(home)"),
)


@dataclass(frozen=True)
class Index:
    method: str
    definition: str
    predicate: str | None = None

    def create(self, table: str, name: str | None = None) -> str:
        where = f" WHERE {self.predicate.format(t='')}" if self.predicate else ""
        index = f"INDEX {name}" if name else "INDEX"
        return f"CREATE {index} ON {table} USING {self.method} {self.definition}{where}"


def rtree_options(key: Key, max_entries: int = 4) -> str:
    return f"WITH ({', '.join([f'max_entries = {max_entries}', *key.options])})"


def rtree_indexes(table: Table, key_sql: str, predicates: list[str], rng: Random) -> list[Index]:
    def on_the_key(chance_of_partial: float) -> Index:
        filters = rng.sample(["kind", "flag", "label", "day"], rng.choice([0, 0, 1, 2, 4]))
        spare = [column for column in ("kind", "flag", "closed") if column not in filters]
        included = rng.choice(["", "", " INCLUDE (id)", f" INCLUDE (id, {', '.join(spare)})"])
        columns = ", ".join([f"({key_sql.format(t='')})", *filters])
        options = rtree_options(table.palette.key, rng.choice([4, 4, 7, 30]))
        predicate = rng.choice(predicates) if rng.random() < chance_of_partial else None
        return Index("rtree", f"({columns}){included} {options}", predicate)

    indexes = [on_the_key(0.1)]
    if rng.random() < 0.4:
        indexes.append(on_the_key(0.7))
    if rng.random() < 0.15:
        indexes.append(Index("rtree", "(home, flag) WITH (max_entries = 4)"))
    return indexes


def rival_indexes(table: Table, key_sql: str, predicates: list[str], rng: Random) -> list[Index]:
    chosen = rng.sample(PLAIN_RIVALS, rng.randint(0, 4))
    methods = table.palette.key.rivals
    # The other methods have faults of their own on odd values, so they get none to index.
    if methods and not table.palette.oddities and rng.random() < 0.7:
        chosen.append((rng.choice(methods), f"(({key_sql.format(t='')}))"))
    return [
        Index(method, columns, rng.choice([None, rng.choice(NULL_TESTS), rng.choice(predicates)]))
        for method, columns in chosen
    ]


def create_indexes(table: Table, indexes: list[Index], rng: Random) -> list[str]:
    """Now and then, only one part of a divided table gets an index."""
    steps: list[str] = []
    for index in indexes:
        targets = ["t", "t_2"] if table.layout is Layout.INHERITANCE else ["t"]
        if table.layout is not Layout.SINGLE and rng.random() < 0.1:
            targets = ["t_2"]
        steps += map(index.create, targets)
    return steps

"""Tables of every key type for the set-returning functions, and checks of their answers."""

import math
import random
from collections import namedtuple
from dataclasses import dataclass

import pytest

LastSearch = namedtuple("LastSearch", "method indexed pages_read candidates rows_fetched")

OPERATORS = {"euclidean": "<->", "sphere": "<~>", "manhattan": "<+>"}


def last_search(db):
    return LastSearch(*db.execute("SELECT * FROM rtree_last_search()").fetchone())


def reasons(db):
    """Why the last call read relations without an index, by their names."""
    return dict(rows(db, "SELECT relation::text, reason FROM rtree_last_search_reasons()"))


def rows(db, query, params=None):
    return db.execute(query, params).fetchall()


def assert_is_answer(found, ranked, k=None, *, ties=False, tolerance=0):
    """`found` must be the first `k` of `ranked`, but for the order among equal distances.

    Both hold (id, distance).
    """
    expected = ranked[:k]
    if ties and expected:
        expected += [row for row in ranked[len(expected) :] if row[1] == expected[-1][1]]
    distance_of = dict(ranked)

    def close_to(values):
        return pytest.approx(values, rel=0, abs=tolerance) if tolerance else values

    distances = [distance for _, distance in found]
    assert distances == close_to([distance for _, distance in expected])
    assert distances == close_to([distance_of.get(row) for row, _ in found])
    assert len(dict(found)) == len(found)


@dataclass(frozen=True)
class Kind:
    """A key type. `template` spells a value from up to three vertices and a radius."""

    type: str
    template: str
    odd: tuple = ()
    options: str = ""

    def literal(self, rng):
        x, y, z = (rng.randint(-40, 40) + rng.choice([0, rng.random()]) for _ in range(3))
        turn, radius = rng.uniform(0, math.tau), rng.uniform(0.1, 4)
        (x1, y1), (x2, y2) = (
            (x + radius * math.cos(turn + step), y + radius * math.sin(turn + step))
            for step in (0, 2)
        )
        return self.template.format(x=x, y=y, z=z, x1=x1, y1=y1, x2=x2, y2=y2, r=radius)


KINDS = {
    "point": Kind("point", "({x},{y})", ("(NaN,0)", "(Infinity,0)")),
    "box": Kind("box", "({x},{y}),({x1},{y1})", ("(0,0),(Infinity,1)",)),
    "circle": Kind("circle", "<({x},{y}),{r}>", ("<(0,0),Infinity>", "<(NaN,0),1>")),
    "polygon": Kind("polygon", "(({x},{y}),({x1},{y1}),({x2},{y2}))", ("((0,0),(1,NaN),(2,0))",)),
    "lseg": Kind("lseg", "[({x},{y}),({x1},{y1})]", ("[(0,0),(Infinity,1)]",)),
    "path": Kind("path", "[({x},{y}),({x1},{y1}),({x2},{y2})]", ("[(0,0),(NaN,1)]",)),
    "array": Kind("float8[]", "{{{x},{y},{z}}}", ("{0,NaN,0}",), ", dimensions = 3"),
    "geometry_point": Kind("geometry", "SRID=3857;POINT({x} {y})", ("SRID=3857;POINT EMPTY",)),
    "geometry": Kind(
        "geometry",
        "SRID=3857;POLYGON(({x} {y},{x1} {y1},{x2} {y2},{x} {y}))",
        ("SRID=3857;POLYGON EMPTY",),
    ),
    "geography": Kind("geography", "SRID=4326;POINT({x} {y})", ("POINT EMPTY",)),
}


def kind_case(name, *more):
    """A pytest parameter set that starts with a kind, marked if it needs PostGIS."""
    words = [name, *map(str, more)]
    marks = [pytest.mark.postgis] if any(word.startswith("geo") for word in words) else []
    return pytest.param(name, *more, marks=marks, id="-".join(words))


def create_table(db, table, kind, count, *, seed=0, indexed=True):
    """Create `table (id, key)` with duplicates, and with a deep index if `indexed`.

    Half the rows are packed and half inserted. Rows with a negative id have odd keys.
    """
    rng, kind = random.Random(seed), KINDS[kind]
    keys = [kind.literal(rng) for _ in range(count * 9 // 10)]
    keys += rng.choices(keys, k=count - len(keys))
    numbered = [*enumerate(keys, 1), *((-i, key) for i, key in enumerate([None, *kind.odd], 1))]
    rng.shuffle(numbered)

    def insert(part):
        with db.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in part:
                copy.write_row(row)

    db.execute(f"CREATE TABLE {table} (id int, key {kind.type})")
    insert(numbered[::2])
    if indexed:
        db.execute(
            f"CREATE INDEX ON {table} USING rtree (key) WITH (max_entries = 4{kind.options})"
        )
    insert(numbered[1::2])


def churn(db, other, table):
    """Leave dead and updated rows, and uncommitted changes in `other`'s open transaction."""
    db.execute(f"DELETE FROM {table} WHERE id % 5 = 1")
    for _ in range(2):
        db.execute(f"UPDATE {table} SET id = id + 10000 WHERE id % 5 = 2")
    other.execute(f"DELETE FROM {table} WHERE id % 5 = 3")
    other.execute(f"INSERT INTO {table} SELECT id + 50000, key FROM {table} WHERE id > 0")

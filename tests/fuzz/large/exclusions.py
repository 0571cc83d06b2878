"""A table with the same exclusion constraint twice: by GiST and by an rtree index."""

from random import Random

from fuzz.drafts import Statement
from fuzz.keys import Key

SLOTS = 1500
WITHOUT_RTREE = "ALTER TABLE slots DROP CONSTRAINT by_rtree"
WITHOUT_GIST = "ALTER TABLE slots DROP CONSTRAINT by_gist"


def exclusive_slots(key: Key, rng: Random) -> tuple[list[str], Statement]:
    """The steps that make the table, and an insert that conflicts with none of its rows."""
    floors, conflict = rng.choice([1, 10, 500]), f"p WITH {rng.choice(key.conflicts)}"
    cell = f"(i / {floors})"
    value = rng.choice(key.values.sized).format(x=f"{cell} % 40", y=f"{cell} / 40", r=0.3)
    by_rtree = by_gist = conflict
    if floors > 1:
        by_rtree += ", floor WITH ="
        # Not every server has btree_gist.
        by_gist += ", int4range(floor, floor + 1) WITH &&"

    def insert(rows: str) -> str:
        return f"INSERT INTO slots SELECT {value}, i % {floors} FROM generate_series({rows}) i"

    steps = [
        f"CREATE TABLE slots (p {key.values.name}, floor int)",
        insert(f"1, {SLOTS}"),
        f"ALTER TABLE slots ADD CONSTRAINT by_gist EXCLUDE USING gist ({by_gist})",
        f"ALTER TABLE slots ADD CONSTRAINT by_rtree EXCLUDE USING rtree ({by_rtree})",
    ]
    return steps, Statement(insert(f"{SLOTS + 1}, {SLOTS + 20}"))

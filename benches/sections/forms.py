"""Small changes to the nearest-neighbour query, and the buffers that one statement then reads."""

from collections.abc import Iterator, Mapping

import numpy as np

from .. import datasets, probing
from ..figures import GIST, OURS, Figure, Target
from ..lab import Index, Lab
from ..race import analyzed, buffers, require_agreement, require_scans

WORST = f"{OURS}, worst origin"
ORIGINS = 50
# A circle of this radius lies within the data and holds a fifth of the rows.
DEEP = 64
# What follows FROM, with {d} for the distance, and the most buffers allowed.
FORMS = {
    "nearest": ("ORDER BY {d}", 100),
    "farthest": ("ORDER BY {d} DESC", 100),
    "tie-breaker": ("ORDER BY {d}, id", 100),
    "radius that holds about five rows": ("WHERE {d} < 0.32 ORDER BY {d}", 100),
    "ring": (f"WHERE {{d}} BETWEEN {DEEP} AND {DEEP + 1} ORDER BY {{d}}", 400),
    "deep page": (f"WHERE ({{d}}, id) > ({DEEP}, 0) ORDER BY {{d}}, id", 400),
}
CATEGORIES = 1000


def forms(lab: Lab) -> Iterator[Figure]:
    table = datasets.uniform(lab)
    indexes = {OURS: lab.index(table, "rtree"), GIST: probing.search_index(lab, table, "gist")}
    for work, (clauses, limit) in FORMS.items():
        yield _figure(lab, work, indexes, clauses, limit)

    # A category's share of the rows is inversely proportional to its number.
    category = f"floor(power({CATEGORIES}, random()))::int AS category"
    table = lab.table("categorised", f"SELECT id, p, {category} FROM {table}")
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS btree_gist")
    indexes = {n: lab.index(table, probing.METHODS[n], "(p, category)") for n in (OURS, GIST)}
    rarest = lab.scalar(f"SELECT max(category) FROM {table}")
    for work, wanted in (("rare category", rarest), ("absent category", CATEGORIES + 1)):
        yield _figure(lab, work, indexes, f"WHERE category = {wanted} ORDER BY {{d}}", 100)


def _figure(lab: Lab, work: str, indexes: Mapping[str, Index], clauses: str, limit: int) -> Figure:
    """All take the first origin. GiST, which may read the whole table for one, takes no more."""
    table = indexes[OURS].table
    distances = [
        f"(p <-> point({x}, {y}))"
        for x, y in np.random.default_rng(0).uniform(-25, 25, (lab.sized(ORIGINS), 2))
    ]
    queries = [
        f"SELECT id, {d} AS d FROM {table} {clauses.format(d=d)} LIMIT 10" for d in distances
    ]
    read: dict[str, float] = {}
    answers = {}
    for name, index in indexes.items():
        with lab.only([index]):
            digest = f"SELECT count(*), coalesce(sum(d), 0) FROM ({queries[0]}) found"
            answers[name] = np.array(lab.db.execute(digest).fetchall(), dtype=np.float64)
            read[name] = buffers(analyzed(lab, queries[0]))
    require_agreement(answers)
    with lab.only([indexes[OURS]]):
        plans = [analyzed(lab, query) for query in queries]
    if not lab.quick:  # On a tiny table, a sequential scan may be the right plan.
        for plan in plans:
            require_scans(plan, [indexes[OURS]])
    read[WORST] = max(map(buffers, plans))
    caption = "One statement with `LIMIT 10`, buffers"
    return Figure(caption, work, read, Target("at most", limit), subject=WORST)

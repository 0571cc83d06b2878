"""Nearest rows as frameworks ask for them: ordered by a distance function, not by `<->`."""

from collections.abc import Iterator

import numpy as np

from .. import datasets
from ..figures import OURS, POSTGIS, Figure, Target, microseconds_each, scaled
from ..lab import Lab
from ..race import Numbers, Query, analyzed, buffers, race

# Few, because with GiST each one sorts the whole table.
PROBES = 5
FUNCTIONS = {"geography": "ST_Distance", "geometry": "ST_DistanceSphere"}


class Unaided(Query):
    """A query whose plan is free to ignore its indexes."""

    def answer(self) -> Numbers:
        with self.lab.only(self.indexes):
            rows = self.lab.db.execute(self.checked or self.timed).fetchall()
        return np.array(rows, dtype=np.float64)


def spellings(lab: Lab) -> Iterator[Figure]:
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS nearest_postgis CASCADE")
    races = {f"`{name}` on `{kind}`": _queries(lab, kind, name) for kind, name in FUNCTIONS.items()}
    caption = "`ORDER BY` a function, places, k = 10"
    for work, queries in races.items():
        times = microseconds_each(race(lab, queries), PROBES)
        yield Figure(f"{caption}, µs a probe", work, times, Target("beats", 500))
    for work, queries in races.items():
        counts = scaled({name: _buffers(query) for name, query in queries.items()}, 1 / PROBES)
        yield Figure(f"{caption}, buffers a probe", work, counts, Target("at most", 100))


def _queries(lab: Lab, kind: str, function: str) -> dict[str, Query]:
    places = datasets.places(lab)
    table = _on_wgs84(lab, places, kind)
    probes = _on_wgs84(lab, datasets.probes(lab, places, PROBES), kind)
    search = f"SELECT {function}(t.p, q.p) AS d FROM {table} t ORDER BY d LIMIT 10"
    statement = f"SELECT q.id, d FROM {probes} q, LATERAL ({search}) n ORDER BY q.id, d"
    return {
        OURS: Query(lab, statement, statement, [lab.index(table, "rtree")]),
        POSTGIS: Unaided(lab, statement, statement, [lab.index(table, "gist")]),
    }


def _on_wgs84(lab: Lab, table: str, kind: str) -> str:
    """The same rows in a column whose type names its SRID, as frameworks declare it."""
    column = f"ST_SetSRID(p::geometry, 4326)::{kind}(Point, 4326)"
    return lab.table(f"{table}_{kind}_4326", f"SELECT id, {column} AS p FROM {table}")


def _buffers(query: Query) -> int:
    with query.lab.only(query.indexes):
        return buffers(analyzed(query.lab, query.timed))

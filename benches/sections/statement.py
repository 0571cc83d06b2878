"""One small statement at a time, from a loop inside the server, so with no round trip."""

import contextlib
import math
import statistics
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .. import datasets, probing
from ..figures import GIST, OURS, POSTGIS, SPGIST, Figure, Target, microseconds_each, scaled
from ..lab import Index, Lab
from ..race import Numbers, race

BTREE = "B-tree"
STATEMENTS = 3000
# The contenders are close, so it takes more rounds than elsewhere to tell them apart.
ROUNDS = 21
CONNECTIONS = 15
# Over the row `t`, and an origin `o` of the column's type.
PLANNED = {
    "point": {
        "nearest 10": "ORDER BY t.p <-> o LIMIT 10",
        "radius": "WHERE t.p <@ circle(o, 0.1)",
        "window": "WHERE t.p <@ box(o - point(0.1, 0.1), o + point(0.1, 0.1))",
    },
    "geometry": {
        "nearest 10": "ORDER BY t.p <-> o LIMIT 10",
        "radius": "WHERE ST_DWithin(t.p, o, 0.1)",
        "window": "WHERE t.p && ST_Expand(o, 0.1)",
    },
}
# SP-GiST has no operator for a circle, so it is given a box as well.
SPGIST_RADIUS = f"{PLANNED['point']['window']} AND t.p <@ circle(o, 0.1)"


@dataclass(frozen=True)
class Loop:
    """Runs `SELECT id FROM table t search` for each origin, and must read `index` for it."""

    lab: Lab
    index: Index
    origins: str
    search: str
    plans: str

    def seconds(self) -> float:
        with self.lab.only([self.index], {"plan_cache_mode": f"force_{self.plans}_plan"}):
            origin_type = self.lab.scalar(f"SELECT pg_typeof(p)::text FROM {self.origins} LIMIT 1")
            before = self._scans()
            seconds = self.lab.seconds(
                f"""DO $$ DECLARE o {origin_type}; BEGIN FOR o IN SELECT p FROM {self.origins} LOOP
                    PERFORM id FROM {self.index.table} t {self.search}; END LOOP; END $$"""
            )
            if self._scans() - before != datasets.row_count(self.lab, self.origins):
                raise AssertionError(f"{self.index.name} was not scanned for each {self.search}")
        return seconds

    def answer(self) -> Numbers | None:
        self.lab.warm(self.index)
        self.seconds()
        if "btree" in self.index.name:
            return None
        rows = f"SELECT t.p <-> o AS d FROM {self.index.table} t {self.search}"
        origins = f"(SELECT p AS o FROM {self.origins}) origins"
        found = f"SELECT count(*), sum(d) FROM {origins}, LATERAL ({rows}) n"
        with self.lab.only([self.index]):
            return np.array(self.lab.db.execute(found).fetchall(), dtype=np.float64)

    def _scans(self) -> int:
        return int(
            self.lab.scalar("SELECT pg_stat_get_xact_numscans(%s::regclass)", [self.index.name])
        )


def statement(lab: Lab) -> Iterator[Figure]:
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS nearest_postgis CASCADE")
    places, count = datasets.places(lab), lab.sized(STATEMENTS)
    origins = datasets.probes(lab, places, count)
    indexes = {name: probing.search_index(lab, places, it) for name, it in probing.METHODS.items()}
    by_x = lab.index(
        lab.table("places_by_x", f"SELECT id, p[0] AS x, p[1] AS y FROM {places}"), "btree", "(x)"
    )
    for k in (1, 10):
        nearest = f"ORDER BY t.p <-> o LIMIT {k}"
        loops = {
            name: Loop(lab, indexes[name], origins, nearest, "generic") for name in (OURS, SPGIST)
        }
        loops[BTREE] = Loop(lab, by_x, origins, f"WHERE x >= o[0] ORDER BY x LIMIT {k}", "generic")
        yield Figure(
            "One statement under a generic plan, places, µs",
            f"k = {k}",
            microseconds_each(race(lab, loops, math.inf, ROUNDS), count),
            Target("within", 1.15),
            against=(BTREE,),
        )
    geometry = datasets.as_postgis(lab, places)
    theirs = {
        f"{POSTGIS} {name}": probing.search_index(lab, geometry, probing.METHODS[name])
        for name in (GIST, SPGIST)
    }
    columns = {
        "point": (indexes, origins),
        "geometry": (
            {OURS: lab.index(geometry, "rtree"), **theirs},
            datasets.as_postgis(lab, origins),
        ),
    }
    for kind, (contenders, table) in columns.items():
        for work, search in PLANNED[kind].items():
            loops = {
                name: Loop(lab, index, table, search, "custom")
                for name, index in contenders.items()
                if "ORDER" not in search or name != f"{POSTGIS} {SPGIST}"  # It has no `<->`.
            }
            if (kind, work) == ("point", "radius"):
                loops[SPGIST] = replace(loops[SPGIST], search=SPGIST_RADIUS)
            values = microseconds_each(race(lab, loops, math.inf, ROUNDS), count)
            yield Figure(
                f"One statement planned each time, places, `{kind}`, µs",
                work,
                values,
                Target("beats", 1),
            )
    yield Figure(
        "A connection's first statement, ms", "nearest 10", scaled(_first_statements(lab), 1e3)
    )


def _first_statements(lab: Lab) -> dict[str, float]:
    """Each has a table of its own, since no transaction can hide an index from a new connection."""
    tables: Mapping[str, str] = {
        name: lab.index(lab.table(f"places_for_{it}", f"TABLE {datasets.places(lab)}"), it).table
        for name, it in probing.METHODS.items()
    }
    taken: dict[str, list[float]] = {name: [] for name in tables}
    for _ in range(lab.sized(CONNECTIONS)):
        for name, table in tables.items():
            with contextlib.closing(lab.connect()) as db:
                start = time.perf_counter()
                db.execute(
                    f"SELECT id FROM {table} ORDER BY p <-> point(2, 48) LIMIT 10"
                ).fetchall()
                taken[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds) for name, seconds in taken.items()}

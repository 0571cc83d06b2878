"""`ORDER BY` distance on a point column."""

from collections.abc import Iterator

from scipy.spatial import cKDTree

from .. import datasets, probing
from ..figures import OURS, POSTGIS, Figure, Target, microseconds_each
from ..lab import Lab
from ..race import Contender, race

SPEED_UP_FOR_K = {1: 3, 10: 2, 100: 1.5}


def nearest(lab: Lab) -> Iterator[Figure]:
    for table in datasets.uniform_and_places(lab):
        tree = cKDTree(probing.coordinates(lab, table))
        for k, speed_up in SPEED_UP_FOR_K.items():
            probes, count = probing.probes_for(lab, table, k)
            limits: dict[str, Contender] = {
                probing.FLOOR: probing.floor(lab, table, probes, k),
                probing.SCIPY: probing.KdTree(tree, probing.coordinates(lab, probes), k),
            }
            seconds = race(lab, {**probing.all_indexes(lab, table, probes, k), **limits})
            yield Figure(
                "`ORDER BY <->`, µs a probe",
                f"{table}, k = {k}",
                microseconds_each(seconds, count),
                Target("beats", speed_up),
            )


def grown(lab: Lab) -> Iterator[Figure]:
    for table in datasets.uniform_and_places(lab):
        copy = lab.table(f"{table}_grown", f"TABLE {table} LIMIT 0")
        indexes = {"grown": lab.index(copy, "rtree")}
        lab.db.execute(f"INSERT INTO {copy} TABLE {table}")
        lab.db.execute(f"VACUUM ANALYZE {copy}")
        indexes["packed"] = lab.index(copy, "rtree", label="packed")
        for k in SPEED_UP_FOR_K:
            probes, count = probing.probes_for(lab, table, k)
            seconds = race(lab, probing.laterals(lab, indexes, probes, k))
            yield Figure(
                "An index grown by inserts alone, µs a probe",
                f"{table}, k = {k}",
                microseconds_each(seconds, count),
                Target("within", 1.5),
                subject="grown",
                against=("packed",),
            )


def covering(lab: Lab) -> Iterator[Figure]:
    """PostGIS is absent: its index is lossy, so it cannot scan the index alone."""
    for table in datasets.uniform_and_places(lab):
        probes, count = probing.probes_for(lab, table, 10)
        queries = {
            name: probing.lateral(
                lab,
                probing.search_index(lab, table, method, "(p) INCLUDE (id)"),
                probes,
                10,
                scan="Index Only Scan",
            )
            for name, method in probing.METHODS.items()
        }
        yield Figure(
            "Index-only scans with `INCLUDE (id)`, µs a probe",
            f"{table}, k = 10",
            microseconds_each(race(lab, queries), count),
            Target("beats", 3),
        )


def sphere(lab: Lab) -> Iterator[Figure]:
    for table in datasets.uniform_and_places(lab):
        count = lab.sized(1500)
        probes = datasets.probes(lab, table, count)
        geography = lab.index(datasets.as_postgis(lab, table, "geography"), "gist")
        queries = {
            OURS: probing.lateral(lab, lab.index(table, "rtree"), probes, 10, "<~>"),
            POSTGIS: probing.lateral(
                lab, geography, datasets.as_postgis(lab, probes, "geography"), 10
            ),
        }
        yield Figure(
            "`ORDER BY <~>` beside PostGIS's `geography`, µs a probe",
            f"{table}, k = 10",
            microseconds_each(race(lab, queries), count),
            Target("beats", 20),
        )

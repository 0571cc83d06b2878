"""`knn_join` against the `LATERAL` query on the same probes."""

from collections.abc import Iterator

from scipy.spatial import cKDTree

from .. import datasets, probing
from ..figures import Figure, Target, microseconds_each
from ..lab import Lab
from ..race import Query, race

JOIN = "`knn_join`"
PROBES = 30_000


def join(lab: Lab) -> Iterator[Figure]:
    for table in datasets.uniform_and_places(lab):
        count = lab.sized(PROBES)
        probes = datasets.probes(lab, table, count)
        call = f"knn_join(NULL::{probes}, NULL::{table}, 10)"
        contenders = probing.all_indexes(lab, table, probes, 10)
        contenders[JOIN] = Query(
            lab,
            f"SELECT sum((neighbor).id) FROM {call}",
            f"""SELECT sum(distance), max(distance) FROM {call}
                WHERE (item).id <= {probing.CHECKED_PROBES}
                GROUP BY (item).id ORDER BY (item).id""",
            [lab.index(table, "rtree")],
        )
        tree = cKDTree(probing.coordinates(lab, table))
        contenders[probing.SCIPY] = probing.KdTree(tree, probing.coordinates(lab, probes), 10)
        yield Figure(
            "Joining each probe to its 10 nearest rows, µs a probe",
            table,
            microseconds_each(race(lab, contenders, seconds_each=2), count),
            Target("beats", 3),
            subject=JOIN,
        )

"""What putting the table in the index's order gains."""

from collections.abc import Iterator

from .. import datasets, probing
from ..figures import GIST, OURS, Figure, microseconds_each, scaled
from ..lab import Lab
from ..race import race
from .window import SCANS, WINDOW_ROWS, rows_inside, squares

CLUSTERED = f"{OURS}, clustered"
K = 100


def cluster(lab: Lab) -> Iterator[Figure]:
    table = datasets.uniform(lab)
    indexes, seconds = {OURS: lab.index(table, "rtree")}, {}
    for name in (OURS, GIST):
        method = probing.METHODS[name]
        copy = lab.table(f"{table}_clustered_by_{method}", f"TABLE {table}")
        # The default build, since `CLUSTER` rebuilds the index.
        index = indexes[f"{name}, clustered"] = lab.index(copy, method)
        seconds[name] = lab.seconds(f"CLUSTER {copy} USING {index.name}")
        lab.db.execute(f"VACUUM ANALYZE {copy}")
        if name == GIST:
            lab.db.execute(f"ALTER INDEX {index.name} SET (buffering = on)")
            lab.db.execute(f"REINDEX INDEX {index.name}")
    yield Figure("`CLUSTER`, ms", table, scaled(seconds, 1000))

    probes, count = probing.probes_for(lab, table, K)
    windows = squares(lab, table, probes)
    searches = {f"k = {K}": probing.laterals(lab, indexes, probes, K)}
    for scan in SCANS:
        searches[f"a window of about {WINDOW_ROWS} rows, {scan.lower()}"] = {
            name: rows_inside(lab, index, windows, scan, "t.p <@ q.p")
            for name, index in indexes.items()
        }
    for work, queries in searches.items():
        times = microseconds_each(race(lab, queries), count)
        read = {name: query.buffers() / count for name, query in queries.items()}
        for unit, costs in (("µs", times), ("buffers", read)):
            caption = f"Before and after `CLUSTER`, {unit} a search"
            yield Figure(caption, work, costs, subject=CLUSTERED, against=(OURS,))

"""All rows inside a box."""

from collections.abc import Iterator

from .. import datasets, probing
from ..figures import POSTGIS, Figure, Target, microseconds_each
from ..lab import Index, Lab
from ..race import Query, race

WINDOW_ROWS = 100
SCANS = {
    "Index Scan": {"enable_bitmapscan": "off"},
    "Bitmap Index Scan": {"enable_indexscan": "off"},
}


def window(lab: Lab) -> Iterator[Figure]:
    for table in datasets.uniform_and_places(lab):
        count = lab.sized(1000)
        windows = squares(lab, table, datasets.probes(lab, table, count))
        geometry = datasets.as_postgis(lab, table)
        outlines = lab.table(
            f"{windows}_geometry", f"SELECT id, polygon(p)::geometry AS p FROM {windows}"
        )
        for scan in SCANS:
            queries = {
                name: rows_inside(
                    lab, probing.search_index(lab, table, method), windows, scan, "t.p <@ q.p"
                )
                for name, method in probing.METHODS.items()
            }
            for name, method in probing.METHODS.items():
                if method != "rtree":
                    # `&&` is PostGIS's fastest test, but rounds to float4: it is only timed.
                    index = probing.search_index(lab, geometry, method)
                    exact = "ST_Intersects(t.p, q.p)"
                    query = rows_inside(lab, index, outlines, scan, "t.p && q.p", exact)
                    queries[f"{POSTGIS} {name}"] = query
            yield Figure(
                f"A window of about {WINDOW_ROWS} rows, µs a window",
                f"{table}, {scan.lower()}",
                microseconds_each(race(lab, queries), count),
                Target("beats", 1),
            )


def squares(lab: Lab, table: str, centres: str) -> str:
    """Squares with the area of the circle that holds WINDOW_ROWS rows around each centre."""
    lab.index(table, "rtree")
    return lab.table(
        f"{table}_windows",
        f"""SELECT q.id, box(q.p - point(half, half), q.p + point(half, half)) AS p
            FROM {centres} q, LATERAL (
                SELECT (t.p <-> q.p) * sqrt(pi()) / 2 AS half FROM {table} t
                ORDER BY t.p <-> q.p OFFSET {WINDOW_ROWS} LIMIT 1) reach""",
    )


def rows_inside(
    lab: Lab, index: Index, windows: str, scan: str, test: str, exact: str = ""
) -> Query:
    def rows(condition: str) -> str:
        # OFFSET keeps the planner from turning the join around.
        search = f"SELECT id FROM {index.table} t WHERE {condition} OFFSET 0"
        return f"FROM {windows} q, LATERAL ({search}) n"

    return Query(
        lab,
        f"SELECT sum(n.id) {rows(test)}",
        f"SELECT count(*), sum(n.id) {rows(exact or test)} GROUP BY q.id ORDER BY q.id",
        [index],
        scan,
        SCANS[scan],
    )

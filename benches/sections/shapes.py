"""Nearest rows of columns that are not plain points: PostgreSQL's shapes and PostGIS's types."""

from collections.abc import Iterator

from .. import datasets, probing
from ..figures import GIST, OURS, POSTGIS, SPGIST, Figure, Target, microseconds_each
from ..lab import Index, Lab
from ..race import race

PROBES = 1000
SCATTERED_ROWS = 100_000
# From a polygon `p`.
SHAPES = {"box": "box(p)", "circle": "circle(p)", "polygon": "p"}


def shapes(lab: Lab) -> Iterator[Figure]:
    for polygons, probes in _polygon_tables(lab):
        for kind, shape in SHAPES.items():
            table = lab.table(f"{polygons}_{kind}", f"SELECT id, {shape} AS p FROM {polygons}")
            indexes = {
                name: lab.index(table, method)
                for name, method in probing.METHODS.items()
                if (name, kind) != (SPGIST, "circle")  # It has no such operator class.
            }
            yield Figure(
                "Nearest shapes, k = 10, µs a probe",
                f"{polygons}, `{kind}`",
                _per_probe(lab, indexes, probes),
                Target("beats", 1.5),
                against=(GIST,),
            )


def postgis(lab: Lab) -> Iterator[Figure]:
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS nearest_postgis CASCADE")

    def figure(work: str, theirs: Index, probes: str, speed_up: float) -> Figure:
        indexes = {OURS: lab.index(theirs.table, "rtree"), POSTGIS: theirs}
        values = _per_probe(lab, indexes, probes)
        return Figure(
            "PostGIS columns, k = 10, µs a probe", work, values, Target("beats", speed_up)
        )

    for table in datasets.uniform_and_places(lab):
        probes = datasets.probes(lab, table, lab.sized(2 * PROBES))
        theirs = probing.search_index(lab, datasets.as_postgis(lab, table), "gist")
        yield figure(f"{table}, `geometry`", theirs, datasets.as_postgis(lab, probes), 4)
        theirs = lab.index(datasets.as_postgis(lab, table, "geography"), "gist")
        origins = datasets.as_postgis(lab, probes, "geography")
        yield figure(f"{table}, `geography`", theirs, origins, 10)
    for polygons, probes in _polygon_tables(lab):
        whole = polygons == datasets.counties(lab)
        table = datasets.whole_counties(lab) if whole else datasets.as_postgis(lab, polygons)
        theirs = probing.search_index(lab, table, "gist")
        yield figure(f"{polygons}, polygons", theirs, datasets.as_postgis(lab, probes), 1.5)


def _polygon_tables(lab: Lab) -> Iterator[tuple[str, str]]:
    """Each table of polygons, with its probes."""
    count = lab.sized(PROBES)
    towns = datasets.american(lab, datasets.places(lab), count)
    yield datasets.counties(lab), datasets.probes(lab, towns, count)
    hexagon = f"polygon(6, circle({datasets.RANDOM_POINT}, 0.05 + random() * 0.3))"
    origins = datasets.generated(lab, "hexagon_probes", datasets.RANDOM_POINT, PROBES)
    yield datasets.generated(lab, "hexagons", hexagon, SCATTERED_ROWS), origins


def _per_probe(lab: Lab, indexes: dict[str, Index], probes: str) -> dict[str, float]:
    seconds = race(lab, probing.laterals(lab, indexes, probes, 10))
    return microseconds_each(seconds, datasets.row_count(lab, probes))

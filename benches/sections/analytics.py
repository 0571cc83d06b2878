"""Analysts' joins in plain SQL on `geometry` columns, beside the engines that they export to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import psycopg

from .. import analytic_tables, engines, probing
from ..engines import EngineQuery
from ..figures import DUCKDB, ENGINES, OURS, POSTGIS, SEDONADB, Figure, Target, scaled
from ..lab import Index, Lab
from ..race import Contender, Numbers, Query, race

CAPTION = "Joins on `geometry`, one core, ms"
JOIN = "`knn_join`"
TWO_CORES = "rtree, two cores"
SPATIAL_JOIN = "Spatial Join"
K = 5


@dataclass(frozen=True)
class FreeJoin:
    """The planner may use any of `indexes`, and must use one, or the join that an rtree offers."""

    lab: Lab
    timed: str
    checked: str
    indexes: Sequence[Index]
    workers: int = 0

    def run(self, query: str, timeout: float = math.inf) -> tuple[Numbers, float]:
        milliseconds = 0 if timeout == math.inf else math.ceil(timeout * 1e3)
        settings = {"max_parallel_workers_per_gather": self.workers}
        with self.lab.only(self.indexes, settings, self.tables):
            plan = str(self.lab.db.execute(f"EXPLAIN {query}").fetchall())
            if not any(name in plan for name in (SPATIAL_JOIN, *(it.name for it in self.indexes))):
                raise AssertionError(f"no index is read by {plan}")
            self.lab.db.execute(f"SET LOCAL statement_timeout = {milliseconds}")
            rows, seconds = self.lab.timed_rows(query)
        return np.array(rows, dtype=np.float64), seconds

    @property
    def tables(self) -> list[str]:
        return [table for table in TABLES if f" {table} " in self.timed]

    def answer(self) -> Numbers:
        return self.run(self.checked)[0]

    def seconds(self) -> float:
        return self.run(self.timed)[1]


TABLES = ("trips", "buildings", "visits", "us_places", "detailed_counties")


class BestOf:
    """The quickest of several ways. They are so slow that each runs once, while it leads."""

    def __init__(self, joins: Sequence[FreeJoin]) -> None:
        self.best, self.rows = math.inf, None
        for join in joins:
            try:
                rows, self.best = join.run(join.timed, self.best)
            except psycopg.errors.QueryCanceled:
                continue
            self.rows = rows if join.checked == join.timed else None

    def answer(self) -> Numbers | None:
        return self.rows

    def seconds(self) -> float:
        return self.best


def analytics(lab: Lab) -> Iterator[Figure]:
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS nearest_postgis CASCADE")
    trips, buildings = analytic_tables.trips(lab), analytic_tables.buildings(lab)
    visits, places = analytic_tables.visits(lab), analytic_tables.american_places(lab)
    counties = analytic_tables.counties(lab)
    copies = {table: engines.exported(lab, table) for table in TABLES}
    duck, sedona = engines.duck(copies), engines.sedona(copies)
    close = Target("within", 1.5)
    # DuckDB would take `a.id < b.id` for the join's condition, and try every pair.
    overlap = "ST_Intersects(a.p, b.p) AND a.id - b.id < 0"
    near_a_building, ahead = "ST_DWithin(a.p, b.p, 0.0045)", Target("beats", 1)

    for work, a, b, condition, target in [
        ("Trips within 0.0045° of a building", trips, buildings, near_a_building, ahead),
        ("Visits within 0.1° of a place", visits, places, "ST_DWithin(a.p, b.p, 0.1)", close),
        ("Buildings that overlap", buildings, buildings, overlap, close),
        ("The county of each visit", visits, counties, "ST_Contains(b.p, a.p)", close),
    ]:
        query = f"SELECT count(*), sum(a.id), sum(b.id) FROM {a} a JOIN {b} b ON {condition}"
        ours = FreeJoin(lab, query, query, [lab.index(table, "rtree") for table in {a, b}])
        theirs = [
            replace(ours, indexes=[probing.search_index(lab, table, method)])
            for table in dict.fromkeys((a, b))
            for method in ("gist", "spgist")
        ]
        contenders: dict[str, Contender] = {
            OURS: ours,
            POSTGIS: BestOf(theirs),
            SEDONADB: EngineQuery(sedona, query, query),
            DUCKDB: EngineQuery(duck, query, query),
            TWO_CORES: replace(ours, workers=1),
        }
        yield Figure(
            CAPTION, work, scaled(race(lab, contenders, 1.5), 1e3), target, against=ENGINES
        )

    for work, a, b, speed_up, over_lateral in [
        (f"Each trip's {K} nearest buildings", trips, buildings, 2.5, None),
        (f"Each visit's {K} nearest places", visits, places, 3, Target("beats", 1)),
    ]:
        times = scaled(race(lab, _nearest(lab, a, b, sedona), 1.5), 1e3)
        yield Figure(
            CAPTION, f"{work}, `LATERAL`", times, Target("beats", speed_up), against=ENGINES
        )
        pair = {name: times[name] for name in (JOIN, OURS)}
        yield Figure(CAPTION, f"{work}, {JOIN}", pair, over_lateral, JOIN, (OURS,))


def _nearest(lab: Lab, a: str, b: str, sedona: engines.Engine) -> dict[str, Contender]:
    """Ties may be broken in any way, so the answers are compared by their distances."""
    timed, checked = "SELECT count(*), sum(b.id)", "SELECT count(*), sum(ST_Distance(a.p, b.p))"

    def lateral(columns: str) -> str:
        return f"FROM {a} a, LATERAL (SELECT {columns} FROM {b} t ORDER BY t.p <-> a.p LIMIT {K}) b"

    ours = FreeJoin(
        lab, f"{timed} {lateral('id')}", f"{checked} {lateral('p')}", [lab.index(b, "rtree")]
    )
    call = f"FROM knn_join(NULL::{a}, NULL::{b}, {K})"
    join = f"FROM {a} a JOIN {b} b ON ST_KNN(a.p, b.p, {K}, false)"
    return {
        OURS: ours,
        POSTGIS: BestOf([replace(ours, indexes=[probing.search_index(lab, b, "gist")])]),
        SEDONADB: EngineQuery(sedona, f"{timed} {join}", f"{checked} {join}"),
        JOIN: Query(
            lab,
            f"SELECT count(*), sum((neighbor).id) {call}",
            f"SELECT count(*), sum(distance) {call}",
            [lab.index(a, "rtree"), lab.index(b, "rtree")],
        ),
    }

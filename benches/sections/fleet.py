"""Tracks that arrive in time order, and the vehicles that were nearest in one minute."""

import math
from collections.abc import Iterator
from functools import partial

from ..figures import GIST, OURS, Figure, Target, microseconds_each
from ..lab import Index, Lab
from ..race import Query, in_turn, race

VEHICLES = 1000
REPORTS = 300
SECONDS_APART = 10
BATCHES = 5
PROBES = 500
START = "timestamptz '2024-01-01 UTC'"
# GiST clusters by its first column, so it runs with either first.
INDEXES = {
    OURS: ("rtree", "(p, at)"),
    f"{GIST} (p, at)": ("gist", "(p, at)"),
    f"{GIST} (at, p)": ("gist", "(at, p)"),
}
# What a few rows have in place of their time.
ODD_TIMES = {
    "": "at",
    ", one NULL and 1% infinite": (
        "CASE WHEN id = 1 THEN NULL WHEN id % 101 = 0 THEN 'infinity' ELSE at END"
    ),
}


def fleet(lab: Lab) -> Iterator[Figure]:
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS btree_gist")
    count = 1 if lab.quick else BATCHES
    tracks, rows = _tracks(lab), lab.sized(VEHICLES) * REPORTS // count
    end = f"{START} + interval '{REPORTS * SECONDS_APART} s'"
    probes = lab.table(
        "fleet_probes",
        f"""SELECT id, point(random(), random()) AS p, {end} AS now,
                   {end} - random() * interval '{REPORTS * SECONDS_APART - 60} s' AS earlier
            FROM generate_series(1, {lab.sized(PROBES)}) id""",
    )
    for variant, (note, time) in enumerate(ODD_TIMES.items()):
        batches = [
            lab.table(
                f"tracks_{variant}_part_{n}",
                f"SELECT id, p, {time} AS at FROM {tracks} WHERE (id - 1) / {rows} = {n}",
            )
            for n in range(count)
        ]
        indexes, runs = {}, {}
        for number, (name, (method, columns)) in enumerate(INDEXES.items()):
            table = lab.table(f"fleet_{variant}_{number}", f"TABLE {tracks} LIMIT 0")
            indexes[name] = lab.index(table, method, columns)
            runs[name] = partial(_append, lab, table, iter(batches))
        seconds = in_turn(lab, runs, count, math.inf)
        caption = f"{VEHICLES:,} vehicles that report every {SECONDS_APART} s{note}"
        target = Target("within", 1.5)
        yield Figure(caption, "`INSERT`, µs a row", microseconds_each(seconds, rows), target)
        for index in indexes.values():
            lab.db.execute(f"VACUUM ANALYZE {index.table}")
        for work, until in (("the last minute", "now"), ("an earlier minute", "earlier")):
            queries = {name: _nearest(lab, index, probes, until) for name, index in indexes.items()}
            times = microseconds_each(race(lab, queries), lab.sized(PROBES))
            yield Figure(caption, f"10 nearest in {work}, µs a probe", times, target)
            read = {name: query.buffers() / lab.sized(PROBES) for name, query in queries.items()}
            yield Figure(caption, f"10 nearest in {work}, buffers a probe", read, target)


def _tracks(lab: Lab) -> str:
    """Each vehicle drives round a circle of its own in the unit square."""
    vehicles = lab.sized(VEHICLES)
    return lab.table(
        "tracks",
        f"""WITH vehicles AS MATERIALIZED (
                SELECT v, point(random(), random()) AS centre, 0.02 + random() * 0.2 AS radius,
                       random() * 2 * pi() AS phase
                FROM generate_series(1, {vehicles}) v)
            SELECT report * {vehicles} + v AS id,
                   centre + point(radius * cos(angle), radius * sin(angle)) AS p,
                   {START} + (report + v / {vehicles}.0) * interval '{SECONDS_APART} s' AS at
            FROM generate_series(0, {REPORTS - 1}) report, vehicles,
                 LATERAL (SELECT phase + report * 0.003 / radius AS angle) heading
            ORDER BY id""",
    )


def _append(lab: Lab, table: str, batches: Iterator[str]) -> float:
    return lab.seconds(f"INSERT INTO {table} TABLE {next(batches)}")


def _nearest(lab: Lab, index: Index, probes: str, until: str) -> Query:
    search = f"""FROM {index.table} t
        WHERE t.at > q.{until} - interval '1 min' AND t.at <= q.{until}
        ORDER BY t.p <-> q.p LIMIT 10"""
    return Query(
        lab,
        f"SELECT sum(n.id) FROM {probes} q, LATERAL (SELECT id {search}) n",
        f"""SELECT sum(d), max(d) FROM {probes} q, LATERAL (SELECT t.p <-> q.p AS d {search}) n
            GROUP BY q.id ORDER BY q.id""",
        [index],
        "Index Scan",
        {"enable_seqscan": "off", "enable_bitmapscan": "off"},
    )

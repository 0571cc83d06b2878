"""Single statements as a client sees them, through pgbench."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from harness.tools import wait_until

from .. import datasets, probing
from ..figures import Figure, Target, scaled
from ..lab import DATABASE, Index, Lab
from ..race import ROUNDS, in_turn, require_scans

TRANSACTIONS = 3000  # For each client, in each round.
PLANS = 200
NEAREST = "SELECT id FROM {table} ORDER BY p <-> {origin} LIMIT 10"
SCRIPTS = {
    "search": rf"""
        \set x random(-180000000, 180000000) / 1000000.0
        \set y random(-90000000, 90000000) / 1000000.0
        {NEAREST.format(table="{table}", origin="point(:x, :y)")};""",
    "move": r"""
        \set id random(1, {rows})
        \set dx random(-100000, 100000) / 1000000.0
        \set dy random(-100000, 100000) / 1000000.0
        UPDATE {table} SET p = p + point(:dx, :dy) WHERE id = :id;""",
}


class Load:
    """Runs of pgbench on one contender's table. Each script is as likely as the others."""

    def __init__(
        self, lab: Lab, index: Index, scripts: Sequence[str], mode: str, clients: int
    ) -> None:
        self.lab, self.index, self.clients = lab, index, clients
        # For each script, those of each round.
        self.latencies: dict[str, list[list[int]]] = {script: [] for script in scripts}
        self._seeds = itertools.count(1)
        self._folder = lab.cluster.make_folder(f"{index.table}-{len(scripts)}-{mode}-{clients}")
        self._options = ["-n", "-M", mode, f"-c{clients}", f"-j{clients}"]
        self._options += [f"-t{lab.sized(TRANSACTIONS)}", "-l", f"--log-prefix={self._folder}/log"]
        rows = datasets.row_count(lab, index.table)
        for script in scripts:
            (self._folder / script).write_text(SCRIPTS[script].format(table=index.table, rows=rows))
            (self._folder / script).chmod(0o644)
            self._options.append(f"--file={self._folder / script}")

    def __call__(self) -> float:
        """Seconds for each statement, all clients together."""
        expected = self._index_scans()
        seed = f"--random-seed={next(self._seeds)}"
        output = self.lab.cluster.run("pgbench", *self._options, seed, database=DATABASE)
        for rounds in self.latencies.values():
            rounds.append([])
        by_number = [rounds[-1] for rounds in self.latencies.values()]
        for log in self._folder.glob("log.*"):
            for line in log.read_text().splitlines():
                _, _, microseconds, script, *_ = line.split()
                by_number[int(script)].append(int(microseconds))
            log.unlink()
        expected += len(self.latencies["search"][-1])
        # A backend reports its scans as it exits.
        wait_until(lambda: self._index_scans() >= expected, f"scans of {self.index.name}", 10)
        return 1 / float(re.findall(r"^tps = ([\d.]+)", output, re.MULTILINE)[0])

    def _index_scans(self) -> int:
        return int(self.lab.scalar("SELECT pg_stat_get_numscans(%s::regclass)", [self.index.name]))


def clients(lab: Lab) -> Iterator[Figure]:
    source = datasets.uniform(lab)
    indexes = {}
    for name, method in probing.METHODS.items():
        table = lab.table(f"served_by_{method}", f"TABLE {source}")
        lab.warm(lab.index(table, "btree", "(id)"))
        indexes[name] = probing.search_index(lab, table, method)
        lab.warm(indexes[name])

    plans = {name: partial(_planning_seconds, lab, index) for name, index in indexes.items()}
    yield Figure("Planning, µs", "k = 10", scaled(in_turn(lab, plans, PLANS), 1e6))
    for mode, count in itertools.product(("simple", "prepared"), (1, 2)):
        work = f"{mode}, {count} client{'s' * (count - 1)}"
        yield from _figures(lab, "Searches", work, indexes, ["search"], mode, count)
    work = "prepared, 2 clients"
    yield from _figures(lab, "Moves and searches", work, indexes, list(SCRIPTS), "prepared", 2)
    probing.require_same_neighbours(lab, indexes, datasets.probes(lab, source, lab.sized(1000)))


def _planning_seconds(lab: Lab, index: Index) -> float:
    query = NEAREST.format(table=index.table, origin="point(1, 2)")
    [explained] = lab.scalar(f"EXPLAIN (SUMMARY, FORMAT JSON) {query}")
    require_scans(explained["Plan"], [index])
    return float(explained["Planning Time"]) / 1e3


def _figures(
    lab: Lab,
    title: str,
    work: str,
    indexes: Mapping[str, Index],
    scripts: Sequence[str],
    mode: str,
    count: int,
) -> Iterator[Figure]:
    loads = {name: Load(lab, index, scripts, mode, count) for name, index in indexes.items()}
    caption = f"{title} through pgbench, µs"
    seconds = in_turn(lab, loads, ROUNDS, math.inf)
    yield Figure(caption, f"{work}: 1 / throughput", scaled(seconds, 1e6))
    for script, (label, percent) in itertools.product(scripts, {"median": 50, "p99": 99}.items()):
        values = {
            name: float(np.median([np.percentile(it, percent) for it in load.latencies[script]]))
            for name, load in loads.items()
        }
        target = Target("beats", 1) if mode == "prepared" else None
        yield Figure(caption, f"{work}: {label} {script}", values, target)

"""Runs the mixed load on a private server, killing it again and again, and prints the counts."""

import argparse
import random
import sys
import time

from durability.tables import TABLES
from durability.workload import CRASH_SETTINGS, MIXED, Workload
from harness import Cluster, Installation
from support.server_log import LogWatch


def soak(workload: Workload, seconds: float) -> int:
    """Returns the number of crashes survived. It stops at the first failure."""
    crashes, end = 0, time.monotonic() + seconds
    log = LogWatch(workload.cluster)
    while time.monotonic() < end and not workload.failures:
        with workload:
            time.sleep(random.uniform(0.5, 8))
            workload.crash()
        workload.cluster.start()
        crashes += 1
        try:
            log.assert_clean()
            workload.verify()
        except Exception as error:
            workload.failures.append(f"after crash {crashes}: {error!r}")
    return crashes


def report(workload: Workload, seconds: float, crashes: int) -> str:
    """A Markdown table, as docs/maintainers/durability-tests.md has it."""
    done = workload.done
    counts = {
        "Seconds": round(seconds),
        "Write transactions": done["insert"] + done["move"] + done["delete"],
        "Scans compared with a sequential scan": 3 * done["search"] + done["cursor"],
        "`VACUUM` runs": done["vacuum"],
        "`REINDEX` runs": done["rebuild"],
        "`CLUSTER` runs": done["cluster"],
        "`rtree_check` runs beside writers": done["check"],
        "Freed pages seen in use again": workload.pages_reused,
        "Entries seen dropped by inserts": workload.entries_dropped,
        "Crashes": crashes,
        "Operations cut short by a crash": workload.interrupted.total(),
        "Mismatches, lost rows and errors": len(workload.failures),
    }
    rows = [f"| {name} | {count:,} |" for name, count in counts.items()]
    return "\n".join(["| Count | Value |", "|---|---:|", *rows])


def main() -> int:
    parser = argparse.ArgumentParser(prog="make soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="how long to run")
    seconds = parser.parse_args().seconds
    with (
        Installation.with_extension("release") as installation,
        Cluster(installation, CRASH_SETTINGS, initdb=["--data-checksums"]) as cluster,
    ):
        with cluster.create_database("soak") as db:
            workload = Workload(cluster, db, TABLES, (*MIXED, "checkpoint", "rebuild", "cluster"))
        start = time.monotonic()
        crashes = soak(workload, seconds)
        print(report(workload, time.monotonic() - start, crashes))
    print(*workload.failures, sep="\n", end="", file=sys.stderr)
    return 1 if workload.failures else 0


if __name__ == "__main__":
    sys.exit(main())

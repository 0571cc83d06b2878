"""Runs generated statements on a private server, and prints each difference and the counts."""

import argparse
import itertools
import random
import sys
import time
from collections.abc import Iterator

from fuzz import smith
from fuzz.keys import KEYS, Key
from fuzz.large.regret import ROWS, Regrets, regret_round
from fuzz.rounds import Tally, generated_round
from harness import Cluster, Connection, Installation
from support.server_log import LogWatch

ROUND_LENGTH = 200
REGRET_ROUND_LENGTH = 60
# PostGIS's keys have the most operators and odd values, so they get more seeds.
TURNS = {
    "geometry": 6,
    "geography": 2,
    "geography_shapes": 3,
    "lonlat_points": 2,
    "lonlat_shapes": 3,
}


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make fuzz", description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="how long to run")
    parser.add_argument("--statements", type=int, help="run this many, however long they take")
    parser.add_argument("--seed", type=int, default=random.randrange(10**9), help="the first seed")
    parser.add_argument("--key", choices=KEYS, action="append", help="only this type of key")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--sqlsmith", action="store_true", help="run sqlsmith instead")
    instead.add_argument("--regret", action="store_true", help="compare work instead of answers")
    parser.add_argument("--rows", type=int, default=ROWS, help="the size of --regret's tables")
    return parser.parse_args()


def seeded_keys(keys: list[Key], first_seed: int) -> Iterator[tuple[int, Key]]:
    turns = [key for key in keys for _ in range(TURNS.get(key.name, 1))]
    return enumerate(itertools.cycle(turns), first_seed)


def compare(db: Connection, keys: list[Key], options: argparse.Namespace) -> Tally | Regrets:
    tally, end = Regrets() if options.regret else Tally(), time.monotonic() + options.seconds
    for seed, key in seeded_keys(keys, options.seed):
        left = options.statements - tally.statements if options.statements else sys.maxsize
        reported = len(tally.reports)
        if isinstance(tally, Regrets):
            regret_round(key, seed, min(left, REGRET_ROUND_LENGTH), options.rows).run(db, tally)
        else:
            generated_round(key, seed, min(left, ROUND_LENGTH)).run(db, tally)
        print(*tally.reports[reported:], end="", flush=True)
        if tally.statements == options.statements if options.statements else time.monotonic() > end:
            break
    return tally


def main() -> int:
    options = arguments()
    settings = {"autovacuum": "off"} | (smith.SETTINGS if options.sqlsmith else {})
    with (
        Installation.with_extension() as installation,
        Cluster(installation, settings) as cluster,
        cluster.create_database("fuzz") as db,
    ):
        names = options.key or [
            name
            for name, key in KEYS.items()
            if all(map(installation.has_extension, key.requirements))
        ]
        keys = [KEYS[name] for name in names]
        print(f"-- Starting from seed {options.seed}", flush=True)
        if options.sqlsmith:
            smith.prepare(db, keys, options.seed)
            print(smith.run_sqlsmith(cluster, db, options.seed, options.seconds))
            return 0
        tally = compare(db, keys, options)
        print(tally)
        LogWatch(cluster).assert_clean()
        return 1 if tally.reports else 0


if __name__ == "__main__":
    sys.exit(main())

import argparse
import signal
import subprocess
import sys

from harness import Cluster, Connection, Installation, data

from . import database, report

SETTINGS = {"shared_buffers": "512MB", "max_parallel_workers_per_gather": 0, "autovacuum": "off"}
# What a server may come with, and what to create for it.
OPTIONAL = {"postgis": "nearest_postgis", "cube": "nearest_cube", "earthdistance": "earthdistance"}


def load(cluster: Cluster, extensions: set[str]) -> Connection:
    print(f"Loading a private PostgreSQL {cluster.installation.major}.", flush=True)
    db = cluster.create_database("demo", ["nearest", *sorted(OPTIONAL[e] for e in extensions)])
    database.load(db)
    for table, credit in data.CREDITS.items():
        [(count,)] = db.execute(f"SELECT count(*) FROM {table}").fetchall()
        print(f"  {count:7,} rows in {table}: {credit}", flush=True)
    if "postgis" in extensions:
        database.load_postgis(db)
        tables = ", ".join(database.POSTGIS_TABLES)
        print(f"  The same in {tables}, with PostGIS columns geom and geog.", flush=True)
    return db


def open_psql(cluster: Cluster) -> int:
    print("Each table has rtree indexes. The server and its data go when psql ends.", flush=True)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for psql, to cancel a query.
    psql = [str(cluster.installation.bindir / "psql"), "--no-psqlrc"]
    return subprocess.call(psql, env=cluster.client_environment("demo"))


def compare(db: Connection, extensions: set[str]) -> int:
    print("Copying the tables and indexing the copies with GiST, to compare.", flush=True)
    database.load_peers(db, postgis="postgis" in extensions)
    print("Times are medians of warm runs, without planning. A slow query runs only once.")
    faults = report.ask_all(db, extensions)
    for fault in faults:
        print(f"\nFAULT: {fault}", file=sys.stderr)
    if not faults:
        print("\nAll answers agree. `make psql` opens this database; `make bench` measures more.")
    return 1 if faults else 0


def main() -> int:
    parser = argparse.ArgumentParser(description="Questions about real places, on a private server")
    parser.add_argument("--psql", action="store_true", help="open psql instead of asking them")
    arguments = parser.parse_args()

    with (
        Installation.with_extension("release", quiet=True) as server,
        Cluster(server, SETTINGS) as cluster,
    ):
        extensions = set(filter(server.has_extension, OPTIONAL))
        db = load(cluster, extensions)
        return open_psql(cluster) if arguments.psql else compare(db, extensions)


try:
    sys.exit(main())
except subprocess.CalledProcessError as failure:
    sys.exit(failure.returncode)  # The set-up script has said why, and a traceback would bury it.

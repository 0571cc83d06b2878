import argparse
import signal
import subprocess
import sys

from harness import Cluster, Installation, data

from . import database, report

SETTINGS = {"shared_buffers": "512MB", "max_parallel_workers_per_gather": 0, "autovacuum": "off"}


def open_psql(cluster: Cluster) -> int:
    print("Tables: places, airports and counties. The server and its data go when psql ends.")
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for psql, to cancel a query.
    psql = [str(cluster.installation.bindir / "psql"), "--no-psqlrc"]
    return subprocess.call(psql, env=cluster.client_environment("demo"))


def main() -> int:
    parser = argparse.ArgumentParser(description="Questions about real places, on a private server")
    parser.add_argument("--psql", action="store_true", help="open psql instead of asking them")
    arguments = parser.parse_args()

    with Installation.with_extension("release") as server, Cluster(server, SETTINGS) as cluster:
        postgis = server.has_extension("postgis")
        db = cluster.create_database("demo", ["nearest_postgis" if postgis else "nearest"])
        print(f"Loading a private PostgreSQL {server.major}.", flush=True)
        database.load(db)
        for table, credit in data.CREDITS.items():
            [(count,)] = db.execute(f"SELECT count(*) FROM {table}").fetchall()
            print(f"  {count:7,} rows in {table}: {credit}", flush=True)
        if arguments.psql:
            return open_psql(cluster)
        database.load_peers(db, postgis=postgis)
        [(kernels,)] = db.execute("SELECT rtree_kernels()").fetchall()
        print(f"Searches use the {kernels} kernels.")
        print("Times are medians of warm runs, without planning. `make bench` measures in earnest.")
        faults = report.ask_all(db, server)

    for fault in faults:
        print(f"\nFAULT: {fault}", file=sys.stderr)
    if not faults:
        print("\nBoth indexes gave the same answers. `make psql` opens this database.")
    return 1 if faults else 0


sys.exit(main())

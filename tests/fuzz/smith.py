"""Lets sqlsmith loose on indexed tables. It knows no answers, so only the server's log can fail."""

import subprocess
import time
from random import Random

from fuzz.conditions import condition
from fuzz.drafts import Draft
from fuzz.keys import Key
from fuzz.palette import Palette, seeded_palette
from fuzz.queries import nearest_rows
from fuzz.rounds import build
from fuzz.schemas import Schema, any_schema
from harness import Cluster, Connection
from harness.tools import environment, setup
from support.server_log import LogWatch

VIEWS = 6
SETTINGS = {
    # Most of its statements fail. The log then holds only the one that crashed, and all of it.
    "log_min_error_statement": "panic",
    "track_activity_query_size": "100kB",
}
# A superuser's random calls could stop the server or write files.
CREATE_USER = """CREATE ROLE smith LOGIN IN ROLE pg_read_all_data, pg_write_all_data,
        pg_stat_scan_tables;
    ALTER ROLE smith SET enable_seqscan = off"""
COUNTS = """SELECT
    (SELECT xact_rollback FROM pg_stat_database WHERE datname = current_database()),
    (SELECT sum(idx_scan)::int8 FROM pg_stat_user_indexes JOIN pg_class c ON c.oid = indexrelid
        JOIN pg_am am ON am.oid = relam WHERE amname = 'rtree')"""


def spatial_views(schema: Schema, rng: Random) -> list[str]:
    """By itself, sqlsmith seldom writes a condition or an order that an rtree index serves."""
    views: list[str] = []
    while len(views) < VIEWS:
        draft = Draft(schema, rng)
        if draft.chance(0.5):
            query = nearest_rows(draft, "t a", "a.*, {d} d")
        else:
            query = f"SELECT * FROM t a WHERE {condition(draft)}"
        if not draft.parameters:
            views.append(f"CREATE VIEW spatial_{len(views)} AS {query}")
    return views


def prepare(db: Connection, keys: list[Key], seed: int) -> None:
    for key in keys:
        rng = Random(f"{key.name} {seed}")
        # PostGIS's own functions crash on some odd values, and sqlsmith calls them all.
        schema = any_schema(Palette(key) if key.needs_postgis else seeded_palette(key, seed), rng)
        build(db, schema)
        for view in spatial_views(schema, rng):
            db.execute(view)
        db.execute(f"ALTER SCHEMA generated RENAME TO {key.name}_keys")
    db.execute(CREATE_USER)
    db.execute("SELECT pg_stat_force_next_flush()")
    db.execute("SELECT pg_stat_reset()")


def run_sqlsmith(cluster: Cluster, db: Connection, seed: int, seconds: float) -> str:
    """Raises at the first fault in the log. Otherwise returns what was done."""
    target = cluster.dsn(db.info.dbname, "smith")
    command = [str(setup("sqlsmith")), f"--target={target}", f"--seed={seed}", "--exclude-catalog"]
    log, end = LogWatch(cluster), time.monotonic() + seconds
    with subprocess.Popen(command, env=environment()) as sqlsmith:
        try:
            while time.monotonic() < end:
                time.sleep(0.5)
                log.assert_clean()
                if sqlsmith.poll() is not None:
                    raise RuntimeError(f"sqlsmith exited with {sqlsmith.returncode}")
        except AssertionError as fault:
            fault.add_note(cluster.log().rpartition("Failed process was running:")[2][:100_000])
            raise
        finally:
            sqlsmith.terminate()
    [(statements, scans)] = db.execute(COUNTS).fetchall()
    return f"{statements:>9,}  statements\n{scans:>9,}  scans of an rtree index"

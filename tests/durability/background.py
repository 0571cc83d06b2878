"""Statements that run while a test watches them."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from harness.tools import wait_until


@contextlib.contextmanager
def running(action, *arguments):
    """Gives the future of a call made in another thread. Leaving does not wait for it."""
    pool = ThreadPoolExecutor(1)
    try:
        yield pool.submit(action, *arguments)
    finally:
        pool.shutdown(wait=False)


def rebuild_for_ever(db, table):
    """So that a watcher who misses a phase gets another chance."""
    while True:
        db.execute(f"REINDEX INDEX {table.index}")


def wait_for_phase(db, command, phase):
    """Return when `pg_stat_progress_<command>` shows the phase."""
    query = f"SELECT FROM pg_stat_progress_{command} WHERE phase = %s"
    wait_until(lambda: db.execute(query, [phase]).rowcount, f"the phase {phase}")


def slow_down_vacuum(db):
    """Make VACUUM on this connection sleep for 10 ms or more at each page."""
    db.execute("SET vacuum_cost_delay = 10; SET vacuum_cost_limit = 1")

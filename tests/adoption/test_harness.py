"""The test servers themselves: other tests prove nothing unless these hold."""

import os
import signal

import pytest

from harness import Cluster, data
from harness.tools import wait_until
from support.plans import assert_uses_rtree, scalar
from support.server_log import LogWatch


def test_server_is_private(cluster):
    with cluster.connect() as db:
        libraries = scalar(db, "SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'")
        assert libraries.startswith(str(cluster.installation.root))
        assert scalar(db, "SHOW listen_addresses") == ""
        db.execute("LOAD 'nearest'")


def test_killed_server_recovers_and_its_standby_takes_over(new_cluster):
    primary = new_cluster(initdb=["--data-checksums"])
    standby = new_cluster(standby_of=primary)
    with primary.connect() as db:
        db.execute("CREATE TABLE t AS SELECT 7 AS n")
    standby.catch_up(primary)
    primary.kill()
    standby.promote()
    primary.start()
    assert "automatic recovery in progress" in primary.log()
    for server in (primary, standby):
        with server.connect() as db:
            assert scalar(db, "UPDATE t SET n = n + 1 RETURNING n") == 8


def test_a_crashed_backend_is_noticed_and_nothing_is_left_behind(installation):
    with Cluster(installation) as private, private.connect() as db:
        os.kill(db.info.backend_pid, signal.SIGSEGV)
        wait_until(lambda: "reinitializing" in private.log(), "the restart")
        with pytest.raises(AssertionError, match="signal 11"):
            LogWatch(private).assert_clean()
    assert not private.running
    assert not private.folder.exists()


def test_gist_does_not_pass_for_rtree(cluster):
    with cluster.create_database("counties", extensions=[]) as db:
        data.load_counties(db)
        db.execute("CREATE INDEX ON counties USING gist (outline)")
        query = "SELECT name, state FROM counties ORDER BY outline <-> point(-87.7, 41.85) LIMIT 1"
        assert db.execute(query).fetchall() == [("Cook", "Illinois")]
        with pytest.raises(AssertionError, match="no scan of an rtree index"):
            assert_uses_rtree(db, query)

"""The test servers and their set-up: other tests prove nothing unless these hold."""

import os
import signal
import subprocess

import pytest

from harness import ROOT, Cluster, data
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


# What `setup` is asked for, and the installer that this takes.
SET_UPS = {
    "apt-get": ["server"],
    "pip": ["python"],
    "npm": ["npm", "mock@1.0"],
}
MOCKS = {
    "sudo": 'exec "$@"',
    "dpkg-query": 'case "$*" in *libclang-dev) ;; *) echo installed ;; esac',
    "python3": 'if [ "$1" = -m ]; then mkdir -p "$3/bin" && cp "${0%/*}/pip" "$3/bin"; fi',
    "tar": "",
}
NOISY = 'seq -f "progress %g" 100; echo "last words" >&2; exit "$MOCK_STATUS"'


@pytest.fixture
def with_mocks(tmp_path):
    """Runs a script of pgrx-config with an empty cache, and installers that only make noise."""
    programs = tmp_path / "bin"
    programs.mkdir()
    for name, body in (MOCKS | dict.fromkeys([*SET_UPS, "cargo"], NOISY)).items():
        (programs / name).write_text(f"#!/bin/sh\n{body}\n")
        (programs / name).chmod(0o755)

    def run_script(script, *arguments, status, **variables):
        variables = {"PG": ""} | variables | {"MOCK_STATUS": str(status)}
        variables["PATH"] = f"{programs}:{os.environ['PATH']}"
        variables["NEAREST_CACHE"] = str(tmp_path / "the cache")
        command = [ROOT / "pgrx-config" / script, *arguments]
        env = os.environ | variables
        return subprocess.run(command, env=env, capture_output=True, text=True, check=False)

    return run_script


@pytest.mark.parametrize("installer", SET_UPS)
def test_an_installer_gets_one_line_and_a_log(with_mocks, tmp_path, installer):
    done = with_mocks("setup", *SET_UPS[installer], status=0)
    assert done.returncode == 0, done.stderr
    [step], [result] = done.stderr.splitlines(), done.stdout.splitlines()
    assert step.startswith(("nearest: installing", "nearest: downloading"))
    assert result.startswith("/")
    assert "progress 100\nlast words" in (tmp_path / "the cache/setup.log").read_text()


@pytest.mark.parametrize("installer", SET_UPS)
def test_a_failing_installer_is_reported_and_tried_again(with_mocks, tmp_path, installer):
    for _ in range(2):
        done = with_mocks("setup", *SET_UPS[installer], status=7)
        assert done.returncode != 0
        assert done.stdout == ""
        assert "progress 100\nlast words" in done.stderr
        assert "progress 1\n" not in done.stderr
        assert done.stderr.endswith(f"{tmp_path}/the cache/setup.log\n")


def test_installing_shows_the_whole_build_and_needs_no_cache(with_mocks, tmp_path, installation):
    (tmp_path / "bin/dpkg-query").write_text("#!/bin/sh\necho installed\n")
    places = {"DESTDIR": str(tmp_path / "root"), "CARGO_TARGET_DIR": str(tmp_path / "target")}
    done = with_mocks("extension", "install", status=7, **installation.install_variables() | places)
    assert done.returncode == 7
    assert "progress 1\n" in done.stderr
    assert "last words" in done.stderr
    assert not (tmp_path / "the cache").exists()

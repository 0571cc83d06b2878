"""Each way of installing, into a private copy of the server, runs the README's queries."""

import os
import shutil
from pathlib import Path

import pytest

from harness import ROOT, Installation
from harness.tools import run
from support.manual import README, sql_blocks
from support.oracle import indexed_rows, sequential_rows

# The first test to run compiles the clone.
pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def make(installation, tmp_path_factory):
    """Runs make in a fresh clone of the last commit."""
    clone = tmp_path_factory.mktemp("clone") / "a folder with spaces"
    run("git", "clone", "--quiet", ROOT.as_uri(), clone)
    # A copy of the compiled dependencies. Sharing them would let the clone's library replace ours.
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
    profile = os.environ.get("PROFILE") or "dev"
    version = "" if installation.major == 15 else f"pg{installation.major}"
    built = Path(version, profile.replace("dev", "debug"))
    shutil.copytree(
        target / built, clone / "target" / built, ignore=shutil.ignore_patterns("incremental")
    )
    variables = {"PROFILE": profile, "CARGO_TARGET_DIR": str(clone / "target"), "MAKEFLAGS": ""}
    variables["CARGO_PROFILE_DEV_OPT_LEVEL"] = "0"  # It compiles much sooner, and runs two queries.

    def run_make(goal, server, **more):
        options = [f"{name}={value}" for name, value in (server.install_variables() | more).items()]
        return run("make", goal, *options, cwd=clone, env=os.environ | variables)

    yield run_make
    shutil.rmtree(clone)


@pytest.fixture(scope="module")
def packages(make, installation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    make("package", installation, DIST=folder, DESTDIR="")
    return folder


@pytest.fixture
def server():
    """A copy of PostgreSQL without the extension."""
    with Installation() as bare:
        assert not bare.has_extension("nearest")
        yield bare


@pytest.fixture
def assert_works(server, new_cluster):
    def check():
        cluster = new_cluster(installation=server)
        with_postgis, plain = sql_blocks(README)
        for block in [plain, with_postgis] if server.has_extension("postgis") else [plain]:
            *preparation, query = block.statements
            with cluster.create_database(f"line_{block.line}", []) as db:
                for statement in preparation:
                    db.execute(statement)
                rows = indexed_rows(db, query)
                assert rows
                assert rows == sequential_rows(db, query)
        cluster.stop()

    return check


def files_of(server):
    return {*server.pkglibdir.rglob("*"), *server.sharedir.rglob("*")}


def test_make_install_and_uninstall(make, server, assert_works):
    before = files_of(server)
    make("install", server)
    make("install", server)
    assert_works()
    make("uninstall", server)
    assert files_of(server) == before
    make("uninstall", server)


def test_tarball(packages, server, assert_works):
    [tarball] = packages.glob(f"nearest-*-pg{server.major}-*.tar.gz")
    run("tar", "--extract", "--file", tarball, "--directory", server.root)
    assert_works()


def test_debian_package(packages, server, assert_works):
    name = f"postgresql-{server.major}-nearest"
    [package] = packages.glob(f"{name}_*.deb")
    assert "libc6" in run("dpkg-deb", "--field", package, "Depends")
    # The copy has a package database of its own, which knows of no other package.
    (server.root / "var/lib/dpkg").mkdir(parents=True)
    forced = "--force-depends,not-root,bad-path"
    dpkg = ("dpkg", f"--root={server.root}", f"--log={server.root}/dpkg.log", forced)
    before = files_of(server)
    run(*dpkg, "--install", package)
    assert_works()
    run(*dpkg, "--remove", name)
    assert files_of(server) == before


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({"PG_CONFIG": "/no/such/pg_config"}, "pg_config was not found"),
        ({"PROFILE": "fast"}, "PROFILE must be dev or release"),
        ({"PG": "14"}, "PG is 14, but"),
    ],
)
def test_bad_settings_install_nothing(make, server, variables, complaint):
    with pytest.raises(RuntimeError, match=complaint):
        make("install", server, **variables)
    assert not server.has_extension("nearest")

"""Servers and databases for the tests. $PG picks the version and $PROFILE the build."""

import contextlib
import functools
import itertools
from pathlib import Path

import pytest

from harness import Cluster, Installation
from harness.tools import run, setup

pytest.register_assert_rewrite("support")

from support.server_log import LogWatch  # noqa: E402

DATABASE_NUMBERS = itertools.count(1)
OPTIONAL = ("postgis", "postgres_fdw", "cube", "earthdistance", "vector")


def pytest_collection_modifyitems(config, items):
    """Leave out the tests that are for an extension or a feature which this server lacks."""
    pg_config = setup("server")
    extensions = Path(run(pg_config, "--sharedir").strip()) / "extension"
    missing = [name for name in OPTIONAL if not (extensions / f"{name}.control").exists()]
    major = int(run(pg_config, "--version").split()[1].split(".")[0])

    def applies(item):
        is_outdated = any(major > mark.args[0] for mark in item.iter_markers("until_version"))
        return not (is_outdated or any(map(item.get_closest_marker, missing)))

    config.hook.pytest_deselected(items=[item for item in items if not applies(item)])
    items[:] = filter(applies, items)


@pytest.fixture(scope="session")
def installation():
    """A private copy of PostgreSQL with this checkout's extension staged in it."""
    with Installation.with_extension() as staged:
        yield staged


@pytest.fixture(scope="session")
def cluster(installation):
    """The server that tests share. Use `new_cluster` to restart, kill or reconfigure one."""
    with Cluster(installation, {"autovacuum": "off"}) as shared:
        yield shared


@pytest.fixture(scope="session")
def shared_log(cluster):
    return LogWatch(cluster)


@pytest.fixture(autouse=True)
def clean_shared_log(request):
    """Fail a test during which the shared server crashed or reported a leak."""
    if "cluster" not in request.fixturenames:
        yield
        return
    cluster, log = request.getfixturevalue("cluster"), request.getfixturevalue("shared_log")
    yield
    cluster.wait_until_ready()
    log.assert_clean()


@functools.cache
def postgis_template(cluster):
    """Copying a database with PostGIS is much quicker than installing PostGIS."""
    cluster.create_database("with_postgis", ["postgis"]).close()
    return "with_postgis"


@contextlib.contextmanager
def fresh_database(cluster, node):
    name, extension, template = f"test_{next(DATABASE_NUMBERS)}", "nearest", "template1"
    if node.get_closest_marker("postgis"):
        extension, template = "nearest_postgis", postgis_template(cluster)
    with contextlib.closing(cluster.create_database(name, [extension], template)) as connection:
        yield connection
    cluster.wait_until_ready()
    with cluster.connect() as admin:
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def db(cluster, request):
    """An autocommit connection to a new database with the extension, and PostGIS if marked."""
    with fresh_database(cluster, request.node) as connection:
        yield connection


@pytest.fixture(scope="module")
def module_db(cluster, request):
    """Like `db`, but shared by a module's tests."""
    with fresh_database(cluster, request.node) as connection:
        yield connection


@pytest.fixture
def connect(cluster, db):
    """Opens further connections to the database of `db`: `connect(user=..., autocommit=...)`."""
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            contextlib.closing(cluster.connect(db.info.dbname, **options))
        )


@pytest.fixture
def new_cluster(installation):
    """Starts private servers, taking `Cluster`'s arguments; their logs are checked at the end."""
    with contextlib.ExitStack() as stack:

        def start(settings=None, *, installation=installation, **options):
            private = stack.enter_context(Cluster(installation, settings, **options))
            stack.callback(LogWatch(private).assert_clean)
            return private

        yield start

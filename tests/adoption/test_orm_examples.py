"""Each program under examples/ migrates an empty database, twice, and gives the right answers."""

import shutil
import sys
from typing import NamedTuple

import pytest

from harness import ROOT
from harness.tools import run, setup
from support.oracle import sequential_rows
from support.plans import scalar

EXAMPLES = ROOT / "examples"
PYTHON = sys.executable


class Example(NamedTuple):
    folder: object
    migrate: list
    main: list
    # Has the tool compare the declared model with its migrations, and what it prints if they agree.
    compare: tuple | None = None
    variables: tuple = ()


@pytest.fixture(scope="module")
def installed_package(tmp_path_factory):
    """The variable under which nearest_orm is found as pip installs it, not in the checkout."""
    folder = tmp_path_factory.mktemp("package")
    source = shutil.copytree(ROOT / "python", folder / "source")
    offline = ("--no-index", "--no-build-isolation")
    run(PYTHON, "-m", "pip", "install", *offline, "--target", folder / "site", source)
    assert (folder / "site/nearest_orm/py.typed").exists()
    return (("PYTHONPATH", str(folder / "site")),)


@pytest.fixture
def sqlalchemy(installed_package):
    alembic = [PYTHON, "-m", "alembic"]
    compare = [*alembic, "check"], "No new upgrade operations"
    migrate, main = [*alembic, "upgrade", "head"], [PYTHON, "main.py"]
    return Example(EXAMPLES / "sqlalchemy", migrate, main, compare, installed_package)


@pytest.fixture
def django(installed_package):
    manage = [PYTHON, "manage.py"]
    compare = [*manage, "makemigrations", "--check"], "No changes detected"
    migrate, main = [*manage, "migrate"], [*manage, "nearby"]
    return Example(EXAMPLES / "django", migrate, main, compare, installed_package)


@pytest.fixture
def drizzle(tmp_path):
    # In a copy, since `generate` would write a migration if it found a difference.
    ignored = shutil.ignore_patterns("node_modules")
    folder = shutil.copytree(EXAMPLES / "drizzle", tmp_path / "drizzle", ignore=ignored)
    npm = [setup("node"), "--silent"]
    run(*npm, "ci", cwd=folder)
    compare = [*npm, "run", "generate"], "No schema changes"
    yield Example(folder, [*npm, "run", "migrate"], [*npm, "start"], compare)
    shutil.rmtree(folder)


@pytest.fixture
def sqlx():
    run("cargo", "build", "--locked", cwd=EXAMPLES / "sqlx")
    main = ["cargo", "run", "--quiet"]
    return Example(EXAMPLES / "sqlx", [*main, "--", "migrate"], main)


@pytest.fixture
def example(request):
    return request.getfixturevalue(request.param)


def expected_lines(db):
    measured = sequential_rows(
        db, "SELECT name, location[0], location <~> point(2.35, 48.85) FROM places ORDER BY 3, id"
    )
    sections = {
        "nearest": measured[:4],
        **{f"page {n + 1}": measured[5 * n : 5 * n + 5] for n in range(3)},
        "beyond 50 km": [row for row in measured if row[2] >= 50_000][:4],
    }
    return [
        f"{title}: {name} at {x:.2f} east, {metres:.0f} m"
        for title, found in sections.items()
        for name, x, metres in found
    ]


@pytest.mark.parametrize("example", ["sqlalchemy", "django", "drizzle", "sqlx"], indirect=True)
def test_example(cluster, db, example):
    variables = cluster.client_environment(db.info.dbname) | dict(example.variables)

    def execute(command):
        return run(*command, cwd=example.folder, env=variables)

    db.execute("DROP EXTENSION nearest")
    relations = "SELECT oid, xmin, relfilenode FROM pg_class ORDER BY oid"
    execute(example.migrate)
    migrated = db.execute(relations).fetchall()
    execute(example.migrate)
    assert db.execute(relations).fetchall() == migrated
    assert "USING rtree" in scalar(db, "SELECT pg_get_indexdef('places_location_rtree'::regclass)")
    if example.compare:
        command, agreement = example.compare
        assert agreement in execute(command)

    db.execute((EXAMPLES / "places.sql").read_text())
    printed, expected = execute(example.main).splitlines(), expected_lines(db)
    # Only the pages break ties.
    assert printed[4:19] == expected[4:19]
    assert sorted(printed) == sorted(expected)

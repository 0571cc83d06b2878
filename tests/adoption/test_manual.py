"""The manual's SQL runs, and its links lead somewhere."""

import re

import psycopg
import pytest

from examples.demo import database
from harness import ROOT, Cluster
from support.manual import README, sql_blocks
from support.plans import assert_uses_rtree
from support.server_log import LogWatch

PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]


def with_its_needs(page):
    sql = " ".join(text for block in sql_blocks(page) for text in block.statements).lower()
    marks = [getattr(pytest.mark, name) for name in ("postgis", "postgres_fdw") if name in sql]
    return pytest.param(page, id=page.name, marks=marks)


@pytest.fixture(scope="module")
def server(installation):
    """A server of their own, since pages create roles and change settings."""
    with Cluster(installation) as private:
        with private.create_database("demo") as db:
            database.load(db)
        yield private
        LogWatch(private).assert_clean()


def run_block(db, block):
    *earlier, last = block.statements
    for statement in earlier:
        db.execute(statement)
    match (block.expectation or "").split():
        case []:
            db.execute(last)
        case ["uses", "rtree"]:
            assert_uses_rtree(db, last)
            db.execute(last)
        case ["error", sqlstate]:
            with pytest.raises(psycopg.Error) as raised:
                db.execute(last)
            assert raised.value.sqlstate == sqlstate
        case _:
            pytest.fail(f"unknown expectation: {block.expectation}")


@pytest.mark.parametrize("page", [with_its_needs(p) for p in PAGES if p.exists() and sql_blocks(p)])
def test_sql_runs(server, page):
    template = "demo" if re.search("^<!-- test: demo -->$", page.read_text(), re.M) else "template1"
    with server.create_database(page.name, [] if page == README else ["nearest"], template) as db:
        for block in sql_blocks(page):
            try:
                run_block(db, block)
            except Exception as error:
                error.add_note(f"in the block at {page.name}:{block.line}")
                raise


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?![a-z]+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []

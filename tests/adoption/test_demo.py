"""`make demo` and `make psql`, on the tests' build."""

import os
import subprocess
from pathlib import Path

import pytest

from examples.demo import database, report
from examples.demo.questions import CHAPTERS, Question
from harness import CACHE, ROOT

QUESTIONS = [question for chapter in CHAPTERS.values() for question in chapter]


def make(target, stdin="", status=0, **variables):
    """Everything that reaches the terminal."""
    done = subprocess.run(
        ["make", "--no-print-directory", target],
        cwd=ROOT,
        env={"PROFILE": "dev"} | os.environ | {"MAKEFLAGS": "", "ARGS": ""} | variables,
        input=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert done.returncode == status, done.stdout
    return done.stdout


@pytest.fixture
def cache(installation, tmp_path):
    """A cache with the real one's downloads, and logs of its own."""
    folder = tmp_path / "cache"
    folder.mkdir()
    for download in filter(Path.is_dir, CACHE.resolve().iterdir()):
        (folder / download.name).symlink_to(download)
    return folder


@pytest.fixture(scope="module")
def plain_db(cluster):
    with cluster.create_database("plain_demo") as db:
        database.load(db)
        database.load_peers(db, postgis=False)
        yield db


def test_demo_answers_every_question_as_gist_does(installation, cache):
    output = make("demo", NEAREST_CACHE=str(cache))
    assert "234,908 rows in places" in output
    for question in QUESTIONS:
        assert (question.title in output) == all(map(installation.has_extension, question.needs))
    assert "All answers agree" in output
    assert len(output.splitlines()) < 120
    assert "Finished" not in output
    assert "Finished" in (cache / "build.log").read_text()


def test_demo_leaves_out_what_needs_a_missing_extension(plain_db, capsys):
    assert report.ask_all(plain_db, set()) == []
    output = capsys.readouterr().out
    assert output.count("this server has no postgis.") == 1
    assert output.count("this server has no cube or earthdistance.") == 1
    assert [q for q in QUESTIONS if q.title in output] == [q for q in QUESTIONS if not q.needs]


def test_demo_notices_another_plan_and_another_answer(plain_db, monkeypatch):
    question = Question("Where?", "SELECT current_schema FROM counties LIMIT 1")
    monkeypatch.setattr(report, "CHAPTERS", {"Faults": [question]})
    assert report.ask_all(plain_db, set()) == [
        "Where? Its plan has no Index Scan through rtree.",
        "Where? The peer answered [('gist',)].",
    ]


def test_demo_ends_on_the_compilers_error(cache, tmp_path):
    (tmp_path / "cargo").write_text("#!/bin/sh\necho 'error: mock compiler' >&2\nexit 101\n")
    (tmp_path / "cargo").chmod(0o755)
    path = f"{tmp_path}:{os.environ['PATH']}"
    output = make("demo", status=2, PATH=path, NEAREST_CACHE=str(cache))
    assert "error: mock compiler" in output
    assert str(cache / "build.log") in output
    assert "Traceback" not in output


def test_psql_opens_the_indexed_places(installation):
    queries = {"places_location_idx": "places ORDER BY location <~> point(-21.8954, 64.1355)"}
    if installation.has_extension("postgis"):
        order = "ST_Distance(geog, 'POINT(-21.8954 64.1355)')"
        queries["gis_places_geog_idx"] = f"gis_places ORDER BY {order}"
    statements = [f"SELECT name FROM {query} LIMIT 1;\n" for query in queries.values()]
    output = make("psql", "".join(f"{sql}EXPLAIN {sql}" for sql in statements))
    assert output.count("Reykjavík") == len(queries)
    assert all(f"Index Scan using {index}" in output for index in queries)

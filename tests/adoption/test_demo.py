"""`make demo` and `make psql`, on the tests' build."""

import os

from examples.demo.questions import CHAPTERS
from harness import ROOT
from harness.tools import run


def make(target, stdin=""):
    variables = {"PROFILE": "dev"} | os.environ | {"MAKEFLAGS": "", "ARGS": ""}
    return run("make", target, cwd=ROOT, env=variables, input=stdin)


def test_demo_answers_every_question_as_gist_does(installation):
    output = make("demo")
    assert "234,908 rows in places" in output
    assert all(question.title in output for chapter in CHAPTERS.values() for question in chapter)
    assert "Both indexes gave the same answers" in output


def test_psql_opens_the_indexed_places(installation):
    query = "SELECT name FROM places ORDER BY location <~> point(-21.8954, 64.1355) LIMIT 1;\n"
    output = make("psql", f"{query}EXPLAIN {query}")
    assert "Reykjavík" in output
    assert "Index Scan using places_location_idx" in output

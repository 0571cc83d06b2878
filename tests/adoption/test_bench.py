"""The benchmarks at a tiny size. They check their own plans and answers; no time is asserted."""

import os
import re

import numpy as np
import pytest

from benches import report, suite
from benches.figures import Figure, Target
from benches.race import require_agreement
from benches.results import Result
from benches.sections import SECTIONS
from harness import ROOT
from harness.tools import run


@pytest.mark.postgis
def test_quick_runs_fill_every_block_of_the_manual(installation, tmp_path):
    block = re.compile(r"(<!-- figures: \w+ -->)(.*?)(<!-- end -->)", re.DOTALL)
    pages = [tmp_path / "performance.md", tmp_path / "papers.md"]
    for page in pages:
        page.write_text(block.sub(r"\1\3", (ROOT / "docs" / page.name).read_text()))

    variables = {"PROFILE": "dev"} | os.environ | {"MAKEFLAGS": ""}
    for target in ("bench", "bench-papers"):
        for step in ("--quick", "--publish"):
            arguments = f"ARGS={step} --results {tmp_path / target} --docs {tmp_path}"
            run("make", target, arguments, cwd=ROOT, env=variables)

    text = "".join(page.read_text() for page in pages)
    assert all(figures.strip() for _, figures, _ in block.findall(text))
    drawn = {f"images/{image.name}" for image in (tmp_path / "images").iterdir()}
    assert drawn == set(re.findall(r"images/\w+\.png", text))


def test_one_section_is_published_without_the_others(tmp_path, monkeypatch):
    page = tmp_path / "performance.md"
    others = "<!-- figures: machine -->kept<!-- end -->"
    page.write_text(f"{others}<!-- figures: spellings --><!-- end -->")
    Result("spellings", "an abacus", [Figure("µs", "work", {"rtree": 7})]).save(tmp_path)
    folders = ["--results", str(tmp_path), "--docs", str(tmp_path)]
    monkeypatch.setattr("sys.argv", ["bench", "--publish", "spellings", *folders])

    suite.main("bench", page.name, SECTIONS, lambda *_: pytest.fail("the whole page was published"))

    assert page.read_text().startswith(others)
    assert "| work | 7 |\n\nMeasured on: an abacus." in page.read_text()


@pytest.mark.parametrize("theirs", [[1.0, 2.001], [1.0], []])
def test_a_different_answer_stops_the_benchmark(theirs):
    with pytest.raises(AssertionError, match="disagree"):
        require_agreement({"rtree": np.array([1.0, 2.0]), "GiST": np.array(theirs)})


@pytest.mark.parametrize(
    ("target", "verdict"),
    [
        (Target("beats", 3), "3× better: met"),
        (Target("beats", 3.1), "3.1× better: NOT MET"),
        (Target("beats", 1), "no worse: met"),
        (Target("within", 0.3), "≤ 0.3×: NOT MET"),
        (Target("adds", -4), "≤ -4: met"),
        (Target("at most", 1), "≤ 1: NOT MET"),
    ],
)
def test_targets_are_judged_against_the_best_peer(target, verdict):
    figure = Figure("", "", {"rtree": 2, "GiST": 9, "SP-GiST": 6, "SciPy": 1}, target)
    assert report.target(figure) == verdict


def test_the_manual_marks_where_a_peer_wins_and_names_no_target():
    figures = [
        Figure("µs", "won", {"rtree": 2, "GiST": 4}, Target("beats", 3)),
        Figure("µs", "lost", {"rtree": 6, "GiST": 4}, Target("beats", 1)),
    ]
    assert report.tables(figures).splitlines()[2:] == [
        "| won | 2 | 4 | 2× better than GiST |",
        "| lost | 6 | 4 | **1.50× worse than GiST** |",
    ]

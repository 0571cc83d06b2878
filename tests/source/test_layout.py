"""The source keeps the shape that docs/maintainers/design.md draws."""

import re
from collections import defaultdict

import pytest

from harness import ROOT

SOURCE = ROOT / "src"
DRAWING = re.search(
    r"```text\n(src\b.*?)```", (ROOT / "docs/maintainers/design.md").read_text(), re.S
)[1]
# Each folder's parts, of which each may use only those after it.
ORDERS = {
    folder: re.findall(r"\w+", parts)
    for folder, parts in re.findall(r"^(src\S*) +(.*(?:\n .*)*)", DRAWING, re.M)
}


def code(path):
    return re.sub(r"//.*", "", path.read_text())


def module_of(path):
    return [part for part in path.relative_to(ROOT).with_suffix("").parts if part != "mod"]


def modules_named_in(path):
    """Every path from `crate` or `super`, as a module. Of a list in braces, its first names."""
    paths = r"\b(crate|super(?:::super)*)((?:::\w+)*)(?:::\{([^;]*)\})?"
    for start, rest, listed in re.findall(paths, code(path)):
        base = ["src"] if start == "crate" else module_of(path)[: -start.count("super")]
        for name in re.findall(r"(?:^|,)\s*(\w+)", listed) or [""]:
            yield [*base, *rest.split("::")[1:], name]


@pytest.mark.parametrize("folder", ["src", "src/postgres", "src/postgres/functions"])
def test_modules_depend_one_way(folder):
    order, depth = ORDERS[folder], folder.count("/") + 1
    assert set(order) == {path.stem for path in (ROOT / folder).iterdir()} - {"mod", "lib"}
    uses = 0
    for path in (ROOT / folder).rglob("*.rs"):
        own = module_of(path)
        # A layer's tests may drive it through the one above.
        if len(own) == depth or own[depth] not in order or {"tests", "testing"} & set(own):
            continue
        for used in modules_named_in(path):
            if used[:depth] == own[:depth] and used[depth] in order:
                assert order.index(used[depth]) >= order.index(own[depth]), f"{path} uses {used}"
                uses += 1
    assert uses > len(order)


def test_one_name_means_one_type():
    homes = defaultdict(list)
    for path in SOURCE.rglob("*.rs"):
        declared = r"^(?:pub(?:\(\w+\))? )?(?:struct|enum|trait|type) (\w+)"
        for name in re.findall(declared, code(path), re.M):
            homes[name].append(path.name)
    assert len(homes) > 100
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def test_only_the_postgres_layer_names_pgrx():
    naming = {module_of(path)[1] for path in SOURCE.rglob("*.rs") if "pgrx" in code(path)}
    assert naming == {"postgres"}

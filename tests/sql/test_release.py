"""Later code still reads the released index files, and offers the released SQL."""

import pytest

from release import surface
from release.golden import GOLDEN, LAST_TRANSACTION
from support.index_files import replace_index
from support.oracle import assert_same_order, assert_same_rows
from support.plans import scalar

each_extension = pytest.mark.parametrize(
    "extension", ["nearest", pytest.param("nearest_postgis", marks=pytest.mark.postgis)]
)


def stats(db, column):
    return scalar(db, f"SELECT {column} FROM rtree_stats('t_idx')")


def verify(db, golden):
    for condition in golden.layout.conditions:
        assert assert_same_order(db, golden.nearest(condition), node_type=golden.layout.scan)
    assert assert_same_rows(db, "SELECT id FROM t WHERE p IS NULL")
    db.execute("SELECT rtree_check('t_idx', true)")


@pytest.mark.parametrize(
    "golden",
    [pytest.param(g, marks=[pytest.mark.postgis] * g.layout.needs_postgis) for g in GOLDEN],
    ids=str,
)
def test_a_released_index_file_can_be_read_and_changed(cluster, db, golden):
    golden.create(db)
    replace_index(cluster, db, "t_idx", golden.read())
    assert scalar(db, "SELECT pg_relation_size('t_idx')") == len(golden.read())
    assert stats(db, "format_version") == 1
    assert stats(db, "height") >= (4 if golden.is_deep else 2)
    assert stats(db, "free_pages") > 0
    verify(db, golden)

    db.execute(f"DO 'BEGIN WHILE txid_current() < {LAST_TRANSACTION} LOOP COMMIT; END LOOP; END'")
    db.execute("VACUUM (INDEX_CLEANUP ON) t")
    assert stats(db, "entries") == scalar(db, "SELECT count(*) FROM t")
    free = stats(db, "free_pages")
    db.execute(f"INSERT INTO t {golden.select(1, golden.rows)}")
    assert stats(db, "free_pages") < free
    verify(db, golden)


@each_extension
def test_the_released_surface_is_still_offered(db, extension):
    promised = surface.snapshot_path(extension).read_text().splitlines()
    offered = surface.current(db, extension)
    assert promised
    assert [line for line in promised if not surface.is_offered(line, offered)] == []


def test_only_optional_arguments_at_the_end_keep_a_function_the_same():
    for arguments, is_same in [
        ("a integer, b text DEFAULT NULL::text", True),
        ("a integer, b text", False),
        ("b integer", False),
        ("a integer[]", False),
    ]:
        offered = [f"function f({arguments}) RETURNS void"]
        assert surface.is_offered("function f(a integer) RETURNS void", offered) == is_same


@each_extension
def test_every_object_has_a_comment(db, extension):
    assert surface.without_comment(db, extension) == []

"""Later code still reads the released index files, and offers the released SQL."""

import pytest

from release import surface
from release.catalog import RELEASED, VERSION, installed_script, released_script
from release.golden import GOLDEN, LATEST_FORMAT, outlive_free_pages
from support.plans import scalar


def needing(other, *values):
    """A parameter for the servers that have another extension."""
    return pytest.param(*values, marks=[getattr(pytest.mark, other)] if other else [])


each_release = pytest.mark.parametrize(
    ("extension", "version"), [needing(name.partition("_")[2], name, it) for name, it in RELEASED]
)


def stats(db, column):
    return scalar(db, f"SELECT {column} FROM rtree_stats('t_idx')")


@pytest.mark.parametrize("golden", [needing(it.layout.needs, it) for it in GOLDEN], ids=str)
def test_a_released_index_file_can_be_read_and_changed(cluster, db, golden):
    if golden.layout.needs:
        db.execute(f"CREATE EXTENSION IF NOT EXISTS nearest_{golden.layout.needs} CASCADE")
    golden.restore(cluster, db)
    assert stats(db, "height") >= (4 if golden.is_deep else 2)
    assert stats(db, "free_pages") > 0
    golden.verify(db)

    outlive_free_pages(db)
    db.execute("VACUUM (INDEX_CLEANUP ON) t")
    assert stats(db, "entries") == scalar(db, "SELECT count(*) FROM t")
    free = stats(db, "free_pages")
    db.execute(f"INSERT INTO t {golden.select(1, golden.rows)}")
    assert stats(db, "free_pages") < free
    golden.verify(db)

    db.execute("REINDEX INDEX t_idx")
    assert stats(db, "format_version") == LATEST_FORMAT


@each_release
def test_the_released_surface_is_still_offered(db, extension, version):
    db.execute(f"CREATE EXTENSION IF NOT EXISTS {extension} CASCADE")
    promised = set(surface.snapshot_path(extension, version).read_text().splitlines())
    assert promised
    assert promised - set(surface.current(db, extension)) == set()


@pytest.mark.parametrize("extension", [name for name, version in RELEASED if version == VERSION])
def test_other_sql_takes_another_version(installation, extension):
    script = installed_script(installation, extension).read_bytes()
    assert script == released_script(extension, VERSION)


@pytest.mark.parametrize(
    "extension", [needing(name.partition("_")[2], name) for name in surface.EXTENSIONS]
)
def test_every_object_has_a_comment(db, extension):
    db.execute(f"CREATE EXTENSION IF NOT EXISTS {extension} CASCADE")
    assert surface.without_comment(db, extension) == []

"""A database of 0.1.0 works on the new library, before and after `ALTER EXTENSION ... UPDATE`."""

import pytest

from release import surface
from release.catalog import VERSION, create_released
from release.golden import GOLDEN, outlive_free_pages
from support.oracle import sequential_rows
from support.plans import scalar

FINITE = "(SELECT * FROM t WHERE mod(id, 50) NOT IN (1, 2))"
# Users' views, each with plain SQL for the same distances. `{0}` is an origin.
VIEWS = {
    "nearest_rows": (
        "SELECT distance FROM knn(NULL::t, {0}, 7)",
        f"SELECT p <-> {{0}} FROM {FINITE} t ORDER BY 1 LIMIT 7",
    ),
    "farthest_rows": (
        "SELECT distance FROM knn(NULL::t, {0}, k => 3, farthest => true, key => 'p')",
        f"SELECT p <-> {{0}} FROM {FINITE} t ORDER BY 1 DESC LIMIT 3",
    ),
    "neighbors": (
        "SELECT distance FROM knn_join(NULL::t, NULL::t)",
        f"SELECT (SELECT min(a.p <-> b.p) FROM {FINITE} b WHERE a.id <> b.id) FROM {FINITE} a",
    ),
    "pairs": (
        "SELECT distance FROM closest_pairs(NULL::t, NULL::t, 90)",
        f"SELECT a.p <-> b.p FROM {FINITE} a JOIN {FINITE} b ON a.id < b.id ORDER BY 1 LIMIT 90",
    ),
    "attracted": (
        "SELECT distance FROM reverse_knn(NULL::t, {0}, 1000)",
        f"SELECT p <-> {{0}} FROM {FINITE} t",
    ),
    "by_operator": (
        "SELECT p <-> {0} AS distance FROM t ORDER BY 1 LIMIT 9",
        f"SELECT p <-> {{0}} FROM {FINITE} t ORDER BY 1 LIMIT 9",
    ),
}
WITH_VIEWS = ("format-1/point-deep", "format-1/geography-deep")


def each_table(db, goldens):
    """Each has a schema, in which it is `t`."""
    for golden in goldens:
        db.execute(f'CREATE SCHEMA IF NOT EXISTS "{golden}"; SET search_path = "{golden}", public')
        yield golden
    db.execute("RESET search_path")


def create_views(db, golden):
    for name, (query, _) in VIEWS.items():
        db.execute(f"CREATE VIEW {name} AS {query.format(golden.layout.origin)}")
        db.execute(f"CREATE MATERIALIZED VIEW kept_{name} AS {query.format(golden.layout.origin)}")


def verify_views(db, golden):
    for name, (_, plain) in VIEWS.items():
        expected = sorted(it for (it,) in sequential_rows(db, plain.format(golden.layout.origin)))
        assert expected
        db.execute(f"REFRESH MATERIALIZED VIEW kept_{name}")
        assert name == "by_operator" or scalar(db, "SELECT indexed FROM rtree_last_search()")
        for view in (name, f"kept_{name}"):
            found = sorted(it for (it,) in db.execute(f"TABLE {view}"))
            assert found == pytest.approx(expected, rel=1e-12), view


def write_and_verify(db, goldens, turn):
    for golden in each_table(db, goldens):
        golden.verify(db)
        db.execute(f"DELETE FROM t WHERE mod(id, 7) = {turn}")
        golden.verify(db)
        db.execute("VACUUM (INDEX_CLEANUP ON) t")
        new = golden.select(turn * golden.rows + 1, (turn + 1) * golden.rows)
        db.execute(f"INSERT INTO t {new}")
        db.execute("UPDATE t SET p = b.p FROM t b WHERE mod(t.id, 50) = 9 AND b.id = t.id + 20")
        golden.verify(db)
        if str(golden) in WITH_VIEWS:
            verify_views(db, golden)


@pytest.mark.parametrize(
    "extensions",
    [["nearest"], pytest.param(["nearest", "nearest_postgis"], marks=pytest.mark.postgis)],
    ids=" ".join,
)
def test_indexes_and_views_outlive_the_update(installation, cluster, db, extensions):
    def objects():
        return [(surface.current(db, name), surface.definitions(db, name)) for name in extensions]

    new = objects()
    db.execute("DROP EXTENSION nearest CASCADE")
    for extension in extensions:
        create_released(installation, db, extension, "0.1.0")
    assert objects() != new
    needs = "postgis" if "nearest_postgis" in extensions else None
    goldens = [it for it in GOLDEN if it.format == 1 and it.layout.needs == needs]
    for golden in each_table(db, goldens):
        golden.restore(cluster, db)
        if str(golden) in WITH_VIEWS:
            create_views(db, golden)
    outlive_free_pages(db)
    write_and_verify(db, goldens, 1)

    views = "SELECT oid, pg_get_viewdef(oid) FROM pg_class WHERE relkind IN ('v', 'm') ORDER BY 1"
    before = db.execute(views).fetchall()
    for extension in extensions:
        db.execute(f"ALTER EXTENSION {extension} UPDATE")
    versions = "SELECT DISTINCT extversion FROM pg_extension WHERE extname LIKE 'nearest%'"
    assert scalar(db, versions) == VERSION
    assert objects() == new
    assert db.execute(views).fetchall() == before
    write_and_verify(db, goldens, 2)

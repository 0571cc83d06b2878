"""The extension in a schema of any name, through pg_dump and pg_restore, and pg_upgrade."""

import re

import pytest

from harness import Cluster, Installation
from support.oracle import assert_same_order, assert_same_rows
from support.plans import scalar, settings
from support.server_log import LogWatch

SCHEMA = '"Odd. Schema"'

# Nothing here may depend on search_path, which leaves the extension's schema out.
SAMPLE = f"""
    CREATE SCHEMA {SCHEMA};
    CREATE EXTENSION nearest SCHEMA {SCHEMA};
    SELECT setseed(0.5);
    CREATE TABLE t AS
        SELECT id, id % 7 AS kind, p, circle(p, random()) AS disc, ARRAY[p[0], p[1], random()] AS v
        FROM generate_series(1, 3000) id, point(random() * 80, (id * 7.31) % 80) p;
    INSERT INTO t (id) VALUES (0);
    CREATE INDEX ON t USING rtree (p, kind) INCLUDE (id) WITH (max_entries = 8, fillfactor = 70);
    CREATE INDEX ON t USING rtree (disc) WHERE kind = 1;
    CREATE INDEX ON t USING rtree (v) WITH (dimensions = 3);
    CREATE INDEX ON t USING rtree ((p * point(2, 0)));
    CREATE VIEW near AS SELECT id, p OPERATOR({SCHEMA}.<~>) point(9, 9) FROM t ORDER BY 2;
    CREATE MATERIALIZED VIEW first AS
        SELECT (item).id FROM {SCHEMA}.knn(NULL::t, point(9, 9), 5, 'sphere', key => 'p');
    ANALYZE t;
"""

RTREE_INDEXES = "SELECT c.oid FROM pg_class c JOIN pg_am am ON am.oid = relam AND amname = 'rtree'"


def definitions(db):
    return db.execute(f"SELECT pg_get_indexdef(oid) FROM ({RTREE_INDEXES}) i ORDER BY 1").fetchall()


def assert_sample_works(db):
    metres = f"p OPERATOR({SCHEMA}.<~>) point(9, 9)"
    nearest = assert_same_order(db, f"SELECT id, {metres} FROM t ORDER BY 2", limit=5)
    assert db.execute("SELECT * FROM near LIMIT 5").fetchall() == nearest
    assert db.execute("TABLE first").fetchall() == [(id_,) for id_, _ in nearest]
    for query in (
        f"SELECT id, {metres} FROM t WHERE kind = 3 ORDER BY 2 DESC, id",
        f"SELECT id, v OPERATOR({SCHEMA}.<+>) '{{9,9,0}}' FROM t ORDER BY 2",
        "SELECT id, disc <-> point(9, 9) FROM t WHERE kind = 1 ORDER BY 2",
        "SELECT id, (p * point(2, 0)) <-> point(9, 9) FROM t ORDER BY 2",
    ):
        assert_same_order(db, query, limit=50)
    assert assert_same_rows(db, f"SELECT id FROM t WHERE {metres} < 500000")

    db.execute("INSERT INTO t SELECT -id, kind, p + point(0.5, 0), disc, v FROM t")
    db.execute("DELETE FROM t WHERE id < 0")
    db.execute("VACUUM t")
    checked = db.execute(f"SELECT {SCHEMA}.rtree_check(oid, true) FROM ({RTREE_INDEXES}) i")
    assert checked.rowcount == 4


@pytest.fixture
def sample(db):
    db.execute("DROP EXTENSION nearest")
    db.execute(SAMPLE)
    return db


def test_any_schema(sample):
    assert_sample_works(sample)


def test_dropping_the_extension_leaves_nothing(sample):
    sample.execute("DROP EXTENSION nearest CASCADE")
    sample.execute(f"DROP SCHEMA {SCHEMA} RESTRICT")
    assert scalar(sample, "SELECT count(*) FROM pg_am WHERE amname = 'rtree'") == 0
    assert scalar(sample, "SELECT count(*) FROM t") == 3001


def dump_and_restore(cluster, db, target):
    dump = target.folder / "dump"
    cluster.run("pg_dump", "--format=custom", "--file", dump, database=db.info.dbname)
    target.run("pg_restore", "--exit-on-error", "--jobs=2", "--dbname=postgres", dump)
    restored = target.connect()
    restored.execute("ANALYZE")
    assert definitions(restored) == definitions(db)
    return restored


def test_dump_and_restore(cluster, sample, new_cluster):
    with dump_and_restore(cluster, sample, new_cluster()) as restored:
        assert_sample_works(restored)


@pytest.mark.postgis
def test_postgis_classes_in_other_schemas_dump_and_restore(cluster, db, new_cluster):
    db.execute(f"""
        DROP EXTENSION nearest_postgis, nearest, postgis;
        CREATE SCHEMA gis; CREATE SCHEMA {SCHEMA}; CREATE SCHEMA classes;
        CREATE EXTENSION postgis SCHEMA gis;
        CREATE EXTENSION nearest SCHEMA {SCHEMA};
        CREATE EXTENSION nearest_postgis SCHEMA classes;
        CREATE TABLE t AS SELECT id, geom, geom::gis.geography AS geog
            FROM generate_series(1, 2000) id, gis.ST_Point(id % 50, id / 50) geom;
        CREATE INDEX ON t USING rtree (geom);
        CREATE INDEX ON t USING rtree (geog);
    """)
    restored = dump_and_restore(cluster, db, new_cluster())
    with restored, settings(restored, {"search_path": "public, gis"}):
        for column in ("geom", "geog"):
            query = f"SELECT id, {column} <-> 'POINT(9.2 9.1)' FROM t ORDER BY 2"
            assert_same_order(restored, query, limit=20)
        near = "SELECT id FROM t WHERE ST_DWithin(geom, ST_Point(9, 9), 1)"
        assert len(assert_same_rows(restored, near)) == 5


@pytest.fixture
def newest():
    with Installation.with_extension(major=18) as staged:
        yield staged


def test_pg_upgrade_to_18_keeps_the_index_files(newest, new_cluster):
    old = new_cluster(initdb=["--data-checksums"])
    files = f"SELECT array_agg(pg_relation_filenode(oid) ORDER BY oid) FROM ({RTREE_INDEXES}) i"
    with old.connect() as db:
        db.execute(SAMPLE)
        before = definitions(db), scalar(db, files)
        # PostgreSQL 15.20 gives every column an option that the older 18.6 does not know, which
        # stops pg_upgrade between the two for any table. Delete this when the pin of 18 moves on.
        db.execute("UPDATE pg_attribute SET attoptions = NULL WHERE attoptions::text ~ 'pg_attver'")
    old.stop()

    new = Cluster(newest)
    sources = ("--old-bindir", old.installation.bindir, "--old-datadir", old.data)
    try:
        new.run("pg_upgrade", *sources, "--new-datadir", new.data, "--no-sync")
    except RuntimeError as error:
        for log in new.data.glob("pg_upgrade_output.d/*/log/pg_upgrade_dump_*.log"):
            error.add_note("".join(re.findall(r".*error:.*\n", log.read_text())))
        raise
    with new, new.connect() as db:
        assert db.info.server_version // 10000 == 18
        assert (definitions(db), scalar(db, files)) == before
        db.execute("ANALYZE")
        assert_sample_works(db)
        LogWatch(new).assert_clean()

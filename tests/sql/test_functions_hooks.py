"""An extension that audits or restricts reads sees those of the functions."""

import uuid
from collections import Counter

import pytest

from harness import ROOT
from harness.tools import run
from support.functions import last_search
from support.tables import raises


@pytest.fixture(scope="module")
def library(installation):
    headers = run(installation.pg_config, "--includedir-server").strip()
    built = installation.pkglibdir / "read_hook.so"
    run("cc", "-shared", "-fPIC", f"-I{headers}", "-o", built, ROOT / "tests/support/read_hook.c")
    built.chmod(0o755)
    return built.stem


@pytest.fixture
def reads(db, library):
    """Runs a search through indexes, and counts the reads of each column that the hook saw."""
    db.execute(
        f"""CREATE TABLE t AS SELECT i id, point(i, 0) p, i % 3 kind FROM generate_series(1, 99) i;
            CREATE TABLE s AS SELECT id, p FROM t; CREATE VIEW v AS SELECT p FROM t WHERE kind = 1;
            CREATE INDEX ON t USING rtree (p); CREATE INDEX ON s USING rtree (p);
            LOAD '{library}'"""
    )
    seen = Counter()
    db.add_notice_handler(lambda notice: seen.update([notice.message_primary]))

    def count(query):
        seen.clear()
        db.execute(f"SELECT count(*) FROM {query}")
        assert last_search(db).indexed
        return dict(seen)

    return count


def once(columns):
    return dict.fromkeys(columns.split(), 1)


def test_each_table_is_seen_once_with_its_columns(reads):
    assert reads("knn(NULL::t, '0,0', 1)") == once("t.id t.p t.kind")
    assert reads("generate_series(1, 9) i, knn(NULL::s, point(i, 0), 1)") == once("s.id s.p")
    assert reads("knn_join(NULL::s, NULL::t)") == once("s.id s.p t.id t.p t.kind")
    assert reads("closest_pairs(NULL::s, NULL::s)") == once("s.id s.p")
    assert reads("reverse_knn(NULL::s, point(0, 0), 1, NULL::t)") == once("s.id s.p t.p")


def test_a_view_and_a_table_under_a_policy_are_seen(db, reads):
    assert reads("generate_series(1, 9) i, knn(NULL::v, point(i, 0), 1)") == once("v.p t.p t.kind")
    role = f"reader_{uuid.uuid4().hex}"
    db.execute(
        f"""CREATE ROLE {role}; GRANT SELECT ON s, t TO {role};
            ALTER TABLE s ENABLE ROW LEVEL SECURITY;
            CREATE POLICY listed ON s USING (id IN (SELECT kind FROM t)); SET ROLE {role}"""
    )
    assert reads("knn(NULL::s, '0,0', 1)") == once("s.id s.p t.kind")


def test_the_hook_can_refuse(db, reads):
    db.execute("ALTER TABLE t ADD forbidden int")
    assert raises(db, "42501", "SELECT knn(NULL::t, '0,0')").message_primary == "the hook refuses"
    assert reads("knn(NULL::v, '0,0')")

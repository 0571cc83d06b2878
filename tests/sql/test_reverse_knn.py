"""reverse_knn() against its definition, written in SQL."""

import random
import uuid

import pytest

from support.functions import KINDS, OPERATORS, churn, create_table, kind_case, last_search, rows
from support.oracle import sequential_rows
from support.plans import plan, scalar, settings
from support.tables import raises

METHODS = ["auto", "circle", "each"]


def by_definition(db, source, sites, k, among, operator):
    rivals = f"{among or source} o WHERE o.id > 0" + ("" if among else " AND o.id <> s.id")
    numbered = ", ".join(f"({number}, {site})" for number, site in enumerate(sites, 1))
    apart = f"(s.key {operator} o.key)"
    counts = "true" if among else f"d > 0 OR EXISTS (SELECT FROM {rivals} AND {apart} = 0)"
    return sequential_rows(
        db,
        f"""SELECT s.id, site, d FROM {source} s, LATERAL (
                SELECT site, d FROM (VALUES {numbered}) u (site, place),
                    LATERAL (SELECT s.key {operator} place d) measured
                WHERE {counts} ORDER BY d, site LIMIT 1) nearest
            WHERE s.id > 0 AND (SELECT count(*) FROM {rivals} AND {apart} < d) < {k} ORDER BY 1""",
    )


def answers(db, arguments, params=None):
    query = f"SELECT (item).id, site, distance FROM reverse_knn({arguments}) ORDER BY 1"
    return rows(db, query, params)


def assert_exact(db, source, among=None, *, kind="point", metric=None, indexed=True):
    """Tries scattered sites, sites that are rows, and a site with its neighbours."""
    rng, key_type, operator = random.Random(7), KINDS[kind].type, OPERATORS.get(metric, "<->")
    scattered = [KINDS[kind].literal(rng) for _ in range(40)]
    by_distance = (
        f"SELECT key::text FROM {source} WHERE id > 0 ORDER BY key {operator} %s::{key_type}"
    )
    nearby = [key for (key,) in rows(db, by_distance + " LIMIT 4", scattered[:1])]
    found = 0
    for texts, k in [(scattered[:1], 3), (scattered, 1), (nearby, 2), (nearby[:1] * 2, 1000)]:
        sites = [f"'{text}'::{key_type}" for text in texts]
        expected = by_definition(db, source, sites, k, among, operator)
        competitors = f"NULL::{among}" if among else "NULL"
        for method in METHODS:
            arguments = f"NULL::{source}, ARRAY[{', '.join(sites)}], {k}, {competitors}, %s, %s"
            assert answers(db, arguments, [metric, method]) == expected
            assert last_search(db).indexed == indexed
        found += len(expected)
    assert found > 0


@pytest.mark.parametrize("among", [None, "c"])
@pytest.mark.parametrize(
    ("kind", "metric"),
    [
        *(kind_case("point", metric) for metric in OPERATORS),
        *(kind_case("array", metric) for metric in ["euclidean", "manhattan"]),
        kind_case("geometry_point", None),
        kind_case("geography", None),
    ],
)
def test_every_kind_of_point_with_dead_and_uncommitted_rows(db, connect, kind, metric, among):
    other = connect(autocommit=False)
    for seed, table in enumerate(["s", "c"]):
        create_table(db, table, kind, 200 - 120 * seed, seed=seed)
        churn(db, other, table)
    assert_exact(db, "s", among, kind=kind, metric=metric)


def test_partitions_views_and_empty_tables(db):
    create_table(db, "plain", "point", 200, indexed=False)
    db.execute(
        """CREATE TABLE parted (LIKE plain) PARTITION BY RANGE (id);
           CREATE TABLE low PARTITION OF parted FOR VALUES FROM (MINVALUE) TO (90);
           CREATE TABLE high PARTITION OF parted FOR VALUES FROM (90) TO (900);
           CREATE TABLE vacant PARTITION OF parted DEFAULT;
           CREATE INDEX ON parted USING rtree (key) WITH (max_entries = 4);
           INSERT INTO parted TABLE plain;
           CREATE VIEW odd AS SELECT * FROM plain WHERE id % 2 = 1"""
    )
    assert_exact(db, "parted")
    assert_exact(db, "parted", "vacant")
    assert_exact(db, "parted", "parted")
    assert_exact(db, "plain", indexed=False)
    assert_exact(db, "parted", "odd", indexed=False)
    assert answers(db, "NULL::vacant, point(0, 0), 5, NULL::parted") == []


def test_hidden_rows_neither_answer_nor_compete(db):
    create_table(db, "s", "point", 150)
    create_table(db, "c", "point", 60, seed=1)
    role = f"reader_{uuid.uuid4().hex}"
    db.execute(f"CREATE ROLE {role}; GRANT SELECT ON s TO {role}; SET ROLE {role}")
    call = "SELECT reverse_knn(NULL::s, point(0, 0), 1, NULL::c)"
    raises(db, "42501", call)
    db.execute(f"RESET ROLE; GRANT SELECT (key) ON c TO {role}; SET ROLE {role}")
    db.execute(call)
    db.execute(f"RESET ROLE; GRANT SELECT ON c TO {role}")
    for table in "sc":
        db.execute(f"ALTER TABLE {table} ENABLE ROW LEVEL SECURITY")
        db.execute(f"CREATE POLICY few ON {table} USING (id % 3 = 0)")
    db.execute(f"SET ROLE {role}")
    assert_exact(db, "s")
    assert_exact(db, "s", "c")


@pytest.fixture(scope="module")
def tables(module_db):
    module_db.execute(
        """CREATE TABLE beads AS SELECT x id, point(x, 0) key FROM unnest('{0,1,3,7}'::int[]) x;
           CREATE TABLE arrays AS SELECT id, ARRAY[id, 0]::float8[] key FROM beads;
           CREATE TABLE boxes AS SELECT id, box(key) key FROM beads;
           CREATE TABLE trap (id, key) AS VALUES (1, point(2, 0)), (2, point(1.6, 10));
           SELECT setseed(0.5);
           CREATE TABLE many AS SELECT id, point(random(), random()) key
               FROM generate_series(1, 50000) id;
           CREATE INDEX ON many USING rtree (key); ANALYZE many"""
    )
    return module_db


@pytest.mark.parametrize("method", METHODS)
def test_known_answers(tables, method):
    def ids(arguments):
        return [row[0] for row in answers(tables, f"{arguments}, method => '{method}'")]

    assert ids("NULL::beads, point(4.5, 0)") == [3, 7]
    # The paper's half-plane discards the second row.
    assert ids("NULL::trap, ARRAY[point(0, 1), point(0, -1)]") == [1, 2]
    assert ids("NULL::beads, point(3, 0)") == [7]
    assert ids("NULL::beads, point(3, 0), among => NULL::beads") == [3]


@pytest.mark.parametrize(
    ("table", "sites", "site"),
    [
        ("beads", "'(4.5,0)'", 1),
        ("beads", """'{"(99,0)",NULL,"(4.5,0)","(4.5,0)"}'""", 3),
        ("beads", "ARRAY['(99,0)', '(4.5,0)']", 2),
        ("beads", '\'[5:6]={"(99,0)","(4.5,0)"}\'::point[]', 2),
        ("arrays", "'{4.5,0}'", 1),
        ("arrays", "ARRAY[4.5, 0]", 1),
        ("arrays", "'{{99,0},{4.5,0}}'", 2),
        ("arrays", "ARRAY[[99, 0], [4.5, 0]]", 2),
    ],
)
def test_sites_are_read_as_users_write_them(tables, table, sites, site):
    assert answers(tables, f"NULL::{table}, {sites}") == [(3, site, 1.5), (7, site, 2.5)]


@pytest.mark.parametrize(
    "arguments",
    [
        "NULL::beads, NULL",
        "NULL::beads, '{}'",
        "NULL::beads, ARRAY[NULL::point]",
        "NULL::arrays, '{}'::float8[]",
        "NULL::beads, point(0, 1), 0",
    ],
)
def test_nothing_to_ask_gives_no_rows(tables, arguments):
    assert answers(tables, arguments) == []


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        ("NULL::beads, '0,0', -1", "22023", "k must not be negative"),
        ("NULL::beads, ARRAY[point(0, 0), point('NaN', 0)]", "22023", "must be finite"),
        ("NULL::beads, '0,0', method => 'heap'", "22023", "auto, circle, each"),
        ("NULL::beads, '0,0', among_key => 'key'", "22023", "without among"),
        ("NULL::beads, '0,0', among => 'beads'", "42809", "NULL::"),
        ("NULL::beads, '0,0', among => NULL::arrays", "42804", "cannot measure"),
        ("NULL::beads, ARRAY[1, 2]", "42804", "integer"),
        ("NULL::beads, point(49.3, -123.1), metric => 'sphere'", "22003", "longitude"),
        ("NULL::beads, circle '<(0,0),1>'", "0A000", "not circle"),
        ("NULL::boxes, '0,0'", "0A000", "not box"),
        ("NULL::beads, '0,0', among => NULL::boxes", "0A000", "not box"),
        ("NULL::arrays, '{{1,2,3},{4,5,6}}'", "22023", "length 3"),
        ("NULL::arrays, '{{1,2},{4,NULL}}'", "22004", "NULL element"),
        ("NULL::arrays, '{{{1,2}}}'", "2202E", "nested"),
    ],
)
def test_bad_arguments_are_explained(tables, arguments, sqlstate, words):
    error = raises(tables, sqlstate, f"SELECT reverse_knn({arguments})")
    assert words in f"{error.message_primary} {error.message_hint}"


@pytest.mark.postgis
def test_postgis_sites_and_shapes(db):
    create_table(db, "s", "geometry_point", 100)
    site, other = "SRID=3857;POINT(1 2)", "SRID=3857;POINT(30 2)"
    expected = answers(
        db, f"NULL::s, ARRAY['SRID=3857;POINT EMPTY', '{site}', '{other}']::geometry[], 3"
    )
    assert {row[1] for row in expected} == {2, 3}
    for separator in ",:":
        text = "{" + separator.join(["NULL", f'"{site}"', f'"{other}"']) + "}"
        assert answers(db, "NULL::s, %s, 3", [text]) == expected

    line = "SRID=3857;LINESTRING(900 0,901 1)"
    call = "SELECT reverse_knn(NULL::s, %s)"
    assert "LineString" in raises(db, "0A000", call, [line]).message_primary
    assert "SRID" in raises(db, "XX000", call, [[site, "POINT(900 0)"]]).message_primary
    db.execute("INSERT INTO s VALUES (0, %s)", [line])
    assert "LineString" in raises(db, "0A000", call, [site]).message_primary
    db.execute("DELETE FROM s WHERE id = 0")
    db.execute(call, [site])


@pytest.mark.parametrize("metric", OPERATORS)
def test_close_sites_share_one_small_search(tables, metric):
    sites = "ARRAY(SELECT point(0.5 + i / 9e3, 0.5) FROM generate_series(1, 20) i)"
    assert answers(tables, f"NULL::many, {sites}, 5, metric => '{metric}'")
    search = last_search(tables)
    assert search.method == "circle"
    assert search.candidates < 60
    assert search.rows_fetched < 200


def test_ten_thousand_sites(tables):
    sites = "ARRAY(SELECT point(i % 100 / 100.0, i / 100 / 100.0) FROM generate_series(0, 9999) i)"
    found = [answers(tables, f"NULL::many, {sites}, 2, method => '{m}'") for m in METHODS]
    assert found[0] == found[1] == found[2]
    assert len(found[0]) > 10000


def test_results_spill_and_a_call_can_be_left(tables):
    call = "reverse_knn(NULL::many, point(0, 0), 5, NULL::beads)"
    with settings(tables, {"nearest.max_memory": "1MB", "work_mem": "64kB"}):
        assert rows(tables, f"SELECT count(*), count(DISTINCT (item).id) FROM {call}") == [
            (50000,) * 2
        ]
        assert len(rows(tables, f"SELECT {call} LIMIT 2")) == 2
        raises(tables, "22012", f"SELECT 1 / ((found).site - 1) FROM (SELECT {call} found) calls")
        for ending in ["COMMIT", "ROLLBACK"]:
            tables.execute(f"BEGIN; DECLARE c CURSOR FOR SELECT {call}; SAVEPOINT s; FETCH 1 c")
            tables.execute("ROLLBACK TO s")
            assert tables.execute("MOVE ALL c").rowcount == 49999
            tables.execute(f"DECLARE d CURSOR FOR SELECT {call}; FETCH 1 d; {ending}")
    assert scalar(tables, "SELECT count(*) FROM pg_ls_tmpdir()") == 0


def test_limits(tables):
    call = "SELECT reverse_knn(NULL::many, ARRAY(SELECT key FROM many), 9000, method => 'each')"
    with settings(tables, {"statement_timeout": 100}):
        raises(tables, "57014", call)
    with settings(tables, {"nearest.max_memory": "1MB"}):
        raises(tables, "53400", call)


@pytest.mark.parametrize(
    ("arguments", "estimate"),
    [("point(0, 0), 7", 7), ("ARRAY[point(0, 0), point(1, 1)], 7", 14), ("'0,0', NULL", 50000)],
)
def test_the_planner_knows_how_many_rows_come(tables, arguments, estimate):
    query = f"SELECT * FROM reverse_knn(NULL::many, {arguments})"
    assert plan(tables, query)["Plan Rows"] == estimate

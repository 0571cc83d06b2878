"""closest_pairs() against the cross join."""

import uuid

import pytest
from scipy.spatial import KDTree

from support.functions import (
    OPERATORS,
    assert_is_answer,
    churn,
    create_table,
    kind_case,
    last_search,
    rows,
)
from support.oracle import sequential_rows
from support.plans import plan, scalar, settings
from support.tables import raises

METHODS = ["auto", "heap", "range_first", "join_first"]
BOX = "box '(-30.25,-35.25),(25.25,30.25)'"
HORSESHOE = "polygon '((-39,-39),(39,-39),(39,39),(9,39),(9,-5),(-9,-5),(-9,39),(-39,39))'"
REGIONS = [BOX, "circle '<(5,5),25>'", HORSESHOE]

# For a kind of key: whether the value `{0}` lies in `{1}`, and the regions for which that is SQL.
INSIDE = {
    "point": ("{0} <@ {1}", REGIONS),
    "box": ("{0} <@ {1}", [BOX]),
    "circle": ("box({0}) <@ {1} AND box(polygon(4, {0})) <@ {1}", [BOX]),
    "polygon": ("{0} <@ {1}", [HORSESHOE]),
    "lseg": ("{0} <@ {1}", [BOX]),
    "geometry_point": ("{0}::point <@ {1}", REGIONS),
    "geometry": ("ST_CoveredBy({0}, ST_SetSRID({1}::geometry, 3857))", [HORSESHOE]),
    "geography": ("{0}::geometry::point <@ {1}", REGIONS),
}


def assert_pairs(
    db,
    source,
    target,
    distance="s.key <-> t.key",
    *,
    metric=None,
    region="NULL",
    inside="true",
    tolerance=0,
    indexed=True,
):
    is_one_table = source == target
    ranked = sequential_rows(
        db,
        f"""SELECT s.id, t.id, {distance} FROM {source} s, {target} t
            WHERE s.id > 0 AND t.id > 0 AND {inside} AND {"s.id < t.id" if is_one_table else "true"}
            ORDER BY 3""",
    )
    ranked = [((item, neighbor), apart) for item, neighbor, apart in ranked]
    reach = ranked[len(ranked) // 8][1] + 2 * tolerance
    for k, ties, limit in [
        (1, False, None),
        (3, not tolerance, None),
        (70, False, None),
        (None, False, reach),
    ]:
        within = [pair for pair in ranked if limit is None or pair[1] <= limit]
        for method in METHODS:
            found = rows(
                db,
                f"""SELECT (item).id, (neighbor).id, distance
                    FROM closest_pairs(NULL::{source}, NULL::{target},
                                       %s, {region}, %s, %s, %s, %s)""",
                [k, metric, limit, ties, method],
            )
            found = [(tuple(sorted(ids) if is_one_table else ids), apart) for *ids, apart in found]
            assert_is_answer(found, within, k, ties=ties, tolerance=tolerance)
            assert last_search(db)[:2] == (method.replace("auto", "heap"), indexed)


@pytest.mark.parametrize(
    ("kind", "other_kind", "metric"),
    [
        *(kind_case("point", "point", metric) for metric in OPERATORS),
        *(kind_case("array", "array", metric) for metric in ["euclidean", "manhattan"]),
        *(kind_case(kind, kind, None) for kind in ["box", "circle", "polygon", "lseg", "path"]),
        *(kind_case(kind, kind, None) for kind in ["geometry_point", "geometry", "geography"]),
        kind_case("point", "polygon", None),
        kind_case("circle", "point", None),
        kind_case("geometry", "geometry_point", None),
    ],
)
def test_every_kind_of_key_with_dead_and_uncommitted_rows(db, connect, kind, other_kind, metric):
    other = connect(autocommit=False)
    for table, its_kind, count in [("a", kind, 150), ("b", other_kind, 50)]:
        create_table(db, table, its_kind, count, seed=count)
        churn(db, other, table)
    # PostgreSQL measures boxes from their centres.
    key = "polygon({}.key)" if kind == "box" else "{}.key"
    distance = f"{key.format('s')} {OPERATORS.get(metric, '<->')} {key.format('t')}"
    tolerance = 0 if {kind, other_kind} <= {"point", "array", "geometry_point"} else 1e-6
    options = {"metric": metric, "tolerance": tolerance}
    for target in ["a", "b"] if kind == other_kind else ["b"]:
        assert_pairs(db, "a", target, distance, **options)
    if kind in INSIDE:
        (first, regions), (second, other_regions) = INSIDE[kind], INSIDE[other_kind]
        for region in set(regions) & set(other_regions):
            inside = f"{first.format('s.key', region)} AND {second.format('t.key', region)}"
            assert_pairs(db, "a", "b", distance, region=region, inside=inside, **options)


def test_partitions_views_and_policies(db):
    create_table(db, "plain", "point", 120)
    role = f"reader_{uuid.uuid4().hex}"
    db.execute(
        f"""CREATE TABLE parted (LIKE plain) PARTITION BY HASH (id);
            CREATE TABLE one PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
            CREATE TABLE two PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
            CREATE INDEX ON parted USING rtree (key) WITH (max_entries = 9);
            INSERT INTO parted TABLE plain;
            CREATE VIEW odd AS SELECT * FROM plain WHERE id % 2 = 1;
            CREATE TABLE vacant (LIKE plain INCLUDING INDEXES); CREATE ROLE {role}"""
    )
    assert_pairs(db, "parted", "parted")
    assert_pairs(db, "plain", "parted")
    assert_pairs(db, "odd", "odd")
    assert_pairs(db, "parted", "odd")
    db.execute("CREATE VIEW whole AS TABLE odd OFFSET 0")
    assert_pairs(db, "whole", "whole", indexed=False)
    assert_pairs(db, "parted", "whole", indexed=False)
    for method in METHODS:
        call = f"closest_pairs(NULL::plain, NULL::vacant, 5, method => '{method}')"
        assert rows(db, f"SELECT {call}") == []
    db.execute(
        f"""ALTER TABLE plain ENABLE ROW LEVEL SECURITY;
            CREATE POLICY few ON plain USING (id % 3 = 0);
            GRANT SELECT ON plain TO {role}; SET ROLE {role}"""
    )
    assert_pairs(db, "plain", "plain")
    raises(db, "42501", "SELECT closest_pairs(NULL::plain, NULL::parted)")


@pytest.fixture(scope="module")
def tables(module_db):
    module_db.execute(
        """CREATE TABLE beads AS SELECT x id, point(x, 0) key FROM unnest('{0,1,3,7}'::int[]) x;
           CREATE TABLE trips AS SELECT id, key start, key + point(0.25, 0) finish FROM beads;
           CREATE TABLE arrays AS SELECT id, ARRAY[id, 0, 0]::float8[] key FROM beads;
           SELECT setseed(0.5);
           CREATE TABLE many AS SELECT id, point(random(), random()) key
               FROM generate_series(1, 50000) id;
           CREATE TABLE here AS SELECT id, point(0.1, 0.2) key FROM generate_series(1, 100000) id;
           CREATE TABLE there AS SELECT id, point(3.3, 0.7) key FROM here;
           CREATE INDEX ON many USING rtree (key); CREATE INDEX ON here USING rtree (key);
           CREATE INDEX ON there USING rtree (key); ANALYZE many"""
    )
    return module_db


@pytest.mark.parametrize("method", METHODS)
def test_known_answers(tables, method):
    def pairs(arguments):
        call = f"closest_pairs({arguments}, method => '{method}')"
        return rows(tables, f"SELECT (item).id, (neighbor).id, distance FROM {call}")

    assert pairs("NULL::beads, NULL::beads, 2") == [(0, 1, 1), (1, 3, 2)]
    assert pairs("NULL::beads, NULL::beads, 9, '(1,0),(3,0)'") == [(1, 3, 2)]
    assert pairs("NULL::beads, NULL::beads, 9, box '(2,-Infinity),(Infinity,1)'") == [(3, 7, 4)]
    assert pairs("NULL::beads, NULL::beads, 9, max_distance => 2") == [(0, 1, 1), (1, 3, 2)]
    assert pairs("NULL::beads, NULL::beads, 0") == []
    two_keys = "NULL::trips, NULL::trips, 2, key => 'finish', target_key => 'start'"
    assert pairs(two_keys) == [(0, 1, 0.75), (1, 0, 1.25)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", ["here", "there", "many"])
def test_duplicates_are_not_all_paired(tables, target, method):
    call = f"closest_pairs(NULL::here, NULL::{target}, 10, method => '{method}')"
    assert scalar(tables, f"SELECT count(*) FROM {call}") == 10
    assert last_search(tables).candidates < 5000


def test_a_million_pairs(tables):
    query = """SELECT count(*), bool_and(distance >= before), max(distance) FROM (
                   SELECT distance, lag(distance) OVER () before
                   FROM closest_pairs(NULL::many, NULL::many, 1000000)) ordered"""
    with settings(tables, {"nearest.max_memory": "64MB"}):
        [(count, is_ordered, last)] = rows(tables, query)
    assert (count, is_ordered) == (1000000, True)
    tree = KDTree(rows(tables, "SELECT key[0], key[1] FROM many"))
    assert tree.count_neighbors(tree, last * (1 + 1e-12)) == 2 * count + tree.n


@pytest.mark.parametrize("method", METHODS)
def test_limits(tables, method):
    call = f"SELECT closest_pairs(NULL::many, NULL::many, NULL, method => '{method}')"
    with settings(tables, {"nearest.max_memory": "1MB"}):
        raises(tables, "53400", call)
    ties = f"SELECT closest_pairs(NULL::here, NULL::there, ties => true, method => '{method}')"
    with settings(tables, {"statement_timeout": 200}):
        raises(tables, "57014", ties)


@pytest.mark.parametrize(
    ("arguments", "sqlstate", "words"),
    [
        ("NULL::beads, NULL::beads, -1", "22023", "k must not be negative"),
        ("NULL::beads, NULL::beads, method => 'each'", "22023", "heap, range_first, join_first"),
        ("NULL::beads, NULL::beads, region => point(0, 0)", "42804", "box, circle or polygon"),
        ("NULL::beads, NULL::arrays", "42804", "cannot measure"),
        ("NULL::arrays, NULL::arrays, 1, '(0,0),(1,1)'", "22023", "two dimensions"),
    ],
)
def test_bad_arguments_are_explained(tables, arguments, sqlstate, words):
    error = raises(tables, sqlstate, f"SELECT closest_pairs({arguments})")
    assert words in f"{error.message_primary} {error.message_hint}"


def test_the_planner_knows_how_many_rows_come(tables):
    assert plan(tables, "SELECT * FROM closest_pairs(NULL::many, NULL::many, 7)")["Plan Rows"] == 7

"""Distances between shapes, and regions, against PostgreSQL's polygons and circles."""

import itertools
import random

import pytest

from support.functions import KINDS, assert_is_answer, create_table, kind_case, rows
from support.oracle import sequential_rows
from support.plans import scalar
from support.tables import raises

# Each shape as a polygon or circle that covers the same points. A path goes there and back.
AS_AREA = {
    "point": "circle({0}, 0)",
    "box": "polygon({0})",
    "circle": "{0}",
    "polygon": "{0}",
    "lseg": "translate({0}::text, '[]', '()')::polygon",
    "path": r"regexp_replace({0}::text, '\[(.*),(\(.*\)),(\(.*\))\]', '(\1,\2,\3,\2)')::polygon",
    "geometry": "ST_SetSRID({0}, 0)::polygon",
    "geometry_point": "circle({0}::point, 0)",
    "geography": "circle({0}::geometry::point, 0)",
}
SHAPES = ["box", "circle", "polygon", "lseg", "path"]


@pytest.mark.parametrize("kind", SHAPES)
def test_distances_between_shapes_are_true_minimums(db, kind):
    create_table(db, "t", kind, 150)
    rng = random.Random(2)
    for origin_kind, method in itertools.product(SHAPES, ["best_first", "depth_first"]):
        origin = f"'{KINDS[origin_kind].literal(rng)}'::{origin_kind}"
        apart = f"{AS_AREA[kind].format('key')} <-> {AS_AREA[origin_kind].format(origin)}"
        ranked = sequential_rows(db, f"SELECT id, {apart} FROM t WHERE id > 0 ORDER BY 2")
        query = f"SELECT (item).id, distance FROM knn(NULL::t, {origin}, 20, method => %s)"
        assert_is_answer(rows(db, query, [method]), ranked, 20, tolerance=1e-9)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_boxes_are_not_measured_by_their_centres(db, scale):
    db.execute("CREATE TABLE t (b box); CREATE INDEX ON t USING rtree (b)")
    db.execute(
        "INSERT INTO t VALUES (box(point(4 * %s, 5 * %s), point(9 * %s, 9 * %s)))", [scale] * 4
    )
    query = "SELECT distance FROM knn(NULL::t, box(point(0, 0), point(%s, %s)))"
    assert scalar(db, query, [scale, scale]) == pytest.approx(5 * scale, rel=1e-12, abs=0)


REGIONS = {
    "box": "(-20,-30),(25,10)",
    "circle": "<(5,-5),28>",
    "polygon": "((-35,-35),(35,-35),(35,35),(0.5,-20.25),(-35,35))",
}


def inside(kind, region_kind):
    """The condition for `key` to lie wholly in the region."""
    region, area = f"'{REGIONS[region_kind]}'::{region_kind}", AS_AREA[kind].format("key")
    if kind == "point":
        return f"key <@ {region}"
    outline = region if region_kind == "polygon" else f"polygon({region})"
    if "circle" in AS_AREA[kind] or kind == "circle":
        if region_kind == "circle":
            return f"{area} <@ {region}"
        clear = f"center({area}) <-> path({outline}) >= radius({area})"
        return f"center({area}) <@ {outline} AND {clear}"
    if region_kind == "circle":
        vertices = rf"regexp_matches(({area})::text, '\([^()]*\)', 'g') vertex"
        return f"(SELECT bool_and(vertex[1]::point <@ {region}) FROM {vertices})"
    return f"{area} <@ {outline}"


@pytest.mark.parametrize("kind", [kind_case(kind) for kind in AS_AREA])
def test_a_region_holds_what_lies_wholly_inside(db, kind):
    create_table(db, "t", kind, 500)
    origin = "'SRID=3857;POINT(0 0)'" if kind.startswith("geometry") else "'(0,0)'"
    origin = "'POINT(0 0)'" if kind == "geography" else origin
    for region_kind, text in REGIONS.items():
        condition = f"CASE WHEN id > 0 THEN {inside(kind, region_kind)} END"
        expected = sequential_rows(db, f"SELECT id FROM t WHERE {condition} ORDER BY 1")
        assert 30 < len(expected) < 400
        for region, method in itertools.product(
            [f"'{text}'::{region_kind}", f"'{text}'", f"'{text}'::text"],
            ["best_first", "depth_first_minmax"],
        ):
            call = f"knn(NULL::t, {origin}, region => {region}, method => '{method}')"
            assert rows(db, f"SELECT (item).id FROM {call} ORDER BY 1") == expected


@pytest.mark.parametrize(
    "region", ["box '(0,0),(1,1)'", "circle '<(0,0),1>'", "polygon '((0,0),(1,0),(1,1),(0,1))'"]
)
def test_points_at_a_border_follow_the_operator(db, region):
    db.execute(
        """CREATE TABLE t AS SELECT row_number() OVER () id, point(x + dx, y + dy) p
           FROM unnest('{0,0.5,1}'::float8[]) x, unnest('{0,0.5,1}'::float8[]) y,
                unnest('{-2e-6,-9e-7,0,9e-7,2e-6}'::float8[]) dx,
                unnest('{-2e-6,-9e-7,0,9e-7,2e-6}'::float8[]) dy;
           CREATE INDEX ON t USING rtree (p) WITH (max_entries = 4)"""
    )
    found = rows(db, f"SELECT (item).id FROM knn(NULL::t, '0,0', region => {region}) ORDER BY 1")
    assert found == sequential_rows(db, f"SELECT id FROM t WHERE p <@ {region} ORDER BY 1")


def test_a_shape_that_spans_a_notch_is_outside(db):
    db.execute(
        """CREATE TABLE t (id, s) AS VALUES (1, lseg '[(-30,20),(30,20)]'),
           (2, '[(-35,-35),(35,-35)]'), (3, '[(1,-30),(1,-30)]')"""
    )
    query = "SELECT (item).id FROM knn(NULL::t, '0,0', region => %s::text)"
    assert rows(db, query, [REGIONS["polygon"]]) == [(3,), (2,)]


@pytest.mark.postgis
def test_an_arc_is_never_judged_by_its_control_points_alone(db):
    db.execute("CREATE TABLE t AS SELECT 'CIRCULARSTRING(-5 0, -3 4, 5 0)'::geometry g")
    query = "SELECT count(*) FROM knn(NULL::t, 'POINT(0 0)', region => %s::box)"
    assert [scalar(db, query, [box]) for box in ["-99,-99,99,99", "-9,-9,9,3"]] == [1, 0]
    raises(db, "0A000", query, ["-9,-9,9,4.5"])

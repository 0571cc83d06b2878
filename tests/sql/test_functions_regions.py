"""A region that is a PostGIS value holds what ST_Covers says it does."""

import pytest

from support.functions import create_table, last_search, rows
from support.odd_geometries import covers_collapsed_shapes
from support.plans import scalar
from support.searches import assert_same
from support.tables import raises

pytestmark = pytest.mark.postgis

HOLED = "(-35 -35,35 -35,35 20,-35 20,-35 -35),(-9 -20,20 -20,20 9,-9 9,-9 -20)"
REGIONS = [
    f"POLYGON({HOLED})",
    f"MULTIPOLYGON(({HOLED}),((0 -9,9 -9,9 0,0 0,0 -9)),((-40 25,40 25,0 44,-40 25)))",
    "CURVEPOLYGON(CIRCULARSTRING(-30 0,30 0,-30 0),(-5 -5,5 -5,0 9,-5 -5))",
]
# The kind of key, how its column is declared, and the type of the region.
CASES = [
    ("geometry_point", "geometry", "geometry"),
    ("geometry_point", "geometry(Point)", "geometry"),
    ("geometry", "geometry", "geometry"),
    ("geography", "geography(Point)", "geometry"),
    ("geography", "geography", "geography"),
]


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize(("kind", "declared", "region_type"), CASES)
def test_holes_and_parts(db, kind, declared, region_type, indexed):
    create_table(db, "t", kind, 250, indexed=indexed)
    db.execute(f"ALTER TABLE t ALTER key TYPE {declared}; DELETE FROM t WHERE id % 9 = 0")
    srid, reach = (4326, 7e5) if kind == "geography" else (3857, 6.5)
    origin = f"'SRID={srid};POINT(1 2)'"
    for shape in REGIONS[: 2 if region_type == "geography" else 3]:
        text = f"'SRID={srid};{shape}'"
        region = f"{text}::{region_type}"
        inside = f"SELECT * FROM t WHERE id > 0 AND ST_Covers({region}, key::{region_type})"
        spellings = [region, text, f"{region}::text"] if region_type in declared else [region]
        for spelling in spellings:
            for method in ("best_first", "depth_first"):
                call = f"knn(NULL::t, {origin}, region => {spelling}, method => '{method}')"
                expected = f"SELECT id, key <-> {origin} FROM ({inside}) inside"
                found = assert_same(
                    db, f"SELECT (item).id, distance FROM {call}", expected, indexed=indexed
                )
                assert 30 < len(found) < 170
        for method in ("heap", "range_first", "join_first"):
            assert assert_same(
                db,
                f"""SELECT least((item).id, (neighbor).id), greatest((item).id, (neighbor).id)
                    FROM closest_pairs(NULL::t, NULL::t, NULL, {region}, max_distance => {reach},
                                       method => '{method}')""",
                f"""WITH inside AS MATERIALIZED ({inside}) SELECT a.id, b.id FROM inside a, inside b
                    WHERE a.id < b.id AND a.key <-> b.key <= {reach}""",
                indexed=indexed,
            )


@pytest.fixture
def grid(db):
    db.execute(
        """CREATE TABLE t AS SELECT i id, ST_Point(i % 200, i / 200)::geometry(Point) p
               FROM generate_series(0, 39999) i; CREATE INDEX ON t USING rtree (p)"""
    )


def count_in(db, region):
    return scalar(
        db, "SELECT count(*) FROM knn(NULL::t, 'POINT(0 0)', region => %s::text)", [region]
    )


@pytest.mark.usefixtures("grid")
def test_parts_prune_and_borders_count(db):
    corners = "MULTIPOLYGON(((0 0,2 0,2 2,0 2,0 0)),((190 190,192 190,190 192,190 190)))"
    assert count_in(db, corners) == 9 + 6
    assert last_search(db).rows_fetched < 60
    assert count_in(db, "LINESTRING(0 0,199 199)") == 200
    assert count_in(db, "MULTIPOINT(3 4,5 6.5)") == 1
    assert count_in(db, "POLYGON EMPTY") == 0
    assert count_in(db, "(0,0),(1,1)") == count_in(db, "-Infinity,-inf,1,1") == 4
    assert rows(db, "SELECT closest_pairs(NULL::t, NULL::t, 1, 'POLYGON EMPTY')") == []


@pytest.mark.parametrize("tables", ["NULL::spots, NULL::shapes", "NULL::shapes, NULL::spots"])
def test_each_table_of_a_pair_is_held_to_the_region_as_postgis_would(db, tables):
    region = "'POLYGON((0 0,10 0,0 10,0 0))'::geometry"
    db.execute(
        """CREATE TABLE spots AS SELECT ST_Point(1, 1)::geometry(Point) p;
           CREATE TABLE shapes AS SELECT 'LINESTRING(9 9, 9 9)'::geometry p;
           CREATE INDEX ON spots USING rtree (p); CREATE INDEX ON shapes USING rtree (p)"""
    )
    covered = "FROM spots a, shapes b WHERE ST_Covers({0}, a.p) AND ST_Covers({0}, b.p)"
    expected = rows(db, f"SELECT a.p <-> b.p {covered.format(region)}")
    assert len(expected) == covers_collapsed_shapes(db)
    assert rows(db, f"SELECT distance FROM closest_pairs({tables}, 1, {region})") == expected


@pytest.mark.usefixtures("grid")
def test_bad_regions_are_explained(db):
    db.execute("CREATE TABLE plain AS SELECT point(0, 0) p")
    square = "'POLYGON((0 0,1 0,1 1,0 0))'"
    for call, sqlstate, words in [
        (f"knn(NULL::plain, '0,0', region => {square}::geometry)", "42804", "for PostGIS keys"),
        (f"knn(NULL::plain, '0,0', region => {square})", "22P02", "invalid input"),
        (f"knn(NULL::t, 'POINT(0 0)', region => {square}::geography)", "42804", "geography keys"),
        (f"closest_pairs(NULL::t, NULL::plain, 1, {square}::geometry)", "42804", "region"),
        ("knn(NULL::t, 'POINT(0 0)', region => ST_Point('NaN', 1))", "22023", "not a finite"),
        ("knn(NULL::t, 'POINT(0 0)', region => 'POLYGON((0 0')", "XX000", "parse error"),
        ("knn(NULL::t, 'POINT(0 0)', region => ST_Point(-9, -9, 3857))", "XX000", "mixed SRID"),
    ]:
        error = raises(db, sqlstate, f"SELECT {call}")
        assert words in f"{error.message_primary} {error.message_hint}"


@pytest.mark.usefixtures("grid")
def test_search_path_changes_nothing(db):
    db.execute(
        """CREATE SCHEMA first; SET search_path = first, public;
           CREATE FUNCTION first.st_covers(geometry, geometry) RETURNS bool RETURN true"""
    )
    assert count_in(db, "POLYGON((0 0,2 0,0 2,0 0))") == 6

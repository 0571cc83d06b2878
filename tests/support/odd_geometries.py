"""SQL for PostGIS values that its operators do not see where their vertices are."""

import struct


def wkt(text):
    return f"'{text}'::geometry"


def wkb(kind, *runs):
    """A line or a polygon in binary, which PostGIS takes without the checks that text gets."""
    body = b"".join(struct.pack(f"<I{len(run)}d", len(run) // 2, *run) for run in runs)
    rings = struct.pack("<I", len(runs)) if kind == POLYGON else b""
    return struct.pack("<BI", 1, kind) + rings + body


def gathered(kind, *members):
    return struct.pack("<BII", 1, kind, len(members)) + b"".join(members)


def binary(value):
    return wkt(value.hex())


def stale(geometry, digits=-2):
    """Moves the vertices, and leaves the cached box where it was."""
    return f"ST_QuantizeCoordinates(postgis_addbbox({geometry}), {digits})"


def version(db, of="lib"):
    """PostGIS's major and minor version, or with `of="geos"` those of GEOS."""
    text = db.execute(f"SELECT postgis_{of}_version()").fetchone()[0]
    return tuple(map(int, text.split(".")[:2]))


def covers_collapsed_shapes(db):
    """Whether GEOS takes a line without length to be covered by any shape whose box it is in."""
    return version(db, of="geos") < (3, 13)


LINE, POLYGON, COLLECTION = 2, 3, 7

ORDINARY = [
    wkt("POINT(1 2)"),
    wkt("LINESTRING(0 0, 3 1, 4 4)"),
    wkt("POLYGON((0 0, 4 0, 4 4, 0 4, 0 0), (1 1, 3 1, 3 3, 1 1))"),
    wkt("MULTIPOINT(0 0, 5 5)"),
]
EMPTY_MEMBERS = [
    wkt("GEOMETRYCOLLECTION(POINT EMPTY, POINT(1 1))"),
    wkt("GEOMETRYCOLLECTION(POINT(1 1), LINESTRING EMPTY, POINT(9 9))"),
    wkt("GEOMETRYCOLLECTION(GEOMETRYCOLLECTION(POLYGON EMPTY, POINT(1 1)))"),
    wkt("GEOMETRYCOLLECTION(MULTIPOINT EMPTY, LINESTRING(0 0, 1 1))"),
    wkt("MULTIPOLYGON(EMPTY, ((0 0, 1 0, 1 1, 0 0)))"),
    wkt("MULTILINESTRING((0 0, 1 1), EMPTY)"),
    wkt("GEOMETRYCOLLECTION(POINT EMPTY, POLYGON EMPTY)"),
]
MALFORMED = [
    binary(wkb(LINE, (1, 1))),
    binary(gathered(COLLECTION, wkb(LINE, (1, 1)), wkb(LINE, (3, 3)))),
    binary(wkb(POLYGON, (1, 1))),
    wkt("POLYGON((0 0, 1 0, 1 1, 0 0), (5 5, 9 5, 9 9, 5 5))"),
    wkt("POLYGON((0 0, 4 4, 4 0, 0 4, 0 0))"),
    wkt("LINESTRING(2 2, 2 2)"),
]
CURVES = [
    wkt("CIRCULARSTRING(0 0, 2 1, 4 0)"),
    wkt("CIRCULARSTRING(0 0, 2 0.1, 4 0)"),
    wkt("CIRCULARSTRING(0 0, 4 0, 0 0)"),
    wkt("CIRCULARSTRING(0 0, 9 9, 1 1)"),
    wkt("CIRCULARSTRING(1 1, 1 1, 1 1)"),
    wkt("CURVEPOLYGON(CIRCULARSTRING(0 0, 4 0, 0 0))"),
    wkt("CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(0 0, 2 1, 3 3), (3 3, 0 3, 0 0)))"),
]
SURFACES = [
    wkt("TRIANGLE((0 0, 0 2, 2 0, 0 0))"),
    wkt("TIN(((0 0, 0 2, 2 0, 0 0)), ((2 2, 0 2, 2 0, 2 2)))"),
    wkt("POLYHEDRALSURFACE(((0 0, 0 2, 2 0, 0 0)), ((2 2, 0 2, 2 0, 2 2)))"),
]
HUGE = [wkt("POINT(3e38 0)"), wkt("POINT(1e39 1)"), wkt("LINESTRING(-1e200 0, 1e200 9)")]
NOT_FINITE = [
    "ST_Point('NaN', 'NaN')",
    "ST_Point(1, 'NaN')",
    "ST_Point('Infinity', 1)",
    "ST_Multi(ST_Point('NaN', 'NaN'))",
    "ST_Collect(ST_Point('NaN', 'NaN'), ST_Point(1, 1))",
    "ST_Collect(ST_Point(1, 1), ST_Point('NaN', 'NaN'))",
    "ST_MakeLine(ARRAY[ST_Point(0, 0), ST_Point('NaN', 1), ST_Point(3, 3)])",
    "ST_MakeLine(ST_Point(0, 0), ST_Point('-Infinity', 1))",
]


def scattered(shapes, copies):
    """A query for rows: the shapes, ordinary ones and stale ones, each at some places on a grid."""
    moved = "ST_Translate(shape, floor(random() * 40), floor(random() * 40))"
    each = f"generate_series(1, {copies}), unnest(ARRAY[{{}}]) shape"
    return f"""SELECT row_number() OVER (), g FROM (
        SELECT {moved} FROM {each.format(", ".join(ORDINARY + shapes))}
        UNION ALL SELECT {stale(moved)} FROM {each.format(", ".join(ORDINARY))}
        UNION ALL VALUES (NULL), ('POINT EMPTY'::geometry)) shapes (g)"""

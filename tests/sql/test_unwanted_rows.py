"""A row that an operator refuses raises its error only if the query wants that row."""

import pytest

from support.oracle import indexed_rows, sequential_rows
from support.plans import settings
from support.tables import indexed_table, raises

HUGE_BOX = "(-1.7e308,-1.7e308),(1.7e308,2.9)"
OPEN_RING = "01030000000100000004000000" + "".join(
    "0000000000002240" if coordinate else "0" * 16 for coordinate in (0, 0, 9, 0, 9, 9, 0, 9)
)
POINT, BOX = "point(i, i)", "box(point(i, i), point(i + 1, i + 1))"
NEAR = "p <-> point(3.5, 3)"

# The key's type, its values, the refused one, and what the query goes on with.
CASES = [
    ("box", BOX, HUGE_BOX, f"ORDER BY {NEAR} LIMIT 3"),
    ("box", BOX, HUGE_BOX, f"ORDER BY {NEAR} DESC LIMIT 3"),
    ("polygon", f"polygon({BOX})", f"({HUGE_BOX},(0,-9))", f"ORDER BY {NEAR} LIMIT 3"),
    ("lseg", f"lseg({BOX})", f"[{HUGE_BOX}]", f"ORDER BY {NEAR} LIMIT 3"),
    ("circle", f"circle({POINT}, 1)", "<(1.7e308,1.7e308),1>", f"ORDER BY {NEAR} DESC LIMIT 3"),
    ("point", POINT, "(1.7e308,1.7e308)", "ORDER BY p <-> circle '<(0,0),1>' DESC LIMIT 3"),
    ("point", POINT, "(1.7e308,1.7e308)", "AND p <@ circle '<(0,0),1.79e308>' AND id < 4"),
    ("lseg", f"lseg({BOX})", f"[{HUGE_BOX}]", "AND p ?# box '(0,0),(3,3)'"),
    pytest.param(
        "geometry",
        "ST_Point(i, i * 1.01)",
        OPEN_RING,
        "ORDER BY p <-> 'POINT(3.1 3.3)' LIMIT 3",
        marks=pytest.mark.postgis,
    ),
]


def create(db, key_type, key):
    rows = f"SELECT i, {key} FROM generate_series(1, 300) i"
    indexed_table(db, f"p {key_type}", rows, key="(p) INCLUDE (id)")


@pytest.mark.parametrize(("key_type", "key", "refused", "rest"), CASES)
def test_a_dead_or_uncommitted_row_raises_no_error(db, connect, key_type, key, refused, rest):
    create(db, key_type, key)
    query = f"SELECT id FROM t WHERE true {rest}"
    expected = sequential_rows(db, query)
    scans = ["Index Scan", None if "ORDER" in rest else "Bitmap Index Scan"]
    other = connect(autocommit=False)
    other.execute("INSERT INTO t VALUES (0, %s)", [refused])
    for _ in ("uncommitted", "dead"):
        for scan in scans:
            found = indexed_rows(db, query, node_type=scan)
            assert (found if "ORDER" in rest else sorted(found)) == expected
        other.rollback()


@pytest.mark.parametrize(("key_type", "key", "refused", "rest"), CASES)
def test_a_visible_row_raises_it_as_in_a_sequential_scan(db, key_type, key, refused, rest):
    create(db, key_type, key)
    db.execute("INSERT INTO t VALUES (0, %s)", [refused])
    query = f"SELECT id FROM t WHERE true {rest}"
    with pytest.raises(Exception) as sequential:
        sequential_rows(db, query)
    with pytest.raises(type(sequential.value)):
        indexed_rows(db, query)
    if "ORDER" in rest:
        filtered = f"SELECT id FROM t WHERE id > 0 {rest}"
        assert indexed_rows(db, filtered) == sequential_rows(db, filtered)


def test_a_region_raises_none_for_a_dead_row(db):
    create(db, "point", POINT)
    with db.transaction(force_rollback=True):
        db.execute("INSERT INTO t VALUES (0, '(1.7e308,1.7e308)')")
    call = """SELECT (item).id FROM knn(NULL::t, point(0, 0), 2,
        region => circle '<(0,0),1.79e308>', farthest => true)"""
    assert db.execute(call).fetchall() == [(300,), (299,)]
    db.execute("INSERT INTO t VALUES (0, '(1.7e308,1.7e308)')")
    raises(db, "22003", call)


def test_a_cancel_is_not_taken_for_a_refusal(db):
    create(db, "polygon", f"polygon(2000, circle({POINT}, 500))")
    query = """SELECT count(*) FROM generate_series(1, 1e6::int) x,
        LATERAL (SELECT FROM t ORDER BY p <-> point(x, -999) LIMIT 50) near"""
    with settings(db, {"statement_timeout": 100}):
        raises(db, "57014", query)


@pytest.mark.parametrize("origin", ["{1,1}", "{1,NULL,1}", "{{1,1,1}}", "{}"])
def test_a_bad_array_is_an_error_only_if_a_row_is_measured_from_it(db, origin):
    rows = "SELECT i, ARRAY[i, i, i] FROM generate_series(1, 50) i"
    indexed_table(db, "p float8[]", rows, options="dimensions = 3")
    for rest in (f"AND p <-> '{origin}' < 2", f"ORDER BY p <-> '{origin}' LIMIT 1"):
        assert indexed_rows(db, f"SELECT id FROM t WHERE id < 0 {rest}") == []
        with pytest.raises(Exception, match="array"):
            indexed_rows(db, f"SELECT id FROM t WHERE id > 0 {rest}")

"""`cube` and `earth` keys, from `nearest_cube`."""

import pytest

from support.oracle import assert_same_order, assert_same_rows
from support.plans import buffers, plan, scalar
from support.tables import both_ways, indexed_table, raises

pytestmark = pytest.mark.cube

ODD = ["()", "(4)", "(3, 9),(5, 1)", "(1, NaN),(4, 4)", "(-Infinity, 2),(3, Infinity)", "(1e200)"]


@pytest.fixture(autouse=True)
def extension(db):
    db.execute("CREATE EXTENSION nearest_cube CASCADE")


def cubes(dimensions):
    corner = ", ".join(["floor(random() * 9)"] * dimensions)
    return f"""SELECT i, cube_enlarge(cube(ARRAY[{corner}]), i % 3, 0)
            FROM generate_series(1, 400) i UNION ALL
        SELECT 0, unnest(ARRAY{ODD[: 2 if dimensions == 1 else None]} || NULL::text)::cube"""


def arguments(dimensions):
    lengths = {1, dimensions, dimensions + 2}
    corners = [[[end] * length for end in ends] for length in lengths for ends in ((4, 4), (0, 7))]
    return [f"cube(ARRAY{lo}, ARRAY{hi})" for lo, hi in corners] + [f"'{it}'::cube" for it in ODD]


@both_ways
@pytest.mark.parametrize(("dimensions", "option"), [(1, 1), (3, 3), (3, None), (8, None)])
def test_every_operator_answers_as_without_the_index(db, packed, dimensions, option):
    options = "max_entries = 6" + f", dimensions = {option}" * bool(option)
    indexed_table(db, "p cube", cubes(dimensions), packed=packed, options=options)
    for operator in ("<->", "<#>"):
        for argument in arguments(dimensions):
            distance = f"p {operator} {argument}"
            assert_same_order(db, f"SELECT id, {distance} FROM t ORDER BY 2 {'DESC' * packed}")
            assert_same_rows(db, f"SELECT id FROM t WHERE {distance} <= 3")
    scan = "Index Scan" if packed else "Bitmap Index Scan"
    for form in ("&& {}", "@> {}", "<@ {}", "= {}", "<@ ANY (ARRAY[{}, '(1),(2)'])"):
        queries = [f"SELECT p FROM t WHERE p {form.format(it)}" for it in arguments(dimensions)]
        assert sum(len(assert_same_rows(db, query, node_type=scan)) for query in queries)


@pytest.mark.earthdistance
def test_earth_box_needs_only_another_index(db):
    db.execute("CREATE EXTENSION earthdistance")
    places = "SELECT i, random() * 20 + 40, random() * 30 FROM generate_series(1, 20000) i"
    indexed_table(db, "lat float8, lon float8", places, key="(ll_to_earth(lat, lon))", options=None)
    assert scalar(db, "SELECT pg_relation_size('t_idx')") < 20000 * 48
    paris = "ll_to_earth(48.85, 2.35)"
    query = f"SELECT id FROM t WHERE earth_box({paris}, 30000) @> ll_to_earth(lat, lon)"
    rows = assert_same_rows(db, query, force=False)
    assert len(rows) > 10
    assert len(rows) / 2 < plan(db, query)["Plan Rows"] < len(rows) * 2
    assert buffers(db, query) < len(rows) + 15
    nearest = f"SELECT id, ll_to_earth(lat, lon) <-> {paris} FROM t ORDER BY 2"
    assert_same_order(db, nearest, limit=10, force=False)
    assert buffers(db, f"{nearest} LIMIT 10") < 20


def test_too_many_dimensions_are_refused(db):
    indexed_table(db, "p cube", cubes(3), options="dimensions = 3")
    assert (
        "dimensions = n"
        in raises(db, "22023", "INSERT INTO t VALUES (0, '(1,2,3,4)')").message_hint
    )
    raises(db, "22023", "ALTER INDEX t_idx SET (dimensions = 2)")
    db.execute("DROP INDEX t_idx; INSERT INTO t VALUES (0, '(1,2,3,4,5,6,7,8,9)')")
    raises(db, "22023", "CREATE INDEX ON t USING rtree (p)")


def test_filter_columns_and_exclusion(db):
    db.execute("CREATE TABLE t (p cube, floor int, EXCLUDE USING rtree (p WITH &&, floor WITH =))")
    db.execute("INSERT INTO t VALUES ('(0, 0),(2, 2)', 1), ('(1, 1)', 2), ('(1, 1, 1)', 1)")
    raises(db, "23P01", "INSERT INTO t VALUES ('(1, 1, 0)', 1)")
    assert len(assert_same_rows(db, "SELECT p FROM t WHERE p && '(0),(9)' AND floor = 1")) == 1
    raises(db, "54011", f"CREATE INDEX ON t USING rtree (p{', floor' * 8})")


def test_a_cube_column_leaves_the_functions_key_unambiguous(db):
    indexed_table(db, "p point, c cube", "VALUES (7, point(1, 1), cube(1))")
    assert scalar(db, "SELECT (item).id FROM knn(NULL::t, point(0, 0), 1)") == 7


def test_the_class_is_valid(db):
    assert scalar(
        db,
        "SELECT amvalidate(oid) FROM pg_opclass WHERE opcname = 'cube_ops' AND opcmethod > 16383",
    )

"""Definitions copied from GiST get an error whose hint gives the rtree form."""

import pytest

from support.tables import raises

CLASS = "USING rtree (p kd_point_ops, kind)"
CASES = [
    ("CREATE INDEX ON t USING rtree (kind, p)", "0A000", "USING rtree (p, kind)"),
    ('CREATE INDEX ON t USING rtree (kind, "Id", box(p))', "0A000", 'rtree (box(p), kind, "Id")'),
    ("ALTER TABLE t ADD EXCLUDE USING rtree (kind WITH =, b WITH &&)", "0A000", "rtree (b, kind)"),
    ("CREATE INDEX ON t USING rtree (p, b)", "0A000", "USING rtree (p) and USING rtree (b)"),
    ("CREATE INDEX ON t USING rtree (p) WITH (buffering = on)", "22023", "USING rtree without it"),
    (f"CREATE INDEX ON t {CLASS}", "42704", "USING rtree (p, kind)"),
    ("ALTER TABLE t ADD EXCLUDE USING rtree (p quad_point_ops WITH ~=)", "42704", "rtree (p)"),
    (
        "CREATE TABLE u (p point, EXCLUDE USING rtree (p kd_point_ops WITH ~=))",
        "42704",
        "rtree (p)",
    ),
]


@pytest.mark.parametrize(("statement", "sqlstate", "form"), CASES)
def test_the_hint_gives_the_rtree_form_even_on_first_use(db, connect, statement, sqlstate, form):
    db.execute('CREATE TABLE t ("Id" int, kind int, p point, b box)')
    new = connect()
    for _ in range(2):
        assert form in raises(new, sqlstate, statement).message_hint


@pytest.mark.postgis
@pytest.mark.parametrize(
    ("column", "name"), [("geometry", "gist_geometry_ops_2d"), ("geography", "gist_geography_ops")]
)
def test_postgis_classes(db, column, name):
    db.execute(f"CREATE TABLE t (p {column})")
    error = raises(db, "42704", f"CREATE INDEX ON t USING rtree (p public.{name})")
    assert name in error.message_primary
    assert "USING rtree (p)" in error.message_hint


def test_a_name_that_both_have_is_ours_and_an_unknown_one_gets_postgresqls_error(db):
    db.execute("CREATE TABLE t (p point); CREATE INDEX ON t USING rtree (p point_ops)")
    assert raises(db, "42704", "CREATE INDEX ON t USING rtree (p no_ops)").message_hint is None
    db.execute("CREATE INDEX ON t USING spgist (p kd_point_ops)")

"""nearest_orm beyond what the examples use: odd values, odd names, equality and bad input."""

import math

import django
import pytest
import sqlalchemy as sa
from django.conf import settings
from django.core import serializers
from django.core.exceptions import ValidationError
from django.db import connection, models
from django.forms import modelform_factory
from sqlalchemy import orm

from nearest_orm import Point
from nearest_orm import django as for_django
from nearest_orm import sqlalchemy as for_sqlalchemy
from support.oracle import exact
from support.plans import scalar

VALUES = [Point(0.1, 1e-300), Point(0.1, 1e-9), Point(3.0, 4.0), Point(math.inf, math.nan), None]
DEPOTS = [Point(3.0, 5.0), Point(3.0, 8.0), Point(0.1, -2.0)]
METRICS = {"euclidean": 5, "manhattan": 7, "sphere": pytest.approx(555_813, abs=1)}


@pytest.mark.parametrize("value", [(1, 2), [1.0, 2.0], "(1,2)", " 1 , 2 ", ("1", "2")])
def test_point_conversion(value):
    assert Point.of(value) == Point(1.0, 2.0)


@pytest.mark.parametrize("value", ["12", "", (1,), (1, 2, 3), (1, None), b"12", {1, 2}, 5, "1,x"])
def test_what_is_not_a_point_is_refused(value):
    with pytest.raises(ValueError, match="a point is two numbers"):
        Point.of(value)


class Base(orm.DeclarativeBase):
    pass


class Site(Base):
    __tablename__ = 'Odd "Sites"'
    id = orm.mapped_column(sa.Integer, primary_key=True)
    spot = orm.mapped_column("The Spot", for_sqlalchemy.PointType)
    distance = orm.mapped_column(sa.Text, default="a column of that name")
    __table_args__ = (sa.Index("sites", spot, postgresql_using="rtree"), {"schema": "My Schema"})


class Depot(Base):
    __tablename__ = "depots"
    id = orm.mapped_column(sa.Integer, primary_key=True)
    place = orm.mapped_column(for_sqlalchemy.PointType)
    rank = orm.mapped_column(sa.JSON, default=["a column of that name"])
    __table_args__ = (sa.Index("depots_idx", place, postgresql_using="rtree"),)


@pytest.fixture
def session(cluster, db):
    db.execute('CREATE SCHEMA "My Schema"')
    engine = sa.create_engine(
        "postgresql+psycopg://", creator=lambda: cluster.connect(db.info.dbname, autocommit=False)
    )
    Base.metadata.create_all(engine)
    with orm.Session(engine) as opened:
        opened.add_all(Site(id=number, spot=value) for number, value in enumerate(VALUES))
        opened.add_all(Depot(id=number, place=value) for number, value in enumerate(DEPOTS))
        opened.commit()
        yield opened
    engine.dispose()


def test_sqlalchemy_keeps_every_digit_and_compares_exactly(session):
    def ids(condition):
        return session.scalars(sa.select(Site.id).where(condition).order_by(Site.id)).all()

    assert exact(session.scalars(sa.select(Site.spot).order_by(Site.id))) == exact(VALUES)
    assert ids(Site.spot == VALUES[0]) == [0]
    assert ids(Site.spot == (3, 4)) == [2]
    assert ids(Site.spot != VALUES[0]) == [1, 2, 3]
    assert ids(Site.spot == None) == [4]  # noqa: E711
    session.get(Site, 4).spot = (7, 8)
    assert ids(Site.spot == "(7,8)") == [4]


@pytest.mark.parametrize("metric", METRICS)
def test_sqlalchemy_distances(session, metric):
    for origin, expected in (((0, 0), METRICS[metric]), (Site.spot, 0)):
        measured = for_sqlalchemy.distance(Site.spot, origin, metric)
        assert session.scalar(sa.select(measured).where(Site.id == 2)) == expected


def test_sqlalchemy_knn(session):
    def found(*arguments, **options):
        query = for_sqlalchemy.knn(Site, *arguments, **options)
        return [(site.id, site.spot, distance) for site, distance in session.execute(query)]

    assert found((3, 0), 1, farthest=True, key="The Spot") == [(2, (3, 4), 4)]
    assert found((3, 5), region="<(3,4),1>", max_distance=1) == [(2, (3, 4), 1)]
    assert found((3, 6), region="(2,3),(4,5)", max_distance=2.5) == [(2, (3, 4), 2)]
    with pytest.raises(TypeError, match="unknown knn option"):
        found((0, 0), **{"k => 1); --": 1})
    with pytest.raises(ValueError, match="unknown metric"):
        for_sqlalchemy.distance(Site.spot, (0, 0), "miles")


def test_sqlalchemy_joins(session):
    query = for_sqlalchemy.knn_join(Depot, Site, 1, max_distance=3, target_key="The Spot")
    found = sorted(session.execute(query), key=lambda row: row.item.id)
    assert [tuple(row) for row in found] == [
        (session.get(Depot, 0), session.get(Site, 2), 1, 1),
        (session.get(Depot, 2), session.get(Site, 0), 1, 2),
    ]
    assert session.scalar(sa.text("SELECT indexed FROM rtree_last_search()"))
    session.expunge_all()
    query = for_sqlalchemy.knn_join(Depot, Depot, None, metric="manhattan")
    second = session.execute(query.where(query.selected_columns.distance > 12)).all()
    assert sorted((a.id, b.id, rank) for a, b, rank, _ in second) == [(1, 2, 2), (2, 1, 2)]
    assert {a.place for a, *_ in second} == set(DEPOTS[1:])
    assert second[0].neighbor.rank == ["a column of that name"]
    with pytest.raises(TypeError, match="unknown knn_join option"):
        for_sqlalchemy.knn_join(Depot, Site, region="(0,0),(1,1)")


def test_sqlalchemy_closest_pairs(session):
    def found(*arguments, **options):
        rows = session.execute(for_sqlalchemy.closest_pairs(*arguments, **options))
        return [(row.item.id, row.neighbor.id, row.distance) for row in rows]

    assert found(Site, Depot, 2) == [(2, 0, 1), (0, 2, 2)]
    assert found(Site, Depot, 9, region="(1,1),(9,9)", method="heap") == [(2, 0, 1), (2, 1, 4)]
    assert found(Depot, Depot) == [(0, 1, 3)]


def test_sqlalchemy_reverse_knn(session):
    def found(*arguments, **options):
        rows = session.execute(for_sqlalchemy.reverse_knn(Depot, *arguments, **options))
        return sorted((row.item.place, row.site, row.distance) for row in rows)

    assert found([(99, 99), "(3,7)"]) == [((3, 5), 2, 2), ((3, 8), 2, 1)]
    assert found([(3, 7)], among=Site, among_key="The Spot") == [((3, 8), 1, 1)]
    assert found([]) == []
    with pytest.raises(ValueError, match="a point is two numbers"):
        found((3, 7))


@pytest.fixture(scope="module")
def stops(module_db):
    info = module_db.info
    address = {"HOST": info.host, "PORT": info.port, "USER": info.user, "NAME": info.dbname}
    settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.postgresql"} | address})
    django.setup()

    class Stop(models.Model):
        spot = for_django.PointField(null=True, blank=True, db_column="The Spot")

        class Meta:
            app_label = "transit"
            db_table = "Odd Stops"
            indexes = (for_django.RTreeIndex(fields=["spot"], fillfactor=70),)

    with connection.schema_editor() as editor:
        editor.create_model(Stop)
    Stop.objects.bulk_create(Stop(id=number, spot=v) for number, v in enumerate(VALUES, 1))
    yield Stop.objects
    connection.close()


def test_django_keeps_every_digit_and_compares_exactly(stops):
    ids = stops.order_by("id").values_list("id", flat=True)
    assert exact(stops.order_by("id").values_list("spot", flat=True)) == exact(VALUES)
    assert list(ids.filter(spot=VALUES[0])) == [1]
    assert list(ids.filter(spot=None)) == [5]
    assert list(ids.exclude(spot=(3, 4))) == [1, 2, 4, 5]
    stop, created = stops.get_or_create(spot=(3, 4))
    assert (stop.id, created) == (3, False)
    assert stops.bulk_update([stop], ["spot"]) == 1
    assert '"spot": "(3.0,4.0)"' in serializers.serialize("json", [stop])


def test_django_index_keeps_its_options(stops, module_db):
    [index] = stops.model._meta.indexes
    created = scalar(
        module_db, "SELECT indexdef FROM pg_indexes WHERE indexname = %s", [index.name]
    )
    assert created.endswith("""USING rtree ("The Spot") WITH (fillfactor='70')""")
    assert index.clone().fillfactor == 70


def test_django_forms_validate_points(stops):
    form = modelform_factory(stops.model, fields=["spot"])
    assert form({"spot": "1.5, 2"}).save(commit=False).spot == (1.5, 2)
    assert form({"spot": ""}).save(commit=False).spot is None
    assert "a point is two numbers" in form({"spot": "Paris"}).errors["spot"][0]
    with pytest.raises(ValidationError):
        stops.model(spot=(1, 2, 3)).full_clean()


@pytest.mark.parametrize("metric", METRICS)
def test_django_distances(stops, metric):
    for origin, expected in (((0, 0), METRICS[metric]), (models.F("spot"), 0)):
        assert stops.annotate(d=for_django.Distance("spot", origin, metric)).get(id=3).d == expected


def test_django_knn(stops):
    found = for_django.knn(stops.model, (3, 5), region="<(3,4),1>", key="The Spot")
    assert [(stop.id, stop.spot, stop.distance) for stop in found] == [(3, (3, 4), 1)]


@pytest.fixture(scope="module")
def depots(stops):
    class Garage(models.Model):
        place = for_django.PointField(db_column="100% here")
        site = models.ForeignKey(stops.model, models.CASCADE, default=1)
        rank = models.JSONField(default=list)

        class Meta:
            app_label = "transit"

    with connection.cursor() as cursor:
        cursor.execute(
            """CREATE TABLE transit_garage (rank jsonb, site_id int, "100% here" point, id int);
               CREATE INDEX ON transit_garage USING rtree ("100% here")"""
        )
        for number, place in enumerate(DEPOTS):
            cursor.execute(
                "INSERT INTO transit_garage VALUES ('[7]', 1, %s, %s)", [str(place), number]
            )
    return Garage


def test_django_joins(stops, depots):
    found = for_django.knn_join(depots, stops.model, max_distance=3, target_key="The Spot")
    assert sorted(found, key=lambda row: row.item.id) == [
        (depots(id=0), stops.get(id=3), 1, 1),
        (depots(id=2), stops.get(id=1), 1, 2),
    ]
    item, neighbor, _, _ = min(found, key=lambda row: row.distance)
    assert (item.place, item.rank, item.site.id, neighbor.spot) == ((3, 5), [7], 1, (3, 4))
    assert len(for_django.knn_join(depots, depots, None)) == 6
    with pytest.raises(TypeError, match="unknown knn_join option"):
        for_django.knn_join(depots, depots, region="(0,0),(1,1)")


def test_django_closest_pairs(stops, depots):
    found = for_django.closest_pairs(stops.model, depots, 9, region="(1,1),(9,9)")
    assert [(it.item.id, it.neighbor.id, it.distance) for it in found] == [(3, 0, 1), (3, 1, 4)]
    assert for_django.closest_pairs(depots, depots) == [(depots(id=0), depots(id=1), 3)]


def test_django_reverse_knn(stops, depots):
    found = for_django.reverse_knn(depots, [(99, 99), "(3,7)"], method="each")
    assert sorted((it.item.id, it.site, it.distance) for it in found) == [(0, 2, 2), (1, 2, 1)]
    assert for_django.reverse_knn(depots, [(3, 7)], among=stops.model) == [(depots(id=1), 1, 1)]

"""GeoDjango and GeoAlchemy2 through their own calls, and other frameworks by their SQL."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geoalchemy2
import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import produce_migrations, render_python_code
from alembic.migration import MigrationContext
from alembic.operations import Operations
from geoalchemy2 import Geography, Geometry, WKTElement, alembic_helpers

from harness import ROOT, Cluster, Connection
from harness.tools import run
from support.oracle import assert_same_rows, indexed_rows, sequential_rows
from support.plans import assert_uses_rtree

pytestmark = pytest.mark.postgis

KINDS = ["geometry", "geography"]
UNORDERED = ["distance_lte", "dwithin"]
PAGES = ["page by offset", "page by distance", "page by row"]
ORDERED = ["nearest", "spheroid", "operator", "farthest", "nearest within", *PAGES]
ORIGIN = WKTElement("POINT(2.35 48.85)", srid=4326)
MANUAL = (ROOT / "docs/frameworks.md").read_text()

Sent = dict[str, tuple[str, list[int]]]


def fill(db: Connection, table: str) -> None:
    db.execute("SELECT setseed(0.5)")
    db.execute(
        f"""INSERT INTO {table} (geometry, geography) SELECT p, p FROM (
                SELECT ST_Point(random() * 20 - 8, random() * 20 + 39, 4326) AS p
                FROM generate_series(1, 10000)) points"""
    )
    db.execute(f"VACUUM ANALYZE {table}")


def index_definitions(db: Connection, table: str) -> set[str]:
    found = db.execute("SELECT indexdef FROM pg_indexes WHERE tablename = %s", [table])
    return {definition.split(" USING ")[1] for (definition,) in found}


@pytest.fixture(scope="module")
def geodjango(module_db: Connection, tmp_path_factory: pytest.TempPathFactory) -> Sent:
    project = tmp_path_factory.mktemp("geodjango")
    shutil.copytree(Path(__file__).with_name("geodjango"), project, dirs_exist_ok=True)
    info = module_db.info
    address = {"HOST": info.host, "PORT": info.port, "USER": info.user, "NAME": info.dbname}
    client = [sys.executable, str(project / "client.py"), json.dumps(address)]
    variables = os.environ | {"PYTHONPATH": str(ROOT / "python")}
    run(*client, "migrate", env=variables)
    fill(module_db, "atlas_place")
    return json.loads(run(*client, "query", env=variables))


@pytest.mark.usefixtures("geodjango")
def test_geodjango_migrations_make_rtree_indexes(module_db: Connection) -> None:
    assert index_definitions(module_db, "atlas_place") == {
        "btree (id)",
        "rtree (geometry)",
        "rtree (geography) WITH (fillfactor='70')",
        "rtree (geometry) INCLUDE (id) WHERE (id < 0)",
    }


@pytest.mark.parametrize("name", ORDERED + UNORDERED)
@pytest.mark.parametrize("kind", KINDS)
def test_geodjango(module_db: Connection, geodjango: Sent, kind: str, name: str) -> None:
    statement, ids = geodjango[f"{kind} {name}"]
    assert_uses_rtree(module_db, statement)
    expected = [row[0] for row in sequential_rows(module_db, statement)]
    assert len(ids) >= 10
    assert ids == expected if name in ORDERED else sorted(ids) == sorted(expected)
    if name in PAGES:
        assert ids == geodjango[f"{kind} page by offset"][1]


SITES = sa.Table(
    "sites",
    sa.MetaData(),
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("geometry", Geometry("POINT", srid=4326, spatial_index=False)),
    sa.Column("geography", Geography("POINT", srid=4326, spatial_index=False)),
    *(sa.Index(f"sites_{kind}", kind, postgresql_using="rtree") for kind in KINDS),
)


def autogenerate(context: MigrationContext) -> str:
    operations = produce_migrations(context, SITES.metadata).upgrade_ops
    assert operations is not None
    return render_python_code(operations, render_item=alembic_helpers.render_item)


@pytest.fixture(scope="module")
def geoalchemy(cluster: Cluster, module_db: Connection) -> Iterator[sa.Connection]:
    """A connection to a table that a migration from Alembic's autogenerate has made."""
    engine = sa.create_engine(
        "postgresql+psycopg://",
        creator=lambda: cluster.connect(module_db.info.dbname, autocommit=False),
        plugins=["geoalchemy2"],
    )
    with engine.connect() as connection:
        only_sites = {"include_name": lambda name, kind, _: kind != "table" or name == "sites"}
        context = MigrationContext.configure(connection, opts=only_sites)
        names = vars(geoalchemy2) | {"sa": sa, "op": Operations(context)}
        exec(f"def upgrade():\n    {autogenerate(context)}\nupgrade()", names)
        connection.commit()
        assert "op." not in autogenerate(context), "a second migration would change something"
        fill(module_db, "sites")
        yield connection
    engine.dispose()


@pytest.mark.usefixtures("geoalchemy")
def test_geoalchemy_migrations_make_rtree_indexes(module_db: Connection) -> None:
    expected = {"btree (id)", "rtree (geometry)", "rtree (geography)"}
    assert index_definitions(module_db, "sites") == expected


def assert_served(connection: sa.Connection, query: sa.Select[Any]) -> list[Any]:
    """Run the query, and check its plan and rows with the very parameters that were sent."""
    result = connection.execute(query)
    statement, [parameters] = result.context.statement, result.context.parameters
    rows = [tuple(row) for row in result]
    driver = connection.connection.driver_connection
    assert isinstance(driver, psycopg.Connection)
    assert_uses_rtree(driver, statement, parameters)
    assert len(rows) >= 10
    assert rows == sequential_rows(driver, statement, parameters)
    return rows


GEOMETRY, GEOGRAPHY = SITES.c.geometry, SITES.c.geography
GEOGRAPHIC_ORIGIN = sa.func.ST_GeogFromText("POINT(2.35 48.85)")
# Each distance, with a radius in its unit.
DISTANCES = {
    "geometry operator": (GEOMETRY.distance_centroid(ORIGIN), 0.5),
    "geometry ST_Distance": (GEOMETRY.ST_Distance(ORIGIN), 0.5),
    "geometry ST_DistanceSphere": (sa.func.ST_DistanceSphere(GEOMETRY, ORIGIN), 50_000),
    "geography operator": (GEOGRAPHY.distance_centroid(GEOGRAPHIC_ORIGIN), 50_000),
    "geography ST_Distance": (GEOGRAPHY.ST_Distance(ORIGIN), 50_000),
    "typed cast": (sa.cast(GEOMETRY, Geography(srid=4326)).ST_Distance(ORIGIN), 50_000),
    "cast ST_Distance": (sa.cast(GEOMETRY, Geography(None)).ST_Distance(ORIGIN), 50_000),
}


@pytest.mark.parametrize("name", DISTANCES)
def test_geoalchemy_nearest_within_and_pages(geoalchemy: sa.Connection, name: str) -> None:
    distance, radius = DISTANCES[name]
    ranked = sa.select(distance, SITES.c.id).order_by(distance, SITES.c.id)
    first = assert_served(geoalchemy, ranked.limit(10))
    second = assert_served(geoalchemy, ranked.offset(10).limit(10))
    after = sa.tuple_(distance, SITES.c.id) > first[-1]
    assert assert_served(geoalchemy, ranked.where(after).limit(10)) == second
    assert assert_served(geoalchemy, ranked.where(distance < radius))[:10] == first


@pytest.mark.parametrize(("kind", "radius"), [("geometry", 0.5), ("geography", 50_000)])
def test_geoalchemy_dwithin(geoalchemy: sa.Connection, kind: str, radius: float) -> None:
    within = sa.select(SITES.c.id).where(SITES.c[kind].ST_DWithin(ORIGIN, radius))
    assert_served(geoalchemy, within.order_by(SITES.c.id))


@pytest.fixture(scope="module")
def shops(module_db: Connection) -> Connection:
    """The manual's table and indexes."""
    for block in re.findall(r"```sql\n(CREATE .*?)```", MANUAL, re.DOTALL):
        module_db.execute(block)
    return module_db


SPELLINGS = dict(re.findall(r"uses rtree -->\n```sql\n-- (.*?)\n(.*?);\n```", MANUAL, re.DOTALL))


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_sql_of_other_frameworks(shops: Connection, name: str) -> None:
    *preparation, query = SPELLINGS[name].split(";\n")
    with shops.transaction(force_rollback=True):
        for statement in preparation:
            if statement != "BEGIN":
                shops.execute(statement)
        rows = indexed_rows(shops, query, force=False)
        assert rows
        expected = sequential_rows(shops, query)
        assert rows == expected if "ORDER BY" in query else sorted(rows) == sorted(expected)


@pytest.mark.parametrize("name", ["The haversine", "The ranges"])
def test_rewritten_queries_keep_their_rows(shops: Connection, name: str) -> None:
    [original] = re.findall(rf"-- {name}, by hand\n(.*?);", MANUAL, re.DOTALL)
    rewritten = assert_same_rows(shops, SPELLINGS[f"{name}, rewritten"])
    assert dict(rewritten) == pytest.approx(dict(sequential_rows(shops, original)), rel=1e-5)

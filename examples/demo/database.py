"""The demo's tables: once with rtree indexes, and again in the schema `gist` for the peers."""

from harness import Connection, data

TABLES = {"places": ["location"], "airports": ["location"], "counties": ["outline"]}
POSTGIS_TABLES = {f"gis_{table}": ["geom", "geog"] for table in TABLES}

# Tables of their own, since a second indexed column would leave the functions no default key.
POSTGIS_COPIES = """
    CREATE TABLE gis_places AS SELECT id, name, country, population,
        geom::geometry(Point, 4326), geom::geography(Point, 4326) AS geog
        FROM places, ST_SetSRID(location::geometry, 4326) geom;
    CREATE TABLE gis_airports AS SELECT id, icao, iata, name, country,
        geom::geometry(Point, 4326), geom::geography(Point, 4326) AS geog
        FROM airports, ST_SetSRID(location::geometry, 4326) geom;
    CREATE TABLE gis_counties AS SELECT id, fips, name, state,
        geom::geometry(Polygon, 4326), geom::geography(Polygon, 4326) AS geog
        FROM counties, ST_SetSRID(outline::geometry, 4326) geom;
"""

# Core GiST cannot order by metres, so for those questions the peer is PostGIS's geography.
GEOGRAPHY = """
    CREATE SCHEMA geography;
    CREATE FUNCTION geography.lonlat(x float8, y float8) RETURNS geography
        IMMUTABLE RETURN ST_Point(x, y)::geography;
    CREATE VIEW geography.places AS SELECT *, geog AS location FROM gist.gis_places;
    CREATE VIEW geography.airports AS SELECT *, geog AS location FROM gist.gis_airports;
"""


def load(db: Connection) -> None:
    """Create `places`, `airports` and `counties`, each with an rtree index."""
    data.load_places(db)
    data.load_airports(db)
    data.load_counties(db)
    for table, columns in TABLES.items():
        _index(db, table, columns, "rtree")


def load_postgis(db: Connection) -> None:
    """Copy each table to `gis_<table>`, with rtree indexes on the columns `geom` and `geog`."""
    db.execute(POSTGIS_COPIES)
    for table, columns in POSTGIS_TABLES.items():
        _index(db, table, columns, "rtree")
        db.execute(f"VACUUM ANALYZE {table}")


def load_peers(db: Connection, *, postgis: bool) -> None:
    db.execute("CREATE SCHEMA gist")
    for table, columns in (TABLES | POSTGIS_TABLES if postgis else TABLES).items():
        db.execute(f"CREATE TABLE gist.{table} AS TABLE {table}")
        _index(db, f"gist.{table}", columns, "gist")
        db.execute(f"VACUUM ANALYZE gist.{table}")
    if postgis:
        db.execute(GEOGRAPHY)


def _index(db: Connection, table: str, columns: list[str], method: str) -> None:
    for column in columns:
        db.execute(f"CREATE INDEX ON {table} USING {method} ({column})")

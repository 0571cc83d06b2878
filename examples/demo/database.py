"""The demo's tables: once with rtree indexes, and again in a schema for each kind of GiST."""

from harness import Connection, data

# The same columns and rows, under PostgreSQL's own GiST.
GIST = """
    CREATE SCHEMA gist;
    CREATE TABLE gist.places AS TABLE places;
    CREATE TABLE gist.airports AS TABLE airports;
    CREATE TABLE gist.counties AS TABLE counties;
    CREATE INDEX ON gist.places USING gist (location);
    CREATE INDEX ON gist.airports USING gist (location);
    CREATE INDEX ON gist.counties USING gist (outline);
"""

# Core GiST cannot order by metres, so for those questions the peer is PostGIS's geography.
GEOGRAPHY = """
    CREATE SCHEMA geography;
    CREATE FUNCTION geography.lonlat(x float8, y float8) RETURNS geography
        IMMUTABLE RETURN ST_Point(x, y)::geography;
    CREATE TABLE geography.places AS
        SELECT id, name, country, population, location::geometry::geography FROM places;
    CREATE TABLE geography.airports AS
        SELECT id, icao, iata, name, country, location::geometry::geography FROM airports;
    CREATE INDEX ON geography.places USING gist (location);
    CREATE INDEX ON geography.airports USING gist (location);
"""


def load(db: Connection) -> None:
    """Create `places`, `airports` and `counties`, each with an rtree index."""
    data.load_places(db)
    data.load_airports(db)
    data.load_counties(db)
    db.execute("CREATE INDEX ON places USING rtree (location)")
    db.execute("CREATE INDEX ON airports USING rtree (location)")
    db.execute("CREATE INDEX ON counties USING rtree (outline)")


def load_peers(db: Connection, *, postgis: bool) -> None:
    db.execute(GIST)
    if postgis:
        db.execute(GEOGRAPHY)
    db.execute("VACUUM ANALYZE")

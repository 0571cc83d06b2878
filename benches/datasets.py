"""The tables that are measured. Each has the columns `id` and `p`."""

from collections.abc import Iterator
from typing import Literal

from psycopg import sql

from harness import data

from .lab import QUICK_DIVISOR, Lab

UNIFORM_ROWS = 1_000_000
# Longitude and latitude, so that one table serves every distance.
RANDOM_POINT = "point(random() * 360 - 180, random() * 180 - 90)"
PROBE_SPREAD_DEGREES = 0.1
AMERICA = ((-125, 25), (-67, 49))


def generated(lab: Lab, name: str, point: str, rows: int = UNIFORM_ROWS) -> str:
    """A table of the expression `point`, which may use the row's `id`."""
    return lab.table(name, f"SELECT id, {point} AS p FROM generate_series(1, {lab.sized(rows)}) id")


def uniform(lab: Lab) -> str:
    return generated(lab, "uniform", RANDOM_POINT)


def places(lab: Lab) -> str:
    if not lab.exists("places"):
        data.load_places(lab.db, "geonames")
    return _numbered(lab, "places", "geonames")


def airports(lab: Lab) -> str:
    if not lab.exists("airports"):
        data.load_airports(lab.db, "airfields")
    return _numbered(lab, "airports", "airfields")


def counties(lab: Lab) -> str:
    """PostgreSQL polygons: one for each separate part of a county."""
    if not lab.exists("counties"):
        data.load_counties(lab.db, "county_parts")
    return lab.table("counties", "SELECT id, outline AS p FROM county_parts ORDER BY random()")


def whole_counties(lab: Lab) -> str:
    """A `geometry` for each county, with all its parts and holes."""
    if not lab.exists("whole_counties"):
        rows = enumerate(county.wkt() for county in data.counties())
        data.load(lab.db, "whole_counties", sql.SQL("id int, p geometry"), rows)
    return "whole_counties"


def american(lab: Lab, table: str, rows: int) -> str:
    """A sample of the points in and around the contiguous United States."""
    inside = f"SELECT * FROM {table} WHERE p <@ box '{AMERICA}'"
    return lab.table(f"american_{table}_{rows}", f"{inside} ORDER BY random() LIMIT {rows}")


def uniform_and_places(lab: Lab) -> Iterator[str]:
    yield uniform(lab)
    yield places(lab)


def probes(lab: Lab, table: str, count: int) -> str:
    """`count` origins, each a short way from a random row of a table of points."""
    shift = f"(random() - 0.5) * {PROBE_SPREAD_DEGREES}"
    return lab.table(
        f"{table}_probes_{count}",
        f"""SELECT row_number() OVER ()::int AS id,
                   point(greatest(-180, least(180, p[0] + {shift})),
                         greatest(-90, least(90, p[1] + {shift}))) AS p
            FROM (SELECT p FROM {table} ORDER BY random() LIMIT {count}) sample""",
    )


def as_postgis(lab: Lab, table: str, kind: Literal["geometry", "geography"] = "geometry") -> str:
    """The same rows in the same order, in a PostGIS column."""
    lab.db.execute("CREATE EXTENSION IF NOT EXISTS postgis")
    return lab.table(f"{table}_{kind}", f"SELECT id, p::geometry::{kind} AS p FROM {table}")


def row_count(lab: Lab, table: str) -> int:
    return int(lab.scalar(f"SELECT count(*) FROM {table}"))


def _numbered(lab: Lab, name: str, source: str) -> str:
    numbered = f"SELECT row_number() OVER ()::int AS id, location AS p FROM {source}"
    return lab.table(name, f"{numbered} WHERE id % {QUICK_DIVISOR if lab.quick else 1} = 0")

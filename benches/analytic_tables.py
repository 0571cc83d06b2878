"""The `geometry` tables that the analysts' joins run on."""

import sys
import tempfile
from pathlib import Path

import pyarrow.parquet
from psycopg import sql

from harness import data
from harness.tools import run

from . import datasets
from .lab import Lab

ROWS = 300_000
SPATIALBENCH_TRIPS = 6_000_000


def trips(lab: Lab) -> str:
    parts = str(SPATIALBENCH_TRIPS // lab.sized(ROWS))
    return _spatialbench(lab, "trip", "t_pickuploc", "--parts", parts, "--part", "1")


def buildings(lab: Lab) -> str:
    return _spatialbench(lab, "building", "b_boundary")


def american_places(lab: Lab) -> str:
    if not lab.exists("us_places"):
        places = [place for place in data.places() if place.country == "US"]
        points = (f"POINT({it.longitude} {it.latitude})" for it in places[: lab.sized(len(places))])
        data.load(lab.db, "us_places", sql.SQL("id int, p geometry(Point)"), enumerate(points, 1))
    return "us_places"


def visits(lab: Lab) -> str:
    """Each is up to 0.1° east or west, and north or south, of a random place."""
    places = american_places(lab)
    shift = "(random() - 0.5) * 0.2"
    return lab.table(
        "visits",
        f"""SELECT n AS id, ST_Translate(p, {shift}, {shift})::geometry(Point) AS p
            FROM (SELECT n, ceil(random() * {datasets.row_count(lab, places)})::int AS id
                  FROM generate_series(1, {lab.sized(ROWS)}) n) drawn JOIN {places} USING (id)
            ORDER BY n""",
    )


def counties(lab: Lab) -> str:
    """With a corner every 0.01°."""
    shapes = "ST_Segmentize(ST_CollectionExtract(ST_MakeValid(p), 3), 0.01)"
    rows = f"SELECT id, {shapes} AS p FROM {datasets.whole_counties(lab)}"
    return lab.table("detailed_counties", f"SELECT * FROM ({rows}) c WHERE NOT ST_IsEmpty(p)")


def _spatialbench(lab: Lab, table: str, column: str, *options: str) -> str:
    name = f"{table}s"
    if not lab.exists(name):
        with tempfile.TemporaryDirectory() as folder:
            generator = Path(sys.executable).with_name("spatialbench-cli")
            run(generator, "--tables", table, "--output-dir", folder, *options)
            [file] = Path(folder).rglob("*.parquet")
            shapes = pyarrow.parquet.read_table(file, columns=[column])[column].to_pylist()
        kind = "geometry(Point)" if table == "trip" else "geometry"
        rows = enumerate((shape.hex() for shape in shapes), 1)
        data.load(lab.db, name, sql.SQL(f"id int, p {kind}"), rows)
    return name

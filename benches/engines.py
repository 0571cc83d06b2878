"""DuckDB and SedonaDB, on one core, with copies of PostgreSQL's tables in memory."""

import contextlib
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import duckdb_extension_spatial
import numpy as np
import pyarrow

# It looks for GDAL as it loads, and does not need that here.
with warnings.catch_warnings(action="ignore"):
    import sedonadb

from .lab import Lab
from .race import Numbers

Engine = Callable[[str], Sequence[Any]]


def exported(lab: Lab, table: str) -> pyarrow.Table:
    rows = lab.db.execute(f"SELECT id, ST_AsBinary(p) FROM {table}", binary=True).fetchall()
    ids, shapes = zip(*rows, strict=True)
    return pyarrow.table({"id": ids, "wkb": shapes})


def duck(tables: dict[str, pyarrow.Table]) -> Engine:
    db = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
    [spatial] = Path(duckdb_extension_spatial.__path__[0]).rglob("spatial.duckdb_extension")
    db.load_extension(str(spatial))
    for name, rows in tables.items():
        db.register("exported", rows)
        db.execute(f"CREATE TABLE {name} AS SELECT id, ST_GeomFromWKB(wkb) AS p FROM exported")
    return lambda query: db.execute(query).fetchall()[0]


def sedona(tables: dict[str, pyarrow.Table]) -> Engine:
    db = sedonadb.connect()
    db.sql("SET datafusion.execution.target_partitions = 1").execute()
    for name, rows in tables.items():
        db.create_data_frame(rows).to_view("exported", overwrite=True)
        db.sql("SELECT id, ST_GeomFromWKB(wkb) AS p FROM exported").to_memtable().to_view(name)
    return lambda query: list(db.sql(query).to_arrow_table().to_pylist()[0].values())


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Holds all threads of this process to one core."""
    cores, threads = os.sched_getaffinity(0), Path("/proc/self/task")

    def allow(allowed: set[int]) -> None:
        for thread in threads.iterdir():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), allowed)

    allow({min(cores)})
    try:
        yield
    finally:
        allow(cores)


@dataclass(frozen=True)
class EngineQuery:
    """Each query gives one row of numbers."""

    engine: Engine
    timed: str
    checked: str

    def answer(self) -> Numbers:
        return np.array([self.engine(self.checked)], dtype=np.float64)

    def seconds(self) -> float:
        with one_core():
            start = time.perf_counter()
            self.engine(self.timed)
            return time.perf_counter() - start

"""The server that a benchmark runs on. Tables and indexes are made when first asked for."""

import contextlib
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness import Cluster, Connection, Installation

SETTINGS = {
    "shared_buffers": "3GB",
    "work_mem": "64MB",
    "maintenance_work_mem": "1GB",
    "max_parallel_workers_per_gather": 0,
    "max_parallel_maintenance_workers": 0,
    # Nothing may start in the background of one contender's run.
    "autovacuum": "off",
    "bgwriter_lru_maxpages": 0,
    "checkpoint_timeout": "1d",
    "max_wal_size": "32GB",
    "wal_init_zero": "off",
}
DATABASE = "bench"
QUICK_DIVISOR = 100


@dataclass(frozen=True)
class Index:
    name: str
    table: str


class Lab:
    def __init__(self, cluster: Cluster, *, quick: bool) -> None:
        self.cluster = cluster
        self.quick = quick
        self.build_seconds: dict[Index, float] = {}
        self.db = cluster.create_database(DATABASE, ["nearest", "pg_prewarm"])

    def sized(self, count: int) -> int:
        """`count`, or a small part of it in a quick run."""
        return max(count // QUICK_DIVISOR, min(count, 2)) if self.quick else count

    def connect(self) -> Connection:
        return self.cluster.connect(DATABASE)

    def scalar(self, query: str, parameters: Sequence[object] | None = None) -> Any:
        [(value,)] = self.db.execute(query, parameters).fetchall()
        return value

    def timed_rows(self, query: str) -> tuple[list[tuple[Any, ...]], float]:
        start = time.perf_counter()
        return self.db.execute(query).fetchall(), time.perf_counter() - start

    def seconds(self, statement: str) -> float:
        start = time.perf_counter()
        self.db.execute(statement)
        return time.perf_counter() - start

    @staticmethod
    def digest(text: str) -> str:
        """A short part of a name that tells one definition from another."""
        return f"{zlib.crc32(text.encode()):x}"

    def exists(self, relation: str) -> bool:
        return bool(self.scalar("SELECT to_regclass(%s) IS NOT NULL", [relation]))

    def table(self, name: str, rows: str) -> str:
        """The table `name`, filled by the query `rows`, whose random() is seeded by the name."""
        if not self.exists(name):
            self.db.execute("SELECT setseed(%s)", [zlib.crc32(name.encode()) / 2**32])
            self.db.execute(f"CREATE TABLE {name} AS {rows}")
            self.db.execute("SELECT pg_prewarm(%s)", [name])
            self.db.execute(f"VACUUM ANALYZE {name}")
        return name

    def index(self, table: str, method: str, definition: str = "(p)", label: str = "") -> Index:
        """An index so defined. A `label` tells it from another of the same definition."""
        index = Index(f"{table}_{method}_{self.digest(definition + label)}", table)
        if not self.exists(index.name):
            create = f"CREATE INDEX {index.name} ON {table} USING {method} {definition}"
            self.build_seconds[index] = self.seconds(create)
            self.require_method(index.name, method)
        return index

    def require_method(self, index: str, method: str) -> None:
        """Without the extension, PostgreSQL would turn `USING rtree` into GiST."""
        built = self.scalar(
            "SELECT amname FROM pg_class c JOIN pg_am a ON a.oid = relam"
            " WHERE c.oid = %s::regclass",
            [index],
        )
        if built != method:
            raise AssertionError(f"{index} is {built}, not {method}")

    def pages_fetched(self, relation: str) -> int:
        """A running count, to be compared within one transaction."""
        return int(self.scalar("SELECT pg_stat_get_xact_blocks_fetched(%s::regclass)", [relation]))

    def warm(self, index: Index) -> None:
        self.db.execute("SELECT pg_prewarm(%s), pg_prewarm(%s)", [index.table, index.name])

    @contextlib.contextmanager
    def only(
        self,
        indexes: Sequence[Index],
        settings: Mapping[str, object] | None = None,
        other_tables: Sequence[str] = (),
    ) -> Iterator[None]:
        """A transaction, rolled back at the end, in which the tables have no other indexes."""
        tables = [*other_tables, *(index.table for index in indexes)]
        with self.db.transaction(force_rollback=True):
            others = self.db.execute(
                "SELECT indexrelid::regclass::text FROM pg_index"
                " WHERE indrelid = ANY (%s::regclass[]) AND indexrelid <> ALL (%s::regclass[])",
                [tables, [index.name for index in indexes]],
            )
            for (other,) in others.fetchall():
                self.db.execute(f"DROP INDEX {other}")
            for name, value in (settings or {}).items():
                self.db.execute("SELECT set_config(%s, %s, true)", [name, str(value)])
            yield

    @contextlib.contextmanager
    def restarted_with(self, settings: Mapping[str, object]) -> Iterator[None]:
        self._restart(settings)
        try:
            yield
        finally:
            self._restart(SETTINGS)

    def _restart(self, settings: Mapping[str, object]) -> None:
        self.cluster.configure(settings)
        self.restart()

    def restart(self) -> None:
        self.db.close()
        self.cluster.restart()
        self.db = self.connect()


@contextlib.contextmanager
def open_lab(*, quick: bool = False) -> Iterator[Lab]:
    with Installation.with_extension("release") as staged, Cluster(staged, SETTINGS) as cluster:
        yield Lab(cluster, quick=quick)

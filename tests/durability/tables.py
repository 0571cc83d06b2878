"""A table for each kind of page and scan, and the comparison that every test ends with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.cluster import Connection
from support.oracle import (
    FORCING,
    assert_same_order,
    assert_same_rows,
    exact,
    indexed_rows,
    sequential_rows,
)
from support.plans import assert_uses_rtree, scalar, settings

IDS_PER_UNIT = 100

# Rows lie further east as their ids grow, so deleting a range of ids empties whole pages.
POSITION = f"point(id / {IDS_PER_UNIT}.0 + random() * 5, random() * 5)"


@dataclass(frozen=True)
class Table:
    name: str
    key_type: str
    key: str
    columns: str
    scan: str = "Index Scan"
    condition: str = "true"

    def __str__(self) -> str:
        return self.name

    @property
    def index(self) -> str:
        return f"{self.name}_idx"

    @property
    def new_key(self) -> str:
        """A fresh key for the row `id`. A few are NULL or infinite, for the other trees."""
        odd = self.key.replace(POSITION, "point('Infinity', id)")
        return f"CASE mod(id, 97) WHEN 50 THEN NULL WHEN 51 THEN {odd} ELSE {self.key} END"

    def create(
        self, db: Connection, rows: int = 0, *, max_entries: int | None = 6, persistence: str = ""
    ) -> None:
        """Make the table with the ids below `rows`, and pack its index."""
        columns = f"id int, kind int, note int, p {self.key_type}"
        db.execute(f"CREATE {persistence} TABLE {self} ({columns})")
        self.insert(db, range(rows))
        db.execute(f"CREATE INDEX {self.definition(max_entries)}")

    def definition(self, max_entries: int | None = 6) -> str:
        options = f" WITH (max_entries = {max_entries})" if max_entries else ""
        return f"{self.index} ON {self} USING rtree {self.columns}{options}"

    def insert(self, db: Connection, ids: range) -> None:
        db.execute(
            f"INSERT INTO {self} SELECT id, mod(id, 3), 0, {self.new_key}"
            f" FROM generate_series({ids.start}, {ids.stop - 1}) id"
        )

    def insert_dropping(self, db: Connection, ids: range) -> int:
        """Insert rows, and return the number of dead entries that made way for them."""
        before = self.stat(db, "entries")
        self.insert(db, ids)
        return int(before + len(ids) - self.stat(db, "entries"))

    def nearest(self, x: float = 0) -> str:
        return f"SELECT id, p <-> point({x}, 2) FROM {self} WHERE {self.condition} ORDER BY 2"

    def probes(self, x: float, limits: Sequence[int]) -> str:
        """A rescan for each limit. After a short search, the next copies leaves only in part."""
        return f"""SELECT n, distance FROM unnest(ARRAY{list(limits)}) WITH ORDINALITY u (k, n),
            LATERAL (SELECT p <-> point({x} + n, 2) AS distance FROM {self}
                WHERE {self.condition} ORDER BY 1 LIMIT k) nearest"""

    def window(self, x: float) -> str:
        box = f"box(point({x}, 1), point({x + 8}, 4))"
        region = box if self.key_type == "point" else f"polygon({box})"
        return f"SELECT id FROM {self} WHERE p <@ {region} AND {self.condition}"

    def compare_nearest(self, db: Connection, x: float = 0, limit: int | None = None) -> int:
        """Compare an ordered scan with a sequential one, and return the number of rows."""
        return len(assert_same_order(db, self.nearest(x), limit=limit, node_type=self.scan))

    def compare_window(self, db: Connection, x: float, scan: str | None = None) -> None:
        assert_same_rows(db, self.window(x), node_type=scan or self.scan)

    def indexed_ids(self, db: Connection) -> list[int]:
        query = f"SELECT id FROM {self} ORDER BY p <-> point(0, 0)"
        return sorted(row[0] for row in indexed_rows(db, query, node_type=self.scan))

    def check(self, db: Connection) -> None:
        db.execute("SELECT rtree_check(%s, true)", [self.index])

    def verify(self, db: Connection) -> None:
        """Compare each kind of scan with a sequential one, and run the full check."""
        middle = scalar(db, f"SELECT coalesce(avg(id)::int, 0) FROM {self}") / IDS_PER_UNIT
        self.compare_nearest(db, middle)
        self.compare_window(db, middle)
        self.compare_window(db, middle, "Bitmap Index Scan")
        self.check(db)

    def stat(self, db: Connection, column: str) -> Any:
        return scalar(db, f"SELECT {column} FROM rtree_stats(%s)", [self.index])

    def blocks(self, db: Connection) -> set[int]:
        """The pages that are in use."""
        return {block for (block,) in db.execute("SELECT block FROM rtree_nodes(%s)", [self.index])}

    def file(self, db: Connection, data: Path) -> Path:
        return data / str(scalar(db, "SELECT pg_relation_filepath(%s)", [self.index]))


POINTS = Table("points", "point", POSITION, "(p)")
COVERING = Table(
    "covering", "point", POSITION, "(p, kind) INCLUDE (id)", "Index Only Scan", "kind < 2"
)
SHAPES = Table("shapes", "polygon", f"polygon(3, circle({POSITION}, 0.2))", "(p)")
TABLES = (POINTS, COVERING, SHAPES)


class Cursor:
    """An index scan that is left open. It needs a REPEATABLE READ transaction."""

    def __init__(self, db: Connection, table: Table, query: str, *, hold: bool = False) -> None:
        self.db, self.query = db, query
        self.rows: list[tuple[Any, ...]] = []
        declaration = (
            f"DECLARE open_scan NO SCROLL CURSOR {'WITH HOLD' if hold else ''} FOR {query}"
        )
        with settings(db, {"enable_seqscan": "off", "enable_sort": "off"} | FORCING[table.scan]):
            assert_uses_rtree(db, declaration, node_type=table.scan)
            db.execute(declaration)

    def fetch(self, count: int | str) -> bool:
        """Returns whether there were any more rows."""
        rows = self.db.execute(f"FETCH {count} FROM open_scan").fetchall()
        self.rows += rows
        return bool(rows)

    def finish(self) -> None:
        """Fetch the rest, and compare all with a sequential scan."""
        self.fetch("ALL")
        self.db.execute("CLOSE open_scan")
        expected = sequential_rows(self.db, self.query)
        assert sorted(exact(self.rows)) == sorted(exact(expected))
        if self.query.endswith("ORDER BY 2"):
            assert exact(row[-1] for row in self.rows) == exact(row[-1] for row in expected)


def free_pages(db: Connection, tables: Iterable[Table]) -> None:
    """Vacuum, so that the pages of deleted rows are unlinked and can then be used again."""
    for _ in range(2):
        db.execute(f"VACUUM (INDEX_CLEANUP ON, TRUNCATE false) {', '.join(map(str, tables))}")
        # An unlinked page waits until a later transaction has ended.
        db.execute("SELECT pg_current_xact_id()")

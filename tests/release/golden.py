"""Index files as format 1 wrote them, and the tables that they belong to.

A file holds row pointers, so `create` must always put the same rows in the same places.
"""

import lzma
from dataclasses import dataclass
from pathlib import Path

from support.index_files import read_index
from support.oracle import indexed_rows
from support.plans import scalar

FOLDER = Path(__file__).parent / "format-1"
# The free pages in the files were unlinked before this transaction ID.
LAST_TRANSACTION = 2000

# Whole numbers, which compress well and are the same on every platform.
X, Y = "(id / 16)", "mod(id * 7, 16)"
POINT = f"point({X}, {Y})"
ODD_POINT = "point(CASE WHEN id < 50 THEN 'NaN' ELSE 'Infinity' END::float8, id)"


@dataclass(frozen=True)
class Layout:
    name: str
    key: str
    odd_key: str
    origin: str
    columns: str = "(p)"
    options: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ("true",)
    scan: str = "Index Scan"
    needs_postgis: bool = False
    # Enough for a few full pages.
    rows: int = 1200


LAYOUTS = [
    Layout("point", POINT, ODD_POINT, "point(3, 4)"),
    Layout("box", f"box({POINT}, {POINT} + point(2, 1))", f"box({ODD_POINT})", "point(3, 4)"),
    Layout(
        "circle",
        f"circle({POINT}, 0.5)",
        f"circle({ODD_POINT}, 1)",
        "point(3, 4)",
        "(p) INCLUDE (id)",
        scan="Index Only Scan",
        rows=400,
    ),
    Layout(
        "array",
        f"ARRAY[{X}, {Y}, mod(id, 2)]::float8[]",
        "ARRAY['NaN', id, 0]::float8[]",
        "ARRAY[3, 4, 1]::float8[]",
        options=("dimensions = 3",),
    ),
    Layout(
        "filters",
        POINT,
        ODD_POINT,
        "point(3, 4)",
        "(p, kind, label, seen, tag) INCLUDE (id)",
        conditions=("true", "kind = 1", "seen >= '2000-01-03 UTC'", "tag = md5('0')::uuid"),
        scan="Index Only Scan",
        rows=800,
    ),
    Layout(
        "geometry",
        f"ST_MakeEnvelope({X}, {Y}, {X} + 2, {Y} + 1, 3857)",
        "'SRID=3857;POINT EMPTY'::geometry",
        "'SRID=3857;POINT(3 4)'::geometry",
        rows=600,
        needs_postgis=True,
    ),
    Layout(
        "geography",
        f"ST_MakePoint({X}, {Y})::geography",
        "'POINT EMPTY'::geography",
        "'POINT(3 4)'::geography",
        needs_postgis=True,
    ),
]


@dataclass(frozen=True)
class Golden:
    """Deep trees have many levels. The others have the full pages that users get."""

    layout: Layout
    is_deep: bool

    def __str__(self):
        return f"{self.layout.name}-{'deep' if self.is_deep else 'wide'}"

    @property
    def path(self):
        return FOLDER / f"{self}.xz"

    @property
    def rows(self):
        return 100 if self.is_deep else self.layout.rows

    def select(self, first, last):
        key, odd_key = self.layout.key, self.layout.odd_key
        return f"""SELECT id, nullif(mod(id, 3), 2) AS kind, 'label ' || mod(id, 2) AS label,
            timestamptz '2000-01-01 UTC' + id / 50 * interval '24 hours' AS seen,
            md5(mod(id, 2)::text)::uuid AS tag,
            CASE mod(id, 50) WHEN 1 THEN NULL WHEN 2 THEN {odd_key} ELSE {key} END AS p
            FROM generate_series({first}, {last}) id"""

    def nearest(self, condition="true"):
        return f"SELECT id, p <-> {self.layout.origin} FROM t WHERE {condition} ORDER BY 2"

    def create(self, db, persistence=""):
        """The table `t`, and `t_idx` with packed, split and free pages and entries marked dead."""
        options = ", ".join(self.layout.options + ("max_entries = 4",) * self.is_deep)
        packed = self.rows * 3 // 4
        # Not a bulk load, after which later rows land in different pages on different versions.
        db.execute(f"CREATE {persistence} TABLE t AS {self.select(1, 0)}")
        db.execute(f"INSERT INTO t {self.select(1, packed)}")
        db.execute(
            f"CREATE INDEX t_idx ON t USING rtree {self.layout.columns}"
            + (options and f" WITH ({options})")
        )
        db.execute(f"INSERT INTO t {self.select(packed + 1, self.rows)}")
        db.execute(f"DELETE FROM t WHERE id < {self.rows * 2 // 3} AND mod(id, 50) NOT IN (1, 2)")
        db.execute("VACUUM t")
        db.execute("DELETE FROM t WHERE mod(id, 11) = 0")
        indexed_rows(db, self.nearest())

    def read(self):
        return lzma.decompress(self.path.read_bytes())

    def write(self, cluster, db):
        # An unlogged index has no WAL positions, which another server could take for the future.
        self.create(db, "UNLOGGED")
        assert scalar(db, "SELECT free_pages FROM rtree_stats('t_idx')") > 0
        assert scalar(db, "SELECT txid_current()") < LAST_TRANSACTION
        self.path.write_bytes(lzma.compress(read_index(cluster, db, "t_idx")))
        db.execute("DROP TABLE t")


GOLDEN = [Golden(layout, is_deep) for layout in LAYOUTS for is_deep in (True, False)]

"""Index files as releases wrote them, and the tables that they belong to.

A file holds row pointers, so `create` must always put the same rows in the same places.
"""

import lzma
from dataclasses import dataclass
from pathlib import Path

from support.index_files import read_index, replace_index
from support.oracle import assert_same_order, assert_same_rows, indexed_rows
from support.plans import scalar

LATEST_FORMAT = 2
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
    # The extension that has the key's type.
    needs: str | None = None
    # The column's type, if it says more than the key's.
    declared: str | None = None
    first_format: int = 1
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
        needs="postgis",
    ),
    Layout(
        "geography",
        f"ST_MakePoint({X}, {Y})::geography",
        "'POINT EMPTY'::geography",
        "'POINT(3 4)'::geography",
        needs="postgis",
    ),
    Layout(
        "geometry-point",
        f"ST_Point({X}, {Y}, 3857)",
        "'SRID=3857;POINT EMPTY'::geometry",
        "'SRID=3857;POINT(3 4)'::geometry",
        "(p) INCLUDE (id)",
        scan="Index Only Scan",
        rows=800,
        needs="postgis",
        declared="geometry(Point, 3857)",
        first_format=2,
    ),
    Layout(
        "geography-point",
        f"ST_MakePoint({X}, {Y})::geography",
        "'POINT EMPTY'::geography",
        "'POINT(3 4)'::geography",
        needs="postgis",
        declared="geography(Point)",
        first_format=2,
    ),
    Layout(
        "geography-line",
        f"ST_MakeLine(ST_Point({X} + 160, {Y}), ST_Point({X} + 162, {Y} + 1))::geography",
        "'LINESTRING EMPTY'::geography",
        "'POINT(179 4)'::geography",
        rows=600,
        needs="postgis",
        first_format=2,
    ),
    Layout(
        "cube",
        f"cube(ARRAY[{X}, {Y}, 0], ARRAY[{X} + 2, {Y} + 1, mod(id, 2)])",
        "cube(ARRAY['NaN', id]::float8[])",
        "'(3, 4, 1)'::cube",
        options=("dimensions = 3",),
        rows=600,
        needs="cube",
        first_format=2,
    ),
]


@dataclass(frozen=True)
class Golden:
    """Deep trees have many levels. The others have the full pages that users get."""

    format: int
    layout: Layout
    is_deep: bool

    def __str__(self):
        return f"format-{self.format}/{self.layout.name}-{'deep' if self.is_deep else 'wide'}"

    @property
    def path(self):
        return Path(__file__).parent / f"{self}.xz"

    @property
    def rows(self):
        return 100 if self.is_deep else self.layout.rows

    def select(self, first, last):
        key, odd_key = self.layout.key, self.layout.odd_key
        cast = f"::{self.layout.declared}" if self.layout.declared else ""
        return f"""SELECT id, nullif(mod(id, 3), 2) AS kind, 'label ' || mod(id, 2) AS label,
            timestamptz '2000-01-01 UTC' + id / 50 * interval '24 hours' AS seen,
            md5(mod(id, 2)::text)::uuid AS tag,
            CASE mod(id, 50) WHEN 1 THEN NULL WHEN 2 THEN {odd_key} ELSE {key} END{cast} AS p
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
        if self.format > 1:  # These leave vacant slots.
            db.execute("DELETE FROM t WHERE mod(id, 13) = 0")
        db.execute("VACUUM t")
        db.execute("DELETE FROM t WHERE mod(id, 11) = 0")
        indexed_rows(db, self.nearest())

    def read(self):
        return lzma.decompress(self.path.read_bytes())

    def restore(self, cluster, db):
        """Like `create`, but with the released file."""
        self.create(db)
        replace_index(cluster, db, "t_idx", self.read())
        assert scalar(db, "SELECT pg_relation_size('t_idx')") == len(self.read())

    def verify(self, db):
        for condition in self.layout.conditions:
            assert assert_same_order(db, self.nearest(condition), node_type=self.layout.scan)
        assert assert_same_rows(db, "SELECT id FROM t WHERE p IS NULL")
        db.execute("SELECT rtree_check('t_idx', true)")
        assert scalar(db, "SELECT format_version FROM rtree_stats('t_idx')") == self.format

    def compressed_file(self, cluster, db):
        # An unlogged index has no WAL positions, which another server could take for the future.
        self.create(db, "UNLOGGED")
        assert scalar(db, "SELECT free_pages FROM rtree_stats('t_idx')") > 0
        assert scalar(db, "SELECT txid_current()") < LAST_TRANSACTION
        content = read_index(cluster, db, "t_idx")
        db.execute("DROP TABLE t")
        return lzma.compress(content)


GOLDEN = [
    Golden(format, layout, is_deep)
    for layout in LAYOUTS
    for format in range(layout.first_format, LATEST_FORMAT + 1)
    for is_deep in (True, False)
]


def outlive_free_pages(db):
    db.execute(f"DO 'BEGIN WHILE txid_current() < {LAST_TRANSACTION} LOOP COMMIT; END LOOP; END'")

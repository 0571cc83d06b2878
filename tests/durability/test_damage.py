"""A damaged file gives an error that says where, and never a crash or a hang."""

import random
import struct

import psycopg
import pytest

from support.index_files import PAGE_BYTES, read_index, replace_index
from support.oracle import indexed_rows
from support.plans import scalar
from support.tables import raises

# Offsets in a page: see docs/maintainers/format.md.
LEVEL, RIGHT, SPLIT_AT, FREED_AT, COUNTS, BODY = 26, 28, 40, 64, 80, 96
ROOT = 1


class Victim:
    """A table whose index file can be edited."""

    def __init__(self, cluster, db, table):
        self.cluster, self.db, self.table = cluster, db, table
        table.create(db, 400)
        self.sound = read_index(cluster, db, table.index)
        nodes = "SELECT min(block) FROM rtree_nodes(%s) WHERE level = %s AND bounds IS NOT NULL"
        self.leaf, self.inner = (scalar(db, nodes, [table.index, level]) for level in (0, 1))

    def write(self, *edits):
        """Install the sound file with these changes, each a block, an offset and bytes."""
        content = bytearray(self.sound)
        for block, offset, new in edits:
            start = block * PAGE_BYTES + offset
            content[start : start + len(new)] = new
        replace_index(self.cluster, self.db, self.table.index, content)

    def relink(self, block):
        """The edit that makes the inner node's link to the leaf lead to `block`."""
        page = self.sound[self.inner * PAGE_BYTES :][:PAGE_BYTES]
        return self.inner, page.rindex(struct.pack("=I", self.leaf)), struct.pack("=I", block)

    def uses(self):
        """Everything that reads the whole index."""
        db, table = self.db, self.table
        everything = f"SELECT id FROM {table} WHERE p IS NOT NULL"
        return [
            lambda: table.indexed_ids(db),
            lambda: indexed_rows(db, everything, node_type=table.scan),
            lambda: indexed_rows(db, everything, node_type="Bitmap Index Scan"),
            lambda: table.check(db),
            lambda: table.stat(db, "entries"),
            lambda: db.execute(f"VACUUM {table}"),
        ]

    def assert_reported(self, block, fault):
        for use in self.uses():
            with pytest.raises(psycopg.errors.IndexCorrupted) as caught:
                use()
            error = caught.value.diag
            assert error.message_primary.startswith(f'index "{self.table.index}" ')
            assert f"at block {block}: {fault}" in error.message_primary
            assert "REINDEX" in error.message_hint

    def repair(self):
        self.db.execute(f"REINDEX INDEX {self.table.index}")
        self.table.verify(self.db)


@pytest.fixture
def victim(cluster, db, table):
    return Victim(cluster, db, table)


def test_each_fault_names_the_index_and_the_block(victim):
    leaf, inner = victim.leaf, victim.inner
    for edit, block, fault in [
        ((leaf, COUNTS, b"\xc8"), leaf, "more entries than a node can hold"),
        ((leaf, LEVEL, b"\x03"), leaf, "level is 3 where 0 was expected"),
        ((ROOT, LEVEL, b"\xff"), ROOT, "level is higher than any tree's"),
        ((leaf, 0, bytes(PAGE_BYTES)), leaf, "not a tree node"),
        (victim.relink(inner), inner, "node is reached twice"),
        (victim.relink(ROOT), inner, "link to block 1, which cannot be a node"),
        (victim.relink(0xFFFFFFFF), inner, "link to block 4294967295"),
        ((0, 0, bytes(PAGE_BYTES)), 0, "not a meta page"),
        ((0, BODY + 5, b"\x07"), 0, "the meta page describes no valid layout"),
    ]:
        victim.write(edit)
        victim.assert_reported(block, fault)
    victim.repair()


def test_a_loop_of_right_links(victim):
    leaf, other = victim.leaf, victim.leaf + 1
    victim.write(
        *[(block, SPLIT_AT, b"\x09") for block in (leaf, other)],
        (leaf, RIGHT, struct.pack("=I", other)),
        (other, RIGHT, struct.pack("=I", leaf)),
    )
    for use in victim.uses():
        with pytest.raises(psycopg.errors.IndexCorrupted, match=f"block ({leaf}|{other}):"):
            use()
    victim.repair()


def test_an_unknown_format_version_is_neither_read_nor_written(victim):
    victim.write((0, BODY, b"\x63"))
    victim.assert_reported(0, "unknown format version 99")
    error = raises(victim.db, "XX002", f"INSERT INTO {victim.table} (id) VALUES (0)")
    assert "version of nearest" in error.message_hint
    victim.repair()


def test_a_file_cut_short(victim):
    for pages, fault in [(0, "block 0: not a meta page"), (5, "which cannot be a node")]:
        content = victim.sound[: pages * PAGE_BYTES]
        replace_index(victim.cluster, victim.db, victim.table.index, content)
        for use in victim.uses():
            with pytest.raises(psycopg.errors.IndexCorrupted, match=fault):
                use()
    victim.repair()


def test_vacuum_does_not_give_away_a_page_in_use_that_claims_to_be_free(victim):
    victim.write((victim.leaf, FREED_AT, b"\x03"))
    error = raises(victim.db, "XX002", f"VACUUM {victim.table}")
    assert f"block {victim.leaf}: a free page is linked" in error.message_primary
    victim.repair()


def test_random_damage_never_crashes_or_hangs(victim):
    db, table, rng = victim.db, victim.table, random.Random(1)
    db.execute("SET statement_timeout = '60s'")
    pages, errors = len(victim.sound) // PAGE_BYTES, []

    def insert():
        with db.transaction(force_rollback=True):
            table.insert(db, range(100))

    for _ in range(25):
        spots = [
            (rng.randrange(1, pages), rng.randrange(24, rng.choice([BODY, 2000]))) for _ in range(8)
        ]
        victim.write(*[(*spot, rng.choice([rng.randbytes(1), b"\xff" * 8])) for spot in spots])
        for use in [insert, *victim.uses()]:
            try:
                use()
            except psycopg.Error as error:
                errors.append(error)
    # A row pointer past the table's end is caught by PostgreSQL, when it reads the table.
    unexpected = [e for e in errors if e.sqlstate != "XX002" and "could not " not in str(e)]
    assert not unexpected
    assert len(errors) > 25
    victim.repair()

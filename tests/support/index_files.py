"""Reading and replacing an index's file under a running server."""

import contextlib

from support.plans import scalar, settings

PAGE_BYTES = 8192


def read_index(cluster, db, index):
    with _unbuffered_file(cluster, db, index) as path:
        return path.read_bytes()


def replace_index(cluster, db, index, content):
    with _unbuffered_file(cluster, db, index) as path:
        path.write_bytes(content)


@contextlib.contextmanager
def _unbuffered_file(cluster, db, index):
    """Moving an index to a tablespace copies it to a file that has no page in the buffers."""
    if not db.execute("SELECT FROM pg_tablespace WHERE spcname = 'siding'").rowcount:
        db.execute(f"CREATE TABLESPACE siding LOCATION '{cluster.make_folder('siding')}'")
    db.execute(f"ALTER INDEX {index} SET TABLESPACE siding")
    yield cluster.data / scalar(db, "SELECT pg_relation_filepath(%s)", [index])
    with settings(db, {"ignore_checksum_failure": "on"}):  # The copy gets new checksums.
        db.execute(f"ALTER INDEX {index} SET TABLESPACE pg_default")

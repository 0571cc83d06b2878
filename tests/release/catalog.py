"""The install scripts that releases shipped, for databases that have not been updated."""

import lzma
from pathlib import Path

SCRIPTS = Path(__file__).parent / "sql"


def create_released(installation, db, extension, version):
    """Create an extension with a release's catalog, on this checkout's library."""
    name = f"{extension}--{version}.sql"
    script = installation.sharedir / "extension" / name
    script.write_bytes(lzma.decompress((SCRIPTS / f"{name}.xz").read_bytes()))
    script.chmod(0o644)
    db.execute(f"CREATE EXTENSION {extension} VERSION '{version}'")

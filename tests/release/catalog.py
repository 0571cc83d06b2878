"""The install scripts that releases shipped, for databases that have not been updated."""

import lzma
import tomllib
from pathlib import Path

from harness.tools import ROOT

SCRIPTS = Path(__file__).parent / "sql"
VERSION = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
# Each an extension and a version.
RELEASED = sorted(tuple(it.name.removesuffix(".sql.xz").split("--")) for it in SCRIPTS.iterdir())


def script_path(extension, version):
    return SCRIPTS / f"{extension}--{version}.sql.xz"


def released_script(extension, version):
    return lzma.decompress(script_path(extension, version).read_bytes())


def installed_script(installation, extension, version=VERSION):
    return installation.sharedir / "extension" / f"{extension}--{version}.sql"


def create_released(installation, db, extension, version):
    """Create an extension with a release's catalog, on this checkout's library."""
    if version != VERSION:
        script = installed_script(installation, extension, version)
        script.write_bytes(released_script(extension, version))
        script.chmod(0o644)
    db.execute(f"CREATE EXTENSION {extension} VERSION '{version}' CASCADE")

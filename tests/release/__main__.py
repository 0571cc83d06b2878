"""`make freeze`: records what this version has not recorded yet, and rewrites nothing."""

import lzma

from harness import Cluster, Installation
from release import surface
from release.catalog import VERSION, installed_script, script_path
from release.golden import GOLDEN, LATEST_FORMAT


def record(path, content):
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content())
        print(f"{path.name}: {path.stat().st_size} bytes")


with (
    Installation.with_extension() as installation,
    Cluster(installation, {"autovacuum": "off"}) as cluster,
    cluster.create_database("release", surface.EXTENSIONS) as db,
):
    for extension in surface.EXTENSIONS:
        names = "".join(f"{line}\n" for line in surface.current(db, extension))
        record(surface.snapshot_path(extension, VERSION), names.encode)
        script = installed_script(installation, extension).read_bytes()
        record(script_path(extension, VERSION), lambda script=script: lzma.compress(script))
    for golden in GOLDEN:
        if golden.format == LATEST_FORMAT:
            record(golden.path, lambda golden=golden: golden.compressed_file(cluster, db))

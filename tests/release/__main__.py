"""`make freeze`: records the SQL surface anew, and writes any missing golden index file."""

from harness import Cluster, Installation
from release import surface
from release.golden import GOLDEN

with (
    Installation.with_extension() as installation,
    Cluster(installation, {"autovacuum": "off"}) as cluster,
    cluster.create_database("release", surface.EXTENSIONS) as db,
):
    for extension in surface.EXTENSIONS:
        lines = surface.current(db, extension)
        surface.snapshot_path(extension).write_text("".join(f"{line}\n" for line in lines))
        print(f"{extension}: {len(lines)} names")
    for golden in GOLDEN:
        if not golden.path.exists():
            golden.write(cluster, db)
            print(f"{golden.path.name}: {golden.path.stat().st_size} bytes")

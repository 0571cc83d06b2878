"""`ALTER EXTENSION ... UPDATE` leads from a release's catalog to that of a new install."""

import pytest

from release import surface
from release.catalog import create_released

RELEASES = ["0.1.0"]


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize(
    "extensions",
    [["nearest"], pytest.param(["nearest", "nearest_postgis"], marks=pytest.mark.postgis)],
    ids=" ".join,
)
def test_an_update_ends_with_the_objects_of_a_new_install(installation, db, extensions, version):
    def objects():
        return [(surface.current(db, name), surface.comments(db, name)) for name in extensions]

    new = objects()
    db.execute("DROP EXTENSION nearest CASCADE")
    for extension in extensions:
        create_released(installation, db, extension, version)
    for extension in extensions:
        db.execute(f"ALTER EXTENSION {extension} UPDATE")
    assert objects() == new

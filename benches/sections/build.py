"""`CREATE INDEX` in one process: its time, and the size of the result."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from .. import datasets, probing
from ..figures import POSTGIS, Figure, Target, scaled
from ..lab import Lab
from ..race import in_turn


@dataclass
class Build:
    """Builds an index, notes its size, and rolls it back."""

    lab: Lab
    table: str
    method: str
    definition: str = "(p)"
    settings: Mapping[str, object] = field(default_factory=dict)
    bytes: int = 0

    def __call__(self) -> float:
        with self.lab.only([], self.settings):
            create = f"CREATE INDEX built ON {self.table} USING {self.method} {self.definition}"
            seconds = self.lab.seconds(create)
            self.lab.require_method("built", self.method)
            self.bytes = self.lab.scalar("SELECT pg_relation_size('built')")
        return seconds


def build(lab: Lab) -> Iterator[Figure]:
    for table in datasets.uniform_and_places(lab):
        builds = {name: Build(lab, table, method) for name, method in probing.METHODS.items()}
        builds[POSTGIS] = Build(lab, datasets.as_postgis(lab, table), "gist")
        builds[probing.FLOOR] = Build(lab, table, "btree", "((p[0]))")
        seconds = in_turn(lab, builds, rounds=3, seconds_each=3)
        yield Figure("Build in one process, ms", table, scaled(seconds, 1e3), Target("beats", 4))
        rows = datasets.row_count(lab, table)
        sizes = {name: built.bytes / rows for name, built in builds.items()}
        yield Figure("Size, bytes a point", table, sizes, Target("at most", 26))

"""Saved results: one JSON file for each section, so that a partial run replaces only its part."""

import dataclasses
import json
import os
import platform
import re
from dataclasses import dataclass
from pathlib import Path

from .figures import Figure, Target
from .lab import Lab


@dataclass(frozen=True)
class Result:
    section: str
    machine: str
    figures: list[Figure]

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{self.section}.json").write_text(json.dumps(dataclasses.asdict(self), indent=1))


def load(folder: Path, section: str) -> Result:
    saved = json.loads((folder / f"{section}.json").read_text())
    for figure in saved["figures"]:
        figure["target"] = figure["target"] and Target(**figure["target"])
        figure["against"] = tuple(figure["against"])
    return Result(section, saved["machine"], [Figure(**figure) for figure in saved["figures"]])


def describe_machine(lab: Lab, profile: str) -> str:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    postgis = "SELECT max(default_version) FROM pg_available_extensions WHERE name = 'postgis'"
    facts = [
        _describe_processor(),
        f"{os.cpu_count()} cores",
        f"{memory:.0f} GiB",
        platform.freedesktop_os_release()["PRETTY_NAME"],
        f"PostgreSQL {lab.scalar('SHOW server_version').split()[0]}",
        f"PostGIS {lab.scalar(postgis) or 'absent'}",
        f"{profile} build",
    ]
    return ", ".join(facts)


def _describe_processor() -> str:
    """A hypervisor gives processors of several generations one name, so their numbers are added."""
    cpu = Path("/proc/cpuinfo").read_text()
    fields = dict(re.findall(r"^(model name|cpu family|model)\s*: (.*)", cpu, re.MULTILINE))
    name = fields.get("model name", platform.machine())
    if "cpu family" in fields:
        name += f" (family {fields['cpu family']}, model {fields.get('model')})"
    return f"{name}, virtual" if "hypervisor" in cpu else name

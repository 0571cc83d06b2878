"""A throw-away copy of a PostgreSQL installation, so that nothing is installed into a real one."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Self

from harness.tools import CACHE, ROOT, at_exit, run, setup


class Installation:
    """PostgreSQL's programs, libraries and shared files, mirrored below a temporary `root`.

    PostgreSQL finds its files relative to its executable, so the copy is a working server, and
    `DESTDIR=root` installs into it. `major` defaults to $PG, then to the distribution's version.
    """

    def __init__(self, major: int | None = None) -> None:
        self.pg_config = setup("server", PG=str(major or os.environ.get("PG", "")))
        self.major = int(self._ask("--version").split()[1].split(".")[0])
        self.root = Path(tempfile.mkdtemp(prefix="nearest-server-"))
        at_exit(self.close)
        folders = [Path(self._ask(f"--{name}dir")) for name in ("bin", "pkglib", "share")]
        self.bindir, self.pkglibdir, self.sharedir = map(self._copy_of, folders)
        prefix = self.pg_config.parents[1]
        if (prefix / "conda-meta").is_dir():
            self._clone(prefix)
        else:
            # A server from a Python package keeps its client libraries beside that package.
            for folder in (*folders, *self.pg_config.parents[3].glob("*.libs")):
                self._mirror(folder)
        run("chmod", "-R", "a+rX", self.root)

    @classmethod
    def with_extension(
        cls, profile: str = "dev", major: int | None = None, *, quiet: bool = False
    ) -> Self:
        """Build the extension and stage it in a new copy. $PROFILE overrides `profile`.

        With `quiet`, the compiler's output goes to a log, whose end is shown if the build fails.
        """
        installation = cls(major)
        variables = installation.install_variables() | {
            "PROFILE": os.environ.get("PROFILE") or profile,
            "NEAREST_QUIET": "1" if quiet else "",
        }
        command = [str(ROOT / "pgrx-config/extension"), "install"]
        subprocess.run(command, env=os.environ | variables, check=True)
        return installation

    def install_variables(self) -> dict[str, str]:
        """The variables that point `make install` and `make uninstall` at this copy."""
        return {"PG": str(self.major), "PG_CONFIG": str(self.pg_config), "DESTDIR": str(self.root)}

    def has_extension(self, name: str) -> bool:
        return (self.sharedir / "extension" / f"{name}.control").exists()

    def close(self) -> None:
        shutil.rmtree(self.root, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, option: str) -> str:
        return run(self.pg_config, option).strip()

    def _copy_of(self, folder: Path) -> Path:
        return self.root / folder.relative_to("/")

    def _mirror(self, folder: Path) -> None:
        unwanted = shutil.ignore_patterns("nearest*", "bitcode", "man", "contrib", "pgxs", "*.a")
        shutil.copytree(folder, self._copy_of(folder), symlinks=True, ignore=unwanted)

    def _clone(self, prefix: Path) -> None:
        """conda's programs have their folder written into them, so a plain copy would not move."""
        where = ("--root-prefix", CACHE / "micromamba", "--prefix", self._copy_of(prefix))
        # With the user's own home, the copy would stay on their list of environments.
        variables = os.environ | {"HOME": str(self.root)}
        run("micromamba", "create", "--yes", "--offline", *where, "--clone", prefix, env=variables)

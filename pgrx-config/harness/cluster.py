"""A private PostgreSQL cluster in a temporary folder, reachable only through a Unix socket."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import psycopg
from psycopg import sql

from harness.installation import Installation
from harness.tools import at_exit, environment, give_to_server, run, server_account, wait_until

Connection = psycopg.Connection[tuple[Any, ...]]
Settings = Mapping[str, object]

SUPERUSER = "postgres"
PORT = 5432  # Only names the socket file: no cluster listens on TCP.

DEFAULT_SETTINGS: Settings = {
    "listen_addresses": "",
    "port": PORT,
    # What a killed process wrote survives in the kernel's cache, so crash tests need no fsync.
    "fsync": "off",
    "jit": "off",
}


class Cluster:
    """Initialised on construction, running inside `with`, and gone after `close` or at exit.

    `initdb` holds extra options such as `--data-checksums`. With `standby_of`, the cluster is
    instead a base backup of that running primary, and streams from it.
    """

    def __init__(
        self,
        installation: Installation,
        settings: Settings | None = None,
        *,
        initdb: Sequence[str] = (),
        standby_of: "Cluster | None" = None,
    ) -> None:
        self.installation = installation
        self.folder = Path(tempfile.mkdtemp(prefix="nearest-cluster-"))
        self.data = self.folder / "data"
        self.log_path = self.folder / "server.log"
        self._postmaster: subprocess.Popen[bytes] | None = None
        at_exit(self.close)
        give_to_server(self.folder)
        self.log_path.touch()
        if standby_of:
            source = standby_of.dsn()
            self.run("pg_basebackup", "-d", source, "-D", self.data, "-RN", "--checkpoint=fast")
        else:
            basics = ("-U", SUPERUSER, "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
            self.run("initdb", "-D", self.data, *basics, *initdb)
            self.configure(DEFAULT_SETTINGS)
        self.configure({"unix_socket_directories": self.folder, **(settings or {})})

    def __enter__(self) -> Self:
        return self if self.running else self.start()

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def running(self) -> bool:
        return self._postmaster is not None and self._postmaster.poll() is None

    def configure(self, settings: Settings) -> None:
        """Add to postgresql.conf, and reload it. Some settings also need `restart`."""
        with (self.data / "postgresql.conf").open("a") as file:
            for name, value in settings.items():
                quoted = str(value).replace("\\", "\\\\").replace("'", "''")
                file.write(f"{name} = '{quoted}'\n")
        if self._postmaster:
            self._postmaster.send_signal(signal.SIGHUP)

    def start(self) -> Self:
        """Start the server, and return when it has recovered and accepts connections."""
        if self.running:
            raise RuntimeError("the server is already running")
        with self.log_path.open("ab") as log:
            self._postmaster = subprocess.Popen(
                [self.installation.bindir / "postgres", "-D", self.data],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=environment(),
                start_new_session=True,  # Ctrl-C in psql must not stop the server.
                **server_account(),
            )
        self.wait_until_ready()
        return self

    def wait_until_ready(self) -> None:
        def accepts_connections() -> bool:
            if not self.running:
                raise RuntimeError(f"the server has exited:\n{self.log()[-4000:]}")
            try:
                self.connect().close()
            except psycopg.OperationalError:
                return False
            return True

        wait_until(accepts_connections, "the server to accept connections")

    def stop(self, mode: str = "fast") -> None:
        """Shut down: `fast` writes a checkpoint, `immediate` leaves recovery to the next start."""
        if self._postmaster:
            self._postmaster.send_signal({"fast": signal.SIGINT, "immediate": signal.SIGQUIT}[mode])
            self._postmaster.wait(timeout=120)
            self._postmaster = None

    def restart(self) -> None:
        self.stop()
        self.start()

    def kill(self) -> None:
        """Send SIGKILL to every process of this server. `start` then recovers from the WAL."""
        if not (self._postmaster and self.running):
            raise RuntimeError("the server is not running")
        # Once stopped, it can neither fork nor reap, so the list of its children stays true.
        self._postmaster.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self._postmaster.pid, os.WSTOPPED)
        postmaster = self._postmaster.pid
        for child in _living_children(postmaster):
            os.kill(child, signal.SIGKILL)
        wait_until(lambda: not _living_children(postmaster), "the killed backends to end")
        self._postmaster.kill()
        self._postmaster.wait()
        self._postmaster = None

    def close(self) -> None:
        """Stop the server and delete its files."""
        self.stop("immediate")
        shutil.rmtree(self.folder, ignore_errors=True)

    def standby(self, settings: Settings | None = None) -> "Cluster":
        """A running hot standby that streams from this cluster."""
        return Cluster(self.installation, settings, standby_of=self).start()

    def catch_up(self, primary: "Cluster") -> None:
        """Return when this standby has replayed all that `primary` has written so far."""
        with primary.connect() as source, self.connect() as replica:
            # Committing a record of our own flushes everything before it.
            marker = source.execute("SELECT pg_logical_emit_message(true, 'nearest', '')")
            position = marker.fetchall()[0]
            replayed = "SELECT WHERE pg_last_wal_replay_lsn() >= %s::pg_lsn"
            wait_until(lambda: replica.execute(replayed, position).rowcount, "the standby's replay")

    def promote(self) -> None:
        self.run("pg_ctl", "promote", "--wait", "-D", self.data)

    def dsn(self, database: str = "postgres", user: str = SUPERUSER) -> str:
        return psycopg.conninfo.make_conninfo(
            host=str(self.folder), port=PORT, dbname=database, user=user
        )

    def client_environment(self, database: str = "postgres") -> dict[str, str]:
        """An environment in which any libpq client connects to this cluster."""
        return environment() | {
            "PGHOST": str(self.folder),
            "PGPORT": str(PORT),
            "PGUSER": SUPERUSER,
            "PGDATABASE": database,
        }

    def connect(
        self, database: str = "postgres", user: str = SUPERUSER, *, autocommit: bool = True
    ) -> Connection:
        """A connection that never prepares unasked: a cached plan would ignore later settings."""
        return psycopg.connect(
            self.dsn(database, user),
            autocommit=autocommit,
            prepare_threshold=None,
            # These outrank the PGHOSTADDR and PGOPTIONS that the user keeps for another server.
            hostaddr="",
            options="",
        )

    def create_database(
        self, name: str, extensions: Sequence[str] = ("nearest",), template: str = "template1"
    ) -> Connection:
        """Create a database with these extensions and those they require, and connect to it."""
        create = sql.SQL("CREATE DATABASE {} TEMPLATE {}")
        with self.connect() as admin:
            admin.execute(create.format(sql.Identifier(name), sql.Identifier(template)))
        connection = self.connect(name)
        for extension in extensions:
            add = sql.SQL("CREATE EXTENSION IF NOT EXISTS {} CASCADE")
            connection.execute(add.format(sql.Identifier(extension)))
        return connection

    def run(
        self, program: str, *arguments: str | Path, database: str = "postgres", stdin: str = ""
    ) -> str:
        """Run one of PostgreSQL's programs against this cluster, in its folder, as its owner."""
        return run(
            self.installation.bindir / program,
            *arguments,
            input=stdin,
            cwd=self.folder,
            env=self.client_environment(database),
            **server_account(),
        )

    def make_folder(self, name: str) -> Path:
        """A new folder that the server owns, for a tablespace or an archive."""
        folder = self.folder / name
        folder.mkdir(mode=0o700)
        give_to_server(folder)
        return folder

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")


def _living_children(parent: int) -> list[int]:
    children = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):  # Any process may end while we look.
            state, its_parent = stat.read_bytes().rpartition(b")")[2].split()[:2]
            if int(its_parent) == parent and state != b"Z":
                children.append(int(stat.parent.name))
    return children

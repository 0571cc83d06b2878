"""Running programs: the set-up scripts, and server programs as an unprivileged user."""

import atexit
import os
import pwd
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
CACHE = Path(os.environ.get("NEAREST_CACHE") or ROOT / ".cache")


def setup(*arguments: str, **variables: str) -> Path:
    """Have `pgrx-config/setup` install something if it is missing, and return its path."""
    command = [str(ROOT / "pgrx-config/setup"), *arguments]
    return Path(subprocess.check_output(command, env=os.environ | variables, text=True).strip())


def run(*command: str | Path, **options: Any) -> str:
    """Return a command's output, or raise with everything it printed."""
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if done.returncode != 0:
        shown = " ".join(map(str, command))
        raise RuntimeError(f"{shown} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return str(done.stdout)


def environment() -> dict[str, str]:
    """Our environment without the libpq variables, which could lead to the user's own server."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PG")}


def server_account() -> dict[str, Any]:
    """The `subprocess` options for a server program: PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def give_to_server(path: Path) -> None:
    """Make the server's account the owner of a file or folder."""
    if account := server_account():
        os.chown(path, account["user"], account["group"])


def wait_until(condition: Callable[[], object], what: str, seconds: float = 120) -> None:
    """Return once `condition` is true."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)


def at_exit(clean_up: Callable[[], None]) -> None:
    """Run `clean_up` when the interpreter ends, also on SIGTERM and SIGHUP."""
    atexit.register(clean_up)
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, lambda received, _: sys.exit(128 + received))

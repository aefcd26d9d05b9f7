"""A private Prefect server on loopback, for runs that are given none.

Prefect's own temporary server can miss its start-up limit and outlive its parent. This one ends when the pipe to its
parent closes, however the parent ends. Nothing here imports Prefect, which reads its settings once, on import.
"""

import os
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from importlib.metadata import version
from pathlib import Path

from riskengine.folders import cache_home
from storage.errors import Refusal

NO_TELEMETRY = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
_CLIENT_DEFAULTS = {"PREFECT_LOGGING_LEVEL": "CRITICAL", "PREFECT_SERVER_EPHEMERAL_ENABLED": "false"}
_START_SECONDS = 180


@dataclass(frozen=True, slots=True)
class PersistentServer:
    """The settings of a schedule's Prefect server, which has a UI and keeps its history from one start to the next.

    Attributes:
        home: The folder of its database, its log and its password.
        port: Its port on loopback. Zero takes any free one.
    """

    home: Path
    port: int

    @property
    def password_file(self) -> Path:
        """The file that holds the generated password, which only its owner can read."""
        return self.home / "password"

    def password(self) -> str:
        """Return the server's `user:password`: the environment's, or else one generated into `password_file`."""
        if given := os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or os.environ.get("PREFECT_API_AUTH_STRING"):
            return given
        if not self.password_file.exists():
            self.password_file.touch(mode=0o600)
            self.password_file.write_text(_new_password())
        return self.password_file.read_text()


def _new_password() -> str:
    return f"riskengine:{secrets.token_urlsafe()}"


def turn_telemetry_off() -> None:
    """Turn off Prefect's telemetry, routine logs and temporary server, where the environment does not set them.

    Call it before Prefect is imported.
    """
    for name, value in (NO_TELEMETRY | _CLIENT_DEFAULTS).items():
        os.environ.setdefault(name, value)


def child_environment() -> dict[str, str]:
    """Return the environment with this process's import path, so that a child under `-P` finds the same packages."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(folder).resolve()) for folder in sys.path)}


@contextmanager
def prefect_api(persistent: PersistentServer | None = None) -> Iterator[Callable[[], None]]:
    """Point Prefect at the server of `PREFECT_API_URL`, or else at a new one that lasts for the `with` block.

    Args:
        persistent: The settings of the new server, or None for a temporary one with no UI.

    Yields:
        A function that waits until the server is up, and raises `Refusal` if it does not start.
    """
    turn_telemetry_off()
    if os.environ.get("PREFECT_API_URL"):
        yield lambda: None
        return
    with tempfile.TemporaryDirectory(prefix="riskengine-prefect-", ignore_cleanup_errors=True) as scratch:
        home = persistent.home if persistent else Path(scratch)
        home.mkdir(parents=True, exist_ok=True, mode=0o700)
        password = persistent.password() if persistent else _new_password()
        if is_new := not (home / "prefect.db").exists():
            with suppress(OSError):
                shutil.copyfile(_blank_database(), home / "prefect.db")
        private = {"PREFECT_HOME": str(home), "PREFECT_PROFILES_PATH": str(home / "profiles.toml")}
        settings = private | {
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_UI_ENABLED": str(bool(persistent)),
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(Path(scratch) / "ui"),
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        }
        with (
            (home / "server.log").open("wb") as log,
            _spawn(scratch, persistent.port if persistent else 0, settings, log.fileno()) as process,
        ):
            try:
                assert process.stdout is not None
                port = int(process.stdout.readline() or 0)
                os.environ.update(
                    private, PREFECT_API_URL=f"http://127.0.0.1:{port}/api", PREFECT_API_AUTH_STRING=password
                )
                for name in ("NO_PROXY", "no_proxy"):
                    os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
                yield lambda: _wait(process, port, home, is_new)
            finally:
                os.environ.pop("PREFECT_API_URL", None)
                process.kill()  # SQLite survives that, and a gentle end takes many seconds


def _spawn(scratch: str, port: int, settings: dict[str, str], log: int) -> "subprocess.Popen[bytes]":
    inherited = {name: value for name, value in child_environment().items() if not name.startswith("PREFECT_")}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, scratch, str(port)],
        env=inherited | NO_TELEMETRY | settings,
        cwd=scratch,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        start_new_session=True,
    )


def _wait(process: "subprocess.Popen[bytes]", port: int, home: Path, is_new: bool) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), closing(HTTPConnection("127.0.0.1", port, timeout=2)) as connection:
            connection.request("GET", "/api/health")
            if connection.getresponse().status == 200:
                if is_new:
                    _keep_blank_database(home / "prefect.db")
                return
        time.sleep(0.1)
    last_words = "\n".join((home / "server.log").read_text(errors="replace").splitlines()[-3:])
    raise Refusal(f"the Prefect server did not start. Use --direct, or set PREFECT_API_URL.\n{last_words}")


def _blank_database() -> Path:
    return cache_home() / f"prefect-{version('prefect')}.db"


def _keep_blank_database(database: Path) -> None:
    """Save a new database for later servers to copy, as building its tables takes most of a first start.

    This only saves time, so a failure is ignored.
    """
    if not (blank := _blank_database()).exists():
        partial = blank.with_suffix(f".{os.getpid()}")
        with suppress(OSError, sqlite3.Error):
            blank.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
            partial.replace(blank)


def _serve(scratch: str, port: int) -> None:
    """Run the server in this process: print its port, and exit when standard input closes."""

    def exit_with_parent() -> None:
        sys.stdin.buffer.read()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", port))
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on

    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.Server(uvicorn.Config(create_app(), log_level="warning", timeout_keep_alive=120)).run(sockets=[listener])


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]))

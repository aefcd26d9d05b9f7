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


@contextmanager
def prefect_api() -> Iterator[Callable[[], None]]:
    """Point Prefect at `PREFECT_API_URL` or else at a new server. Yields a function that waits until that is up."""
    for name, value in (NO_TELEMETRY | _CLIENT_DEFAULTS).items():
        os.environ.setdefault(name, value)
    if os.environ.get("PREFECT_API_URL"):
        yield lambda: None
        return
    with tempfile.TemporaryDirectory(prefix="riskengine-prefect-", ignore_cleanup_errors=True) as folder:
        home, password = Path(folder), f"riskengine:{secrets.token_urlsafe()}"
        with suppress(OSError):
            shutil.copyfile(_blank_database(), home / "prefect.db")
        private = {"PREFECT_HOME": folder, "PREFECT_PROFILES_PATH": str(home / "profiles.toml")}
        with (home / "server.log").open("wb") as log, _spawn(home, private, password, log.fileno()) as process:
            try:
                assert process.stdout is not None
                port = int(process.stdout.readline() or 0)
                os.environ.update(
                    private, PREFECT_API_URL=f"http://127.0.0.1:{port}/api", PREFECT_API_AUTH_STRING=password
                )
                for name in ("NO_PROXY", "no_proxy"):
                    os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
                yield lambda: _wait(process, port, home)
            finally:
                os.environ.pop("PREFECT_API_URL", None)
                process.kill()  # its database is thrown away, so there is nothing to shut down gently


def _spawn(home: Path, private: dict[str, str], password: str, log: int) -> "subprocess.Popen[bytes]":
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    settings = {
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PYTHONPATH": os.pathsep.join(str(Path(folder).resolve()) for folder in sys.path),
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=inherited | NO_TELEMETRY | private | settings,
        cwd=home,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        start_new_session=True,
    )


def _wait(process: "subprocess.Popen[bytes]", port: int, home: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), closing(HTTPConnection("127.0.0.1", port, timeout=2)) as connection:
            connection.request("GET", "/api/health")
            if connection.getresponse().status == 200:
                _keep_blank_database(home / "prefect.db")
                return
        time.sleep(0.1)
    last_words = "\n".join((home / "server.log").read_text(errors="replace").splitlines()[-3:])
    raise Refusal(f"the Prefect server did not start. Use --direct, or set PREFECT_API_URL.\n{last_words}")


def _blank_database() -> Path:
    return cache_home() / f"prefect-{version('prefect')}.db"


def _keep_blank_database(database: Path) -> None:
    """Building the tables takes most of a first start, so later servers begin from a copy. It is only a saving."""
    if not (blank := _blank_database()).exists():
        partial = blank.with_suffix(f".{os.getpid()}")
        with suppress(OSError, sqlite3.Error):
            blank.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
            partial.replace(blank)


def _serve() -> None:
    def exit_with_parent() -> None:
        sys.stdin.buffer.read()
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    listener = socket.create_server(("127.0.0.1", 0))
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on

    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.Server(uvicorn.Config(create_app(), log_level="warning", timeout_keep_alive=120)).run(sockets=[listener])


if __name__ == "__main__":
    _serve()

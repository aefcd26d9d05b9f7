"""Real processes on loopback."""

import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress

import psutil

from tests.support.projects import COMMAND


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


class Watched:
    """A command, with every process it starts and every address that those use."""

    def __init__(self, *arguments, cwd, command=COMMAND, env=None):
        self._out, self._err = (tempfile.TemporaryFile("a+") for _ in range(2))  # noqa: SIM115
        self.process = subprocess.Popen(
            [command, *map(str, arguments)], cwd=cwd, env=env, stdout=self._out, stderr=self._err
        )
        self.family = {psutil.Process(self.process.pid)}
        self.addresses = set()
        self.commands = set()

    def watch(self, until=lambda: False):
        def look():
            for member in list(self.family):
                with suppress(psutil.Error):
                    self.family.update(member.children())
                    self.commands.add(" ".join(member.cmdline()))
                    self.addresses |= {end.ip for c in member.net_connections() for end in (c.laddr, c.raddr) if end}
            time.sleep(0.2)
            return self.process.poll() is not None or until()

        eventually(look, 400)
        return self

    def printed(self):
        """Its standard output and its standard error so far."""
        self._out.seek(0), self._err.seek(0)
        return self._out.read(), self._err.read()

    def workers(self):
        with suppress(psutil.NoSuchProcess):
            return [member for member in self.survivors() if "multiprocessing.spawn" in " ".join(member.cmdline())]
        return self.workers()

    def survivors(self):
        with suppress(psutil.Error):
            return [member for member in self.family if member.is_running() and member.status() != psutil.STATUS_ZOMBIE]
        return self.survivors()


@contextmanager
def running(*arguments, **options):
    watched = Watched(*arguments, **options)
    try:
        yield watched
    finally:
        with suppress(psutil.Error):
            watched.family.update(psutil.Process(watched.process.pid).children(recursive=True))
        for member in watched.family:
            with suppress(psutil.Error):
                member.kill()
        watched.process.wait()

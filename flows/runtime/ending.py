"""Ending a command promptly, with no process left behind."""

import atexit
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import Any

_GRACE_SECONDS = 8


def end_on_signals() -> None:
    """Make Ctrl-C and SIGTERM raise `KeyboardInterrupt`, so that the command unwinds and stops its processes.

    If that takes over `_GRACE_SECONDS`, the processes are killed and the command exits with status 130.
    """
    atexit.register(_stop_resource_tracker)  # first, so that it runs after the clean-up that still needs the tracker
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)


def _interrupt(number: int, frame: Any) -> None:
    sys.unraisablehook = lambda _: None  # what is half closed has nothing useful to say
    threading.excepthook = lambda _: None
    timer = threading.Timer(_GRACE_SECONDS, _kill_all)
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def _kill_all() -> None:
    import psutil

    children = psutil.Process().children(recursive=True)
    for child in children:
        with suppress(psutil.Error):
            child.kill()
    psutil.wait_procs(children, timeout=1)
    os._exit(130)


def _stop_resource_tracker() -> None:
    """Stop the process that `multiprocessing` starts beside the workers, which would briefly outlive this one."""
    tracker = getattr(sys.modules.get("multiprocessing.resource_tracker"), "_resource_tracker", None)
    if stop := getattr(tracker, "_stop", None):
        stop()

"""Whether this process has changed anything on disk that the user keeps. Exit status 2 promises that it has not."""

from threading import Event

HAS_CHANGED = Event()

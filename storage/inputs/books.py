"""Which book each date has. A book is read only when it is asked for, so there may be any number."""

import json
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import TypeAlias

from riskengine.caching import cached_property
from storage.errors import Refusal
from storage.inputs.cache import remembered
from storage.inputs.dates import date_in_name
from storage.inputs.limits import read_bytes
from storage.inputs.sources import source_files
from storage.inputs.trades import TradeFile, TradeReader, Trades
from storage.project import Project
from storage.store.archive import Archive, Copy

Edition: TypeAlias = Callable[[], Trades]  # reads one book, and raises `Refusal` if it cannot

_SOURCE = "trades"


class Books:
    """A project's books, each by the date from which it holds."""

    def __init__(self, editions: dict[date, Edition]) -> None:
        self._editions = editions
        self.days = sorted(editions)

    def has(self, day: date) -> bool:
        """Whether any book holds on the date."""
        return bisect(self.days, day) > 0

    def on(self, day: date) -> Edition:
        """The latest book that is not after the date. Before the first book, the P&L starts from that one."""
        return self._editions[self.days[max(bisect(self.days, day) - 1, 0)]]

    @property
    def latest(self) -> Edition:
        """The newest book."""
        return self.on(date.max)


class ArchivedBooks(Books):
    """The copies that runs have kept of an overwritten trades file. The file itself has no date until `keep`."""

    def __init__(self, project: Project, archive: Archive) -> None:
        self._project = project
        self._archive = archive
        self._reader = TradeReader(project)
        self._by_content: dict[str, Edition] = {}
        self._copies = {copy.day: copy for copy in archive.copies(_SOURCE)}
        super().__init__({day: self._edition(copy) for day, copy in self._copies.items()})

    def on(self, day: date) -> Edition:
        """The latest copy that is not after the date; or while there is none, the file."""
        return super().on(day) if self.days else self.latest

    @property
    def latest(self) -> Edition:
        """The file as it is now."""
        return self._edition(Copy.of(date.max, self._present), self._present)

    def differs_on(self, day: date) -> bool:
        """Whether the file is no longer as the copy that was kept for this date."""
        return self._copies[day].files != Copy.of(day, self._present).files

    def keep(self, day: date, file: Path | None = None) -> None:
        """Makes the project's file, or another `file`, the date's book. It lasts once the archive is saved."""
        contents = {file.name: read_bytes(file, str(file))} if file else self._present
        self._archive.add(_SOURCE, day, contents)
        self._copies[day] = Copy.of(day, contents)
        self._editions[day] = self._edition(self._copies[day], contents)
        self.days = sorted(self._editions)

    @cached_property
    def _present(self) -> dict[str, bytes]:
        """It is read once, so that what is kept is what was valued."""
        return {name: read_bytes(file, name) for file, name in source_files(self._project, self._project.trades)}

    def _edition(self, copy: Copy, contents: Mapping[str, bytes] | None = None) -> Edition:
        """Dates with the same content share one edition, and so one reading of it."""
        files = [
            TradeFile(name, partial(contents.__getitem__, name) if contents else partial(self._archive.read, checksum))
            for name, checksum in copy.files.items()
        ]
        read = partial(self._reader.read, files, needs_tags=contents is not None)
        return self._by_content.setdefault(repr(copy.files), read)


def find_books(project: Project, archive: Archive) -> Books:
    """The books that `[trades] history` gives a project.

    Raises:
        Refusal: The `[trades]` entry is wrong, no file matches it, or a dated book has no date.
    """
    if project.trades.history == "archive":
        return ArchivedBooks(project, archive)
    reader = TradeReader(project)
    files = {TradeFile.at(file, name): file for file, name in source_files(project, project.trades)}
    if project.trades.history == "single":
        return Books({date.min: partial(reader.read, list(files))})
    dated = defaultdict(list)
    for file, path in files.items():
        named = date_in_name(Path(file.name).name, file.name)
        for day in [named] if named else _days_in(reader, file, path, project):
            dated[day].append(file._replace(day=named))
    last = max(dated)
    return Books({day: partial(reader.read, each, day, needs_tags=day == last) for day, each in dated.items()})


def _days_in(reader: TradeReader, file: TradeFile, path: Path, project: Project) -> list[date]:
    """The dates in a file's column `as_of`. They are remembered while the file stays as it is."""
    with suppress(OSError):
        status = path.stat()
        stamp = repr((status.st_size, status.st_mtime_ns, status.st_ctime_ns, project.trades))
        text = remembered(path, stamp, lambda: json.dumps(reader.days_in(file), default=str))
        return list(map(date.fromisoformat, json.loads(text)))
    raise Refusal(f"{file.name} cannot be read. Check its path and permissions.")

"""The versions of a date: the one in the tables, and those that it replaced.

A replaced version's files are copied to `_versions` before any is overwritten, and its manifest follows them. That
manifest stays when the files are no longer kept, so that a reader of the past can tell that they are gone.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from itertools import pairwise
from typing import TYPE_CHECKING

import pyarrow as pa
from pydantic import ValidationError

from storage.store.formats import from_parquet
from storage.store.manifest import FileRecord, Manifest

if TYPE_CHECKING:
    from storage.store.store import Store

_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, slots=True, eq=False)
class Version:
    """One run's results for a date, in one `part` of a store.

    Attributes:
        folder: Where its files were copied to when it was replaced, or None while they are in the tables.
    """

    part: "Store"
    day: date
    manifest: Manifest
    folder: str | None = None

    @property
    def stored_at(self) -> datetime:
        """When it was committed. Format 1 has that only in the table `runs`."""
        if self.manifest.stored_at:
            return self.manifest.stored_at
        runs = self.read("runs")
        return runs["finished_at"][0].as_py().replace(tzinfo=UTC) if runs else _LONG_AGO

    def path(self, table: str) -> str:
        """The path of a table's file, from the store's root."""
        return f"{self.folder}/{table}.parquet" if self.folder else self.part.data_file(table, self.day)

    @property
    def is_whole(self) -> bool:
        """Whether its commit finished, and its files are still there at their sizes."""
        return self.manifest.state == "committed" and all(
            self.part.files.size(self.path(table)) in [record.size for record in self.manifest.records(table)]
            for table in self.manifest.files
        )

    def checked(self, table: str) -> bytes | None:
        """A table's file, or None unless it is exactly the one that the manifest lists."""
        data = self.part.files.read(self.path(table))
        return data if data is not None and FileRecord.of(data) in self.manifest.records(table) else None

    def read(self, table: str) -> pa.Table | None:
        """The rows of that file, or None."""
        return None if (data := self.checked(table)) is None else from_parquet(data)


def versions_of(part: "Store", day: date) -> list[Version]:
    """Every version of a date whose commit finished, the earliest first."""
    found = []
    for name in part.files.names(root := _root(part, day)):
        with suppress(ValidationError):
            if name.endswith(".json") and (data := part.files.read(f"{root}/{name}")):
                found.append(Version(part, day, Manifest.model_validate_json(data), f"{root}/{name[:-5]}"))
    if (manifest := part.manifest(day)) and manifest.state == "committed":
        current = Version(part, day, manifest)
        # A run that was killed may have copied it, and not gone on to replace it.
        found = [*(each for each in found if each.stored_at != current.stored_at), current]
    return found


def set_aside(version: Version) -> None:
    """Copies the version in the tables to where it stays readable once it is replaced."""
    part = version.part
    stored_at = version.stored_at
    folder = f"{_root(part, version.day)}/{stored_at:%Y%m%dT%H%M%S%f}"
    for table in version.manifest.files:
        if (data := part.files.read(version.path(table))) is not None:
            part.files.write(f"{folder}/{table}.parquet", data)
    part.publish(
        f"{folder}.json", version.manifest.model_copy(update={"stored_at": stored_at}).model_dump_json().encode()
    )


def forget_versions(store: "Store", replaced_before: datetime) -> None:
    """Removes the files of every version that was replaced before a time."""
    for part in store.parts():
        for name in part.files.names(part.own_folder("_versions")):
            if re.fullmatch(r"date=\d{4}-\d\d-\d\d", name):
                for version, later in pairwise(versions_of(part, date.fromisoformat(name[5:]))):
                    if version.folder and later.stored_at < replaced_before:
                        part.files.remove(version.folder)


def _root(part: "Store", day: date) -> str:
    return f"{part.own_folder('_versions')}date={day}"

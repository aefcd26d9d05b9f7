"""Copies, within the store, of input files that are overwritten each day.

`_archive/files` holds each distinct content once, named by its checksum. A list for each source says which it had when.
"""

import hashlib
from collections.abc import Callable, Mapping
from datetime import date

from pydantic import BaseModel, TypeAdapter, ValidationError

from riskengine.caching import cached_property
from storage.errors import Refusal
from storage.store.store import Store


class Copy(BaseModel):
    """What a source held for one `day`: the checksum of each of its files, by name."""

    day: date
    files: dict[str, str]

    @classmethod
    def of(cls, day: date, contents: Mapping[str, bytes]) -> "Copy":
        """The record of these contents."""
        return cls(day=day, files={name: hashlib.sha256(data).hexdigest() for name, data in contents.items()})


_COPIES = TypeAdapter(list[Copy])


class Archive:
    """The copies in a store, which is opened only if some are asked for. New ones wait in memory until `save`."""

    def __init__(self, open_store: Callable[[], Store]) -> None:
        self._open_store = open_store
        self._waiting: dict[tuple[str, date], tuple[Copy, Mapping[str, bytes]]] = {}

    @cached_property
    def _store(self) -> Store:
        return self._open_store()

    def copies(self, source: str) -> list[Copy]:
        """The saved copies of the named source, in the order of saving. Raises `Refusal` if their list is damaged."""
        path = f"_archive/{source}.json"
        try:
            return _COPIES.validate_json(self._store.files.read(path) or b"[]")
        except ValidationError:
            raise Refusal(f"{self._store.files.address(path)} is damaged. Restore it from a backup.") from None

    def read(self, checksum: str) -> bytes:
        """The content with this checksum. Raises `Refusal` if it is missing or damaged."""
        path = f"_archive/files/{checksum}"
        data = self._store.files.read(path)
        if data is None or hashlib.sha256(data).hexdigest() != checksum:
            raise Refusal(
                f"the copy {self._store.files.address(path)} is missing or damaged. Restore it from a backup."
            )
        return data

    def add(self, source: str, day: date, contents: Mapping[str, bytes]) -> None:
        """Has `save` keep these contents, by file name, as a source's copy for a date."""
        self._waiting[source, day] = Copy.of(day, contents), contents

    def save(self) -> None:
        """Writes the copies that were added. One that repeats the latest of its source is left out."""
        for (source, _), (copy, contents) in self._waiting.items():
            if self.copies(source)[-1:] == [copy]:
                continue
            self._store.make_writable()
            with self._store.files.lock("_locks/archive"):
                for name, data in contents.items():
                    self._store.publish(f"_archive/files/{copy.files[name]}", data)
                self._store.publish(
                    f"_archive/{source}.json", _COPIES.dump_json([*self.copies(source), copy], indent=1)
                )
        self._waiting.clear()

"""Where a store's files lie. Paths are relative to its root, with forward slashes."""

import os
import shutil
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from filelock import FileLock

from storage.errors import Refusal
from storage.store.bucket import BucketFiles


class Files(Protocol):
    """A fault of the medium is an `OSError`."""

    def address(self, path: str = "") -> str:
        """As other programs name it."""

    def read(self, path: str) -> bytes | None: ...

    def size(self, path: str) -> int | None: ...

    def names(self, folder: str) -> list[str]: ...

    def write(self, path: str, data: bytes) -> None:
        """Once it returns, the file outlasts a crash. Until then it may be partial."""

    def move(self, source: str, target: str) -> None:
        """A reader of the target sees the old file or the new one, whole."""

    def remove(self, path: str) -> None:
        """A file or a folder, if it is there."""

    def lock(self, path: str) -> AbstractContextManager[Any]:
        """Held by one process at a time, and freed if that dies."""

    def admit(self, database: Any) -> None:
        """Let a DuckDB connection read these files."""


class LocalFiles:
    def __init__(self, location: str) -> None:
        self.root = Path(location).expanduser().resolve()
        if self.root.exists() and not self.root.is_dir():
            raise Refusal(f"the store {location} is a file. Give a folder.")

    def address(self, path: str = "") -> str:
        return str(self.root / path)

    def read(self, path: str) -> bytes | None:
        try:
            return (self.root / path).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def size(self, path: str) -> int | None:
        return (self.root / path).stat().st_size if (self.root / path).is_file() else None

    def names(self, folder: str) -> list[str]:
        return sorted(each.name for each in (self.root / folder).glob("*"))

    def write(self, path: str, data: bytes) -> None:
        with self._with_folder(path).open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())

    def move(self, source: str, target: str) -> None:
        file = (self.root / source).replace(self._with_folder(target))
        if os.name == "posix":  # the rename must reach the disk before the manifest that vouches for it
            folder = os.open(file.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def remove(self, path: str) -> None:
        if (self.root / path).is_dir():
            shutil.rmtree(self.root / path, ignore_errors=True)
        else:
            (self.root / path).unlink(missing_ok=True)

    def lock(self, path: str) -> AbstractContextManager[Any]:
        return FileLock(self._with_folder(f"{path}.lock"))

    def admit(self, database: Any) -> None:
        pass

    def _with_folder(self, path: str) -> Path:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        return self.root / path


def open_files(location: str) -> Files:
    if location.startswith("s3://"):
        return BucketFiles(location)
    if "://" in location:
        raise Refusal(
            f"the store {location.partition('://')[0]}://... is not supported. Give a folder or s3://bucket/prefix."
        )
    return LocalFiles(location)

"""The file operations that a store needs, and their implementation for a local folder."""

import os
import shutil
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from filelock import FileLock

from storage.errors import Refusal
from storage.store.bucket import BucketFiles


class Files(Protocol):
    """The medium that holds a store's files.

    Paths are relative to the store's root, with forward slashes. A fault of the medium is raised as `OSError`.
    """

    def address(self, path: str = "") -> str:
        """Return the full path or URL by which other programs name a file, or by default the root."""

    def read(self, path: str) -> bytes | None:
        """Return a file's bytes, or None if it does not exist."""

    def size(self, path: str) -> int | None:
        """Return a file's size in bytes, or None if it does not exist."""

    def names(self, folder: str) -> list[str]:
        """Return the sorted names of a folder's files and folders. A missing folder has none."""

    def write(self, path: str, data: bytes) -> None:
        """Write a file, making its folders. It may be partial until this returns, and then it outlasts a crash."""

    def move(self, source: str, target: str) -> None:
        """Move a file over the target, so that a reader of the target sees the old file or the new one, whole."""

    def remove(self, path: str) -> None:
        """Remove a file, or a folder with all that it holds, if it exists."""

    def lock(self, path: str) -> AbstractContextManager[Any]:
        """Return the lock named by a path. One process holds it at a time, and it is freed if that process dies."""

    def admit(self, database: Any) -> None:
        """Let a DuckDB connection read these files."""


class LocalFiles:
    """The `Files` of a store in a local folder, which need not exist yet. A location that is a file is refused."""

    def __init__(self, location: str) -> None:
        self.root = Path(location).expanduser().resolve()
        if self.root.exists() and not self.root.is_dir():
            raise Refusal(f"the store {location} is a file. Give a folder.")

    def address(self, path: str = "") -> str:
        """Return the absolute path of a file, or by default of the root."""
        return str(self.root / path)

    def read(self, path: str) -> bytes | None:
        """Return a file's bytes, or None if it does not exist."""
        try:
            return (self.root / path).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def size(self, path: str) -> int | None:
        """Return a file's size in bytes, or None if it does not exist."""
        return (self.root / path).stat().st_size if (self.root / path).is_file() else None

    def names(self, folder: str) -> list[str]:
        """Return the sorted names of a folder's files and folders. A missing folder has none."""
        return sorted(each.name for each in (self.root / folder).glob("*"))

    def write(self, path: str, data: bytes) -> None:
        """Write a file, making its folders, and flush it to the disk."""
        with self._with_folder(path).open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())

    def move(self, source: str, target: str) -> None:
        """Rename a file over the target atomically, and on POSIX flush the rename to the disk."""
        file = (self.root / source).replace(self._with_folder(target))
        if os.name == "posix":  # the rename must reach the disk before the manifest that vouches for it
            folder = os.open(file.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def remove(self, path: str) -> None:
        """Remove a file, or as much of a folder as can be removed, if it exists."""
        if (self.root / path).is_dir():
            shutil.rmtree(self.root / path, ignore_errors=True)
        else:
            (self.root / path).unlink(missing_ok=True)

    def lock(self, path: str) -> AbstractContextManager[Any]:
        """Return an operating system lock on the file named by the path with `.lock` added."""
        return FileLock(self._with_folder(f"{path}.lock"))

    def admit(self, database: Any) -> None:
        """Do nothing, since DuckDB reads local files by itself."""
        pass

    def _with_folder(self, path: str) -> Path:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        return self.root / path


def open_files(location: str) -> Files:
    """Return the files of the store at a folder's path or at `s3://bucket/prefix`.

    Raises:
        Refusal: The location is another kind of URL, a file, or a bucket that cannot be used.
    """
    if location.startswith("s3://"):
        return BucketFiles(location)
    if "://" in location:
        raise Refusal(
            f"the store {location.partition('://')[0]}://... is not supported. Give a folder or s3://bucket/prefix."
        )
    return LocalFiles(location)

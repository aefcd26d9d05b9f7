"""Committing dates to a folder of Parquet tables.

Table folders hold data files only, because plain readers trip over anything else. Manifests, locks and staged files are
their siblings.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock
from pydantic import BaseModel, ValidationError

from storage.errors import Refusal

FORMAT_VERSION = 1
_FORMAT_FILE = "_format.json"


class FileRecord(BaseModel):
    size: int
    sha256: str


class Manifest(BaseModel):
    """What a date's files hold. While `state` is "committing" they may be a mix of two runs."""

    state: Literal["committing", "committed"] = "committing"
    run_id: str = ""
    fingerprint: str = ""
    errors: int = 0
    warnings: int = 0
    files: dict[str, FileRecord] = {}


class Store:
    """The daily tables, or with `backtest` the partitions of that one backtest, which have manifests of their own."""

    def __init__(self, location: str, backtest: str | None = None) -> None:
        """Looks, and changes nothing."""
        self._part = f"backtest={backtest}" if backtest else ""
        if "://" in location:
            raise Refusal(f"the store {location} is a URL. Give a folder.")
        self.root = Path(location).expanduser()
        if self.root.exists() and not self.root.is_dir():
            raise Refusal(f"the store {location} is a file. Give a folder.")
        if self.exists:
            self._check_format()
        elif any(self.root.glob("*/date=*")):
            raise Refusal(
                f"{location} holds tables but no {_FORMAT_FILE}, so it is not a store. Choose another folder."
            )

    @property
    def exists(self) -> bool:
        return (self.root / _FORMAT_FILE).is_file()

    def of_backtest(self, name: str) -> "Store":
        return Store(str(self.root), name)

    def backtests(self) -> list[str]:
        return sorted(folder.name.partition("=")[2] for folder in (self.root / "_manifests").glob("backtest=*"))

    def create(self) -> None:
        try:
            for folder in ("_manifests", "_failures", "_locks", "_staging"):
                (self.root / folder / self._part).mkdir(parents=True, exist_ok=True)
            with FileLock(self.root / "_locks" / "format.lock"):
                if not self.exists:
                    self._publish(self.root / _FORMAT_FILE, json.dumps({"format": FORMAT_VERSION}).encode())
        except OSError as error:
            raise Refusal(
                f"the store {self.root} cannot be written: {error.strerror}. Choose another with --store."
            ) from None

    def data_file(self, table: str, day: date) -> Path:
        return self.root / table / self._part / f"date={day}" / "data.parquet"

    def days(self) -> list[date]:
        """Those that have a manifest."""
        return sorted(
            date.fromisoformat(file.stem) for file in (self.root / "_manifests" / self._part).glob("????-??-??.json")
        )

    def manifest(self, day: date) -> Manifest | None:
        """One that cannot be read counts as an unfinished commit, so that the date is run again."""
        try:
            return Manifest.model_validate_json(self._manifest_file(day).read_bytes())
        except FileNotFoundError:
            return None
        except ValidationError:
            return Manifest()

    def is_whole(self, day: date, manifest: Manifest) -> bool:
        """Whether the commit finished and its files are still there."""
        files = [(self.data_file(table, day), record.size) for table, record in manifest.files.items()]
        return manifest.state == "committed" and all(
            file.is_file() and file.stat().st_size == size for file, size in files
        )

    def read(self, table: str, day: date, manifest: Manifest) -> pa.Table | None:
        """One file's rows, or None unless it is exactly the file that the manifest lists."""
        try:
            data = self.data_file(table, day).read_bytes()
        except FileNotFoundError:
            return None
        listed = table in manifest.files and manifest.files[table].sha256 == hashlib.sha256(data).hexdigest()
        return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False) if listed else None

    def failure(self, day: date) -> str | None:
        """Why the last attempt at a date stored nothing."""
        file = self._failure_file(day)
        return file.read_text(encoding="utf-8") if file.is_file() else None

    def record_failure(self, day: date, message: str) -> None:
        with self._lock(day):
            self._publish(self._failure_file(day), message.encode())

    def commit(self, day: date, files: Mapping[str, bytes], manifest: Manifest) -> None:
        """Replace a date's tables. Nothing stored is touched until every new file is safely on disk."""
        records = {
            name: FileRecord(size=len(data), sha256=hashlib.sha256(data).hexdigest()) for name, data in files.items()
        }
        manifest = manifest.model_copy(update={"files": records})
        staging = self.root / "_staging" / self._part / str(day)
        with self._lock(day):
            try:
                staging.mkdir(exist_ok=True)
                for table, data in files.items():
                    _write(staging / table, data)
                self._write_manifest(day, manifest, "committing")
                for table in files:
                    self.data_file(table, day).parent.mkdir(parents=True, exist_ok=True)
                    _replace(staging / table, self.data_file(table, day))
                self._write_manifest(day, manifest, "committed")
                self._failure_file(day).unlink(missing_ok=True)
            finally:
                shutil.rmtree(staging, ignore_errors=True)

    def _check_format(self) -> None:
        file = self.root / _FORMAT_FILE
        try:
            version = json.loads(file.read_bytes())["format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise Refusal(f"{file} cannot be read. Restore it from a backup, or choose another store.") from None
        if version != FORMAT_VERSION:
            raise Refusal(
                f"{self.root} has format {version}, and this riskengine reads format {FORMAT_VERSION}. Upgrade it."
            )

    def _lock(self, day: date) -> FileLock:
        return FileLock(self.root / "_locks" / self._part / f"{day}.lock")

    def _manifest_file(self, day: date) -> Path:
        return self.root / "_manifests" / self._part / f"{day}.json"

    def _failure_file(self, day: date) -> Path:
        return self.root / "_failures" / self._part / f"{day}.txt"

    def _write_manifest(self, day: date, manifest: Manifest, state: str) -> None:
        self._publish(self._manifest_file(day), manifest.model_copy(update={"state": state}).model_dump_json().encode())

    def _publish(self, file: Path, data: bytes) -> None:
        staged = self.root / "_staging" / self._part / file.name
        _write(staged, data)
        _replace(staged, file)


def _write(file: Path, data: bytes) -> None:
    with file.open("wb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())


def _replace(source: Path, target: Path) -> None:
    source.replace(target)
    if os.name == "posix":  # the rename must reach the disk before the manifest that vouches for it
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

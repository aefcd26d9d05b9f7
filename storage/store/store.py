"""Committing dates to Parquet tables.

Table folders hold data files only, because plain readers trip over anything else. Manifests, locks and staged files are
their siblings.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from datetime import date
from typing import Literal

import pyarrow as pa
from pydantic import BaseModel, ValidationError

from storage.errors import Refusal
from storage.store.files import open_files
from storage.store.formats import current_format, from_parquet, migrated

_FORMAT_FILE = "_format.json"


class FileRecord(BaseModel):
    size: int
    sha256: str

    @classmethod
    def of(cls, data: bytes) -> "FileRecord":
        return cls(size=len(data), sha256=hashlib.sha256(data).hexdigest())


class Manifest(BaseModel):
    """What a date's files hold. While `state` is "committing" they may be a mix of two runs."""

    state: Literal["committing", "committed"] = "committing"
    run_id: str = ""
    fingerprint: str = ""
    errors: int = 0
    warnings: int = 0
    files: dict[str, FileRecord] = {}


class Store:
    """The daily tables. What looks across dates has manifests of its own: `of_backtest` and `risk_tests` give that."""

    def __init__(self, location: str) -> None:
        """It changes nothing, unless the store has an older format, which it migrates."""
        self.location = location
        self.files = open_files(location)
        self._part = self._partition = ""
        if (version := self._format()) is None:
            if any(name.startswith("date=") for table in self.files.names("") for name in self.files.names(table)[:1]):
                raise Refusal(
                    f"{location} holds tables but no {_FORMAT_FILE}, so it is not a store. Choose another folder."
                )
        elif version < current_format():
            self._migrate()

    def of_backtest(self, name: str) -> "Store":
        store = copy(self)
        store._part = store._partition = f"backtest={name}/"
        return store

    @property
    def risk_tests(self) -> "Store":
        store = copy(self)
        store._part = "risk_tests/"
        return store

    def backtests(self) -> list[str]:
        return [name.partition("=")[2] for name in self.files.names("_manifests") if name.startswith("backtest=")]

    def parts(self) -> list["Store"]:
        return [self, self.risk_tests, *map(self.of_backtest, self.backtests())]

    def create(self) -> None:
        try:
            with self.files.lock("_locks/format"):
                if self._format() is None:
                    self._publish(_FORMAT_FILE, json.dumps({"format": current_format()}).encode())
        except OSError as error:
            why = error.strerror or error
            raise Refusal(f"the store {self.location} cannot be written: {why}. Choose another with --store.") from None

    def data_file(self, table: str, day: date) -> str:
        return f"{table}/{self._partition}date={day}/data.parquet"

    def days(self) -> list[date]:
        """Those that have a manifest."""
        names = self.files.names(f"_manifests/{self._part}")
        return [date.fromisoformat(name[:10]) for name in names if re.fullmatch(r"\d{4}-\d\d-\d\d\.json", name)]

    def manifest(self, day: date) -> Manifest | None:
        """One that cannot be read counts as an unfinished commit, so that the date is run again."""
        try:
            return (
                None
                if (data := self.files.read(self._own("_manifests", day, ".json"))) is None
                else Manifest.model_validate_json(data)
            )
        except ValidationError:
            return Manifest()

    def is_whole(self, day: date, manifest: Manifest) -> bool:
        """Whether the commit finished and its files are still there, at their sizes."""
        sizes = (self.files.size(self.data_file(table, day)) == record.size for table, record in manifest.files.items())
        return manifest.state == "committed" and all(sizes)

    def damaged(self, day: date, manifest: Manifest) -> list[str]:
        """The tables whose files are not exactly those that the manifest lists."""
        return [table for table in manifest.files if self._checked(table, day, manifest) is None]

    def read(self, table: str, day: date, manifest: Manifest) -> pa.Table | None:
        """One file's rows, or None unless it is exactly the file that the manifest lists."""
        return None if (data := self._checked(table, day, manifest)) is None else from_parquet(data)

    def failure(self, day: date) -> str | None:
        """Why the last attempt at a date stored nothing."""
        return None if (data := self.files.read(self._own("_failures", day, ".txt"))) is None else data.decode()

    def record_failure(self, day: date, message: str) -> None:
        with self.files.lock(self._own("_locks", day)):
            self._publish(self._own("_failures", day, ".txt"), message.encode())

    def commit(self, day: date, files: Mapping[str, bytes], manifest: Manifest) -> None:
        """Replace a date's tables. Nothing stored is touched until every new file is safely staged."""
        manifest = manifest.model_copy(update={"files": {name: FileRecord.of(data) for name, data in files.items()}})
        staging = self._own("_staging", day)
        with self.files.lock(self._own("_locks", day)):
            try:
                for table, data in files.items():
                    self.files.write(f"{staging}/{table}", data)
                self._write_manifest(day, manifest, "committing")
                for table in files:
                    self.files.move(f"{staging}/{table}", self.data_file(table, day))
                self._write_manifest(day, manifest, "committed")
                self.files.remove(self._own("_failures", day, ".txt"))
            finally:
                with suppress(OSError):
                    self.files.remove(staging)

    def publish_report(self, day: date, page: bytes) -> str:
        """Returns its address."""
        self._publish(path := f"_reports/{day}.html", page)
        return self.files.address(path)

    def _format(self) -> int | None:
        try:
            if (data := self.files.read(_FORMAT_FILE)) is None:
                return None
            version = int(json.loads(data)["format"])
        except (OSError, ValueError, KeyError, TypeError):
            file = self.files.address(_FORMAT_FILE)
            raise Refusal(f"{file} cannot be read. Restore it from a backup, or choose another store.") from None
        if version > current_format():
            raise Refusal(
                f"{self.location} has format {version}, and this riskengine reads up to format {current_format()}. "
                "Upgrade it."
            )
        return version

    def _migrate(self) -> None:
        """File by file, each replaced whole.

        The store's own version changes last, so a later start finishes the job.
        """
        try:
            with self.files.lock("_locks/format"):
                for part in self.parts():
                    for day in part.days():
                        part._migrate_day(day)
                self._publish(_FORMAT_FILE, json.dumps({"format": current_format()}).encode())
        except OSError as error:
            raise Refusal(
                f"{self.location} has an older format, and migrating it failed: {error}. Nothing is lost: run again "
                "with the right to write it."
            ) from None

    def _migrate_day(self, day: date) -> None:
        with self.files.lock(self._own("_locks", day)):
            if (manifest := self.manifest(day)) is None:
                return
            for table, record in manifest.files.items():
                data = self.files.read(self.data_file(table, day))
                staged = self._own("_staging", day, f".{table}")
                pending = self.files.read(staged)
                if pending is not None and FileRecord.of(pending) == record:  # listed, but not yet moved
                    self.files.move(staged, self.data_file(table, day))
                elif data is not None and FileRecord.of(data) == record and (new := migrated(table, data)) != data:
                    self.files.write(staged, new)
                    manifest.files[table] = FileRecord.of(new)
                    self._write_manifest(day, manifest, manifest.state)
                    self.files.move(staged, self.data_file(table, day))

    def _checked(self, table: str, day: date, manifest: Manifest) -> bytes | None:
        data = self.files.read(self.data_file(table, day))
        return data if data is not None and FileRecord.of(data) == manifest.files.get(table) else None

    def _own(self, folder: str, day: date, ending: str = "") -> str:
        return f"{folder}/{self._part}{day}{ending}"

    def _write_manifest(self, day: date, manifest: Manifest, state: str) -> None:
        data = manifest.model_copy(update={"state": state}).model_dump_json().encode()
        self._publish(self._own("_manifests", day, ".json"), data)

    def _publish(self, path: str, data: bytes) -> None:
        staged = f"_staging/{self._part}{path.rpartition('/')[2]}"
        self.files.write(staged, data)
        self.files.move(staged, path)

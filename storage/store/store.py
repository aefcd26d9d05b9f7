"""Committing dates to Parquet tables.

Table folders hold data files only, because plain readers trip over anything else. Manifests, locks and staged files are
their siblings.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
from pydantic import ValidationError

from storage.changed import HAS_CHANGED
from storage.errors import Refusal
from storage.store.files import open_files
from storage.store.formats import FORMAT, migrated
from storage.store.manifest import FileRecord, Manifest
from storage.store.schema import SCHEMAS
from storage.store.versions import Version, set_aside

_FORMAT_FILE = "_format.json"
_RECONCILIATION = "reconciliation/"


class Store:
    """The daily tables of a store. `parts` lists them with the other parts, which have manifests of their own.

    Opening a store changes nothing, whatever its format. The first write creates it, or migrates it.

    Args:
        location: A folder, or `s3://bucket/prefix`.

    Attributes:
        format: The store's format, or None if there is no store there yet.

    Raises:
        Refusal: If the location holds something else, or a store of a later format.
    """

    def __init__(self, location: str) -> None:
        self.location = location
        self.files = open_files(location)
        self._part = ""
        self._partition = ""
        self.format = self._stored_format()
        tables = self.files.names("") if self.format is None else []
        if any(name.startswith("date=") for table in tables for name in self.files.names(table)[:1]):
            raise Refusal(
                f"{location} holds tables but no {_FORMAT_FILE}, so it is not a store. Choose another folder."
            )

    @property
    def needs_migration(self) -> bool:
        """Whether the store has an earlier format than the current one."""
        return self.format is not None and self.format < FORMAT

    def of_backtest(self, name: str) -> "Store":
        """The part of the store that holds the named backtest, by start date."""
        store = copy(self)
        store._part = store._partition = f"backtest={name}/"
        return store

    @property
    def risk_tests(self) -> "Store":
        """The part of the store that holds the table `risk_tests`."""
        store = copy(self)
        store._part = "risk_tests/"
        return store

    @property
    def reconciliation(self) -> "Store":
        """The part that holds the table `reconciliation`, and the rows that go with it in `problems` and `events`."""
        store = copy(self)
        store._part = _RECONCILIATION
        return store

    @property
    def is_derived(self) -> bool:
        """Whether this part is worked out from the stored daily tables."""
        return bool(self._part) and not self._partition

    def backtests(self) -> list[str]:
        """The names of the stored backtests."""
        return [name.partition("=")[2] for name in self.files.names("_manifests") if name.startswith("backtest=")]

    def parts(self) -> list["Store"]:
        """Every part of the store, the daily tables first."""
        daily = copy(self) if self._part else self
        daily._part = daily._partition = ""
        return [daily, daily.risk_tests, daily.reconciliation, *map(daily.of_backtest, self.backtests())]

    def data_file(self, table: str, day: date) -> str:
        """The path of a date's file of a table, from the store's root."""
        is_guest = self._part == _RECONCILIATION and table != "reconciliation"
        return f"{self._folder(table, day)}/{'reconciliation' if is_guest else 'data'}.parquet"

    def own_folder(self, folder: str) -> str:
        """The path, with a slash at its end, of this part's share of a folder such as `_manifests`."""
        return f"{folder}/{self._part}"

    def days(self) -> list[date]:
        """The dates that have a manifest, in order."""
        names = self.files.names(f"_manifests/{self._part}")
        return [date.fromisoformat(name[:10]) for name in names if re.fullmatch(r"\d{4}-\d\d-\d\d\.json", name)]

    def manifest(self, day: date) -> Manifest | None:
        """A date's manifest, if it has one. One that cannot be read counts as an unfinished commit."""
        if (data := self.files.read(self._own("_manifests", day, ".json"))) is None:
            return None
        try:
            return Manifest.model_validate_json(data)
        except ValidationError:
            return Manifest()

    def is_whole(self, day: date, manifest: Manifest) -> bool:
        """Whether the date's commit finished, and its files are still there at their sizes."""
        return Version(self, day, manifest).is_whole

    def damaged(self, day: date, manifest: Manifest) -> list[str]:
        """The tables whose files are not exactly those that the manifest lists."""
        return [table for table in manifest.files if self._checked(table, day, manifest) is None]

    def read(self, table: str, day: date, manifest: Manifest) -> pa.Table | None:
        """One file's rows, or None unless it is exactly the file that the manifest lists."""
        return Version(self, day, manifest).read(table)

    def closed_at(self, day: date) -> datetime | None:
        """When the date was signed off, if it was."""
        data = self.files.read(self._own("_closed", day, ".txt"))
        return None if data is None else datetime.fromisoformat(data.decode())

    def close(self, day: date) -> None:
        """Signs a date off, so that `commit` replaces it only when told to restate it."""
        self._require_current_format()
        with self.files.lock(self._own("_locks", day)):
            self.publish(self._own("_closed", day, ".txt"), datetime.now(UTC).isoformat().encode())

    def failure(self, day: date) -> str | None:
        """Why the last attempt at a date stored nothing, if it did not."""
        return None if (data := self.files.read(self._own("_failures", day, ".txt"))) is None else data.decode()

    def make_writable(self) -> None:
        """Creates the store, or migrates it to the current format. An interrupted migration goes on where it stopped.

        Raises:
            Refusal: If the store cannot be written. No row is lost, and it stays readable.
        """
        try:
            with self.files.lock("_locks/format"):
                if (found := self._stored_format()) != FORMAT:
                    for part in self.parts() if found else ():
                        for day in part.days():
                            part._migrate_day(day)
                    self.publish(_FORMAT_FILE, json.dumps({"format": FORMAT}).encode())
        except OSError as error:
            why = error.strerror or error
            if not self.needs_migration:
                raise Refusal(
                    f"the store {self.location} cannot be written: {why}. Choose another with --store."
                ) from None
            raise Refusal(
                f"{self.location} has format {self.format}, and migrating it failed: {why}. Nothing is lost: run again "
                "with the right to write it."
            ) from None
        self.format = FORMAT

    def record_failure(self, day: date, message: str) -> None:
        """Notes why an attempt at a date stored nothing. The date's next commit clears the note."""
        self._require_current_format()
        with self.files.lock(self._own("_locks", day)):
            self.publish(self._own("_failures", day, ".txt"), message.encode())

    def commit(self, day: date, files: Mapping[str, bytes], manifest: Manifest, restates: bool = False) -> None:
        """Replaces a date's tables with these Parquet files.

        Nothing stored is touched until they are all safely staged, and the version that they replace is set aside.

        Raises:
            Refusal: If the date is closed, unless the commit `restates` it.
            OSError: If a file cannot be written. The date is then as it was, or is marked as unfinished.
        """
        self._require_current_format()
        records = {name: FileRecord.of(data) for name, data in files.items()}
        staging = self._own("_staging", day)
        with self.files.lock(self._own("_locks", day)):
            if self.closed_at(day) and not restates:
                raise Refusal(f'{day} is closed. To replace it, give --restate "the reason".')
            earlier = self.manifest(day) or Manifest()
            obsolete = sorted({*earlier.files, *earlier.obsolete} - set(files))
            try:
                for table, data in files.items():
                    self.files.write(f"{staging}/{table}", data)
                if earlier.state == "committed":
                    set_aside(Version(self, day, earlier))
                self._write_manifest(day, manifest, state="committing", files=records, obsolete=obsolete)
                for table in files:
                    self.files.move(f"{staging}/{table}", self.data_file(table, day))
                for table in obsolete:
                    self.files.remove(self.data_file(table, day))
                    if not self.files.names(self._folder(table, day)):
                        self.files.remove(self._folder(table, day))
                now = datetime.now(UTC)  # versions stay in order if the clock goes back
                stored_at = max(now, earlier.stored_at + timedelta(microseconds=1)) if earlier.stored_at else now
                self._write_manifest(day, manifest, state="committed", files=records, stored_at=stored_at)
                self.files.remove(self._own("_failures", day, ".txt"))
            finally:
                with suppress(OSError):
                    self.files.remove(staging)

    def publish_report(self, day: date, page: bytes) -> str:
        """Puts a date's report into the store, and returns its address."""
        self._require_current_format()
        self.publish(path := f"_reports/{day}.html", page)
        return self.files.address(path)

    def publish(self, path: str, data: bytes) -> None:
        """Writes a file at a path from the store's root, so that no reader sees a part of it."""
        staged = f"_staging/{self._part}{path.replace('/', '-')}"
        self.files.write(staged, data)
        self.files.move(staged, path)
        HAS_CHANGED.set()

    def _require_current_format(self) -> None:
        if self.format != FORMAT:
            self.make_writable()

    def _stored_format(self) -> int | None:
        try:
            if (data := self.files.read(_FORMAT_FILE)) is None:
                return None
            version = int(json.loads(data)["format"])
        except (OSError, ValueError, KeyError, TypeError):
            file = self.files.address(_FORMAT_FILE)
            raise Refusal(f"{file} cannot be read. Restore it from a backup, or choose another store.") from None
        if version > FORMAT:
            raise Refusal(
                f"{self.location} has format {version}, and this riskengine reads up to format {FORMAT}. Upgrade it."
            )
        return version

    def _migrate_day(self, day: date) -> None:
        """Replaces each file that lacks columns. The manifest vouches for both meanwhile, so readers see no gap.

        A file that does not match its manifest is left as it is, for `status --verify` to find.
        """
        with self.files.lock(self._own("_locks", day)):
            if (manifest := self.manifest(day)) is None:
                return
            found = {table: data for table in manifest.files if (data := self._checked(table, day, manifest))}
            wanted = {table: migrated(data, SCHEMAS[table]) for table, data in found.items()}
            changed = {table: data for table, data in wanted.items() if data is not found[table]}
            if not (changed or manifest.migrating):
                return
            before, after = (
                manifest.files | {table: FileRecord.of(data) for table, data in each.items()}
                for each in (found, wanted)
            )
            self._write_manifest(day, manifest, files=before, migrating=after)
            for table, data in changed.items():
                staged = self._own("_staging", day, f".{table}")
                self.files.write(staged, data)
                self.files.move(staged, self.data_file(table, day))
            self._write_manifest(day, manifest, files=after, migrating={})

    def _checked(self, table: str, day: date, manifest: Manifest) -> bytes | None:
        return Version(self, day, manifest).checked(table)

    def _folder(self, table: str, day: date) -> str:
        return f"{table}/{self._partition}date={day}"

    def _own(self, folder: str, day: date, ending: str = "") -> str:
        return f"{self.own_folder(folder)}{day}{ending}"

    def _write_manifest(self, day: date, manifest: Manifest, **changes: object) -> None:
        data = manifest.model_copy(update=changes).model_dump_json().encode()
        self.publish(self._own("_manifests", day, ".json"), data)

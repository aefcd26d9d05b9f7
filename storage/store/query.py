"""SQL over the store, by DuckDB. Every file that a query can read is first checked against its manifest."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date, datetime
from typing import TypeVar

import duckdb
import pyarrow as pa

from storage.errors import Refusal
from storage.store.manifest import Manifest
from storage.store.schema import BACKTEST_TABLES, SCHEMAS
from storage.store.store import Store
from storage.store.versions import Version, versions_of

Result = TypeVar("Result")

_TRIES = 5
_CHECKERS = 4  # threads


class Damaged(Refusal):
    """A stored file is not the one that its manifest lists."""

    def __init__(self, version: Version, table: str) -> None:
        remedy = "Restore it from a backup" if version.folder else "Run the dates that it names again with --force"
        super().__init__(
            f"{version.part.files.address(version.path(table))} is damaged. `riskengine status --verify` checks every "
            f"date. {remedy}."
        )


class Replaced(Refusal):
    """A run replaced a date while it was being read, so what was read may be a mix of two runs."""


class Database:
    """A connection in which each table is a view of some versions of dates.

    Attributes:
        days: The whole dates of the daily tables.
        left_out: The incomplete dates.
    """

    def __init__(
        self, store: Store, connection: duckdb.DuckDBPyConnection, versions: list[Version], left_out: list[date]
    ) -> None:
        self.days = [version.day for version in versions if version.part is store]
        self.left_out = left_out
        self._store = store
        self._connection = connection
        self._versions = versions
        self._loaded: set[str] = set()
        for table in SCHEMAS:
            self._empty(table).create_view(table)

    def query(self, sql: str, **parameters: object) -> pa.Table:
        """The result of one query, with its named parameters.

        Raises `Refusal` if it is wrong or does more than read, or if a file of a table that it names is damaged.
        """
        try:
            statements = self._connection.extract_statements(sql)
            if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
                raise Refusal("give one query that only reads, such as SELECT or DESCRIBE.")
            for table in sorted(set(re.findall(r"\w+", sql.lower())) & set(SCHEMAS) - self._loaded):
                self._load(table)
            return pa.table(self._connection.sql(sql, params=parameters or None).arrow())
        except duckdb.Error as error:
            raise Refusal(f"{' '.join(str(error).split(chr(10))[:2])}\nThe tables are {', '.join(SCHEMAS)}.") from None

    def require_unchanged(self) -> None:
        """Raises `Replaced` unless every date that was read from the tables still has the same manifest."""
        for version in self._versions:
            was_read = not version.folder and self._loaded & set(version.manifest.files)
            if was_read and version.part.manifest(version.day) != version.manifest:
                raise Replaced(f"a run replaced {version.day} while it was being read. Try again when that has ended.")

    def _empty(self, table: str) -> duckdb.DuckDBPyRelation:
        keys = {"backtest": pa.string()} if table in BACKTEST_TABLES else {}
        none = pa.schema([*SCHEMAS[table], *keys.items(), ("date", pa.date32())]).empty_table()
        return self._connection.from_arrow(none)

    def _load(self, table: str) -> None:
        self._loaded.add(table)
        if not (versions := [version for version in self._versions if table in version.manifest.files]):
            return
        with ThreadPoolExecutor(_CHECKERS) as pool:
            for version, is_sound in zip(
                versions, pool.map(lambda each: bool(each.checked(table)), versions), strict=True
            ):
                if not is_sound:
                    raise Damaged(version, table)
        files = [self._store.files.address(version.path(table)) for version in versions]
        has_older_files = self._store.needs_migration or any(version.folder for version in versions)
        stored = self._connection.read_parquet(files, hive_partitioning=True, union_by_name=has_older_files)
        _with_columns_of(self._empty(table), stored).create_view(table)


@contextmanager
def open_database(
    store: Store, first: date = date.min, last: date = date.max, daily: bool = True, as_known: datetime | None = None
) -> Iterator[Database]:
    """A database in which each table is a view of its dates from `first` to `last`. It needs no right to write.

    Queries can read the store and nothing else. Their results are sure only once the `with` block has ended.

    Args:
        daily: If false, only the backtests' tables have rows.
        as_known: A time, to see each date as it was then.

    Raises:
        Refusal: If the store holds no dates, or no longer keeps a version that is asked for.
        Replaced: At the end of the block, if a run has replaced any date that was read. `read_steadily` tries again.
    """
    parts = store.parts() if daily else list(map(store.of_backtest, store.backtests()))
    if not (dates := [(part, day) for part in parts for day in part.days()]):
        raise Refusal(
            f"the store {store.location} holds no dates. Run `riskengine backfill` first, or point --store at another."
        )
    versions = []
    left_out = set()
    for part, day in dates:
        if first <= day <= last and (version := _version(part, day, as_known)):
            if version.is_whole:
                versions.append(version)
            else:
                left_out.add(day)
    versions = [version for version in versions if version.day not in left_out or not version.part.is_derived]
    with duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    ) as connection:
        store.files.admit(connection)
        database = Database(store, connection, versions, sorted(left_out))
        connection.execute("SET allowed_directories = [?]", [store.files.address()])
        connection.execute("SET enable_external_access = false")
        try:
            yield database
        except (Refusal, OSError):  # a file that is replaced under a reader can cause any failure
            database.require_unchanged()
            raise
        database.require_unchanged()


def read_steadily(read: Callable[[], Result]) -> Result:
    """The result of a function that reads the store. It is called again if a run replaces a date under it."""
    for _ in range(_TRIES - 1):
        try:
            return read()
        except Replaced:
            continue
    return read()


def _version(part: Store, day: date, as_known: datetime | None) -> Version | None:
    if as_known is None:
        return Version(part, day, part.manifest(day) or Manifest())
    version = next((each for each in reversed(versions_of(part, day)) if each.stored_at <= as_known), None)
    if version and version.folder and not version.is_whole:
        raise Refusal(
            f"{day} has been replaced since then, and that version is no longer kept whole. Choose a later time, or "
            "leave the date out with --from or --to."
        )
    return version


def _with_columns_of(empty: duckdb.DuckDBPyRelation, stored: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """The stored rows, with nulls in the columns that an earlier format lacks."""
    if stored.columns == empty.columns:
        return stored
    columns = (
        f'"{name}"' if name in stored.columns else f'NULL::{kind} AS "{name}"'
        for name, kind in zip(empty.columns, empty.types, strict=True)
    )
    return stored.project(", ".join(columns))

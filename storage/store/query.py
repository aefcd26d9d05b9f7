"""SQL over the store, by DuckDB."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import duckdb
import pyarrow as pa

from storage.errors import Refusal
from storage.store.schema import BACKTEST_TABLES, SCHEMAS
from storage.store.store import Store


@dataclass(frozen=True, slots=True)
class Database:
    """A connection to the store's views.

    `days` are the daily tables' whole dates, and `left_out` the incomplete ones.
    """

    connection: duckdb.DuckDBPyConnection
    days: list[date]
    left_out: list[date]

    def query(self, sql: str, **parameters: object) -> pa.Table:
        """The result of one query, with its named parameters.

        Raises `Refusal` if it is wrong or does more than read.
        """
        try:
            statements = self.connection.extract_statements(sql)
            if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
                raise Refusal("give one query that only reads, such as SELECT or DESCRIBE.")
            return pa.table(self.connection.sql(sql, params=parameters or None).arrow())
        except duckdb.Error as error:
            raise Refusal(f"{' '.join(str(error).split(chr(10))[:2])}\nThe tables are {', '.join(SCHEMAS)}.") from None


@contextmanager
def open_database(
    store: Store, first: date = date.min, last: date = date.max, daily: bool = True
) -> Iterator[Database]:
    """A database in which each table is a view of its dates from `first` to `last`. It needs no right to write.

    Without `daily`, only the backtests' tables have rows. Queries can read the store and nothing else.

    Raises:
        Refusal: If the store holds no dates.
    """
    files: dict[str, list[str]] = {table: [] for table in SCHEMAS}
    days = []
    left_out = []
    empty = True
    for part in store.parts() if daily else map(store.of_backtest, store.backtests()):
        for day in part.days():
            empty = False
            if not first <= day <= last:
                continue
            if (manifest := part.manifest(day)) and part.is_whole(day, manifest):
                days += [day] * (part is store)
                for table in manifest.files:
                    files[table].append(store.files.address(part.data_file(table, day)))
            else:
                left_out.append(day)
    if empty:
        raise Refusal(
            f"the store {store.location} holds no dates. Run `riskengine backfill` first, or point --store at another."
        )
    with duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    ) as connection:
        store.files.admit(connection)
        for table, schema in SCHEMAS.items():
            keys = {"backtest": pa.string()} if table in BACKTEST_TABLES else {}
            none = pa.schema([*schema, *keys.items(), ("date", pa.date32())]).empty_table()
            source = connection.from_arrow(none)
            if files[table]:
                stored = connection.read_parquet(
                    files[table], hive_partitioning=True, union_by_name=store.needs_migration
                )
                source = _with_columns_of(source, stored)
            source.create_view(table)
        connection.execute("SET allowed_directories = [?]", [store.files.address()])
        connection.execute("SET enable_external_access = false")
        yield Database(connection, days, left_out)


def _with_columns_of(empty: duckdb.DuckDBPyRelation, stored: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """The stored rows, with nulls in the columns that an earlier format lacks."""
    if stored.columns == empty.columns:
        return stored
    columns = (
        f'"{name}"' if name in stored.columns else f'NULL::{kind} AS "{name}"'
        for name, kind in zip(empty.columns, empty.types, strict=True)
    )
    return stored.project(", ".join(columns))

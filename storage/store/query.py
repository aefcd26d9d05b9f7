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
    """`days` are the whole dates of the daily tables, and `left_out` the dates whose files are incomplete."""

    connection: duckdb.DuckDBPyConnection
    days: list[date]
    left_out: list[date]

    def query(self, sql: str, **parameters: object) -> pa.Table:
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
    """Each table is a view of its dates in a range. Without `daily`, only the backtests' tables have rows.

    Queries can read the store and nothing else, and can write nothing.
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
            source = (
                connection.read_parquet(files[table], hive_partitioning=True)
                if files[table]
                else connection.from_arrow(none)
            )
            source.create_view(table)
        connection.execute("SET allowed_directories = [?]", [store.files.address()])
        connection.execute("SET enable_external_access = false")
        yield Database(connection, days, left_out)

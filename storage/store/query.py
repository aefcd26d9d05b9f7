"""SQL over the store, by DuckDB."""

from dataclasses import dataclass
from datetime import date

import duckdb
import pyarrow as pa

from storage.errors import Refusal
from storage.store.schema import BACKTEST_TABLES, SCHEMAS
from storage.store.store import Store


@dataclass(frozen=True, slots=True)
class Answer:
    """`left_out` lists the dates whose files are incomplete."""

    table: pa.Table
    left_out: list[date]


def query(store: Store, sql: str) -> Answer:
    """Each table is a view. The query can read the store and nothing else, and can write nothing."""
    files: dict[str, list[str]] = {table: [] for table in SCHEMAS}
    left_out = []
    for part in (store, *map(store.of_backtest, store.backtests())):
        for day in part.days():
            if (manifest := part.manifest(day)) and part.is_whole(day, manifest):
                for table in manifest.files:
                    files[table].append(str(part.data_file(table, day).resolve()))
            else:
                left_out.append(day)
    if not any(files.values()):
        raise Refusal(
            f"the store {store.root} holds no dates. Run `riskengine backfill` first, or point --store at another."
        )
    with duckdb.connect(config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}) as database:
        for table, schema in SCHEMAS.items():
            keys = [pa.field("backtest", pa.string())] * (table in BACKTEST_TABLES) + [pa.field("date", pa.date32())]
            empty = pa.schema([*schema, *keys]).empty_table()
            source = (
                database.read_parquet(files[table], hive_partitioning=True)
                if files[table]
                else database.from_arrow(empty)
            )
            source.create_view(table)
        database.execute("SET allowed_directories = [?]", [str(store.root.resolve())])
        database.execute("SET enable_external_access = false")
        try:
            statements = database.extract_statements(sql)
            if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
                raise Refusal("give one query that only reads, such as SELECT or DESCRIBE.")
            return Answer(pa.table(database.sql(sql).arrow()), left_out)
        except duckdb.Error as error:
            raise Refusal(f"{error}\nThe tables are {', '.join(SCHEMAS)}.") from None

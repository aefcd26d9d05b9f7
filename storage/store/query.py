"""SQL over the store, by DuckDB."""

from dataclasses import dataclass
from datetime import date

import duckdb
import pyarrow as pa

from storage.errors import Refusal
from storage.store.schema import SCHEMAS
from storage.store.store import Store


@dataclass(frozen=True, slots=True)
class Answer:
    """`left_out` lists the dates whose files are incomplete."""

    table: pa.Table
    left_out: list[date]


def query(store: Store, sql: str) -> Answer:
    """Each table is a view. The query can read the store and nothing else, and can write nothing."""
    manifests = {day: manifest for day in store.days() if (manifest := store.manifest(day))}
    whole = {day: manifest for day, manifest in manifests.items() if store.is_whole(day, manifest)}
    if not whole:
        raise Refusal(
            f"the store {store.root} holds no dates. Run `riskengine backfill` first, or point --store at another."
        )
    with duckdb.connect(config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}) as database:
        for table, schema in SCHEMAS.items():
            files = [str(store.data_file(table, day).resolve()) for day in whole if table in whole[day].files]
            empty = schema.append(pa.field("date", pa.date32())).empty_table()
            source = database.read_parquet(files, hive_partitioning=True) if files else database.from_arrow(empty)
            source.create_view(table)
        database.execute("SET allowed_directories = [?]", [str(store.root.resolve())])
        database.execute("SET enable_external_access = false")
        try:
            statements = database.extract_statements(sql)
            if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
                raise Refusal("give one query that only reads, such as SELECT or DESCRIBE.")
            return Answer(pa.table(database.sql(sql).arrow()), [day for day in manifests if day not in whole])
        except duckdb.Error as error:
            raise Refusal(f"{error}\nThe tables are {', '.join(SCHEMAS)}.") from None

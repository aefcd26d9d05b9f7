"""The store's format versions, and the way from each to the next."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

# Rewrites one file's rows, given its table's name. Plain readers need every date of a table to have the same columns,
# so even a new column needs one.
Migration: TypeAlias = Callable[[str, pa.Table], pa.Table]

MIGRATIONS: list[Migration] = []  # the first leads from format 1 to format 2
_STAMP = b"riskengine.format"


def current_format() -> int:
    return len(MIGRATIONS) + 1


def to_parquet(schema: pa.Schema, groups: Iterable[pa.Table]) -> bytes:
    """Each file says its own format, so that an interrupted migration can go on where it stopped."""
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, schema.with_metadata({_STAMP: str(current_format())}), compression="zstd") as writer:
        for rows in groups:
            writer.write_table(rows)
    return sink.getvalue().to_pybytes()


def from_parquet(data: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def migrated(table: str, data: bytes) -> bytes:
    rows = from_parquet(data)
    if not (steps := MIGRATIONS[int(rows.schema.metadata[_STAMP]) - 1 :]):
        return data
    for step in steps:
        rows = step(table, rows)
    return to_parquet(rows.schema, [rows])

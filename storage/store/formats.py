"""The store's format, and its Parquet files.

A later format only adds to an earlier one: tables, columns that may be null, and entries of a manifest. Readers
therefore open an earlier format as it lies, and migrating it only fills in the columns that its files lack.

- Format 1 has the daily tables, `risk_tests` and the backtests.
- Format 2 adds to each date's manifest what its results depend on, and when and why it was stored. It adds the tables
  `trades`, `projected_cashflows`, `events` and `reconciliation`, to `quotes` what was used in the place of a flagged
  quote, and `best_coterminal` to `prices`. It keeps replaced versions, closed dates and copies of overwritten inputs.
"""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.parquet as pq

FORMAT = 2
_STAMP = b"riskengine.format"


def to_parquet(schema: pa.Schema, groups: Iterable[pa.Table]) -> bytes:
    """A Parquet file with these row groups, which says in its metadata what format it was written in."""
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, schema.with_metadata({_STAMP: str(FORMAT)}), compression="zstd") as writer:
        for rows in groups:
            writer.write_table(rows)
    return sink.getvalue().to_pybytes()


def from_parquet(data: bytes) -> pa.Table:
    """The rows of a Parquet file."""
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def migrated(data: bytes, schema: pa.Schema) -> bytes:
    """A Parquet file with the columns of `schema`, null in those that it lacked. One that lacks none stays as it is."""
    if pq.read_schema(pa.BufferReader(data)).names == schema.names:
        return data
    rows = from_parquet(data)
    columns = [rows[each.name] if each.name in rows.column_names else pa.nulls(len(rows), each.type) for each in schema]
    return to_parquet(schema, [pa.Table.from_arrays(columns, schema=schema)])

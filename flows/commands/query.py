"""The command `query`."""

from datetime import date, datetime
from pathlib import Path

import pyarrow as pa

from flows.commands.common import check_range, open_store
from flows.terminal import Format, plural, say, show
from storage.store.query import open_database, read_steadily


def show_query(
    config: Path,
    location: str | None,
    sql: str,
    style: Format,
    first: date | None = None,
    last: date | None = None,
    as_known: datetime | None = None,
) -> None:
    """Prints the result of a query on the store's dates from `first` to `last`, as they are or were at a time.

    Raises:
        Refusal: If the query is wrong or does more than read, or a file that it needs is damaged or no longer kept.
    """
    check_range(first, last)

    def read() -> tuple[pa.Table, list[date]]:
        store = open_store(config, location)
        with open_database(store, first or date.min, last or date.max, as_known=as_known) as database:
            return database.query(sql), database.left_out

    rows, left_out = read_steadily(read)
    if left_out:
        say(f"warning: left out {plural(len(left_out), 'date')} with incomplete files, the first {left_out[0]}.")
    show(rows.column_names, list(zip(*(column.to_pylist() for column in rows.columns), strict=True)), style)

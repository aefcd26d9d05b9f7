"""A table as a pandas frame."""

from datetime import date
from os import PathLike
from typing import TYPE_CHECKING

from storage.errors import Refusal
from storage.store.query import open_database, read_steadily
from storage.store.schema import SCHEMAS
from storage.store.store import Store

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    store: str | PathLike[str], table: str, first: date | str | None = None, last: date | str | None = None
) -> "pd.DataFrame":
    """One table of a store, of any format, as a pandas frame. It needs no right to write.

    Args:
        store: The store's folder, or `s3://bucket/prefix`.
        table: The table's name, such as `prices`.
        first, last: The first and the last date to read, both included. By default there is no limit.

    Returns:
        The rows, with the column `date` added. Date columns are `datetime64`.

    Raises:
        Refusal: If the table is unknown, the store holds no dates, or a date in the range has incomplete or damaged
            files.
    """
    if table not in SCHEMAS:
        raise Refusal(f"there is no table {table!r}. Choose among {', '.join(SCHEMAS)}.")

    def read() -> "pd.DataFrame":
        with open_database(Store(str(store)), _day(first or date.min), _day(last or date.max)) as database:
            if database.left_out:
                raise Refusal(f"the files of {database.left_out[0]} are incomplete. Run that date again.")
            return database.query(f"select * from {table}").to_pandas(date_as_object=False)

    return read_steadily(read)


def _day(value: date | str) -> date:
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise Refusal(f"{value!r} is not a date. Write it like 2024-03-28.") from None

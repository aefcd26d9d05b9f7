"""A table as a pandas frame."""

from datetime import date
from os import PathLike
from typing import TYPE_CHECKING

from storage.errors import Refusal
from storage.store.query import open_database
from storage.store.schema import SCHEMAS
from storage.store.store import Store

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    store: str | PathLike[str], table: str, first: date | str | None = None, last: date | str | None = None
) -> "pd.DataFrame":
    """Its rows from the first date to the last, both included. Date columns are `datetime64`.

    It refuses a range in which a date's files are incomplete, rather than leave that date out.
    """
    if table not in SCHEMAS:
        raise Refusal(f"there is no table {table!r}. Choose among {', '.join(SCHEMAS)}.")
    with open_database(Store(str(store)), _day(first or date.min), _day(last or date.max)) as database:
        if database.left_out:
            raise Refusal(f"the files of {database.left_out[0]} are incomplete. Run that date again.")
        return database.query(f"select * from {table}").to_pandas(date_as_object=False)


def _day(value: date | str) -> date:
    try:
        return date.fromisoformat(str(value)[:10])
    except ValueError:
        raise Refusal(f"{value!r} is not a date. Write it like 2024-03-28.") from None

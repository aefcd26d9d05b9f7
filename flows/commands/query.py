"""The command `query`."""

from pathlib import Path

from flows.commands.common import open_store
from flows.terminal import Format, plural, say, show
from storage.store.query import open_database


def show_query(config: Path, location: str | None, sql: str, style: Format) -> None:
    """Prints the result of a query on the store. Raises `Refusal` if the query is wrong, or does more than read."""
    with open_database(open_store(config, location)) as database:
        rows = database.query(sql)
        left_out = database.left_out
    if left_out:
        say(f"warning: left out {plural(len(left_out), 'date')} with incomplete files, the first {left_out[0]}.")
    show(rows.column_names, list(zip(*(column.to_pylist() for column in rows.columns), strict=True)), style)

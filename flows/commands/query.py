"""`query`."""

from pathlib import Path

from flows.commands.common import open_store
from flows.terminal import Format, plural, say, show
from storage.store.query import query


def show_query(config: Path, location: str | None, sql: str, style: Format) -> None:
    answer = query(open_store(config, location), sql)
    if answer.left_out:
        say(
            f"warning: left out {plural(len(answer.left_out), 'date')} with incomplete files, the first "
            f"{answer.left_out[0]}."
        )
    show(
        answer.table.column_names,
        list(zip(*(column.to_pylist() for column in answer.table.columns), strict=True)),
        style,
    )

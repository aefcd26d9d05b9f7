"""Terminal output. Messages go to standard error and results to standard output; users' text is never markup."""

import csv
import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from enum import StrEnum
from functools import partial
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


class Format(StrEnum):
    """A way to print rows: as aligned columns, as CSV, or as a JSON list of objects."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def say(message: str) -> None:
    """Print a message on standard error, with control characters other than line feeds escaped."""
    print(_printable(message, keep="\n"), file=sys.stderr, flush=True)


def report(message: str) -> None:
    """Print a result on standard output, with control characters other than line feeds escaped."""
    print(_printable(message, keep="\n"), flush=True)


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, which takes an s unless the count is one: `1 trade`, `1,200 trades`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


# Adds a bar, given its name and length, and returns the function that counts one more as done.
Bars = Callable[[str, int], Callable[[], None]]


@contextmanager
def progress() -> Iterator[Bars]:
    """Show progress bars on standard error during the `with` block. Yields the function that adds a bar."""
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4, redirect_stdout=False) as bars:
        yield lambda name, total: partial(bars.advance, bars.add_task(name, total=total))


def show(
    header: Sequence[str], rows: Sequence[Sequence[Any]], style: Format = Format.TABLE, decimals: int | None = None
) -> None:
    """Print rows on standard output.

    Args:
        header: The columns' titles.
        rows: The values, `[row][column]`.
        style: The format. CSV escapes text that looks like a formula, and JSON has null for NaN and infinity.
        decimals: The decimal places of floats in a table. By default they have eight significant digits, or two places
            in a column that reaches 1,000.
    """
    if style is Format.CSV:
        csv.writer(sys.stdout, lineterminator="\n").writerows(map(_escape_formula, row) for row in [header, *rows])
    elif style is Format.JSON:
        print(json.dumps([dict(zip(header, map(_json_value, row), strict=True)) for row in rows], default=str))
    else:
        _show_table(header, rows, decimals)


def _show_table(header: Sequence[str], rows: Sequence[Sequence[Any]], decimals: int | None) -> None:
    """Print aligned columns. Nothing is cut or wrapped, since half a number misleads."""
    columns = []
    for position, title in enumerate(header):
        values = [row[position] for row in rows]
        numeric = any(isinstance(value, int | float | Decimal) for value in values)
        largest = max((abs(value) for value in values if isinstance(value, float) and math.isfinite(value)), default=0)
        cells = [
            _printable(title),
            *(_cell(value, 2 if decimals is None and largest >= 1000 else decimals) for value in values),
        ]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        pads = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([pad + cell if numeric else cell + pad for pad, cell in zip(pads, cells, strict=True)])
    print("\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True)))


def _cell(value: Any, decimals: int | None) -> str:
    if isinstance(value, float):
        return f"{value:.8g}" if decimals is None else f"{value:,.{decimals}f}"
    return "" if value is None else _printable(str(value))


def _escape_formula(value: Any) -> Any:
    """Put an apostrophe before text that starts like a formula, which a spreadsheet would otherwise run."""
    risky = isinstance(value, str) and re.match(r"\s*[-+=@]|[\t\r]", value) and not re.fullmatch(r"[-+][\d.]+%?", value)
    return f"'{value}" if risky else value


def _json_value(value: Any) -> Any:
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _printable(text: str, keep: str = "") -> str:
    """Escape the control characters that are not in `keep`, so that text from a file cannot drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: match[0] if match[0] in keep else repr(match[0])[1:-1], text)

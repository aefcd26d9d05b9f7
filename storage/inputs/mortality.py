"""Reading a mortality table: ages, and either the number alive (lx) or the chance of dying within the year (qx)."""

import math

from storage.errors import Refusal
from storage.inputs.grids import read_grids
from storage.inputs.limits import read_bytes
from storage.inputs.numbers import UNITS, parse_amount, parse_rate
from storage.inputs.sheet import read_sheet
from storage.project import Project, Source

_FIELDS = ("age", "lx", "qx")


def read_mortality(project: Project, name: str) -> tuple[tuple[float, float], ...]:
    """Return a mortality table as pairs of an age in years and the number alive, in order of age.

    A table of qx starts with one alive, and ends a year after its last age.

    Args:
        project: The project, whose folder the path is relative to.
        name: The table's path.

    Raises:
        Refusal: The file is unreadable, a value is out of range, or a table of qx skips or repeats an age.
    """
    source = Source(path=name)
    grid = read_grids(read_bytes(project.locate(name), name), name, source)[0]
    wanted = "columns headed age, and lx or qx"
    synonyms = {"survival": "lx", "survivors": "lx", "l_x": "lx", "q_x": "qx"}
    sheet = read_sheet(
        grid, source, _FIELDS, lambda labels: "age" in labels and bool({"lx", "qx"} & set(labels)), wanted, synonyms
    )
    ages = sheet.parsed("age", lambda cell: parse_amount(cell, None))
    column = "qx" if "qx" in sheet.fields else "lx"
    values = sheet.parsed(column, _number)
    largest = 1 if column == "qx" else math.inf
    if out_of_range := [row for row, value in enumerate(values) if not 0 <= value <= largest]:
        row = out_of_range[0]
        raise Refusal(
            f"{sheet.place(row)}: {column} is {values[row]:g}. Give a number from zero up, and to one for qx."
        )
    rows = sorted(zip(ages, values, strict=True))
    if column == "lx" or not rows:
        return tuple(rows)
    table = [(rows[0][0], 1.0)]
    for age, death_probability in rows:
        if age != table[-1][0]:
            raise Refusal(f"{name} gives qx for age {age:g} after {table[-1][0] - 1:g}. List every age once.")
        table.append((age + 1, table[-1][1] * (1 - death_probability)))
    return tuple(table)


def _number(cell: str) -> float:
    """Parse a cell of lx or qx.

    A table may mix 100,000 with 99,512, so three digits after a lone comma are thousands, unless the cell starts with
    0.
    """
    if cell.endswith("%") or cell.startswith("0") or "," not in cell:
        number, unit = parse_rate(cell)
        return number / UNITS[unit or "decimal"]
    return parse_amount(cell, ".")

"""A mortality table: ages, and either the number alive at each or the chance of dying within the year."""

import math

from storage.errors import Refusal
from storage.inputs.grids import read_grids
from storage.inputs.limits import read_bytes
from storage.inputs.numbers import UNITS, parse_amount, parse_rate
from storage.inputs.sheet import read_sheet
from storage.project import Project, Source

_FIELDS = ("age", "lx", "qx")


def read_mortality(project: Project, name: str) -> tuple[tuple[float, float], ...]:
    """Pairs of an age and the number alive."""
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
    for row in (row for row, value in enumerate(values) if not 0 <= value <= (1 if column == "qx" else math.inf)):
        raise Refusal(
            f"{sheet.place(row)}: {column} is {values[row]:g}. Give a number from zero up, and to one for qx."
        )
    rows = sorted(zip(ages, values, strict=True))
    if column == "lx" or not rows:
        return tuple(rows)
    table = [(rows[0][0], 1.0)]
    for age, dying in rows:
        if age != table[-1][0]:
            raise Refusal(f"{name} gives qx for age {age:g} after {table[-1][0] - 1:g}. List every age once.")
        table.append((age + 1, table[-1][1] * (1 - dying)))
    return tuple(table)


def _number(cell: str) -> float:
    """A table may mix 100,000 with 99,512, so three digits after a lone comma are thousands unless it starts with 0."""
    if cell.endswith("%") or cell.startswith("0") or "," not in cell:
        number, unit = parse_rate(cell)
        return number / UNITS[unit or "decimal"]
    return parse_amount(cell, ".")

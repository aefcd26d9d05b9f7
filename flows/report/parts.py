"""The tables, charts and sections that the report is made of. Text that goes into them is never read as markup."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

BLUE = "#2a6fb0"
RED = "#c8442f"
GREY = "#6b7280"
COLOURS = [BLUE, "#e08a1e", "#2f9468", "#8a5fbf", RED, "#1fa3b5", "#b5569b", "#8c6d31", "#a3b01f", GREY]
_GRID = {"gridcolor": "#eceef1", "zerolinecolor": "#b8bec7", "automargin": True}
Trace = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Table:
    """A table in the report.

    Attributes:
        title: The heading above it.
        header: The columns' titles.
        rows: The values, `[row][column]`, with None for an empty cell.
        note: A remark below it.
        decimals: The decimal places of its floats.
        total: Whether the last row is a total.
        wide: Whether it takes the page's whole width.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    decimals: int = 0
    total: bool = False
    wide: bool = False

    @property
    def filled_columns(self) -> list[int]:
        """The positions of the columns that hold any value. Only those are shown."""
        return [column for column in range(len(self.header)) if any(row[column] is not None for row in self.rows)]


@dataclass(frozen=True, slots=True)
class Chart:
    """A chart in the report. Make one with `chart`, which escapes its text.

    Attributes:
        title: The heading above it.
        figure: Plotly's `data` and `layout`, in JSON's types.
        note: A remark below it.
        wide: Whether it takes the page's whole width.
    """

    title: str
    figure: dict[str, Any]
    note: str = ""
    wide: bool = False


class Axis(NamedTuple):
    """An axis of a chart.

    Attributes:
        title: The label, which gives the unit.
        kind: Plotly's type of axis, such as "linear", "date" or "category".
        order: The categories in the order to show them, for an axis of categories.
    """

    title: str
    kind: str = "linear"
    order: Sequence[str] = ()


@dataclass(slots=True)
class ReportSection:
    """A titled section of the report, which shows its notes and then its tables and charts."""

    title: str
    parts: list[Table | Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def chart(
    title: str, traces: Sequence[Trace], x: Axis, y: Axis, note: str = "", wide: bool = False, **more: Any
) -> Chart:
    """Return a chart in the report's style.

    Args:
        title: The heading above it.
        traces: Plotly traces, such as those of `line` and `heat_map`.
        x: The horizontal axis.
        y: The vertical axis.
        note: A remark below it.
        wide: Whether it takes the page's whole width.
        **more: Entries of Plotly's layout, which replace the defaults.
    """
    layout = {
        "xaxis": _axis(x),
        "yaxis": _axis(y),
        "colorway": COLOURS,
        "margin": {"l": 60, "r": 15, "t": 10, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#30353d"},
        "legend": {"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom", "traceorder": "normal"},
    }
    return Chart(title, _for_plotly({"data": traces, "layout": layout | more}), note, wide)


def line(name: str, x: Iterable[Any], y: Iterable[Any], **style: Any) -> Trace:
    """Return a Plotly trace of a line, or of a marker if there is one point. `style` adds or replaces attributes."""
    x = list(x)
    return {"type": "scatter", "mode": "lines" if len(x) > 1 else "markers", "name": name, "x": x, "y": list(y)} | style


def heat_map(x: Sequence[Any], y: Sequence[Any], z: Any, unit: str, signed: bool = True) -> Trace:
    """Return a Plotly trace of a heat map.

    Args:
        x: The horizontal labels.
        y: The vertical labels.
        z: A value for each pair of `x` and `y` taken in step, or a matrix `[y, x]`.
        unit: The title of the colour bar.
        signed: Whether the colours run from red through white at zero to blue, and not from white to blue.
    """
    colours = (
        {"colorscale": [[0, RED], [0.5, "#f7f7f7"], [1, BLUE]], "zmid": 0}
        if signed
        else {"colorscale": [[0, "#f7f7f7"], [1, BLUE]]}
    )
    bar = {"title": {"text": unit, "side": "top"}, "thickness": 10, "outlinewidth": 0}
    return {"type": "heatmap", "x": x, "y": y, "z": z, "colorbar": bar, "hoverongaps": False} | colours


def _axis(axis: Axis) -> dict[str, Any]:
    order = (
        {"categoryorder": "array", "categoryarray": axis.order, "dtick": 1, "tickfont": {"size": 10}}
        if axis.order
        else {}
    )
    return {"title": {"text": axis.title, "standoff": 8}, "type": axis.kind} | _GRID | order


def _for_plotly(value: Any) -> Any:
    """Convert a value to JSON's types.

    Plotly reads tags in any text, so they are escaped. Floats keep seven digits, since a chart has no use for more.
    """
    if isinstance(value, dict):
        return {key: _for_plotly(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_for_plotly(each) for each in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, float):
        return float(f"{value:.7g}") if np.isfinite(value) else None
    return value if isinstance(value, int | None) else html.escape(str(value), quote=False)

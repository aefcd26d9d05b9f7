"""What the report is made of. Whatever text goes into these stays plain text."""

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
    """A number is shown with `decimals`. With `total`, the last row is one."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    decimals: int = 0
    total: bool = False
    wide: bool = False

    @property
    def filled(self) -> list[int]:
        """The columns that hold anything."""
        return [column for column in range(len(self.header)) if any(row[column] is not None for row in self.rows)]


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    figure: dict[str, Any]
    note: str = ""
    wide: bool = False


class Axis(NamedTuple):
    """`title` says the unit. `kind` is Plotly's type of axis."""

    title: str
    kind: str = "linear"
    order: Sequence[str] = ()


@dataclass(slots=True)
class ReportSection:
    title: str
    parts: list[Table | Chart] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def chart(
    title: str, traces: Sequence[Trace], x: Axis, y: Axis, note: str = "", wide: bool = False, **more: Any
) -> Chart:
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
    x = list(x)
    return {"type": "scatter", "mode": "lines" if len(x) > 1 else "markers", "name": name, "x": x, "y": list(y)} | style


def heat_map(x: Sequence[Any], y: Sequence[Any], z: Any, unit: str, signed: bool = True) -> Trace:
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
    """As JSON's types. Plotly reads tags in any text, so they are escaped; and it has no use for more than 7 digits."""
    if isinstance(value, dict):
        return {key: _for_plotly(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_for_plotly(each) for each in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, float):
        return float(f"{value:.7g}") if np.isfinite(value) else None
    return value if isinstance(value, int | None) else html.escape(str(value), quote=False)

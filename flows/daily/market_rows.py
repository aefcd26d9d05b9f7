"""A calibrated market as rows of `quotes`, `curves`, `parameters` and `fit`."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from flows.daily.output import Output
from riskengine.arrays import BASIS_POINT, Mask, Numbers, Vector
from riskengine.calibration import Market
from riskengine.dates.tenor import Tenor
from riskengine.formulas.sabr import rho_and_nu
from riskengine.market.bootstrap import implied_quotes
from riskengine.market.cube import in_range
from riskengine.market.quotes import QuoteKey, Quotes

_STORED_COMPONENTS = 5


@lru_cache(maxsize=16)
def quote_labels(keys: tuple[QuoteKey, ...]) -> pa.Table:
    """The columns that name each quote. Most dates have the same quotes as the one before."""
    parts = {name: [getattr(key, name) for key in keys] for name in ("kind", "expiry", "tenor", "strike")}
    columns = {"quote_id": list(keys)} | parts
    return pa.table({name: pa.array([part and str(part) for part in c], pa.string()) for name, c in columns.items()})


def label_columns(labels: pa.Table) -> dict[str, Any]:
    return dict(zip(labels.column_names, labels.columns, strict=True))


def add_quotes(output: Output, quotes: Quotes, quoted_on: date) -> None:
    columns = {
        "rate_index": quotes.index.name,
        "shift": [key.shift if key.kind == "swaption_black" else None for key in quotes.keys],
        "value": quotes.values,
        "quoted_on": quoted_on,
        "flagged": quotes.flagged,
    }
    output.add("quotes", len(quotes), columns | label_columns(quote_labels(quotes.keys)))


def add_curve(output: Output, market: Market) -> None:
    curve, quotes = market.curve, market.quotes.curve
    columns = {"pillar": curve.pillars, "discount_factor": np.exp(curve.log_discounts), "zero_rate": curve.zero_rates}
    output.add("curves", len(curve.pillars), columns | {"rate_index": quotes.index.name})
    fitted = implied_quotes(quotes, curve)
    _add_fit(output, market, "curve", quote_labels(quotes.keys), quotes.values, fitted, True)


def add_cube(output: Output, market: Market) -> None:
    cube = market.cube
    grid, quoted, sabr = cube.grid, cube.quoted, cube.sabr
    level, skew, curvature = cube.parameters.T
    rho, nu = rho_and_nu(skew, curvature)
    alpha = cube.alpha(cube.parameters, grid.times, quoted.forwards)
    numbers = {"forward": quoted.forwards, "atm_volatility": level, "alpha": alpha, "rho": rho, "nu": nu}
    constants = {"beta": sabr.beta, "shift": sabr.shift if sabr.beta else 0.0}
    _add_parameters(output, market, "sabr", [grid.label(node) for node in range(grid.size)], numbers | constants)
    rows = np.flatnonzero((quoted.volatilities > 0) & in_range(grid, quoted.forwards, sabr))
    nodes = grid.nodes[rows]
    fitted = cube.smile(
        cube.parameters[nodes], grid.times[nodes], quoted.forwards[nodes], grid.strikes(quoted.forwards)[rows]
    )
    _add_fit(
        output, market, "sabr", quote_labels(grid.keys).take(rows), quoted.volatilities[rows], fitted, quoted.used[rows]
    )
    output.problems += cube.problems


def add_lmm(output: Output, market: Market) -> None:
    lmm, cube = market.lmm, market.cube
    model, surface = lmm.model, lmm.fit.surface
    knots = [(_months(time), _months(fixing)) for time in surface.time_knots for fixing in surface.fixing_knots]
    _add_parameters(output, market, "surface", knots, {"volatility": np.exp(lmm.fit.logs)})
    fixings = [_months(year) for year in range(len(model.forwards))]
    cells = [(start, fixing) for start in map(_months, model.times[:-1]) for fixing in fixings]
    _add_parameters(output, market, "lmm", cells, {"volatility": model.volatilities.ravel()})
    factors = {f"factor_{number}": column for number, column in enumerate(model.factors.T, 1)}
    periods = [(fixing, "1Y") for fixing in fixings]
    _add_parameters(output, market, "lmm", periods, {"forward": model.forwards} | factors)
    _add_parameters(output, market, "lmm", [(None, None)], {"shift": model.shift})
    shares = lmm.correlation.component_shares[:_STORED_COMPONENTS].tolist()
    summary = {"daily_changes": lmm.correlation.changes} | {
        f"component_{n}": share for n, share in enumerate(shares, 1)
    }
    _add_parameters(output, market, "correlation", [(None, None)], summary)
    rows = cube.grid.money_quotes[lmm.nodes]
    quoted = (rows >= 0) & cube.quoted.used[rows]
    labels = quote_labels(cube.grid.keys).take(rows[quoted])
    _add_fit(
        output, market, "lmm", labels, cube.quoted.volatilities[rows[quoted]], lmm.levels(cube)[lmm.nodes[quoted]], True
    )
    output.problems += lmm.problems


def _add_fit(
    output: Output, market: Market, model: str, labels: pa.Table, quoted: Vector, fitted: Vector, used: Mask | bool
) -> None:
    numbers = {"market": quoted, "fitted": fitted, "error_bp": (fitted - quoted) / BASIS_POINT, "used": used}
    output.add(
        "fit", len(labels), {"rate_index": market.quotes.index.name, "model": model} | label_columns(labels) | numbers
    )


def _add_parameters(
    output: Output, market: Market, model: str, places: Sequence[tuple[str | None, str | None]],
    numbers: Mapping[str, Numbers],
) -> None:  # fmt: skip
    """Each of `numbers` at each expiry and tenor."""
    columns = {
        "rate_index": market.quotes.index.name,
        "model": model,
        "name": [name for name in numbers for _ in places],
        "expiry": [expiry for expiry, _ in places] * len(numbers),
        "tenor": [tenor for _, tenor in places] * len(numbers),
        "value": np.concatenate([np.full(len(places), values, dtype=np.float64) for values in numbers.values()]),
    }
    output.add("parameters", len(places) * len(numbers), columns)


def _months(years: float) -> str:
    return str(Tenor(round(12 * years), "M"))

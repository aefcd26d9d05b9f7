"""A calibrated market as rows of `quotes`, `curves`, `parameters` and `fit`."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from flows.daily.output import Output
from riskengine.arrays import BASIS_POINT, Dates, Mask, Numbers, Vector
from riskengine.calibration import Market
from riskengine.dates.tenor import Tenor
from riskengine.diagnostics.checks import CHECKS, WARNINGS
from riskengine.diagnostics.finding import Finding
from riskengine.errors import EngineError, Problem
from riskengine.formulas.sabr import rho_and_nu
from riskengine.lmm.model import Parameter
from riskengine.market.bootstrap import implied_quotes
from riskengine.market.cube import in_range
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import Quotes


@lru_cache(maxsize=16)
def quote_labels(keys: tuple[QuoteKey, ...]) -> pa.Table:
    """The columns that name each quote. Most dates have the same quotes as the one before."""
    parts = {name: [getattr(key, name) for key in keys] for name in ("kind", "expiry", "tenor", "strike")}
    columns = {"quote_id": list(keys)} | parts
    return pa.table({name: pa.array([part and str(part) for part in c], pa.string()) for name, c in columns.items()})


def label_columns(labels: pa.Table) -> dict[str, Any]:
    return dict(zip(labels.column_names, labels.columns, strict=True))


def add_quotes(output: Output, quotes: Quotes, quoted_on: Dates) -> None:
    """The index's own. Those of the indices that it is built on are stored with them."""
    own = _own(quotes)
    columns = {
        "rate_index": quotes.index.name,
        "shift": [key.shift if key.is_black else None for key in quotes.where(own).keys],
        "value": quotes.values[own],
        "quoted_on": quoted_on[own],
        "flagged": quotes.flagged[own],
    }
    output.add("quotes", own.sum(), columns | label_columns(quote_labels(quotes.where(own).keys)))


def _own(quotes: Quotes) -> Mask:
    return np.array([key.rate_index == quotes.index.name for key in quotes.keys])


def add_curve(output: Output, market: Market) -> None:
    curve = market.curve
    quotes = market.quotes.curve
    index = market.quotes.index
    pillars = curve.pillars[slice(*curve.projection)]
    logs = curve.log_discounts[slice(*curve.projection)]
    names = {
        "rate_index": index.name,
        "discount_index": index.name if curve.discounting == curve.projection else index.discount,
    }
    output.add(
        "curves",
        len(pillars),
        names | {"pillar": pillars, "discount_factor": np.exp(logs), "zero_rate": -logs / curve.times(pillars)},
    )
    own = _own(quotes)
    fitted = implied_quotes(quotes, curve, quotes)
    _add_fit(output, market, "curve", quote_labels(quotes.where(own).keys), quotes.values[own], fitted[own], True)


def add_cube(output: Output, market: Market) -> None:
    cube = market.cube
    grid = cube.grid
    quoted = cube.quoted
    sabr = cube.sabr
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


def add_caplets(output: Output, market: Market) -> None:
    caplets = market.caplets
    surface = caplets.surface
    keys = caplets.quotes.keys
    rows = np.flatnonzero(caplets.priced)
    segments = np.repeat(np.arange(len(surface.edges) - 1), np.diff(surface.offsets))
    places = [(_months(surface.edges[m]), _months(surface.edges[m + 1] - surface.edges[m])) for m in segments]
    _add_parameters(output, market, "caplets", places, {"volatility": surface.values}, surface.strikes)
    quoted, fitted = caplets.flat_volatilities()
    known = np.isfinite(quoted + fitted)  # not so where a price is too small for floating point
    labels = quote_labels(keys).take(rows[known])
    used = np.isin(rows[known], caplets.sources)
    _add_fit(output, market, "caplets", labels, quoted[known], fitted[known], used)
    output.problems += caplets.problems


def add_lmm(output: Output, market: Market) -> None:
    lmm = market.lmm
    _add_listed(output, market, lmm.parameters())
    if cube := market.atm.cube:
        nodes = market.atm.nodes
        rows = cube.grid.money_quotes[nodes]
        quoted = (rows >= 0) & cube.quoted.used[rows]
        labels = quote_labels(cube.grid.keys).take(rows[quoted])
        levels = lmm.atm_volatilities(cube)[nodes[quoted]]
        _add_fit(output, market, "lmm", labels, cube.quoted.volatilities[rows[quoted]], levels, True)
    if market.atm.caplets:
        rows, theirs, fitted = lmm.cap_volatilities()
        labels = quote_labels(market.caplets.quotes.keys).take(rows)
        _add_fit(output, market, "lmm", labels, theirs, fitted, True)
    output.problems += lmm.problems


def add_smile_model(output: Output, market: Market, name: str) -> None:
    calibration = market.smile_model(name)
    _add_listed(output, market, calibration.parameters())
    if cube := market.atm.cube:
        rows, fitted = calibration.quoted_swaptions(cube)
        labels = quote_labels(cube.grid.keys).take(rows)
        used = cube.quoted.used[rows]
        used &= cube.grid.at_money[rows] | np.isin(cube.grid.nodes[rows], calibration.nodes)
        _add_fit(output, market, name, labels, cube.quoted.volatilities[rows], fitted, used)
    if len(market.quotes.caps):
        rows, theirs, fitted = calibration.quoted_caps(market.caplets, market.lmm.frame)
        labels = quote_labels(market.caplets.quotes.keys).take(rows)
        _add_fit(output, market, name, labels, theirs, fitted, not len(calibration.nodes))


def add_diagnostics(output: Output, market: Market, previous: Market | None) -> None:
    for check in market.settings.diagnostics.checks:
        try:
            findings = list(CHECKS[check](market, previous))
        except EngineError as error:
            output.problems.append(
                Problem("warning", "index", market.quotes.index.name, f"the check {check} failed: {error}")
            )
            continue
        columns = {name: [getattr(finding, name) for finding in findings] for name in Finding._fields}
        times = {name: list(map(_months, columns[name])) for name in ("expiry", "tenor")}
        output.add(
            "diagnostics",
            len(findings),
            {"rate_index": market.quotes.index.name, "diagnostic": check} | columns | times,
        )
        if message := WARNINGS[check](findings) if check in WARNINGS else "":
            output.problems.append(Problem("warning", "index", market.quotes.index.name, message))


def _add_fit(
    output: Output, market: Market, model: str, labels: pa.Table, quoted: Vector, fitted: Vector, used: Mask | bool
) -> None:
    numbers = {"market": quoted, "fitted": fitted, "error_bp": (fitted - quoted) / BASIS_POINT, "used": used}
    output.add(
        "fit", len(labels), {"rate_index": market.quotes.index.name, "model": model} | label_columns(labels) | numbers
    )


def _add_listed(output: Output, market: Market, parameters: list[Parameter]) -> None:
    for model, name, values, places in parameters:
        _add_parameters(output, market, model, [(_months(a), _months(b)) for a, b in places], {name: values})


def _add_parameters(
    output: Output, market: Market, model: str, places: Sequence[tuple[str | None, str | None]],
    numbers: Mapping[str, Numbers], strikes: Vector | None = None,
) -> None:  # fmt: skip
    """Each of `numbers` at each expiry and tenor."""
    columns = {
        "rate_index": market.quotes.index.name,
        "model": model,
        "name": [name for name in numbers for _ in places],
        "expiry": [expiry for expiry, _ in places] * len(numbers),
        "tenor": [tenor for _, tenor in places] * len(numbers),
        "strike": strikes,
        "value": np.concatenate([np.full(len(places), values, dtype=np.float64) for values in numbers.values()]),
    }
    output.add("parameters", len(places) * len(numbers), columns)


@lru_cache(maxsize=4096)
def _months(years: float | None) -> str | None:
    return None if years is None else str(Tenor(round(12 * years), "M"))

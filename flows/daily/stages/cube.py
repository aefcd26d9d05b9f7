"""The stage that fits SABR smiles to an index's swaption quotes."""

import numpy as np

from flows.daily.dependencies import SWAPTION_QUOTES
from flows.daily.market_rows import add_fit, add_parameters, quote_labels
from flows.daily.stage import Stage
from flows.daily.work import MarketWork
from riskengine.formulas.sabr import rho_and_nu
from riskengine.market.cube import in_range


def _calibrate(work: MarketWork) -> None:
    market = work.market
    cube = market.cube
    grid = cube.grid
    quoted = cube.quoted
    atm_volatility, skew, curvature = cube.parameters.T
    rho, nu = rho_and_nu(skew, curvature)
    numbers = {
        "forward": quoted.forwards,
        "atm_volatility": atm_volatility,
        "alpha": cube.alpha(cube.parameters, grid.times, quoted.forwards),
        "rho": rho,
        "nu": nu,
    }
    constants = {"beta": cube.sabr.beta, "shift": cube.sabr.shift if cube.sabr.beta else 0.0}
    add_parameters(work.output, market, "sabr", [grid.label(node) for node in range(grid.size)], numbers | constants)
    rows = np.flatnonzero((quoted.volatilities > 0) & in_range(grid, quoted.forwards, cube.sabr))
    nodes = grid.nodes[rows]
    strikes = grid.strikes(quoted.forwards)[rows]
    fitted = cube.smile(cube.parameters[nodes], grid.times[nodes], quoted.forwards[nodes], strikes)
    labels = quote_labels(grid.keys).take(rows)
    add_fit(work.output, market, "sabr", labels, quoted.volatilities[rows], fitted, quoted.used[rows])
    work.output.problems += cube.problems


STAGE = Stage(
    name="cube",
    applies=lambda group: group.has_swaptions,
    inputs=(SWAPTION_QUOTES,),
    settings=("screen", "sabr"),
    tables=("parameters", "fit"),
    needs="curve",
    calibrates=True,
    on_market=_calibrate,
)

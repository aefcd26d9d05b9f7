"""Checks of the smile formulas: for negative densities, and against simulation."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.diagnostics.finding import Finding
from riskengine.formulas.lambda_sabr import LambdaSabr, fit_lambda_sabr
from riskengine.formulas.options import bachelier, implied_normal_volatility
from riskengine.formulas.sabr import Expansion, rho_and_nu
from riskengine.formulas.sabr_checks import implied_density
from riskengine.market.cube import Cube
from riskengine.simulation.engine import Estimate
from riskengine.simulation.layout import Layout
from riskengine.smile.simulated import simulate_sabr, swaption_prices

_DEVIATIONS = np.linspace(-3, 3, 25)
_NODES = ((0.25, 10), (1, 1), (1, 10), (2, 5), (5, 1), (5, 5), (5, 20), (10, 1), (10, 10), (20, 10))


def check_density(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield the lowest density of each SABR smile that has a negative one within three deviations of the money.

    The finding's `point` is the strike at which it is lowest.
    """
    if not len(market.quotes.swaptions):
        return
    cube = market.cube
    sabr = cube.sabr
    times = cube.grid.times[:, None]
    forwards = cube.quoted.forwards[:, None]
    shape = cube.alpha(cube.parameters, cube.grid.times, cube.quoted.forwards)[:, None], *cube.parameters.T[1:, :, None]
    width = cube.parameters[:, :1] * np.sqrt(times)
    strikes = np.maximum(forwards + width * _DEVIATIONS, 0.02 * width - sabr.shift if sabr.beta else -np.inf)

    def deviations(at: Vector) -> Vector:
        return (
            np.maximum(Expansion.normal(forwards, at, times, sabr.beta, sabr.shift).evaluate(*shape)[0], 0) * times**0.5
        )

    density = implied_density(deviations, forwards, strikes, 0.01 * width)
    for node in np.flatnonzero((density * width).min(axis=1) < -1e-6).tolist():
        worst = density[node].argmin()
        yield Finding("negative", density[node, worst], *_place(cube, node), strikes[node, worst], 0.0)


def density_warning(findings: list[Finding]) -> str:
    """Return the warning for the findings of `check_density`, or an empty text if there are none."""
    if not findings:
        return ""
    first = findings[0]
    return (
        f"{len(findings)} SABR smiles imply a negative density, the first at {first.expiry:.3g} into {first.tenor:.3g} "
        f"years and a strike of {first.point:.2%}. Prices of options near there allow arbitrage."
    )


def check_sabr_simulation(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield normal volatilities from a simulation of the cube's SABR models, beside those of Hagan's formula.

    A finding's `point` is the strike less the forward.
    """
    for cube, node, strikes, _ in _quoted_smiles(market):
        sabr = cube.sabr
        settings = market.settings.simulation
        at = [node]
        time = cube.grid.times[node]
        forward = cube.quoted.forwards[node]
        rho, nu = rho_and_nu(*cube.parameters[node, 1:])
        alpha = cube.alpha(cube.parameters[at], cube.grid.times[at], cube.quoted.forwards[at]).item()
        model = LambdaSabr(alpha, sabr.beta, float(rho), float(nu), shift=sabr.shift if sabr.beta else 0.9)
        prices = simulate_sabr(
            model, forward, strikes, time, _sides(forward, strikes), settings.paths, seed=settings.seed
        )
        yield from _compared("volatility", cube, node, strikes, prices, model.normal_volatility(forward, strikes, time))


def check_smile_simulation(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield the simulated normal volatilities of each of `smile.models` on the swaps' real dates, beside the quotes.

    A finding is named after its model, and its `point` is the strike less the forward.
    """
    settings = market.settings
    curve = market.curve
    for name in settings.smile.models:
        for cube, node, strikes, quoted in _quoted_smiles(market):
            coupons = cube.grid.swaps[cube.grid.swaps.owners == node]
            forward = cube.quoted.forwards[node]
            times = curve.times(np.append(coupons.starts, coupons.ends[-1]))
            bonds = np.exp(curve.log_projection(times))
            layout = Layout.european(
                times, coupons.accruals, -np.diff(bonds) / bonds[1:] / coupons.accruals, cube.grid.times[node]
            )
            # The simulated swap has one curve and one day count. Its rate moves by the real one's move times `ratio`.
            ratio = coupons.fixed_accruals.sum() / coupons.accruals.sum()
            own = (bonds[0] - bonds[-1]) / (coupons.accruals @ bonds[1:]) + (strikes - forward) * ratio
            model = market.smile_model(name).model
            prices = swaption_prices(
                model, layout, own, _sides(forward, strikes), settings.simulation, settings.smile.substeps
            )
            yield from _compared(name, cube, node, strikes, Estimate.total([(1 / ratio, prices)]), quoted)


def check_lambda_sabr(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Fit one lambda-SABR model to each tenor with three smiles or more, and yield its parameters and RMS `error`."""
    if not len(market.quotes.swaptions):
        return
    cube = market.cube
    grid = cube.grid
    quoted = cube.quoted
    for column, tenor in enumerate(grid.tenor_axis.tolist()):
        rows = np.flatnonzero(quoted.used & cube.has_shape[grid.nodes] & (grid.nodes % len(grid.tenors) == column))
        if len(np.unique(nodes := grid.nodes[rows])) >= 3:
            terms = quoted.forwards[nodes], grid.strikes(quoted.forwards)[rows], grid.times[nodes]
            model = fit_lambda_sabr(*terms, quoted.volatilities[rows], cube.sabr.beta, cube.sabr.shift)
            error = np.sqrt(np.mean((model.normal_volatility(*terms) - quoted.volatilities[rows]) ** 2))
            yield from (Finding(name, value, tenor=tenor) for name, value in (asdict(model) | {"error": error}).items())


def _quoted_smiles(market: Market) -> Iterator[tuple[Cube, int, Vector, Vector]]:
    """Yield the cube, its node nearest each of `_NODES`, and that node's quoted strikes and normal volatilities.

    Only the quotes in use that lie within two and a half deviations of the money are taken.
    """
    if not len(market.quotes.swaptions):
        return
    cube = market.cube
    grid = cube.grid
    strikes = cube.grid.strikes(cube.quoted.forwards)
    near = [
        np.abs(grid.expiry_axis - e).argmin() * len(grid.tenors) + np.abs(grid.tenor_axis - t).argmin()
        for e, t in _NODES
    ]
    for node in sorted(set(map(int, near))):
        reach = 2.5 * cube.parameters[node, 0] * grid.times[node] ** 0.5
        rows = (grid.nodes == node) & cube.quoted.used & (np.abs(strikes - cube.quoted.forwards[node]) < reach)
        if rows.any():
            yield cube, node, strikes[rows], cube.quoted.volatilities[rows]


def _compared(name: str, cube: Cube, node: int, strikes: Vector, prices: Estimate, others: Vector) -> Iterator[Finding]:
    """Yield the normal volatility that each simulated price implies, with the one in `others` as its reference."""
    time = cube.grid.times[node]
    forward = cube.quoted.forwards[node]
    values = implied_normal_volatility(prices.values, forward, strikes, time, _sides(forward, strikes))
    errors = prices.std_errors / (bachelier(forward, strikes, np.maximum(values, others) * time**0.5).vega * time**0.5)
    for value, offset, other, error in zip(values, strikes - forward, others, errors, strict=True):
        yield Finding(name, value, *_place(cube, node), offset, other, error)


def _sides(forward: float, strikes: Vector) -> Vector:
    """Choose the option that is out of the money at each strike: 1 for a call, -1 for a put."""
    return np.where(strikes >= forward, 1.0, -1.0)


def _place(cube: Cube, node: int) -> tuple[float, float]:
    """Return a node's expiry and tenor, in years."""
    return cube.grid.times[node], cube.tenor_axis[node % len(cube.tenor_axis)]

"""The swaption cube: normal volatility for any expiry, tenor and strike."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import BASIS_POINT, Ints, Mask, Matrix, Vector
from riskengine.caching import cached_property
from riskengine.errors import EngineError, Problem
from riskengine.formulas.options import black, implied_normal_volatility
from riskengine.formulas.sabr import Expansion
from riskengine.formulas.sabr_fit import SmileFit, Smiles, fit_smiles
from riskengine.formulas.sabr_search import MAX_RHO
from riskengine.market.curve import Curve
from riskengine.market.grid import fill
from riskengine.market.quotes import Quotes
from riskengine.market.smile_grid import SmileGrid
from riskengine.market.swap_values import SwapValues
from riskengine.market.swaption_grid import SwaptionGrid, swaption_grid
from riskengine.settings import SabrSettings, Settings

# With this many quotes away from the money, a smile's fit leaves its at-the-money volatility free. The fitted skew and
# curvature are then combined with the at-the-money quote.
_WINGS_TO_FREE_ATM = 4
_WORST_FIT = 0.2  # the limit on a fit's `_typical_errors`, as a share of the mean of the smile's quotes
# The error up to which a quote near the money pulls as in least squares, and the distance from the money at which that
# has halved. It falls with the square of the distance, as fast as a quote's leverage on the curvature grows, so that
# an outer quote counts for no more than an inner one.
_TOLERANCE = 3 * BASIS_POINT
_HALF_TOLERANCE_AT = 45 * BASIS_POINT


@dataclass(frozen=True, eq=False)
class NodeQuotes:
    """A date's swaption quotes as normal volatilities, at given forwards. A wing is a quote away from the money.

    Attributes:
        grid: Where the quotes lie. A node is one expiry and tenor.
        forwards: The forward swap rate of each node, as a decimal.
        volatilities: Each quote as a normal volatility, as a decimal. It is zero for a Black quote that has no price.
        used: Whether each quote takes part in the cube.
    """

    grid: SwaptionGrid
    forwards: Vector
    volatilities: Vector
    used: Mask

    @property
    def atm_volatilities(self) -> Vector:
        """Each node's at-the-money quote, or NaN where it has none in use."""
        rows = self.grid.atm_quotes
        return np.where((rows >= 0) & self.used[rows], self.volatilities[rows], np.nan)

    @cached_property
    def wings_used(self) -> Mask:
        """Whether each entry `[node, wing]` of `grid.wing_quotes` is a quote in use."""
        return (self.grid.wing_quotes >= 0) & self.used[self.grid.wing_quotes]

    def smiles(self, nodes: Ints, sabr: SabrSettings) -> Smiles:
        """Return the wings of these nodes, ready for the SABR fit.

        A smile with fewer than `_WINGS_TO_FREE_ATM` wings is pinned to its at-the-money quote, if it has one. The
        further a wing lies from the money, the less it can pull.
        """
        rows = self.grid.wing_quotes[nodes]
        used = self.wings_used[nodes]
        forwards = self.forwards[nodes]
        times = self.grid.times[nodes]
        strikes = np.where(used, self.grid.strikes(self.forwards)[rows], forwards[:, None])
        return Smiles(
            Expansion.normal(forwards[:, None], strikes, times[:, None], sabr.beta, sabr.shift),
            np.where(used, self.volatilities[rows], 0),
            used,
            Expansion.normal(forwards, forwards, times, sabr.beta, sabr.shift),
            np.where(used.sum(axis=1) >= _WINGS_TO_FREE_ATM, np.nan, self.atm_volatilities[nodes]),
            _TOLERANCE / (1 + ((strikes - forwards[:, None]) / _HALF_TOLERANCE_AT) ** 2),
        )


@dataclass(frozen=True, slots=True, eq=False)
class Cube(SmileGrid):
    """A `SmileGrid` together with the record of how it was fitted to a date's swaption quotes.

    Attributes:
        quotes: The swaption quotes as given.
        swap_values: The values of each node's underlying swap.
        quoted: The quotes as normal volatilities, and which are used.
        fitted_nodes: The nodes that had enough wings for a SABR fit.
        fit: The result of the fit at each of those nodes, good or not.
        has_atm: Whether each node has an at-the-money volatility of its own, quoted or fitted. The others take theirs
            from their neighbours.
        has_shape: Whether each node has a skew and a curvature of its own. The others take theirs from their
            neighbours, or are flat if no node has any.
        problems: The quotes that could not be used, and the smiles that could not be fitted or ended on a bound.
    """

    quotes: Quotes
    swap_values: SwapValues
    quoted: NodeQuotes
    fitted_nodes: Ints
    fit: SmileFit
    has_atm: Mask
    has_shape: Mask
    problems: tuple[Problem, ...]

    @property
    def grid(self) -> SwaptionGrid:
        """The expiries, tenors and strikes at which the quotes lie."""
        return self.quoted.grid

    @property
    def unknowns(self) -> Matrix:
        """The unknowns `[node, 3]` of each node's SABR fit (see `sabr_fit`), or NaN where it has no good fit."""
        unknowns = np.full((self.grid.size, 3), np.nan)
        unknowns[self.fitted_nodes] = self.fit.unknowns
        return np.where(self.has_shape[:, None], unknowns, np.nan)


def normal_volatilities(grid: SwaptionGrid, values: Vector, forwards: Vector) -> Vector:
    """Convert swaption quotes to the normal volatilities with the same prices.

    Args:
        grid: Where the quotes lie, and which are Black volatilities.
        values: The quoted volatilities, as decimals.
        forwards: The forward swap rate of each node.

    Returns:
        One normal volatility a quote. It is zero for a Black quote whose shifted forward or strike is not positive.
    """
    forward = forwards[grid.nodes] + grid.shifts
    strike = grid.strikes(forwards) + grid.shifts
    normal = np.where(grid.lognormal, 0.0, values)
    if (rows := grid.lognormal & (forward > 0) & (strike > 0)).any():
        forward = forward[rows]
        strike = strike[rows]
        time = grid.times[grid.nodes[rows]]
        side = np.where(strike >= forward, 1.0, -1.0)
        price = np.maximum(black(forward, strike, values[rows] * np.sqrt(time), side).price, 0)
        normal[rows] = implied_normal_volatility(price, forward, strike, time, side)
    return normal


def fit_cube(quotes: Quotes, curve: Curve, settings: Settings, start: Cube | None = None) -> Cube:
    """Fit a SABR smile at each node that has enough quotes, and fill the other nodes from their neighbours.

    Args:
        quotes: The swaption quotes alone, as `Quotes.swaptions` gives them.
        curve: The same date's curve.
        settings: The settings, of which the sections `sabr` and `screen` are used.
        start: The cube of nearby quotes, whose smiles the search begins from.

    Raises:
        EngineError: If there are no quotes, one has expired or is given twice, none gives an at-the-money volatility,
            or a forward is out of SABR's reach.
    """
    name = quotes.index.name
    sabr = settings.sabr
    if not len(quotes):
        raise EngineError(f"{name} has no swaption volatilities for {quotes.day}. Add them to a [[market]] source.")
    grid = swaption_grid(quotes.layout)
    swap_values = SwapValues(grid.swaps, curve)
    quoted, problems = _usable(grid, quotes, swap_values.par_rates, settings)
    atm = quoted.atm_volatilities
    nodes = np.flatnonzero(quoted.wings_used.sum(axis=1) >= np.where(np.isnan(atm), 3, 2))
    smiles = quoted.smiles(nodes, sabr)
    fit = fit_smiles(smiles, start.unknowns[nodes] if start and start.grid.size == grid.size else None)
    good = fit.converged & (_typical_errors(fit.errors, smiles.used) < _WORST_FIT * smiles.level)
    fitted_atm = smiles.money.evaluate(fit.alpha, fit.skew, fit.curvature)[0]
    atm[nodes] = np.where(good & np.isnan(atm[nodes]), fitted_atm, atm[nodes])
    good &= ~np.isnan(smiles.money.alpha(atm[nodes], fit.skew, fit.curvature))
    problems += _fit_warnings(grid, nodes, fit, good)

    has_atm = ~np.isnan(atm)
    has_shape = np.zeros(grid.size, dtype=bool)
    has_shape[nodes[good]] = True
    if not has_atm.any():
        reason = f" {problems[0].subject}: {problems[0].message}" if problems else " Add quotes at the money."
        raise EngineError(f"none of {name}'s swaption quotes on {quotes.day} gives a volatility at the money.{reason}")
    shapes = np.zeros((grid.size, 2))
    shapes[nodes[good]] = np.stack([fit.skew, fit.curvature], axis=1)[good]
    axes = grid.expiry_axis, grid.tenor_axis
    parameters = np.column_stack([fill(*axes, has_atm) @ np.where(has_atm, atm, 0), fill(*axes, has_shape) @ shapes])
    return Cube(sabr, *axes, parameters, quotes, swap_values, quoted, nodes, fit, has_atm, has_shape, tuple(problems))


def _typical_errors(errors: Matrix, used: Mask) -> Vector:
    """Return each smile's RMS error without its worst quotes, so that a few poor ones do not condemn a good fit.

    Of the quotes beyond the three that SABR can match, half are set aside.
    """
    counts = used.sum(axis=1)
    aside = np.maximum(counts - 3, 0) // 2
    squares = np.sort(errors**2, axis=1)[:, ::-1]
    return np.sqrt(np.where(np.arange(errors.shape[1]) >= aside[:, None], squares, 0).sum(axis=1) / (counts - aside))


def in_range(grid: SwaptionGrid, forwards: Vector, sabr: SabrSettings) -> Mask:
    """Return whether the SABR model can reach each quote's strike, given each node's forward."""
    return (grid.strikes(forwards) + sabr.shift > 0) | (sabr.beta == 0)


def _usable(
    grid: SwaptionGrid, quotes: Quotes, forwards: Vector, settings: Settings
) -> tuple[NodeQuotes, list[Problem]]:
    """Convert the quotes to normal volatilities, mark those to use, and report those with no price or out of reach."""
    if settings.sabr.beta > 0 and forwards.min() + settings.sabr.shift <= 0:
        raise EngineError(
            f"a forward swap rate of {forwards.min():.2%} is out of reach of SABR with a shift of "
            f"{settings.sabr.shift:.2%}. Raise sabr.shift, or set sabr.beta to 0."
        )
    volatilities = normal_volatilities(grid, quotes.values, forwards)
    strikes = grid.strikes(forwards)
    reachable = in_range(grid, forwards, settings.sabr)
    problems = [
        Problem(
            "error" if grid.at_money[row] else "warning",
            "quote",
            str(grid.keys[row]),
            f"a Black volatility gives no price at forward {forwards[grid.nodes[row]]:.2%}, strike {strikes[row]:.2%} "
            f"and shift {grid.shifts[row]:.2%}, so the quote is not used. Give the shift it was quoted with.",
        )
        for row in np.flatnonzero(volatilities <= 0)
    ]
    problems += [
        Problem(
            "warning",
            "quote",
            str(grid.keys[row]),
            f"the strike {strikes[row]:.2%} is out of SABR's reach, so the quote is not used. Raise sabr.shift.",
        )
        for row in np.flatnonzero(~reachable & (volatilities > 0))
    ]
    trusted = ~quotes.flagged | (grid.at_money & (settings.screen.drop_flagged_atm is False))
    return NodeQuotes(grid, forwards, volatilities, trusted & reachable & (volatilities > 0)), problems


def _fit_warnings(grid: SwaptionGrid, nodes: Ints, fit: SmileFit, good: Mask) -> list[Problem]:
    """Warn of each fit that is not `good`, and once of all the good ones whose rho ended on its bound."""
    problems = [
        Problem(
            "warning",
            "smile",
            "/".join([grid.index.name, *grid.label(node)]),
            f"SABR cannot fit this smile (RMS error {error / BASIS_POINT:.1f} bp), so it takes its neighbours' shape, "
            "or is flat if none has one. Check its quotes.",
        )
        for node, error in zip(nodes[~good], fit.rms_error[~good], strict=True)
    ]
    if bounded := ["x".join(grid.label(node)) for node in nodes[good & fit.on_bound]]:
        message = f"SABR's rho ended on its bound of {MAX_RHO} in size for {', '.join(bounded)}."
        problems.append(Problem("warning", "smile", grid.index.name, message))
    return problems

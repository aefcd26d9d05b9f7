"""The swaption cube: normal volatility for any expiry, tenor and strike."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import BASIS_POINT, Ints, Mask, Matrix, Vector
from riskengine.errors import EngineError, Problem
from riskengine.formulas.options import black, implied_normal_volatility
from riskengine.formulas.sabr import Expansion
from riskengine.formulas.sabr_fit import MAX_RHO, SmileFit, Smiles, fit_smiles
from riskengine.market.curve import Curve
from riskengine.market.grid import fill
from riskengine.market.quotes import Quotes
from riskengine.market.smile_grid import SmileGrid
from riskengine.market.swap_values import SwapValues
from riskengine.market.swaption_grid import SwaptionGrid, swaption_grid
from riskengine.settings import SabrSettings, Settings

# With this many wings they fix the level as well as the shape, and the smile is then moved to the quote at the money.
_WINGS_FOR_A_LEVEL = 4
_WORST_FIT = 0.2  # RMS error as a share of the smile's level


@dataclass(frozen=True, slots=True, eq=False)
class NodeQuotes:
    """A date's swaption quotes as normal volatilities, at given forwards. `used` marks those that shape the cube."""

    grid: SwaptionGrid
    forwards: Vector
    volatilities: Vector
    used: Mask

    @property
    def money(self) -> Vector:
        """Each node's quote at the money, or NaN."""
        rows = self.grid.money_quotes
        return np.where((rows >= 0) & self.used[rows], self.volatilities[rows], np.nan)

    @property
    def wings_used(self) -> Mask:
        return (self.grid.wing_quotes >= 0) & self.used[self.grid.wing_quotes]

    def smiles(self, nodes: Ints, sabr: SabrSettings) -> Smiles:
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
            np.where(used.sum(axis=1) >= _WINGS_FOR_A_LEVEL, np.nan, self.money[nodes]),
        )


@dataclass(frozen=True, slots=True, eq=False)
class Cube(SmileGrid):
    """Smiles, and how they were fitted to a date's quotes."""

    quotes: Quotes
    legs: SwapValues
    quoted: NodeQuotes
    fitted_nodes: Ints
    fit: SmileFit
    has_level: Mask
    has_shape: Mask
    problems: tuple[Problem, ...]

    @property
    def grid(self) -> SwaptionGrid:
        return self.quoted.grid

    @property
    def unknowns(self) -> Matrix:
        """Each node's fit, or NaN where it has none."""
        unknowns = np.full((self.grid.size, 3), np.nan)
        unknowns[self.fitted_nodes] = self.fit.unknowns
        return np.where(self.has_shape[:, None], unknowns, np.nan)


def normal_volatilities(grid: SwaptionGrid, values: Vector, forwards: Vector) -> Vector:
    """Each quote as the normal volatility with the same price; zero for a Black quote that has no such price."""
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
    """`start` is the cube of nearby quotes, whose smiles the search begins from."""
    name = quotes.index.name
    sabr = settings.sabr
    if not len(quotes):
        raise EngineError(f"{name} has no swaption volatilities for {quotes.day}. Add them to a [[market]] source.")
    grid = swaption_grid(quotes.layout)
    legs = SwapValues(grid.swaps, curve)
    quoted, problems = _usable(grid, quotes, legs.par_rates, settings)
    levels = quoted.money
    nodes = np.flatnonzero(quoted.wings_used.sum(axis=1) >= np.where(np.isnan(levels), 3, 2))
    smiles = quoted.smiles(nodes, sabr)
    fit = fit_smiles(smiles, start.unknowns[nodes] if start and start.grid.size == grid.size else None)
    good = fit.converged & (fit.rms_error < _WORST_FIT * smiles.level)
    fitted_levels = smiles.money.evaluate(fit.alpha, fit.skew, fit.curvature)[0]
    levels[nodes] = np.where(good & np.isnan(levels[nodes]), fitted_levels, levels[nodes])
    good &= ~np.isnan(smiles.money.alpha(levels[nodes], fit.skew, fit.curvature))
    problems += _fit_warnings(grid, nodes, fit, good)

    has_level = ~np.isnan(levels)
    has_shape = np.isin(np.arange(grid.size), nodes[good])
    if not has_level.any():
        reason = f" {problems[0].subject}: {problems[0].message}" if problems else " Add quotes at the money."
        raise EngineError(f"none of {name}'s swaption quotes on {quotes.day} gives a volatility at the money.{reason}")
    shapes = np.zeros((grid.size, 2))
    shapes[nodes[good]] = np.stack([fit.skew, fit.curvature], axis=1)[good]
    axes = grid.expiry_axis, grid.tenor_axis
    parameters = np.column_stack([fill(*axes, has_level) @ np.nan_to_num(levels), fill(*axes, has_shape) @ shapes])
    return Cube(sabr, *axes, parameters, quotes, legs, quoted, nodes, fit, has_level, has_shape, tuple(problems))


def in_range(grid: SwaptionGrid, forwards: Vector, sabr: SabrSettings) -> Mask:
    """Which quotes have a strike that the SABR model can reach."""
    return (grid.strikes(forwards) + sabr.shift > 0) | (sabr.beta == 0)


def _usable(
    grid: SwaptionGrid, quotes: Quotes, forwards: Vector, settings: Settings
) -> tuple[NodeQuotes, list[Problem]]:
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
    trusted = ~quotes.flagged | (grid.at_money & (not settings.screen.drop_flagged_atm))
    return NodeQuotes(grid, forwards, volatilities, trusted & reachable & (volatilities > 0)), problems


def _fit_warnings(grid: SwaptionGrid, nodes: Ints, fit: SmileFit, good: Mask) -> list[Problem]:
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

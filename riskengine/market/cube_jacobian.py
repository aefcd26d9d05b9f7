"""The Jacobian of the swaption cube's parameters to its quotes and to the curve.

A fitted smile stays at its optimum, so its unknowns move by one Newton step on the changed gradient. Each node depends
on its own quotes and forward alone, and so one finite difference serves all nodes at once.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector
from riskengine.formulas.sabr_search import MAX_RHO
from riskengine.market.cube import Cube, NodeQuotes, normal_volatilities
from riskengine.market.grid import fill
from riskengine.market.jacobian import MarketJacobian

_STEP = 1e-8


def cube_jacobian(cube: Cube, quote_count: int) -> MarketJacobian:
    """Return the derivatives of the cube's parameters to the curve and to the volatility quotes.

    Args:
        cube: The fitted cube.
        quote_count: The number of the date's volatility quotes, of which the cube's are the first.

    Returns:
        A Jacobian whose row `3 node + k` belongs to `cube.parameters[node, k]`.
    """
    grid = cube.grid
    quoted = cube.quoted
    values = cube.quotes.values
    refit = _Refit(cube)
    base = refit(quoted)

    def change(volatilities: Vector, forwards: Vector) -> Matrix:
        return (refit(replace(quoted, volatilities=volatilities, forwards=forwards)) - base) / _STEP

    by_quote = np.zeros((len(values), 3))
    wings = grid.wing_quotes[refit.nodes]
    by_quote[grid.at_money] = change(quoted.volatilities + _STEP * grid.at_money, quoted.forwards)[
        grid.nodes[grid.at_money]
    ]
    by_quote[wings[wings >= 0]] = refit.by_wing()[wings >= 0]
    if grid.lognormal.any():
        by_quote *= (normal_volatilities(grid, values + _STEP, quoted.forwards) - quoted.volatilities)[:, None] / _STEP
    cells = (3 * grid.nodes[:, None] + np.arange(3)).ravel(), np.repeat(np.arange(len(values)), 3)
    by_curve = np.zeros((3 * grid.size, len(cube.swap_values.curve.pillars)))
    if cube.sabr.beta or grid.lognormal.any() or not grid.relative.all():  # otherwise the forward has no effect
        forwards = quoted.forwards + _STEP
        by_forward = change(normal_volatilities(grid, values, forwards), forwards)
        by_curve = (by_forward[:, :, None] * cube.swap_values.par_rate_jacobian[:, None]).reshape(by_curve.shape)
    own = MarketJacobian(by_curve, sparse.csr_array((by_quote.ravel(), cells), shape=(3 * grid.size, quote_count)))
    atm_fill = fill(grid.expiry_axis, grid.tenor_axis, cube.has_atm)
    shape_fill = fill(grid.expiry_axis, grid.tenor_axis, cube.has_shape)
    filling = sparse.kron(atm_fill, np.diag([1.0, 0, 0]), "csr") + sparse.kron(shape_fill, np.diag([0, 1.0, 1]), "csr")
    return own.combined(sparse.csr_array(filling))


class _Refit:
    """A refit of the cube's smiles by one Newton step, for quotes and forwards very near the cube's own."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        fitted = cube.has_shape | (cube.has_atm & np.isnan(cube.quoted.atm_volatilities))
        self.nodes = np.flatnonzero(fitted)
        self.unknowns = cube.fit.unknowns[fitted[cube.fitted_nodes]]
        self.smiles = cube.quoted.smiles(self.nodes, cube.sabr)
        self.inverse = self.smiles.inverse_hessians(self.unknowns)
        self.errors = self.smiles.errors(self.unknowns)[0]
        self.pulls, self.slopes, self.jacobian = self.smiles.pulls(self.unknowns)

    def by_wing(self) -> Matrix:
        """Return the derivatives `[smile, wing, 3]` of the fitted nodes' own parameters to their wing quotes."""
        alpha, skew, curvature = self.smiles.parameters(self.unknowns)
        by_log_alpha, by_skew, by_excess = (self.inverse @ (self.jacobian * self.slopes[:, None])).transpose(1, 2, 0)
        shape = np.stack([alpha * by_log_alpha, by_skew, by_excess + 2 * skew / MAX_RHO**2 * by_skew])
        atm_by_wing = (self.smiles.money.evaluate(alpha, skew, curvature)[1][:, None] * shape).sum(axis=0)
        return np.stack([atm_by_wing * np.isnan(self.cube.quoted.atm_volatilities[self.nodes]), *shape[1:]]).T

    def __call__(self, quoted: NodeQuotes) -> Matrix:
        """Return each node's own at-the-money volatility, skew and curvature `[node, 3]`, or zero where it has none."""
        smiles = quoted.smiles(self.nodes, self.cube.sabr)
        errors, jacobian = smiles.errors(self.unknowns)
        # A pull bends within a fraction of a basis point, so its change is taken from its derivatives. It is of degree
        # one in the error and the tolerance together, which gives the derivative to the tolerance.
        widening = smiles.tolerances / self.smiles.tolerances - 1
        pulls = self.pulls + self.slopes * (errors - self.errors) + (self.pulls - self.slopes * self.errors) * widening
        unknowns = self.unknowns - (self.inverse @ (jacobian @ pulls[..., None]))[..., 0]
        alpha, skew, curvature = smiles.parameters(unknowns)
        own = np.zeros((quoted.grid.size, 3))
        own[self.nodes] = np.column_stack([smiles.money.evaluate(alpha, skew, curvature)[0], skew, curvature])
        own[:, 0] = np.where(np.isnan(quoted.atm_volatilities), own[:, 0], quoted.atm_volatilities)
        return own

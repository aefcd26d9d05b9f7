"""How the cube's parameters follow its quotes and the curve.

A fitted smile stays at its optimum, so its unknowns move by one Newton step on the changed gradient. Each node depends
on its own quotes and forward alone, and so one difference serves all nodes at once.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector
from riskengine.formulas.sabr_fit import MAX_RHO
from riskengine.market.cube import Cube, NodeQuotes, normal_volatilities
from riskengine.market.grid import fill
from riskengine.market.jacobian import MarketJacobian

_STEP = 1e-8


def cube_jacobian(cube: Cube, quote_count: int) -> MarketJacobian:
    """Row `3 node + k` is that of `parameters[node, k]`. Its quotes are the first of `quote_count` volatilities."""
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
    by_curve = np.zeros((3 * grid.size, len(cube.legs.curve.pillars)))
    if cube.sabr.beta or grid.lognormal.any() or not grid.relative.all():  # or else the forward drops out
        forwards = quoted.forwards + _STEP
        by_forward = change(normal_volatilities(grid, values, forwards), forwards)
        by_curve = (by_forward[:, :, None] * cube.legs.par_rate_jacobian[:, None]).reshape(by_curve.shape)
    own = MarketJacobian(by_curve, sparse.csr_array((by_quote.ravel(), cells), shape=(3 * grid.size, quote_count)))
    levels, shapes = (fill(grid.expiry_axis, grid.tenor_axis, known) for known in (cube.has_level, cube.has_shape))
    filling = sparse.kron(levels, np.diag([1.0, 0, 0]), "csr") + sparse.kron(shapes, np.diag([0, 1.0, 1]), "csr")
    return own.combined(sparse.csr_array(filling))


class _Refit:
    """Each node's own level, skew and curvature for quotes very near the cube's; zero where it has none."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        fitted = cube.has_shape | (cube.has_level & np.isnan(cube.quoted.money))
        self.nodes = np.flatnonzero(fitted)
        self.unknowns = cube.fit.unknowns[fitted[cube.fitted_nodes]]
        self.smiles = smiles = cube.quoted.smiles(self.nodes, cube.sabr)
        self.inverse = smiles.inverse_hessians(self.unknowns)

    def by_wing(self) -> Matrix:
        """Derivatives `[smile, wing, 3]` of the fitted nodes' own parameters."""
        alpha, skew, curvature = self.smiles.parameters(self.unknowns)
        by_log_alpha, by_skew, by_excess = (self.inverse @ self.smiles.errors(self.unknowns)[1]).transpose(1, 2, 0)
        shape = np.stack([alpha * by_log_alpha, by_skew, by_excess + 2 * skew / MAX_RHO**2 * by_skew])
        by_level = (self.smiles.money.evaluate(alpha, skew, curvature)[1][:, None] * shape).sum(axis=0)
        return np.stack([by_level * np.isnan(self.cube.quoted.money[self.nodes]), *shape[1:]]).T

    def __call__(self, quoted: NodeQuotes) -> Matrix:
        smiles = quoted.smiles(self.nodes, self.cube.sabr)
        errors, jacobian = smiles.errors(self.unknowns)
        unknowns = self.unknowns - (self.inverse @ (jacobian @ errors[..., None]))[..., 0]
        alpha, skew, curvature = smiles.parameters(unknowns)
        own = np.zeros((quoted.grid.size, 3))
        own[self.nodes] = np.column_stack([smiles.money.evaluate(alpha, skew, curvature)[0], skew, curvature])
        own[:, 0] = np.where(np.isnan(quoted.money), own[:, 0], quoted.money)
        return own

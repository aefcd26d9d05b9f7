"""Least-squares fits of many SABR smiles at once.

The unknowns of a smile are `ln alpha`, `skew` and `excess = curvature - (skew/MAX_RHO)^2`. All the model's limits are
then the one bound `excess >= 0`. Each smile takes its own steps and stops by itself, so it does not depend on the
others.
"""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Mask, Matrix, Vector
from riskengine.formulas.sabr import Expansion

MAX_RHO = 0.999
_MAX_STEPS = 200
_DIFFERENCE = 1e-7


@dataclass(frozen=True, slots=True, eq=False)
class Smiles:
    """Quotes to fit, as `[smile, quote]` arrays. `used` is false on padding and on quotes to ignore.

    Where `pinned` is a number, it is the smile's volatility at the money, and is matched exactly. Where it is NaN the
    level is free.
    """

    wings: Expansion
    volatilities: Matrix
    used: Mask
    money: Expansion
    pinned: Vector

    def __getitem__(self, rows: Ints) -> "Smiles":
        wings, money = (Expansion(*(part[rows] for part in whole)) for whole in (self.wings, self.money))
        return Smiles(wings, self.volatilities[rows], self.used[rows], money, self.pinned[rows])

    @property
    def level(self) -> Vector:
        """The mean of each smile's quotes."""
        return (self.volatilities * self.used).sum(axis=1) / self.used.sum(axis=1)

    def parameters(self, unknowns: Matrix) -> tuple[Vector, Vector, Vector]:
        """Alpha, skew and curvature."""
        alpha, skew = np.exp(unknowns[..., 0]), unknowns[..., 1]
        curvature = unknowns[..., 2] + (skew / MAX_RHO) ** 2
        if not (free := np.isnan(self.pinned)).all():
            alpha = np.where(free, alpha, self.money.alpha(np.where(free, self.level, self.pinned), skew, curvature))
        return alpha, skew, curvature

    def errors(self, unknowns: Matrix) -> tuple[Matrix, Matrix]:
        """Fitted less quoted volatilities, and their derivatives `[..., smile, unknown, quote]`."""
        alpha, skew, curvature = self.parameters(unknowns)
        fitted, slopes = self.wings.evaluate(alpha[..., None], skew[..., None], curvature[..., None])
        if not (free := np.isnan(self.pinned)).all():
            _, at_money = self.money.evaluate(alpha, skew, curvature)
            slopes = slopes - slopes[0] * np.where(free, 0, at_money / at_money[0])[..., None]
        by_skew = slopes[1] + slopes[2] * 2 * skew[..., None] / MAX_RHO**2
        jacobian = np.stack([slopes[0] * alpha[..., None], by_skew, slopes[2]], axis=-2)
        return (fitted - self.volatilities) * self.used, jacobian * self.used[:, None]

    def quadratic(self, unknowns: Matrix) -> tuple[Vector, Matrix, Matrix, Matrix]:
        """Half the sum of squared errors, its gradient, its Hessian, and the Gauss-Newton part of the Hessian."""
        errors, jacobian = self.errors(unknowns + _DIFFERENCE * np.eye(4, 3, -1)[:, None])
        gradients = np.einsum("dsuq,dsq->dsu", jacobian, errors)
        gauss_newton = np.einsum("suq,svq->suv", jacobian[0], jacobian[0])
        bend = np.einsum("dsuq,sq->sud", jacobian[1:] - jacobian[0], errors[0]) / _DIFFERENCE
        hessian = gauss_newton + 0.5 * (bend + bend.swapaxes(1, 2))
        return 0.5 * (errors[0] ** 2).sum(axis=1), gradients[0], hessian, gauss_newton

    def movable(self, unknowns: Matrix, gradient: Matrix) -> Mask:
        """Which unknowns are neither pinned nor pressed against the bound."""
        pressed = (unknowns[:, 2] <= 0) & (gradient[:, 2] > 0)
        return np.stack([np.isnan(self.pinned), np.ones_like(pressed), ~pressed], axis=1)


@dataclass(frozen=True, slots=True, eq=False)
class SmileFit:
    unknowns: Matrix
    alpha: Vector
    skew: Vector
    curvature: Vector
    rms_error: Vector
    converged: Mask

    @property
    def on_bound(self) -> Mask:
        """Whether the fit ended with rho at its limit. An exactly flat smile did not."""
        return (self.unknowns[:, 2] <= 0) & (np.abs(self.skew) > 1e-6)


def fit_smiles(smiles: Smiles, start: Matrix | None = None) -> SmileFit:
    """Damped Newton steps, to full precision: sensitivities rely on the optimum's conditions holding.

    `start` has the unknowns of a nearby fit, or NaN.
    """
    count, level = len(smiles.pinned), smiles.level
    unknowns = np.stack([np.log(level / smiles.money.scale), np.zeros(count), 0.1 / (1 + smiles.money.time)], axis=1)
    damping, converged = np.full(count, 1e-3), np.zeros(count, dtype=bool)
    with np.errstate(all="ignore"):  # a trial may leave the expansion's range; its cost is then NaN and it is rejected
        if start is not None:
            unknowns = np.where(np.isfinite(smiles.errors(start)[0].sum(axis=1, keepdims=True)), start, unknowns)
        state = smiles.quadratic(unknowns)
        rows = np.flatnonzero(np.isfinite(state[2]).all(axis=(1, 2)))
        for _ in range(_MAX_STEPS):
            if not len(rows):
                break
            active = smiles[rows]
            cost, gradient, hessian, gauss_newton = (part[rows] for part in state)
            movable = active.movable(unknowns[rows], gradient)
            trial = unknowns[rows] + _step(gradient, hessian, gauss_newton, movable, damping[rows])
            trial[:, 2] = np.maximum(trial[:, 2], 0)
            outcome = active.quadratic(trial)
            better = (outcome[0] <= cost * (1 + 1e-12)) & np.isfinite(outcome[2]).all(axis=(1, 2))
            converged[rows] = np.abs(trial - unknowns[rows]).max(axis=1) < 1e-9
            for part, new in zip((unknowns, *state), (trial, *outcome), strict=True):
                part[rows[better]] = new[better]
            damping[rows] = np.where(better, damping[rows] / 10, np.maximum(damping[rows] * 10, 1e-3))
            rows = rows[~converged[rows]]
    rms_error = np.sqrt(2 * state[0] / smiles.used.sum(axis=1))
    return SmileFit(unknowns, *smiles.parameters(unknowns), rms_error, converged)


def restrict(matrix: Matrix, movable: Mask) -> Matrix:
    """The system of the movable unknowns, with a unit equation for each of the others."""
    return np.where(movable[:, :, None] & movable[:, None], matrix, np.eye(3))


def _step(gradient: Matrix, hessian: Matrix, gauss_newton: Matrix, movable: Mask, damping: Vector) -> Matrix:
    hessian, gauss_newton = restrict(hessian, movable), restrict(gauss_newton, movable)
    convex = (hessian[:, 0, 0] > 0) & (np.linalg.det(hessian[:, :2, :2]) > 0) & (np.linalg.det(hessian) > 0)
    ridge = (damping[:, None, None] + 1e-12) * (gauss_newton + 1e-30) * np.eye(3)
    system = np.where(convex[:, None, None], hessian, gauss_newton) + ridge
    return np.asarray(-np.linalg.solve(system, (gradient * movable)[..., None])[..., 0], dtype=np.float64)

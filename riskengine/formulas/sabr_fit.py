"""Fits of many SABR smiles at once, by least squares or with a limit on the pull of any one quote.

The unknowns of a smile are `ln alpha`, `skew` and `excess = curvature - (skew/MAX_RHO)^2`. All the model's limits are
then the one bound `excess >= 0`. Each smile takes its own steps and stops by itself, so it does not depend on the
others.

A quote's pull is the derivative of its loss to its error. Up to the quote's tolerance the pull is the error, as in
least squares. Beyond it the pull levels off at twice the tolerance, as in Huber's loss, but with a smooth bend: the
loss is convex and has three continuous derivatives, so the fitted smile has two to its quotes.
"""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Mask, Matrix, Numbers, Vector
from riskengine.caching import cached_property
from riskengine.formulas.sabr import Expansion
from riskengine.formulas.sabr_search import ERROR, MAX_RHO, PULL, SLOPE, search_smiles, smile_rows

_DIFFERENCE = 1e-7


@dataclass(frozen=True, eq=False)
class Smiles:
    """The quotes of many smiles, padded to the same number each.

    Attributes:
        wings: The expansion at each quote's strike, as `[smile, quote]`.
        volatilities: The quoted volatilities `[smile, quote]`, of the kind that the expansions give.
        used: Which of them are fitted. It is false on padding and on quotes to ignore.
        money: Each smile's expansion at the money.
        pinned: Each smile's at-the-money volatility, which is then matched exactly, or NaN to fit alpha freely.
        tolerances: The error `[smile, quote]` up to which each quote counts as in least squares. By default all do.
    """

    wings: Expansion
    volatilities: Matrix
    used: Mask
    money: Expansion
    pinned: Vector
    tolerances: Numbers = np.inf

    @cached_property
    def level(self) -> Vector:
        """The mean of each smile's quoted volatilities that are in use."""
        return (self.volatilities * self.used).sum(axis=1) / self.used.sum(axis=1)

    def parameters(self, unknowns: Matrix) -> tuple[Vector, Vector, Vector]:
        """Convert unknowns `[smile, 3]` into alpha, skew and curvature. A pinned smile's alpha is solved for."""
        alpha = np.exp(unknowns[..., 0])
        skew = unknowns[..., 1]
        curvature = unknowns[..., 2] + (skew / MAX_RHO) ** 2
        if not (free := np.isnan(self.pinned)).all():
            alpha = np.where(free, alpha, self.money.alpha(np.where(free, self.level, self.pinned), skew, curvature))
        return alpha, skew, curvature

    def errors(self, unknowns: Matrix) -> tuple[Matrix, Matrix]:
        """Return the fitted less quoted volatilities `[smile, quote]`, and their Jacobian `[smile, unknown, quote]`."""
        rows = smile_rows(*self.packed, unknowns)
        return rows[:, ERROR], rows[:, :3]

    def pulls(self, unknowns: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Return the pulls and their derivatives to the errors, each `[smile, quote]`, and the errors' Jacobian.

        The gradient of a smile's loss is that Jacobian times its pulls.
        """
        rows = smile_rows(*self.packed, unknowns)
        return rows[:, PULL], rows[:, SLOPE], rows[:, :3]

    def inverse_hessians(self, unknowns: Matrix) -> Matrix:
        """Return the inverse Hessian `[smile, unknown, unknown]` of each smile's loss.

        Its row and column are zero for an unknown that is pinned, or pressed against the bound.
        """
        pulls, slopes, jacobian = self.pulls(unknowns)
        moved = np.stack([self.errors(unknowns + step)[1] for step in _DIFFERENCE * np.eye(3)])
        bend = np.einsum("dsuq,sq->sud", moved - jacobian, pulls) / _DIFFERENCE
        hessians = (jacobian * slopes[:, None]) @ jacobian.swapaxes(1, 2) + 0.5 * (bend + bend.swapaxes(1, 2))
        pressed = (unknowns[:, 2] <= 0) & ((jacobian[:, 2] * pulls).sum(axis=1) > 0)
        movable = np.stack([np.isnan(self.pinned), np.ones_like(pressed), ~pressed], axis=1)
        return np.linalg.inv(np.where(movable[:, :, None] & movable[:, None], hessians, np.eye(3))) * movable[:, None]

    @cached_property
    def packed(self) -> tuple[Matrix, Matrix]:
        """The smiles as the two arrays that the kernels take.

        The first is `[smile, quote, 8]`: the expansion's five fields, the volatility, whether it is used and its
        tolerance. The second is `[smile, 6]`: the expansion at the money, and `pinned`.
        """
        quotes = np.empty((*self.volatilities.shape, 8))
        for column, values in enumerate((*self.wings, self.volatilities, self.used, self.tolerances)):
            quotes[..., column] = values
        return quotes, np.column_stack([*self.money, self.pinned])


@dataclass(frozen=True, slots=True, eq=False)
class SmileFit:
    """The result of `fit_smiles`. Each array has the smiles on its first axis.

    Attributes:
        unknowns: The fitted `ln alpha`, skew and excess, as `[smile, 3]`. A pinned smile's first is not used.
        alpha: SABR's alpha.
        skew: `rho nu`.
        curvature: `nu^2`.
        rms_error: The RMS error of the quotes in use, in the units of their volatilities.
        converged: Whether the search settled.
        errors: The fitted less quoted volatilities `[smile, quote]`, with zero for a quote that is not in use.
    """

    unknowns: Matrix
    alpha: Vector
    skew: Vector
    curvature: Vector
    rms_error: Vector
    converged: Mask
    errors: Matrix

    @property
    def on_bound(self) -> Mask:
        """Whether each fit ended with rho at `MAX_RHO` in size. An exactly flat smile does not count."""
        return (self.unknowns[:, 2] <= 0) & (np.abs(self.skew) > 1e-6)


def fit_smiles(smiles: Smiles, start: Matrix | None = None) -> SmileFit:
    """Fit each smile by Newton steps, to full precision, since sensitivities rely on a zero gradient.

    `start [smile, 3]` has the unknowns of a nearby fit, with NaN for a smile that has none. A fit that fails raises no
    error, and is marked in the result's `converged`.
    """
    count = len(smiles.pinned)
    level = smiles.level
    guesses = np.column_stack([np.log(level / smiles.money.scale), np.zeros(count), 0.1 / (1 + smiles.money.time)])
    unknowns = np.full_like(guesses, np.nan) if start is None else start.copy()
    errors, converged = search_smiles(*smiles.packed, unknowns, guesses)
    rms_error = np.sqrt((errors**2).sum(axis=1) / smiles.used.sum(axis=1))
    return SmileFit(unknowns, *smiles.parameters(unknowns), rms_error, converged, errors)

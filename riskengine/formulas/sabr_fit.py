"""Fits of many SABR smiles at once, by least squares or with a limit on the pull of any one quote.

The unknowns of a smile are `ln alpha`, `skew` and `excess = curvature - (skew/MAX_RHO)^2`. All the model's limits are
then the one bound `excess >= 0`. Each smile takes its own steps and stops by itself, so it does not depend on the
others.

A quote's pull is the derivative of its loss to its error. Up to the quote's tolerance the pull is the error, as in least
squares. Beyond it the pull levels off at twice the tolerance, as in Huber's loss, but with a smooth bend: the loss is
convex and has three continuous derivatives, so the fitted smile has two to its quotes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskengine.arrays import Mask, Matrix, Numbers, Vector
from riskengine.compiling import inlined, kernel
from riskengine.formulas.sabr import Expansion, hagan, solve_alpha

MAX_RHO = 0.999
_MAX_STEPS = 200
_DIFFERENCE = 1e-7
# The kernels keep these rows for a smile's quotes, after the three of the errors' Jacobian.
_ERROR = 3
_PULL = 4
_SLOPE = 5  # the pull's derivative to the error
_WEIGHT = 6  # the pull over the error
_ROWS = 7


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

    @property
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
        rows = _all_errors(*self.packed, unknowns)
        return rows[:, _ERROR], rows[:, :3]

    def pulls(self, unknowns: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Return the quotes' pulls and their derivatives to the errors, each `[smile, quote]`, and the errors' Jacobian.

        The gradient of a smile's loss is that Jacobian times its pulls.
        """
        rows = _all_errors(*self.packed, unknowns)
        return rows[:, _PULL], rows[:, _SLOPE], rows[:, :3]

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
        quotes = np.stack(np.broadcast_arrays(*self.wings, self.volatilities, self.used, self.tolerances), axis=-1)
        return np.ascontiguousarray(quotes), np.column_stack([*self.money, self.pinned])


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
    """Fit each smile by damped Newton steps, to full precision, since sensitivities rely on a zero gradient.

    `start [smile, 3]` has the unknowns of a nearby fit, with NaN for a smile that has none. A fit that fails raises no
    error, and is marked in the result's `converged`.
    """
    count = len(smiles.pinned)
    level = smiles.level
    unknowns = np.column_stack([np.log(level / smiles.money.scale), np.zeros(count), 0.1 / (1 + smiles.money.time)])
    if start is not None:
        unknowns = np.where(np.isfinite(smiles.errors(start)[0].sum(axis=1, keepdims=True)), start, unknowns)
    errors, converged = _fit(*smiles.packed, unknowns)
    rms_error = np.sqrt((errors**2).sum(axis=1) / smiles.used.sum(axis=1))
    return SmileFit(unknowns, *smiles.parameters(unknowns), rms_error, converged, errors)


@inlined
def _loss(error: float, tolerance: float) -> tuple[float, float, float, float]:
    """Return one quote's loss, its pull, the pull's derivative to the error, and the pull over the error."""
    size = abs(error)
    if size <= tolerance:
        return 0.5 * error * error, error, 1.0, 1.0
    excess = size / tolerance - 1
    root = np.sqrt(1 + excess * excess)
    weight = (1 + excess / root) / (1 + excess)
    return tolerance * tolerance * (excess + root - 0.5), weight * error, 1 / (root * root * root), weight


@kernel
def _errors(quotes: Matrix, money: Vector, unknowns: Vector, out: Matrix) -> float:
    """Return one smile's loss, and fill `out [_ROWS, quote]`."""
    alpha = np.exp(unknowns[0])
    skew = unknowns[1]
    cost = 0.0
    curvature = unknowns[2] + (skew / MAX_RHO) ** 2
    free = 1.0
    alpha_by_skew = 0.0
    alpha_by_curvature = 0.0
    if not np.isnan(money[5]):
        alpha = solve_alpha(money, money[5], skew, curvature)
        _, by_alpha, by_skew, by_curvature = hagan(money, alpha, skew, curvature)
        free = 0.0
        alpha_by_skew = -by_skew / by_alpha
        alpha_by_curvature = -by_curvature / by_alpha
    for q in range(len(quotes)):
        fitted, by_alpha, by_skew, by_curvature = hagan(quotes[q], alpha, skew, curvature)
        used = quotes[q, 6]
        by_excess = by_curvature + by_alpha * alpha_by_curvature
        out[0, q] = used * free * by_alpha * alpha
        out[2, q] = used * by_excess
        out[1, q] = used * (by_skew + by_alpha * alpha_by_skew + by_excess * 2 * skew / MAX_RHO**2)
        out[_ERROR, q] = fitted - quotes[q, 5] if used else 0.0
        loss, out[_PULL, q], out[_SLOPE, q], out[_WEIGHT, q] = _loss(out[_ERROR, q], quotes[q, 7])
        cost += loss
    return cost


@kernel
def _all_errors(quotes: Matrix, money: Matrix, unknowns: Matrix) -> Matrix:
    out = np.empty((len(quotes), _ROWS, quotes.shape[1]))
    for smile in range(len(quotes)):
        _errors(quotes[smile], money[smile], unknowns[smile], out[smile])
    return out


@kernel
def _fit(quotes: Matrix, money: Matrix, unknowns: Matrix) -> tuple[Matrix, Mask]:
    """Fit every smile, changing `unknowns` in place. Return the errors `[smile, quote]`, and which fits converged."""
    errors = np.empty(quotes.shape[:2])
    converged = np.zeros(len(quotes), dtype=np.bool_)
    here = np.empty((_ROWS, quotes.shape[1]))
    there = np.empty((_ROWS, quotes.shape[1]))
    plain = np.empty((3, 4))
    full = np.empty((3, 4))
    trial = np.empty(3)
    step = np.empty(3)
    bend = np.empty((3, 3))
    for smile in range(len(quotes)):
        bend[:] = 0.0
        own = quotes[smile]
        at_money = money[smile]
        x = unknowns[smile]
        cost = _errors(own, at_money, x, here)
        damping = 1e-3
        size = 1.0
        for turn in range(_MAX_STEPS if np.isfinite(cost) else 0):
            # Only the full Hessian converges quickly. Far from the optimum it is no help, and near it hardly changes.
            if (size < 1e-2 or turn > 5) and (size > 1e-3 or bend[1, 1] == 0):
                for v in range(3):
                    for u in range(3):
                        trial[u] = x[u] + _DIFFERENCE * (u == v)
                    _errors(own, at_money, trial, there)
                    for u in range(3):
                        bend[u, v] = (_dot(there[u], here[_PULL]) - _dot(here[u], here[_PULL])) / _DIFFERENCE
            for u in range(3):  # Gauss-Newton's matrix and the Hessian, with the gradient as a last column
                plain[u, 3] = full[u, 3] = _dot(here[u], here[_PULL])
                for v in range(u, 3):
                    plain[u, v] = _weighted(here[u], here[v], here[_WEIGHT])
                    full[u, v] = _weighted(here[u], here[v], here[_SLOPE]) + 0.5 * (bend[u, v] + bend[v, u])
            pinned = not np.isnan(at_money[5])
            pressed = (x[2] <= 0) & (plain[2, 3] > 0)
            if not _step(full, plain, pinned, pressed, damping, step):
                _step(plain, plain, pinned, pressed, damping, step)
            trial[0] = x[0] + step[0]
            trial[1] = x[1] + step[1]
            trial[2] = max(x[2] + step[2], 0.0)
            size = max(abs(step[0]), abs(step[1]), abs(trial[2] - x[2]))
            # A trial may leave the expansion's range. Its cost is then NaN, and it is rejected.
            outcome = _errors(own, at_money, trial, there)
            if outcome <= cost * (1 + 1e-12):
                x[0] = trial[0]
                x[1] = trial[1]
                x[2] = trial[2]
                cost = outcome
                damping = damping / 10
                here, there = there, here
            else:
                damping = max(10 * damping, 1e-3)
            if size < 1e-9:
                converged[smile] = True
                break
        errors[smile] = here[_ERROR]
    return errors, converged


@inlined
def _dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
    return total


@inlined
def _weighted(first: Vector, second: Vector, weights: Vector) -> float:
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place] * weights[place]
    return total


@inlined
def _step(system: Matrix, plain: Matrix, pinned: bool, pressed: bool, damping: float, out: Vector) -> bool:
    """Put the damped Newton step into `out`, by elimination, and return whether the system is convex.

    The first unknown is held if `pinned`, and the last if `pressed`.
    """
    ridge = damping + 1e-12
    first = 0.0 if pinned else 1.0
    last = 0.0 if pressed else 1.0
    a = 1.0 if pinned else system[0, 0] + ridge * (plain[0, 0] + 1e-30)
    b = first * system[0, 1]
    c = first * last * system[0, 2]
    g = first * system[0, 3]
    d = system[1, 1] + ridge * (plain[1, 1] + 1e-30) - b * b / a
    e = last * system[1, 2] - b * c / a
    h = system[1, 3] - b * g / a
    f = (1.0 if pressed else system[2, 2] + ridge * (plain[2, 2] + 1e-30)) - c * c / a - e * e / d
    out[2] = -(last * system[2, 3] - c * g / a - e * h / d) / f
    out[1] = -(h + e * out[2]) / d
    out[0] = -(g + b * out[1] + c * out[2]) / a
    return a > 0 and d > 0 and f > 0

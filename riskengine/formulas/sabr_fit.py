"""Least-squares fits of many SABR smiles at once.

The unknowns of a smile are `ln alpha`, `skew` and `excess = curvature - (skew/MAX_RHO)^2`. All the model's limits are
then the one bound `excess >= 0`. Each smile takes its own steps and stops by itself, so it does not depend on the
others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskengine.arrays import Mask, Matrix, Vector
from riskengine.compiling import inlined, kernel
from riskengine.formulas.sabr import Expansion, hagan, solve_alpha

MAX_RHO = 0.999
_MAX_STEPS = 200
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
    """

    wings: Expansion
    volatilities: Matrix
    used: Mask
    money: Expansion
    pinned: Vector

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
        both = _all_errors(*self.packed, unknowns)
        return both[:, 3], both[:, :3]

    def inverse_hessians(self, unknowns: Matrix) -> Matrix:
        """Return the inverse Hessian `[smile, unknown, unknown]` of half of each smile's squared errors.

        Its row and column are zero for an unknown that is pinned, or pressed against the bound.
        """
        errors, jacobian = self.errors(unknowns)
        moved = np.stack([self.errors(unknowns + step)[1] for step in _DIFFERENCE * np.eye(3)])
        bend = np.einsum("dsuq,sq->sud", moved - jacobian, errors) / _DIFFERENCE
        hessians = jacobian @ jacobian.swapaxes(1, 2) + 0.5 * (bend + bend.swapaxes(1, 2))
        pressed = (unknowns[:, 2] <= 0) & ((jacobian[:, 2] * errors).sum(axis=1) > 0)
        movable = np.stack([np.isnan(self.pinned), np.ones_like(pressed), ~pressed], axis=1)
        return np.linalg.inv(np.where(movable[:, :, None] & movable[:, None], hessians, np.eye(3))) * movable[:, None]

    @cached_property
    def packed(self) -> tuple[Matrix, Matrix]:
        """The smiles as the two arrays that the kernels take.

        The first is `[smile, quote, 7]`: the expansion's five fields, the volatility and whether it is used. The second
        is `[smile, 6]`: the expansion at the money, and `pinned`.
        """
        quotes = np.stack([*self.wings, self.volatilities, self.used], axis=-1)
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
    """

    unknowns: Matrix
    alpha: Vector
    skew: Vector
    curvature: Vector
    rms_error: Vector
    converged: Mask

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
    costs, converged = _fit(*smiles.packed, unknowns)
    return SmileFit(unknowns, *smiles.parameters(unknowns), np.sqrt(2 * costs / smiles.used.sum(axis=1)), converged)


@kernel
def _errors(quotes: Matrix, money: Vector, unknowns: Vector, out: Matrix) -> float:
    """Return half of one smile's squared errors, and fill `out [4, quote]` with their Jacobian and then the errors."""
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
        out[3, q] = fitted - quotes[q, 5] if used else 0.0
        cost += 0.5 * out[3, q] ** 2
    return cost


@kernel
def _all_errors(quotes: Matrix, money: Matrix, unknowns: Matrix) -> Matrix:
    out = np.empty((len(quotes), 4, quotes.shape[1]))
    for smile in range(len(quotes)):
        _errors(quotes[smile], money[smile], unknowns[smile], out[smile])
    return out


@kernel
def _fit(quotes: Matrix, money: Matrix, unknowns: Matrix) -> tuple[Vector, Mask]:
    """Fit every smile, changing `unknowns` in place. Return half the squared errors, and which fits converged."""
    costs = np.empty(len(quotes))
    converged = np.zeros(len(quotes), dtype=np.bool_)
    here = np.empty((4, quotes.shape[1]))
    there = np.empty((4, quotes.shape[1]))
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
                        bend[u, v] = (_dot(there[u], here[3]) - _dot(here[u], here[3])) / _DIFFERENCE
            for u in range(3):  # Gauss-Newton's matrix and the Hessian, with the gradient as a last column
                for v in range(u, 4):
                    plain[u, v] = _dot(here[u], here[v])
                    full[u, v] = plain[u, v] + (0.5 * (bend[u, v] + bend[v, u]) if v < 3 else 0.0)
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
        costs[smile] = cost
    return costs, converged


@inlined
def _dot(first: Vector, second: Vector) -> float:
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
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

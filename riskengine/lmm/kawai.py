"""Kawai's asymptotic expansion of a swaption's shifted Black variance, which also gives its smile."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.errors import EngineError
from riskengine.lmm.approximations import ForwardSwap


@dataclass(frozen=True, slots=True)
class KawaiExpansion:
    """The constants of Kawai's expansion for one swaption.

    Attributes:
        rate: The forward swap rate, as a decimal.
        shift: The model's shift, as a decimal.
        leading: The swap rate's total normal variance, to first order.
        c1: The constant of the correction that is linear in the strike.
        c2: The constant of the correction that is quadratic in the strike.
        c3: The constant of the correction that is proportional to `leading`.
    """

    rate: float
    shift: float
    leading: float
    c1: float
    c2: float
    c3: float

    @classmethod
    def of(cls, swap: ForwardSwap, covariances: Matrix) -> "KawaiExpansion":
        """Expand the option on a swap, given the covariances `[step, forward, forward]` of `ln(forward + shift)`.

        The steps run to the expiry. Within a step, covariance accrues evenly.
        """
        first, second, third = _derivatives(swap)
        total = covariances.sum(axis=0)
        u = total @ first
        leading = float(first @ u)
        drifts = swap.annuity_drifts(covariances) - 0.5 * np.diagonal(covariances, axis1=1, axis2=2)
        pulls = drifts @ second + 0.5 * np.tensordot(covariances, third, 2)
        by_step = covariances @ first
        remaining = u - np.cumsum(by_step, axis=0) + 0.5 * by_step
        k2 = 0.5 * np.trace(second @ total @ second @ total) + 2 * (pulls * remaining).sum()
        k4 = (4 * third @ u @ u @ u + 12 * u @ second @ total @ second @ u) / (12 * leading**3)
        c1 = float(u @ second @ u) / (2 * leading**2)
        return cls(swap.rate, swap.shift, leading, c1, float(k4 - 5 * c1**2), float(k2 / leading**2 - k4 + 3 * c1**2))

    def variance(self, strike: Numbers) -> Vector:
        """Return the total shifted Black variance at each strike, or raise `EngineError` if one is not positive."""
        x = self.rate + self.shift
        gap = np.subtract(self.rate, strike)
        skew = 1 / x - 2 * self.c1
        bend = self.c2 + 11 / (12 * x * x) - 2 * self.c1 / x
        bracket = 1 + skew * gap + bend * gap**2 + (self.c3 + 1 / (12 * x * x)) * self.leading
        if not np.all(bracket > 0):
            raise EngineError("Kawai's expansion gives no positive variance here. Use the mean path, or simulate.")
        return self.leading / x**2 * bracket


def _derivatives(swap: ForwardSwap) -> tuple[Vector, Matrix, Matrix]:
    """Return the first three derivatives of the swap rate to the `ln(forward + shift)`.

    They follow by the chain rule from `s1` to `s3`, the derivatives to the `ln(1 + accrual forward)`.
    """
    rate = swap.rate
    last = swap.bonds[-1] / swap.annuity
    a = swap.tails
    q = swap.growth_weights
    a2 = np.minimum.outer(a, a)
    s1 = last + rate * a
    s2 = -last + np.outer(s1, a) + np.outer(a, s1) - rate * a2
    s3 = last + _each_way(np.multiply.outer(s2, a) - np.multiply.outer(a2, s1)) + rate * np.minimum.outer(a2, a)
    q1 = q * (1 - q)
    same = np.eye(len(q))
    third = s3 * np.multiply.outer(np.outer(q, q), q) + _each_way(same[:, :, None] * (np.outer(q1, q) * s2)[:, None])
    third[np.diag_indices(len(q), 3)] += q1 * (1 - 2 * q) * s1
    return q * s1, np.outer(q, q) * s2 + np.diag(q1 * s1), third


def _each_way(term: Matrix) -> Matrix:
    """Sum a term that is symmetric in its first two axes over the three choices of the axis that stands apart."""
    return term + term.transpose(0, 2, 1) + term.transpose(2, 1, 0)

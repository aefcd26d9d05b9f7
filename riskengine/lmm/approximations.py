"""Approximations of a swap rate's shifted Black variance.

Each starts from the covariance of the swap's `ln(forward + shift)`, accumulated up to the option's expiry.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.caching import cached_property
from riskengine.errors import EngineError
from riskengine.lmm.model import growth_weights


@dataclass(frozen=True, eq=False)
class ForwardSwap:
    """A swap over consecutive periods on one curve, valued in units of the bond that matures at its start.

    Attributes:
        forwards: Each period's simple forward rate, as a decimal.
        accruals: Each period's length in years.
        shift: What is added to a rate to make it lognormal, as a decimal.

    Raises:
        EngineError: If the arrays differ in shape, or a shifted forward is not positive.
    """

    forwards: Vector
    accruals: Vector
    shift: float = 0.0

    def __post_init__(self) -> None:
        if self.forwards.shape != self.accruals.shape or not (self.forwards + self.shift > 0).all():
            raise EngineError("give one accrual for each forward, and a shift that makes every forward positive.")

    @cached_property
    def bonds(self) -> Vector:
        """The discount factor from the swap's start to the end of each period."""
        return 1 / np.cumprod(1 + self.accruals * self.forwards, dtype=np.float64)

    @cached_property
    def annuity(self) -> float:
        """The value at the swap's start of a fixed leg that pays a rate of one."""
        return float(self.accruals @ self.bonds)

    @cached_property
    def rate(self) -> float:
        """The forward swap rate, without the shift."""
        return float((1 - self.bonds[-1]) / self.annuity)

    @cached_property
    def tails(self) -> Vector:
        """The share of the annuity that is paid in each period or later."""
        return np.cumsum((self.accruals * self.bonds)[::-1])[::-1] / self.annuity

    @cached_property
    def growth_weights(self) -> Vector:
        """Each period's derivative of `ln(1 + accrual forward)` to `ln(forward + shift)`."""
        return growth_weights(self.forwards, self.accruals, self.shift)

    @property
    def constant_weights(self) -> Vector:
        """Rebonato's derivatives of `ln(rate + shift)` to each `ln(forward + shift)`, which hold the bonds fixed."""
        return self.accruals * self.bonds * (self.forwards + self.shift) / (self.annuity * (self.rate + self.shift))

    @property
    def refined_weights(self) -> Vector:
        """The exact derivatives of `ln(rate + shift)` to each `ln(forward + shift)`.

        They are the weights of Jaeckel and Rebonato, and of Hull and White.
        """
        return self.growth_weights * (self.bonds[-1] / self.annuity + self.rate * self.tails) / (self.rate + self.shift)

    def annuity_drifts(self, covariance: Matrix) -> Matrix:
        """Return the drifts `[..., forward]` of the shifted forwards under the annuity measure, relative to their size.

        They are accumulated over the same time as `covariance [..., forward, forward]`.
        """
        return (covariance * (np.tri(len(self.tails)) - self.tails)) @ self.growth_weights


def constant_weights_variance(swap: ForwardSwap, covariance: Matrix) -> float:
    """Return the total variance of `ln(rate + shift)` by Rebonato's formula, from `covariance [forward, forward]`."""
    return float(swap.constant_weights @ covariance @ swap.constant_weights)


def refined_weights_variance(swap: ForwardSwap, covariance: Matrix) -> float:
    """Return the total variance of `ln(rate + shift)` by the refined weights, from `covariance [forward, forward]`."""
    return float(swap.refined_weights @ covariance @ swap.refined_weights)


def mean_path_variance(swap: ForwardSwap, covariances: Matrix) -> float:
    """Return the total variance of `ln(rate + shift)`, with refined weights that follow the forwards' mean path.

    `covariances [step, forward, forward]` divide the time to expiry into steps, of which some 40 are enough.
    """

    def moved(start: ForwardSwap, drifts: Vector) -> ForwardSwap:
        return replace(start, forwards=(start.forwards + start.shift) * np.exp(drifts) - start.shift)

    variance = 0.0
    for covariance in covariances:
        middle = moved(swap, 0.5 * swap.annuity_drifts(covariance))
        variance += refined_weights_variance(middle, covariance)
        swap = moved(swap, middle.annuity_drifts(covariance))
    return variance

"""The shifted Black variance of a swap rate, from the covariance of the logarithms of its shifted forwards."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.errors import EngineError
from riskengine.lmm.model import growth_weights


@dataclass(frozen=True, eq=False)
class ForwardSwap:
    """A swap over consecutive periods, in units of the bond that matures at its start."""

    forwards: Vector
    accruals: Vector
    shift: float = 0.0

    def __post_init__(self) -> None:
        if self.forwards.shape != self.accruals.shape or not (self.forwards + self.shift > 0).all():
            raise EngineError("give one accrual for each forward, and a shift that makes every forward positive.")

    @cached_property
    def bonds(self) -> Vector:
        return 1 / np.cumprod(1 + self.accruals * self.forwards, dtype=np.float64)

    @cached_property
    def annuity(self) -> float:
        return float(self.accruals @ self.bonds)

    @cached_property
    def rate(self) -> float:
        return float((1 - self.bonds[-1]) / self.annuity)

    @cached_property
    def tails(self) -> Vector:
        """The share of the annuity that is paid in each period or later."""
        return np.cumsum((self.accruals * self.bonds)[::-1])[::-1] / self.annuity

    @cached_property
    def growth_weights(self) -> Vector:
        return growth_weights(self.forwards, self.accruals, self.shift)

    @property
    def constant_weights(self) -> Vector:
        """Rebonato's: the elasticities of the shifted rate, if each forward's share in it did not move."""
        return self.accruals * self.bonds * (self.forwards + self.shift) / (self.annuity * (self.rate + self.shift))

    @property
    def refined_weights(self) -> Vector:
        """The true elasticities, as Jaeckel and Rebonato and as Hull and White use."""
        return self.growth_weights * (self.bonds[-1] / self.annuity + self.rate * self.tails) / (self.rate + self.shift)

    def annuity_drifts(self, covariance: Matrix) -> Matrix:
        """Of the shifted forwards under the annuity's measure, relative to their size. Leading axes are kept."""
        return (covariance * (np.tri(len(self.tails)) - self.tails)) @ self.growth_weights


def constant_weights_variance(swap: ForwardSwap, covariance: Matrix) -> float:
    return float(swap.constant_weights @ covariance @ swap.constant_weights)


def refined_weights_variance(swap: ForwardSwap, covariance: Matrix) -> float:
    return float(swap.refined_weights @ covariance @ swap.refined_weights)


def mean_path_variance(swap: ForwardSwap, covariances: Matrix) -> float:
    """Refined weights along the forwards' mean path. `covariances [step, forward, forward]` has some 40 steps."""

    def moved(start: ForwardSwap, drifts: Vector) -> ForwardSwap:
        return replace(start, forwards=(start.forwards + start.shift) * np.exp(drifts) - start.shift)

    variance = 0.0
    for covariance in covariances:
        middle = moved(swap, 0.5 * swap.annuity_drifts(covariance))
        variance += refined_weights_variance(middle, covariance)
        swap = moved(swap, middle.annuity_drifts(covariance))
    return variance

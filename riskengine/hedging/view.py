"""All that a hedger knows when rebalancing. A strategy sees nothing else, so it cannot look ahead."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskengine.arrays import Matrix
from riskengine.formulas.options import ROOT_TWO_PI
from riskengine.hedging.bgm import payer_holdings
from riskengine.hedging.swaps import Coupons, Swaps
from riskengine.settings import SabrSettings
from riskengine.simulation.elementary import normal_cdfs


@dataclass(frozen=True, eq=False)
class View:
    """Payer swaptions on `swaps`. Arrays broadcast against `[case, 1, lane]`.

    `deviations` are the options' implied normal volatilities times the roots of `times`. `levels`, `skews` and
    `curvatures` are their smiles, as in the cube. `roots` are the `principal_roots` of the LMM, or empty.
    """

    swaps: Swaps
    times: Matrix
    deviations: Matrix
    sabr: SabrSettings
    levels: Matrix
    skews: Matrix
    curvatures: Matrix
    roots: Matrix
    black_shift: float

    @property
    def strikes(self) -> Matrix:
        return self.swaps.strikes[:, None, None]

    @cached_property
    def moneyness(self) -> Matrix:
        return (self.swaps.rates - self.strikes) / self.deviations

    @cached_property
    def normal_deltas(self) -> Matrix:
        return normal_cdfs(self.moneyness)

    @cached_property
    def densities(self) -> Matrix:
        return np.exp(-0.5 * self.moneyness**2) / ROOT_TWO_PI

    @cached_property
    def premiums(self) -> Matrix:
        """In annuities."""
        return self.deviations * (self.moneyness * self.normal_deltas + self.densities)

    @property
    def vegas(self) -> Matrix:
        """In numeraires, to normal volatility."""
        return self.swaps.legs.fixed * self.densities * np.sqrt(self.times)

    @cached_property
    def bgm_holdings(self) -> Coupons:
        return payer_holdings(self.swaps, self.roots, tolerance=0.01)  # amounts within about 1e-5, in half the time


def log_mean(first: Matrix, second: Matrix) -> tuple[Matrix, Matrix]:
    """The logarithmic mean of positive numbers, and the logarithm of their ratio."""
    ratio = first / second
    ratio[ratio == 1] += 1e-15  # any other ratio's rounding cancels below
    log = np.log(ratio)
    return second * (ratio - 1) / log, log


def normal_deviations(black: Matrix, mean: Matrix) -> Matrix:
    """From Black's, given the `log_mean` of rate and strike. Within 0.1% up to a Black deviation of 0.8."""
    square = black * black
    return mean * black * (1 - square * (1 / 24 - square * (1 / 640)))


def black_deviations(normal: Matrix, mean: Matrix) -> Matrix:
    """The inverse of `normal_deviations`."""
    plain = normal / mean
    square = plain * plain
    return plain * (1 + square * (1 / 24 + square * (7 / 1920)))

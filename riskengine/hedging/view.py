"""All that a hedger knows when rebalancing. A strategy sees nothing else, so it cannot look ahead."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix
from riskengine.caching import cached_property
from riskengine.formulas.options import ROOT_TWO_PI
from riskengine.hedging.bgm import payer_holdings
from riskengine.hedging.swaps import Coupons, Swaps
from riskengine.settings import SabrSettings
from riskengine.simulation.elementary import normal_cdfs


@dataclass(frozen=True, eq=False)
class View:
    """Payer swaptions and their market at the moment of rebalancing.

    Apart from `roots`, the arrays broadcast against `[case, 1, lane]`, which is the shape of every property.

    Attributes:
        swaps: The underlying swaps and their strikes.
        times: The years to the expiry.
        deviations: The options' implied normal volatilities times the square roots of `times`.
        sabr: The beta and shift of the smiles.
        atm_volatilities: The smiles' at-the-money normal volatilities, as decimals.
        skews: The smiles' `rho nu`, as in the cube.
        curvatures: The smiles' `nu^2`, as in the cube.
        roots: The `principal_roots` of the LMM's covariances, or an empty array if no strategy needs them.
        black_shift: The decimal shift of the strategy "black".
    """

    swaps: Swaps
    times: Matrix
    deviations: Matrix
    sabr: SabrSettings
    atm_volatilities: Matrix
    skews: Matrix
    curvatures: Matrix
    roots: Matrix
    black_shift: float

    @property
    def strikes(self) -> Matrix:
        """The strikes `[case, 1, 1]`, as decimals."""
        return self.swaps.strikes[:, None, None]

    @cached_property
    def moneyness(self) -> Matrix:
        """The swap rate less the strike, in standard deviations of the rate at the expiry."""
        return (self.swaps.rates - self.strikes) / self.deviations

    @cached_property
    def normal_deltas(self) -> Matrix:
        """The payer swaptions' deltas in Bachelier's model, per unit of annuity."""
        return normal_cdfs(self.moneyness)

    @cached_property
    def densities(self) -> Matrix:
        """The standard normal density at `moneyness`."""
        return np.exp(-0.5 * self.moneyness**2) / ROOT_TWO_PI

    @cached_property
    def premiums(self) -> Matrix:
        """The payer swaptions' prices, per unit of annuity."""
        return self.deviations * (self.moneyness * self.normal_deltas + self.densities)

    @property
    def vegas(self) -> Matrix:
        """The derivatives of the options' values, in the numeraire, to their normal volatilities as decimals."""
        return self.swaps.legs.fixed * self.densities * np.sqrt(self.times)

    @cached_property
    def bgm_holdings(self) -> Coupons:
        """The coupons `[case, period, lane]` that the Brace-Gatarek-Musiela formula holds against the options."""
        return payer_holdings(self.swaps, self.roots, tolerance=0.01)  # amounts within about 1e-5, in half the time


def log_mean(first: Matrix, second: Matrix) -> tuple[Matrix, Matrix]:
    """Return the logarithmic mean `(first - second) / ln(first / second)` of positive arrays, and that logarithm."""
    ratio = first / second
    ratio[ratio == 1] += 1e-15  # avoids 0/0; the rounding error of any other ratio cancels below
    log = np.log(ratio)
    return second * (ratio - 1) / log, log


def normal_deviations(black: Matrix, mean: Matrix) -> Matrix:
    """Convert Black deviations to the normal ones with the same price, given the `log_mean` of rate and strike.

    The result is within 0.1% up to a Black deviation of 0.8.
    """
    square = black * black
    return mean * black * (1 - square * (1 / 24 - square * (1 / 640)))


def black_deviations(normal: Matrix, mean: Matrix) -> Matrix:
    """Convert normal deviations to Black's, given the `log_mean` of rate and strike. It inverts `normal_deviations`."""
    plain = normal / mean
    square = plain * plain
    return plain * (1 + square * (1 / 24 + square * (7 / 1920)))

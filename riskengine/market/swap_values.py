"""The two legs of swaps on a curve. The bootstrap and every pricer share this one valuation."""

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector, tail_sums
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.market.curve import Curve


class SwapValues:
    """Present values for a notional of one, one entry a period.

    `accrued` is what each period has grown to by the fixings before the curve's date. The curve forecasts the rest,
    that date's own rate included.
    """

    def __init__(self, swaps: StandardSwaps, curve: Curve, accrued: Numbers = 1.0) -> None:
        self.swaps = swaps
        self.curve = curve
        self.times = np.maximum(curve.times(np.stack([swaps.starts, swaps.ends, swaps.payments])), 0)
        if swaps.is_term:
            self.times[:2, swaps.fixings < np.datetime64(curve.day)] = 0
        start, end = curve.log_projection(self.times[:2])
        self.paid = swaps.notionals * np.exp(curve.log_discount(self.times[2]))
        self.fixed = swaps.fixed_accruals * self.paid
        self.floating = (accrued * np.expm1(start - end) + (accrued - 1)) * self.paid
        self.annuities = swaps.total(self.fixed)

    def payer_values(self, strikes: Vector) -> Vector:
        return self.swaps.total(self.floating) - strikes * self.annuities

    @property
    def par_rates(self) -> Vector:
        return self.swaps.total(self.floating) / self.annuities

    def pull_back(self, by_floating: Vector, by_annuity: Vector) -> Matrix:
        """Turn derivatives to each swap's floating leg and annuity into derivatives `[swap, pillar]`."""
        owners = self.swaps.owners
        by_start = by_floating[owners] * (self.floating + self.paid)
        by_payment = by_floating[owners] * self.floating + by_annuity[owners] * self.fixed
        curve = self.curve
        count = self.swaps.count
        slopes = np.append(by_start, -by_start)
        projected = curve.pull_back(self.times[:2].ravel(), slopes, np.tile(owners, 2), count, projected=True)
        return projected + curve.pull_back(self.times[2], by_payment, owners, count)

    @property
    def par_rate_jacobian(self) -> Matrix:
        """Derivatives `[swap, pillar]` of the par rates to the log discount factors."""
        return self.pull_back(1 / self.annuities, -self.par_rates / self.annuities)

    @property
    def par_rate_exposures(self) -> Vector:
        """For each period of a forward swap, the par rate's derivative to that period's `ln(1 + accrual forward)`."""
        owners = self.swaps.owners
        swaplets = self.floating - self.par_rates[owners] * self.fixed
        return (self.paid + self.floating - tail_sums(swaplets, owners)) / self.annuities[owners]

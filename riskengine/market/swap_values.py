"""The value of standard swaps on a curve, which the bootstrap and the calibrations share."""

import numpy as np

from riskengine.arrays import Matrix, Vector, tail_sums
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.market.curve import Curve


class SwapValues:
    """The present values of standard swaps that have not started, for a notional of one.

    Attributes:
        times: The years `[3, period]` to the start and the end of each period's rate, and to its payment.
        paid: Each period's notional times its discount factor.
        fixed: The value of the fixed coupon that is paid with each period, at a rate of one.
        floating: The value of each floating coupon.
        annuities: The value of each swap's fixed leg, at a rate of one.
    """

    def __init__(self, swaps: StandardSwaps, curve: Curve) -> None:
        self.swaps = swaps
        self.curve = curve
        self.times = np.maximum(curve.times(np.stack([swaps.rate_starts, swaps.rate_ends, swaps.payments])), 0)
        if swaps.is_term:  # such a period needs a past fixing, and has nothing left to forecast
            self.times[:2, swaps.fixings < np.datetime64(curve.day)] = 0
        start, end = curve.log_projection(self.times[:2])
        self.paid = swaps.notionals * np.exp(curve.log_discount(self.times[2]))
        self.fixed = swaps.fixed_accruals * self.paid
        # A stub earns its index's rate for its own share of that rate's period.
        self._earning = self.paid
        if swaps.is_term:
            self._earning = self.paid * ((swaps.ends - swaps.starts) / (swaps.rate_ends - swaps.rate_starts))
        self.floating = np.expm1(start - end) * self._earning
        self.annuities = swaps.total(self.fixed)

    @property
    def par_rates(self) -> Vector:
        """The fixed rate at which each swap is worth nothing."""
        return self.swaps.total(self.floating) / self.annuities

    def pull_back(self, by_floating: Vector, by_annuity: Vector) -> Matrix:
        """Turns derivatives to each swap's floating leg and annuity into derivatives `[swap, pillar]`."""
        owners = self.swaps.owners
        by_start = by_floating[owners] * (self.floating + self._earning)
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
        return (self._earning + self.floating - tail_sums(swaplets, owners)) / self.annuities[owners]

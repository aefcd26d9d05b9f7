"""The two legs of swaps on a curve. The bootstrap and every pricer share this one valuation."""

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector, tail_sums
from riskengine.dates.schedule import Coupons
from riskengine.market.curve import Curve


class Legs:
    """Present values for a notional of one, one entry a period.

    `accrued` is what each period has grown to by the fixings before the curve's date. The curve forecasts the rest,
    that date's own rate included.
    """

    def __init__(self, coupons: Coupons, curve: Curve, accrued: Numbers = 1.0) -> None:
        self.coupons, self.curve = coupons, curve
        self.times = np.maximum(curve.times(np.stack([coupons.starts, coupons.ends, coupons.payments])), 0)
        if coupons.is_term:
            self.times[:2, coupons.fixings < np.datetime64(curve.day)] = 0
        start, end = curve.log_projection(self.times[:2])
        self.paid = coupons.notionals * np.exp(curve.log_discount(self.times[2]))
        self.fixed = coupons.fixed * self.paid
        self.floating = (accrued * np.expm1(start - end) + (accrued - 1)) * self.paid
        self.annuities = coupons.total(self.fixed)

    def payer_values(self, strikes: Vector) -> Vector:
        return self.coupons.total(self.floating) - strikes * self.annuities

    @property
    def par_rates(self) -> Vector:
        return self.coupons.total(self.floating) / self.annuities

    def pull_back(self, by_floating: Vector, by_annuity: Vector) -> Matrix:
        """Turn derivatives to each swap's floating leg and annuity into derivatives `[swap, pillar]`."""
        owners = self.coupons.owners
        by_start = by_floating[owners] * (self.floating + self.paid)
        by_payment = by_floating[owners] * self.floating + by_annuity[owners] * self.fixed
        curve, count, slopes = self.curve, self.coupons.count, np.append(by_start, -by_start)
        projected = curve.pull_back(self.times[:2].ravel(), slopes, np.tile(owners, 2), count, projected=True)
        return projected + curve.pull_back(self.times[2], by_payment, owners, count)

    @property
    def par_rate_jacobian(self) -> Matrix:
        """Derivatives `[swap, pillar]` of the par rates to the log discount factors."""
        return self.pull_back(1 / self.annuities, -self.par_rates / self.annuities)

    @property
    def par_rate_exposures(self) -> Vector:
        """For each period of a forward swap, the par rate's derivative to that period's `ln(1 + accrual forward)`."""
        owners = self.coupons.owners
        swaplets = self.floating - self.par_rates[owners] * self.fixed
        return (self.paid + self.floating - tail_sums(swaplets, owners)) / self.annuities[owners]

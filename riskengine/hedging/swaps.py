"""Forward swaps in many states of the market at once.

Arrays are `[case, period, lane]`, or lack the axes that they do not vary along. In a simulation the cases are dates and
the lanes are paths. In history the cases are the hedges alive on one date, and there is one lane.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.caching import cached_property
from riskengine.compiling import kernel


class Coupons(NamedTuple):
    """A pair of arrays `[case, period, lane]` that hold either the prices of coupons or the amounts held of them.

    With a period axis of length one, they refer to the whole floating leg and the whole annuity.

    Attributes:
        floating: The number for each period's floating coupon.
        fixed: The number for a coupon that pays a rate of one over the same period.
    """

    floating: Matrix
    fixed: Matrix


@dataclass(frozen=True, eq=False)
class Swaps:
    """Forward-starting swaps with a notional of one, valued in the numeraire.

    Attributes:
        forwards: The forward rates `[case, period, lane]`, as decimals with `shift` added.
        accruals: The floating year fractions `[case, period]`.
        ratios: Each period's fixed accrual over its floating one, `[case, period]`.
        scales: The numeraires `[case, period]` that a period's payment is worth, for each unit of the bond to its end
            over the bond to the swap's start. They allow for the days up to that start, for the days from the period's
            end to its payment, and for a second curve.
        shift: The decimal rate that makes the forwards lognormal.
        strikes: The fixed rate of each case, as a decimal without the shift.
    """

    forwards: Matrix
    accruals: Matrix
    ratios: Matrix
    scales: Matrix
    shift: float
    strikes: Vector

    @cached_property
    def _valued(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        return _prices(self.forwards, self.accruals, self.ratios, self.scales, self.shift)

    @cached_property
    def prices(self) -> Coupons:
        """The prices `[case, period, lane]` of each floating coupon, and of a rate of one over the same period."""
        return Coupons(*self._valued[:2])

    @cached_property
    def legs(self) -> Coupons:
        """The values `[case, 1, lane]` of the whole floating leg and of the annuity."""
        return Coupons(*self._valued[2:])

    @cached_property
    def rates(self) -> Matrix:
        """The forward swap rates `[case, 1, lane]`, as decimals without the shift."""
        return self.legs.floating / self.legs.fixed

    def value(self, held: Coupons) -> Matrix:
        """Return the value `[case, 1, lane]` of these holdings of single coupons or of whole legs."""
        prices = self.priced_like(held)
        return (held.floating * prices.floating + held.fixed * prices.fixed).sum(axis=1, keepdims=True)

    def priced_like(self, held: Coupons) -> Coupons:
        """Return the prices that go with these holdings: `prices` if they have several periods, and else `legs`."""
        return self.prices if held.floating.shape[1] > 1 else self.legs

    def by_period(self, held: Coupons) -> Coupons:
        """Return holdings as amounts `[case, period, lane]` of single coupons, even if they are given as whole legs."""
        if held.floating.shape[1] > 1:
            return held
        return Coupons(held.floating + np.zeros(self.forwards.shape), held.fixed * self.ratios[:, :, None])

    def deviations(self, roots: Matrix) -> Matrix:
        """Return the standard deviation `[case, 1, lane]` of `ln(swap rate + shift)` at the expiry, by refined weights.

        `roots` are the `principal_roots` of the forwards' covariance up to the expiry.
        """
        terms = self.forwards, self.accruals, self.ratios, self.shift
        return _deviations(*terms, self.prices.fixed, self.rates, self.legs.fixed, roots)


@kernel
def _prices(
    forwards: Matrix, accruals: Matrix, ratios: Matrix, scales: Matrix, shift: float
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return the prices of the floating and of the fixed coupons, then the floating legs and the annuities."""
    cases, periods, lanes = forwards.shape
    floating = np.empty(forwards.shape)
    fixed = np.empty(forwards.shape)
    bond = np.empty(lanes)
    legs = np.zeros((cases, 1, lanes))
    annuities = np.zeros((cases, 1, lanes))
    for case in range(cases):
        bond[:] = 1.0
        leg = legs[case, 0]
        annuity = annuities[case, 0]
        for j in range(periods):
            accrual = accruals[case, j]
            ratio = ratios[case, j]
            scale = scales[case, j]
            forward = forwards[case, j]
            float_row = floating[case, j]
            fixed_row = fixed[case, j]
            for lane in range(lanes):
                bond[lane] /= 1.0 + accrual * (forward[lane] - shift)
                fixed_row[lane] = scale * accrual * bond[lane]
                float_row[lane] = fixed_row[lane] * (forward[lane] - shift)
            for lane in range(lanes):
                leg[lane] += float_row[lane]
                annuity[lane] += ratio * fixed_row[lane]
    return floating, fixed, legs, annuities


@kernel
def _deviations(
    forwards: Matrix, accruals: Matrix, ratios: Matrix, shift: float, fixed: Matrix, rates: Matrix, annuities: Matrix,
    roots: Matrix,
) -> Matrix:  # fmt: skip
    cases, periods, lanes = forwards.shape
    out = np.zeros(rates.shape)
    vector = np.empty((roots.shape[2], lanes))
    tail = np.empty(lanes)
    exposure = np.empty(lanes)
    for case in range(cases):
        tail[:] = 0.0
        vector[:] = 0.0
        rate = rates[case, 0]
        annuity = annuities[case, 0]
        total = out[case, 0]
        for j in range(periods - 1, -1, -1):
            pole = 1.0 / accruals[case, j] - shift
            ratio = ratios[case, j]
            forward = forwards[case, j]
            unit = fixed[case, j]
            for lane in range(lanes):  # the par swap's derivative to the logarithm of the shifted forward
                tail[lane] += unit[lane] * (forward[lane] - shift - ratio * rate[lane])
                exposure[lane] = forward[lane] * (unit[lane] - tail[lane] / (pole + forward[lane]))
            for f in range(len(vector)):
                loading = roots[case, j, f]
                row = vector[f]
                for lane in range(lanes):
                    row[lane] += loading * exposure[lane]
        for f in range(len(vector)):
            for lane in range(lanes):
                total[lane] += vector[f, lane] ** 2
        for lane in range(lanes):
            total[lane] = np.sqrt(total[lane]) / (annuity[lane] * abs(rate[lane] + shift))
    return out

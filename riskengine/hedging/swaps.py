"""Forward swaps in many states of the market at once.

Arrays are `[case, period, lane]`, or lack the axes that they do not vary along. In a simulation the cases are dates and
the lanes are paths. In history the cases are the hedges alive on one date, and there is one lane.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.simulation.compiling import kernel


class Coupons(NamedTuple):
    """A number for each floating coupon, and one for each fixed coupon of a rate of one: prices, or amounts held.

    With a single period they are of the whole floating leg and the annuity.
    """

    floating: Matrix
    fixed: Matrix


@dataclass(frozen=True, eq=False)
class Swaps:
    """`forwards` have `shift` added. Period j pays `scales[j]` numeraires for each unit of the bond to its end over the
    bond to the swap's start, which allows for the days up to that start and from the period's end to its payment.
    """

    forwards: Matrix
    accruals: Matrix
    scales: Matrix
    shift: float
    strikes: Vector

    @cached_property
    def prices(self) -> Coupons:
        return Coupons(*_prices(self.forwards, self.accruals, self.scales, self.shift))

    @cached_property
    def legs(self) -> Coupons:
        return Coupons(*(part.sum(axis=1, keepdims=True) for part in self.prices))

    @cached_property
    def rates(self) -> Matrix:
        """`[case, 1, lane]`, like the legs."""
        return self.legs.floating / self.legs.fixed

    def value(self, held: Coupons) -> Matrix:
        prices = self.priced_like(held)
        return (held.floating * prices.floating + held.fixed * prices.fixed).sum(axis=1, keepdims=True)

    def priced_like(self, held: Coupons) -> Coupons:
        return self.legs if held.floating.shape[1] == 1 else self.prices

    def variances(self, covariances: Matrix) -> Matrix:
        """Of `ln(rate + shift)` by refined weights, given the forwards' `[case, period, period]`."""
        exposures = _exposures(self.forwards, self.accruals, self.shift, *self.prices, self.rates)
        variances = np.einsum("cpl,cpl->cl", covariances @ exposures, exposures)[:, None]
        return variances / (self.legs.floating + self.shift * self.legs.fixed) ** 2


@kernel
def _prices(forwards: Matrix, accruals: Matrix, scales: Matrix, shift: float) -> tuple[Matrix, Matrix]:
    cases, periods, lanes = forwards.shape
    floating, fixed, bond = np.empty(forwards.shape), np.empty(forwards.shape), np.empty(lanes)
    for case in range(cases):
        bond[:] = 1.0
        for j in range(periods):
            accrual, scale, forward = accruals[case, j], scales[case, j], forwards[case, j]
            float_row, fixed_row = floating[case, j], fixed[case, j]
            for lane in range(lanes):
                bond[lane] /= 1.0 + accrual * (forward[lane] - shift)
                fixed_row[lane] = scale * accrual * bond[lane]
                float_row[lane] = fixed_row[lane] * (forward[lane] - shift)
    return floating, fixed


@kernel
def _exposures(
    forwards: Matrix, accruals: Matrix, shift: float, floating: Matrix, fixed: Matrix, rates: Matrix
) -> Matrix:
    """Derivatives of the par swap's value to the logarithms of the shifted forwards."""
    cases, periods, lanes = forwards.shape
    exposures, tail = np.empty(forwards.shape), np.empty(lanes)
    for case in range(cases):
        tail[:] = 0.0
        rate = rates[case, 0]
        for j in range(periods - 1, -1, -1):
            accrual, forward, out = accruals[case, j], forwards[case, j], exposures[case, j]
            float_row, fixed_row = floating[case, j], fixed[case, j]
            for lane in range(lanes):
                tail[lane] += float_row[lane] - rate[lane] * fixed_row[lane]
                discounted = tail[lane] * accrual / (1.0 + accrual * (forward[lane] - shift))
                out[lane] = forward[lane] * (fixed_row[lane] - discounted)
    return exposures

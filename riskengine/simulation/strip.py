"""A run of coupons on simulated paths, each set by a rate that is observed when its period's forward stops."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, kernel
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.swap_option import fill_deflator


@dataclass(frozen=True, eq=False)
class Strip(ABC):
    """A `Payoff` of coupons that each follow from an observed rate. A subclass gives `amounts` and `by_rate`.

    Coupon i observes the par rate of the periods from i on, when forward i stops moving. Its rate is `gearings[i]`
    times that par rate plus `offsets[i]`.

    Attributes:
        dynamics: The dynamics of the paths.
        fixed: The fixed accruals `[coupon, period]` of each observed swap. One column gives a simple forward rate.
        bonds: The number of the bond at whose maturity each coupon is paid.
        gearings: The multiple of the par rate in each coupon's rate.
        offsets: The decimal rate that is added to each coupon's rate.
        sizes: The factor by which each coupon's deflated amount counts in the value.
    """

    dynamics: Dynamics
    fixed: Matrix
    bonds: Ints
    gearings: Vector
    offsets: Vector
    sizes: Vector

    @abstractmethod
    def amounts(self, rates: Matrix) -> Matrix:
        """Return the amounts `[coupon, lane]` that are paid per unit of size, given the rates `[coupon, lane]`."""

    @abstractmethod
    def by_rate(self, rates: Matrix, by_amount: Matrix) -> Matrix:
        """Turn derivatives to the amounts into derivatives to the rates. All three arrays are `[coupon, lane]`."""

    def totals(self, paths: Matrix, shocks: Matrix) -> Vector:
        """Return an array of one number: the sum of the deflated coupons over the block's paths."""
        _, rates, deflators = self._observe(paths)
        return self.sizes[None] @ (self.amounts(rates) * deflators).sum(axis=1)

    def pull_back(self, paths: Matrix, shocks: Matrix, seeds: Matrix) -> Vector:
        """Return the block's total, then its derivatives to the gearings, the offsets and the sizes.

        The derivatives to the logarithms of `paths` are added to `seeds`.
        """
        return self.pull_back_with(self.by_rate, paths, seeds)

    def pull_back_with(self, adjoint: Callable[[Matrix, Matrix], Matrix], paths: Matrix, seeds: Matrix) -> Vector:
        """Do what `pull_back` does, with the function `adjoint` in place of `by_rate`."""
        plain, rates, deflators = self._observe(paths)
        values = self.amounts(rates) * deflators
        by_size = values.sum(axis=1)
        by_rate = adjoint(rates, self.sizes[:, None] * deflators)
        _seed(paths, *self._layout, plain, self.gearings[:, None] * by_rate, self.sizes[:, None] * values, seeds)
        return np.concatenate([self.sizes[None] @ by_size, (by_rate * plain).sum(axis=1), by_rate.sum(axis=1), by_size])

    @property
    def _layout(self) -> tuple[Vector, Vector, Ints, int, Matrix, Ints]:
        dynamics = self.dynamics
        return dynamics.accruals, dynamics.poles, dynamics.lifetimes, dynamics.numeraire, self.fixed, self.bonds

    def _observe(self, paths: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """Return the par rates, the coupons' rates and the deflators of their payments, each `[coupon, lane]`."""
        plain, deflators = np.empty((2, len(self.bonds), LANES))
        _observe(paths, *self._layout, plain, deflators)
        return plain, self.gearings[:, None] * plain + self.offsets[:, None], deflators


@kernel
def _observe(
    paths: Matrix, accruals: Vector, poles: Vector, lifetimes: Ints, numeraire: int, fixed: Matrix, bonds: Ints,
    rates: Matrix, deflators: Matrix,
) -> None:  # fmt: skip
    bond = np.empty(LANES)
    annuity = np.empty(LANES)
    for i in range(len(bonds)):
        bond[:] = 1.0
        annuity[:] = 0.0
        for k in range(i, i + fixed.shape[1]):
            forward = paths[lifetimes[i], k]
            accrual = accruals[k]
            pole = poles[k]
            weight = fixed[i, k - i]
            for lane in range(LANES):
                bond[lane] /= accrual * (pole + forward[lane])
                annuity[lane] += weight * bond[lane]
        for lane in range(LANES):
            rates[i, lane] = (1.0 - bond[lane]) / annuity[lane]
        fill_deflator(paths, accruals, poles, lifetimes, numeraire, lifetimes[i], bonds[i], deflators[i])


@kernel
def _seed(
    paths: Matrix, accruals: Vector, poles: Vector, lifetimes: Ints, numeraire: int, fixed: Matrix, bonds: Ints,
    rates: Matrix, by_rate: Matrix, values: Matrix, seeds: Matrix,
) -> None:  # fmt: skip
    """Add the derivatives to the logarithms of `paths` to `seeds`, through the par rates and through the deflators.

    `by_rate` holds the derivatives to the par `rates`, and `values` the deflated coupons. All are `[coupon, lane]`.
    """
    width = fixed.shape[1]
    discounts = np.empty((width + 1, LANES))
    annuity = np.empty(LANES)
    tail = np.empty(LANES)
    discounts[0] = 1.0
    later = np.zeros(LANES)  # under the spot measure, the value of the coupons that a forward discounts
    for i in range(len(bonds) - 1, -1, -1):
        row = lifetimes[i]
        rate = rates[i]
        value = values[i]
        annuity[:] = 0.0
        for j in range(width):
            forward = paths[row, i + j]
            accrual = accruals[i + j]
            pole = poles[i + j]
            weight = fixed[i, j]
            before = discounts[j]
            after = discounts[j + 1]
            for lane in range(LANES):
                after[lane] = before[lane] / (accrual * (pole + forward[lane]))
                annuity[lane] += weight * after[lane]
        for lane in range(LANES):
            annuity[lane] = by_rate[i, lane] / annuity[lane]
            tail[lane] = discounts[width, lane]
        for j in range(width - 1, -1, -1):
            forward = paths[row, i + j]
            seed = seeds[row, i + j]
            pole = poles[i + j]
            weight = fixed[i, j]
            after = discounts[j + 1]
            for lane in range(LANES):
                tail[lane] += rate[lane] * weight * after[lane]
                seed[lane] += annuity[lane] * tail[lane] * forward[lane] / (pole + forward[lane])
        if numeraire == 0:
            forward = paths[row, i]
            seed = seeds[row, i]
            own = 1.0 if bonds[i] > i else 0.0
            for lane in range(LANES):
                seed[lane] -= (later[lane] + own * value[lane]) * forward[lane] / (poles[i] + forward[lane])
                later[lane] += value[lane]
            continue
        sign = -1.0 if bonds[i] > numeraire else 1.0
        for k in range(min(bonds[i], numeraire), max(bonds[i], numeraire)):
            forward = paths[min(row, lifetimes[k]), k]
            seed = seeds[min(row, lifetimes[k]), k]
            pole = poles[k]
            for lane in range(LANES):
                seed[lane] += sign * value[lane] * forward[lane] / (pole + forward[lane])

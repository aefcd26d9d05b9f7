"""A Bermudan's co-terminal swaps with frozen weights, which makes both deflated legs of each lognormal.

An option on such a swap has Black's formula, in Margrabe's form. Driven by the simulation's own shocks, the swap stays
close to the simulated one on every path, so the mean difference of their options gives the formula's error with little
noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Ints, Mask, Matrix, Vector
from riskengine.caching import cached_property
from riskengine.compiling import LANES, inlined, kernel, lane_sum
from riskengine.formulas.options import OptionValue, black
from riskengine.lmm.model import growth_weights
from riskengine.simulation.elementary import exp
from riskengine.simulation.evolution import Dynamics

_ROUNDED = 0.3  # the half-width over which a payoff's kink is rounded, in deviations of the swap's value


class FrozenLegs(NamedTuple):
    """The two legs of each co-terminal swap: the shifted floating rates, and the strike plus the shift.

    Both are positive. From a stack of curves, each array has a further first axis.

    Attributes:
        values: Their present values `[exercise, leg]`.
        exposures: The derivatives `[exercise, leg, period]` of their logarithms to those of the shifted forwards.
    """

    values: Matrix
    exposures: Matrix

    @classmethod
    def of(
        cls, forwards: Vector, accruals: Vector, shift: float, terms: tuple[Vector, ...], periods: Ints, side: float
    ) -> "FrozenLegs":
        """The legs of the swaps that start with these `periods`.

        `terms` are the `opening`, `closing` and `scales` of a `SwapOption`. `side` is 1 for a payer.
        """
        opening, closing, scales = terms
        bonds = side / np.cumprod(1 + accruals * forwards, axis=-1)
        floating = opening * accruals * (forwards + shift) * bonds
        coupons = np.stack([floating, (closing - opening * (1 - accruals * shift)) * bonds], axis=-2)
        tails = coupons[..., ::-1].cumsum(axis=-1)[..., ::-1]
        values = tails[..., periods].swapaxes(-1, -2)
        entered = (np.arange(len(accruals)) >= periods[:, None])[:, None]
        discounted = np.where(entered, tails[..., None, :, :] / values[..., None], 1.0)
        exposures = -discounted * growth_weights(forwards, accruals, shift)[..., None, None, :]
        exposures[..., 0, :] += entered[:, 0] * floating[..., None, :] / values[..., :1]
        return cls(values * scales[..., None], exposures)


@dataclass(frozen=True, eq=False)
class FrozenSwaps:
    """Co-terminal swaps under some dynamics.

    Attributes:
        rows: The row of the paths at each exercise date.
        side: 1 for payers, and -1 for receivers.
    """

    legs: FrozenLegs
    dynamics: Dynamics
    rows: Ints
    side: float

    @cached_property
    def vectors(self) -> Matrix:
        """The loadings `[step, exercise, leg, factor]` of the legs' logarithms, which are zero after the exercise."""
        exposures = self.legs.exposures
        vectors = exposures.reshape(-1, exposures.shape[-1]) @ (self.dynamics.loadings * self._moving)
        return vectors.reshape(len(vectors), len(self.rows), 2, -1) * self._ahead

    @cached_property
    def variances(self) -> Matrix:
        """What each step adds `[step, exercise]` to the variance of the logarithm of each shifted swap rate."""
        rates = self.vectors[:, :, 0] - self.vectors[:, :, 1]
        return np.einsum("sef,sef->se", rates, rates)

    def options(self, variances: Vector) -> OptionValue:
        """Black's values of the options, given the total variance of each."""
        floating, fixed = self.legs.values.T
        return black(floating, fixed, np.sqrt(variances), self.side)

    def on_paths(self, amounts: Vector) -> "FormulaErrors":
        """What measures the formula's error in a portfolio that holds these amounts of the options."""
        variances = self.variances.sum(axis=0)
        values = self.side * self.legs.values
        widths = _ROUNDED * np.sqrt(variances * values.prod(axis=1))
        drifts = -0.5 * np.einsum("self,self->el", self.vectors, self.vectors)
        slopes = self.side * self.options(variances).delta
        return FormulaErrors(self.rows, values, self.vectors, drifts, amounts, widths, slopes)

    def option_derivatives(self, amounts: Vector) -> tuple[Matrix, Matrix]:
        """The derivatives of a portfolio of the options, by Black's formula, to `legs.values` and to `vectors`."""
        variances = self.variances.sum(axis=0)
        option = self.options(variances)
        floating, fixed = self.legs.values.T
        by_value = np.column_stack([option.delta, (option.price - option.delta * floating) / fixed])
        rates = self.vectors - self.vectors[:, :, ::-1]
        return amounts[:, None] * by_value, rates * (amounts * option.vega / np.sqrt(variances))[:, None, None]

    def pull_back(self, by_vector: Matrix) -> tuple[Matrix, Matrix]:
        """Turn derivatives to `vectors` into those to `legs.exposures` and to the dynamics' loadings."""
        exposures = self.legs.exposures
        by_vector = (by_vector * self._ahead).reshape(len(by_vector), -1, by_vector.shape[-1])
        by_exposure = np.tensordot(by_vector, self.dynamics.loadings * self._moving, ((0, 2), (0, 2)))
        by_loading = exposures.reshape(-1, exposures.shape[-1]).T @ by_vector
        return by_exposure.reshape(exposures.shape), by_loading * self._moving

    @cached_property
    def _moving(self) -> Mask:
        return (np.arange(len(self.dynamics.times))[:, None] < self.dynamics.lifetimes)[:, :, None]

    @cached_property
    def _ahead(self) -> Mask:
        return (np.arange(len(self.dynamics.times))[:, None] < self.rows)[:, :, None, None]


class FormulaErrors(NamedTuple):
    """What the kernels need to compare options on the simulated swaps with those on the frozen ones.

    Both payoffs have their kink rounded, which steadies the derivatives of their difference. Each also has a fixed
    amount of its swap taken off, which changes no mean since the two swaps have the same.

    Attributes:
        rows: The row of the paths at each exercise date.
        values: Today's values `[exercise, leg]`, signed so that the swap is the first less the second.
        vectors, drifts: The loadings of the legs' logarithms, and their means `[exercise, leg]`.
        amounts: How much of each option is held.
        widths: The half-width of each rounded kink, as a value.
        slopes: How much of each swap is taken off.
    """

    rows: Ints
    values: Matrix
    vectors: Matrix
    drifts: Matrix
    amounts: Vector
    widths: Vector
    slopes: Vector


@inlined
def rounded_payoff(swap: float, width: float, slope: float) -> tuple[float, float]:
    """Return an option's rounded payoff less `slope` times its swap, and the derivative of that to the swap."""
    share = min(max(0.5 + swap * (0.5 / width), 0.0), 1.0)
    return width * share * share + max(swap - width, 0.0) - slope * swap, share - slope


@kernel
def frozen_legs(rank: tuple[int, ...], terms: FormulaErrors, shocks: Matrix) -> Matrix:
    """Return each leg at its exercise date `[exercise, leg, lane]`, as a multiple of its value today.

    The length of `rank` is the number of factors, which the compiler thus knows.
    """
    legs = np.empty((len(terms.rows), 2, LANES))
    for e in range(len(terms.rows)):
        for leg in range(2):
            logs = legs[e, leg]
            logs[:] = terms.drifts[e, leg]
            for step in range(terms.rows[e]):
                vector = terms.vectors[step, e, leg]
                draws = shocks[step]
                for lane in range(LANES):
                    total = logs[lane]
                    for f in range(len(rank)):
                        total += vector[f] * draws[f, lane]
                    logs[lane] = total
            for lane in range(LANES):
                logs[lane] = exp(logs[lane])
    return legs


@kernel
def total_error(terms: FormulaErrors, swaps: Matrix, deflators: Matrix, legs: Matrix) -> float:
    """Return by how much the options on the simulated `swaps [exercise, lane]` exceed the frozen ones, over a block."""
    errors = np.zeros(LANES)
    for e in range(len(terms.rows)):
        amount = terms.amounts[e]
        width = terms.widths[e]
        slope = terms.slopes[e]
        floating = terms.values[e, 0]
        fixed = terms.values[e, 1]
        for lane in range(LANES):
            simulated = rounded_payoff(swaps[e, lane] * deflators[e, lane], width, slope)[0]
            frozen = rounded_payoff(floating * legs[e, 0, lane] - fixed * legs[e, 1, lane], width, slope)[0]
            errors[lane] += amount * (simulated - frozen)
    return lane_sum(errors)


@kernel
def pull_back_frozen(terms: FormulaErrors, legs: Matrix, shocks: Matrix) -> tuple[Matrix, Matrix]:
    """Return the derivatives of the frozen options' payoffs over a block to `terms.values` and `terms.vectors`."""
    by_value = np.empty(terms.values.shape)
    by_vector = np.zeros(terms.vectors.shape)
    weights = np.empty(LANES)
    products = np.empty(LANES)
    for e in range(len(terms.rows)):
        width = terms.widths[e]
        slope = terms.slopes[e]
        floating = terms.values[e, 0]
        fixed = terms.values[e, 1]
        for leg in range(2):
            amount = terms.amounts[e] * (1 - 2 * leg)
            for lane in range(LANES):
                swap = floating * legs[e, 0, lane] - fixed * legs[e, 1, lane]
                weights[lane] = amount * rounded_payoff(swap, width, slope)[1] * legs[e, leg, lane]
            by_value[e, leg] = lane_sum(weights)
            for step in range(terms.rows[e]):
                for f in range(shocks.shape[1]):
                    draws = shocks[step, f]
                    for lane in range(LANES):
                        products[lane] = weights[lane] * draws[lane]
                    moment = lane_sum(products) - by_value[e, leg] * terms.vectors[step, e, leg, f]
                    by_vector[step, e, leg, f] = terms.values[e, leg] * moment
    return by_value, by_vector

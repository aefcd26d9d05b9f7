"""At-the-money swaptions in the LMM, valued with the swap rate's weights frozen at today's curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfinv

from riskengine.arrays import Ints, Matrix, Vector, total_by
from riskengine.errors import EngineError
from riskengine.formulas.options import ROOT_TWO_PI
from riskengine.lmm.approximations import ForwardSwap
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.market.grid import overlaps
from riskengine.market.swap_values import SwapValues
from riskengine.settings import SwaptionFormula


@dataclass(frozen=True, slots=True, eq=False)
class Swaptions:
    """At-the-money swaptions, reduced to what their value in the LMM depends on. Indexing selects some of them.

    Attributes:
        expiries: The years to each expiry.
        shifted_rates: Each forward swap rate plus the model's shift, as a decimal.
        exposures: The frozen weights `[swaption, forward]`: derivatives of `ln(rate + shift)` to the yearly forwards'
            `ln(forward + shift)`.
    """

    expiries: Vector
    shifted_rates: Vector
    exposures: Matrix

    @classmethod
    def on(cls, legs: SwapValues, expiries: Vector, forwards: Vector, shift: float) -> "Swaptions":
        """Return options on swaps with real dates, as `by_formula` gives them with the refined weights."""
        return cls.by_formula(legs, expiries, forwards, shift, "refined_weights")

    @classmethod
    def by_formula(
        cls, legs: SwapValues, expiries: Vector, forwards: Vector, shift: float, formula: SwaptionFormula
    ) -> "Swaptions":
        """Return options on swaps with real dates, seen through the model's yearly forwards as a simulation sees them.

        Args:
            legs: The underlying swaps, valued on today's curve.
            expiries: The years to each option's expiry.
            forwards: The model's yearly forward rates, as decimals.
            shift: The model's shift, as a decimal.
            formula: "refined_weights" are the swap rate's exact derivatives. "constant_weights" hold the discount
                factors, as Rebonato's formula does.
        """
        count = len(forwards)
        owners = legs.swaps.owners
        if formula == "constant_weights":  # a period's forward moves its own coupon, and no discount factor
            exposures = (legs.paid + legs.floating) / legs.annuities[owners]
        else:
            exposures = legs.par_rate_exposures
        # A period covers what lies before its end, less what lies before its start: whole years, and part of the next.
        years = np.minimum(legs.times[:2].astype(np.int64), count - 1)
        cells = (owners * count + years).ravel()
        signed = np.stack([-exposures, exposures])
        whole, part = (
            total_by(cells, each.ravel(), legs.swaps.count * count).reshape(-1, count)
            for each in (signed, signed * (legs.times[:2] - years))
        )
        by_growth = part - whole.cumsum(axis=1)
        rates = legs.par_rates + shift
        return cls(expiries, rates, by_growth * growth_weights(forwards, 1.0, shift) / rates[:, None])

    def __getitem__(self, rows: Ints | slice) -> "Swaptions":
        return Swaptions(self.expiries[rows], self.shifted_rates[rows], self.exposures[rows])

    @classmethod
    def yearly(cls, forwards: Vector, expiries: Ints, tenors: Ints, shift: float = 0.0) -> "Swaptions":
        """Return options on swaps over the model's own years, with constant weights, as the literature has them.

        Args:
            forwards: The model's yearly forward rates, as decimals. Forward k fixes at year k.
            expiries: Each option's expiry, in whole years.
            tenors: Each swap's length, in whole years.
            shift: The model's shift, as a decimal.
        """
        exposures = np.zeros((len(expiries), len(forwards)))
        rates = np.empty(len(expiries))
        for row, (first, count) in enumerate(zip(expiries, tenors, strict=True)):
            swap = ForwardSwap(forwards[first : first + count], np.ones(count), shift)
            exposures[row, first : first + count] = swap.constant_weights
            rates[row] = swap.rate + shift
        return cls(expiries.astype(np.float64), rates, exposures)

    def on_whole_years(self, expiries: Ints, tenors: Ints) -> "Swaptions":
        """Return a copy that expires in exactly `expiries` years, and depends only on the next `tenors` forwards.

        The few days that real dates spill into other years are counted in each swap's own first and last year.
        """
        count = self.exposures.shape[1]
        years = np.clip(np.arange(count), expiries[:, None], (expiries + tenors - 1)[:, None])
        cells = np.arange(len(expiries))[:, None] * count + years
        exposures = total_by(cells.ravel(), self.exposures.ravel(), cells.size).reshape(cells.shape)
        return Swaptions(expiries.astype(np.float64), self.shifted_rates, exposures)

    def durations(self, times: Vector) -> Matrix:
        """Return the years `[swaption, cell]` that each option lives through in the cells with the edges `times`."""
        return overlaps(np.zeros(len(self.expiries)), self.expiries, times)

    def variances(self, model: LiborModel) -> Vector:
        """Return the total variance of each `ln(rate + shift)` up to its expiry, under a model."""
        return Valued(self, model.times, model.vectors).variances

    def normal_volatilities(self, variances: Vector) -> tuple[Vector, Vector, Vector]:
        """Convert total shifted Black variances into the normal volatilities that give the same prices.

        Returns:
            The volatilities, and their first and second derivatives to the variances.
        """
        scale = self.shifted_rates / np.sqrt(self.expiries)
        slope = scale * np.exp(-variances / 8) / (2 * np.sqrt(variances))
        return scale * ROOT_TWO_PI * erf(np.sqrt(variances / 8)), slope, -slope * (1 / 8 + 0.5 / variances)

    def black_variances(self, volatilities: Vector) -> Vector:
        """Convert normal volatilities into the total shifted Black variances that give the same prices.

        Raises:
            EngineError: If an option's price in annuities is not below its shifted rate.
        """
        prices = volatilities * np.sqrt(self.expiries) / (ROOT_TWO_PI * self.shifted_rates)
        if not (prices < 1).all():
            raise EngineError("an option is worth more than its shifted rate, which no LMM gives. Raise lmm.shift.")
        return 8 * erfinv(prices) ** 2


class Targets(NamedTuple):
    """What a model is fitted to: swaptions, and their at-the-money normal volatilities as decimals."""

    swaptions: Swaptions
    volatilities: Vector

    @classmethod
    def of_black(cls, swaptions: Swaptions, volatilities: Vector) -> "Targets":
        """Make targets from the swaptions' shifted Black volatilities."""
        return cls(swaptions, swaptions.normal_volatilities(volatilities**2 * swaptions.expiries)[0])

    @classmethod
    def join(cls, parts: Sequence["Targets"]) -> "Targets":
        """Put several sets of targets end to end."""
        columns = [
            (p.swaptions.expiries, p.swaptions.shifted_rates, p.swaptions.exposures, p.volatilities) for p in parts
        ]
        expiries, rates, exposures, volatilities = map(np.concatenate, zip(*columns, strict=True))
        return cls(Swaptions(expiries, rates, exposures), volatilities)

    def part(self, rows: slice) -> "Targets":
        """Return a slice of the targets."""
        return Targets(self.swaptions[rows], self.volatilities[rows])

    @property
    def variances(self) -> Vector:
        """The total shifted Black variance of each target."""
        return self.swaptions.black_variances(self.volatilities)


class Valued:
    """Swaptions valued under volatility vectors `[cell, forward, factor]`, in cells with the edges `times`.

    Attributes:
        variances: The total variance of each `ln(rate + shift)`.
        volatilities: The at-the-money normal volatilities.
        slopes: The derivative of each volatility to its variance.
        cells: The number of cells that begin before the last expiry. Later ones play no part.
        weighted: The swap rates' volatility vectors times the years spent in each cell, as `[swaption, factor x cell]`.
    """

    def __init__(self, swaptions: Swaptions, times: Vector, vectors: Matrix) -> None:
        self.swaptions = swaptions
        self.shape = vectors.shape
        cells = min(int(np.searchsorted(times, swaptions.expiries.max())), len(vectors))
        self.cells = cells
        # As `[swaption, factor, cell]`, so that each sum over forwards or swaptions is one large product of matrices.
        rates = swaptions.exposures @ vectors[:cells].transpose(1, 2, 0).reshape(self.shape[1], -1)
        durations = swaptions.durations(times[: cells + 1])[:, None]
        self.weighted = (rates.reshape(len(rates), -1, cells) * durations).reshape(rates.shape)
        self.variances = np.einsum("sk,sk->s", self.weighted, rates)
        self.volatilities, self.slopes, _ = swaptions.normal_volatilities(self.variances)

    def pull_back(self, by_volatility: Vector) -> Matrix:
        """Turn derivatives to the normal volatilities into derivatives `[cell, forward, factor]` to the vectors."""
        by_vector = np.zeros(self.shape)
        sums = 2 * (self.swaptions.exposures.T * (by_volatility * self.slopes)) @ self.weighted
        by_cell = sums.reshape(*self.shape[1:], -1).transpose(2, 0, 1)
        by_vector[: len(by_cell)] = by_cell
        return by_vector

"""Swaptions at the money in the LMM, with the swap rate's weights frozen at today's curve."""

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
    """Expiries in years, and `exposures [swaption, forward]`: derivatives of `ln(rate + shift)` to `ln(forward +
    shift)`.
    """

    expiries: Vector
    shifted_rates: Vector
    exposures: Matrix

    @classmethod
    def on(cls, legs: SwapValues, expiries: Vector, forwards: Vector, shift: float) -> "Swaptions":
        """On swaps with real dates, seen through the model's yearly forwards as a simulation would see them."""
        return cls.by_formula(legs, expiries, forwards, shift, "refined_weights")

    @classmethod
    def by_formula(
        cls, legs: SwapValues, expiries: Vector, forwards: Vector, shift: float, formula: SwaptionFormula
    ) -> "Swaptions":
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
        """On the model's own periods, with constant weights, as the literature has them."""
        exposures = np.zeros((len(expiries), len(forwards)))
        rates = np.empty(len(expiries))
        for row, (first, count) in enumerate(zip(expiries, tenors, strict=True)):
            swap = ForwardSwap(forwards[first : first + count], np.ones(count), shift)
            exposures[row, first : first + count] = swap.constant_weights
            rates[row] = swap.rate + shift
        return cls(expiries.astype(np.float64), rates, exposures)

    def on_whole_years(self, expiries: Ints, tenors: Ints) -> "Swaptions":
        """With the few days that real dates spill into other years counted in the swaps' own first and last."""
        count = self.exposures.shape[1]
        years = np.clip(np.arange(count), expiries[:, None], (expiries + tenors - 1)[:, None])
        cells = np.arange(len(expiries))[:, None] * count + years
        exposures = total_by(cells.ravel(), self.exposures.ravel(), cells.size).reshape(cells.shape)
        return Swaptions(expiries.astype(np.float64), self.shifted_rates, exposures)

    def durations(self, times: Vector) -> Matrix:
        """The years `[swaption, cell]` that each lives through."""
        return overlaps(np.zeros(len(self.expiries)), self.expiries, times)

    def variances(self, model: LiborModel) -> Vector:
        """Total variances of `ln(rate + shift)`."""
        return Valued(self, model.times, model.vectors).variances

    def normal_volatilities(self, variances: Vector) -> tuple[Vector, Vector, Vector]:
        """Those that give the shifted Black price of these variances, and their first two derivatives to them."""
        scale = self.shifted_rates / np.sqrt(self.expiries)
        slope = scale * np.exp(-variances / 8) / (2 * np.sqrt(variances))
        return scale * ROOT_TWO_PI * erf(np.sqrt(variances / 8)), slope, -slope * (1 / 8 + 0.5 / variances)

    def black_variances(self, volatilities: Vector) -> Vector:
        """The inverse of `normal_volatilities`."""
        prices = volatilities * np.sqrt(self.expiries) / (ROOT_TWO_PI * self.shifted_rates)
        if not (prices < 1).all():
            raise EngineError("an option is worth more than its shifted rate, which no LMM gives. Raise lmm.shift.")
        return 8 * erfinv(prices) ** 2


class Targets(NamedTuple):
    """What a model is fitted to: normal volatilities at the money."""

    swaptions: Swaptions
    volatilities: Vector

    @classmethod
    def of_black(cls, swaptions: Swaptions, volatilities: Vector) -> "Targets":
        return cls(swaptions, swaptions.normal_volatilities(volatilities**2 * swaptions.expiries)[0])

    @classmethod
    def join(cls, parts: Sequence["Targets"]) -> "Targets":
        columns = [
            (p.swaptions.expiries, p.swaptions.shifted_rates, p.swaptions.exposures, p.volatilities) for p in parts
        ]
        expiries, rates, exposures, volatilities = map(np.concatenate, zip(*columns, strict=True))
        return cls(Swaptions(expiries, rates, exposures), volatilities)

    def part(self, rows: slice) -> "Targets":
        return Targets(self.swaptions[rows], self.volatilities[rows])

    @property
    def variances(self) -> Vector:
        return self.swaptions.black_variances(self.volatilities)


class Valued:
    """Swaptions under volatility vectors `[cell, forward, factor]`."""

    def __init__(self, swaptions: Swaptions, times: Vector, vectors: Matrix) -> None:
        self.swaptions = swaptions
        self.shape = vectors.shape
        cells = self.cells = min(
            int(np.searchsorted(times, swaptions.expiries.max())), len(vectors)
        )  # later ones play no part
        # As `[swaption, factor, cell]`, so that each sum over forwards or swaptions is one large product of matrices.
        rates = swaptions.exposures @ vectors[:cells].transpose(1, 2, 0).reshape(self.shape[1], -1)
        durations = swaptions.durations(times[: cells + 1])[:, None]
        self.weighted = (rates.reshape(len(rates), -1, cells) * durations).reshape(rates.shape)
        self.variances = np.einsum("sk,sk->s", self.weighted, rates)
        self.volatilities, self.slopes, _ = swaptions.normal_volatilities(self.variances)

    def pull_back(self, by_volatility: Vector) -> Matrix:
        """Turn derivatives to the normal volatilities into derivatives to the vectors."""
        by_vector = np.zeros(self.shape)
        sums = 2 * (self.swaptions.exposures.T * (by_volatility * self.slopes)) @ self.weighted
        by_cell = sums.reshape(*self.shape[1:], -1).transpose(2, 0, 1)
        by_vector[: len(by_cell)] = by_cell
        return by_vector

"""Swaptions at the money in the LMM, with the swap rate's weights frozen at today's curve."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from riskengine.arrays import Ints, Matrix, Vector, total_by
from riskengine.formulas.options import ROOT_TWO_PI
from riskengine.lmm.model import LiborModel, growth_weights, overlaps
from riskengine.market.legs import Legs


@dataclass(frozen=True, slots=True, eq=False)
class Swaptions:
    """Expiries in years, and `exposures [swaption, forward]`: derivatives of `ln(rate + shift)` to `ln(forward +
    shift)`.
    """

    expiries: Vector
    shifted_rates: Vector
    exposures: Matrix

    @classmethod
    def on(cls, legs: Legs, expiries: Vector, forwards: Vector, shift: float) -> "Swaptions":
        """On swaps with real dates, seen through the model's yearly forwards as a simulation would see them."""
        count, owners, exposures = len(forwards), legs.coupons.owners, legs.par_rate_exposures
        # A period covers what lies before its end, less what lies before its start: whole years, and part of the next.
        years = np.minimum(legs.times[:2].astype(np.int64), count - 1)
        cells, signed = (owners * count + years).ravel(), np.stack([-exposures, exposures])
        whole, part = (
            total_by(cells, each.ravel(), legs.coupons.count * count).reshape(-1, count)
            for each in (signed, signed * (legs.times[:2] - years))
        )
        by_growth = part - whole.cumsum(axis=1)
        rates = legs.par_rates + shift
        return cls(expiries, rates, by_growth * growth_weights(forwards, 1.0, shift) / rates[:, None])

    def __getitem__(self, rows: Ints) -> "Swaptions":
        return Swaptions(self.expiries[rows], self.shifted_rates[rows], self.exposures[rows])

    def durations(self, times: Vector) -> Matrix:
        """The years `[swaption, cell]` that each lives through."""
        return overlaps(np.zeros(len(self.expiries)), self.expiries, times)

    def variances(self, model: LiborModel) -> Vector:
        """Total variances of `ln(rate + shift)`."""
        vectors = self.exposures @ (model.volatilities[:, :, None] * model.factors)
        return (self.durations(model.times).T * (vectors**2).sum(axis=2)).sum(axis=0)

    def normal_volatilities(self, variances: Vector) -> tuple[Vector, Vector, Vector]:
        """Those that give the shifted Black price of these variances, and their first two derivatives to them."""
        scale = self.shifted_rates / np.sqrt(self.expiries)
        slope = scale * np.exp(-variances / 8) / (2 * np.sqrt(variances))
        return scale * ROOT_TWO_PI * erf(np.sqrt(variances / 8)), slope, -slope * (1 / 8 + 0.5 / variances)

"""Coupons that accrue on the days when a rate is inside a range, given that rate at each end of their periods."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.compiling import LANES, kernel, lane_sum
from riskengine.simulation.elementary import EXP_LIMIT, exp, normal_cdf
from riskengine.simulation.strip import Strip

# Each day's rate is blurred by about a basis point. Without that, a path's value would jump, and have no derivative.
_BLUR_IN_LOGS = 0.002
_BLUR = 1.2e-4


@dataclass(frozen=True, eq=False)
class RangeStrip(Strip):
    """Coupon i + 1 pays for the days between rates i and i + 1. Arrays are `[period, day]`, or have one entry a period.

    A day lies `places` of the way between them, and is `weights` of its period, of which `seen` is already in range.
    With `in_logs`, the logarithm of the shifted rate follows a Brownian bridge with the period's `variances`, and is
    moved by `drifts`. Without, the rate is interpolated. The coupon's rate is `slopes` times rate i plus `levels`.
    """

    places: Matrix
    weights: Matrix
    seen: Vector
    slopes: Vector
    levels: Vector
    lower: float
    upper: float
    in_logs: bool
    variances: Vector
    drifts: Matrix

    def amounts(self, rates: Matrix) -> Matrix:
        return np.vstack([np.zeros(LANES), self._coupons(rates) * self._shares(rates)])

    def by_rate(self, rates: Matrix, by_amount: Matrix) -> Matrix:
        return self._adjoint(rates, by_amount)[0]

    def pull_back(self, paths: Matrix, seeds: Matrix) -> Vector:
        """The strip's terms, then the drifts and the variances."""
        own: list[Vector] = []

        def by_rate(rates: Matrix, by_amount: Matrix) -> Matrix:
            result, *others = self._adjoint(rates, by_amount)
            own.extend(each.ravel() for each in others)
            return result

        return np.concatenate([self.pull_back_with(by_rate, paths, seeds), *own])

    def _coupons(self, rates: Matrix) -> Matrix:
        return self.slopes[:, None] * rates[:-1] + self.levels[:, None]

    def _scaled(self, rates: Matrix) -> tuple[Matrix, float, float, Matrix]:
        """The rates, the range's ends and each day's deviation, in logarithms or not."""
        if not self.in_logs:
            return rates, max(self.lower, -EXP_LIMIT), min(self.upper, EXP_LIMIT), np.full(self.places.shape, _BLUR)
        shift = self.dynamics.shift
        bridge = self.variances[:, None] * self.places * (1 - self.places)
        lower, upper = np.log(np.clip(np.array([self.lower, self.upper]) + shift, 1e-100, 1e100))
        return np.log(np.maximum(rates + shift, 1e-12)), lower, upper, np.sqrt(bridge + _BLUR_IN_LOGS**2)

    def _shares(self, rates: Matrix) -> Matrix:
        return self.seen[:, None] + _shares(*self._scaled(rates), self.places, self.weights, self.drifts)

    def _adjoint(self, rates: Matrix, by_amount: Matrix) -> tuple[Matrix, Matrix, Vector]:
        scaled = self._scaled(rates)
        by_share = by_amount[1:] * self._coupons(rates)
        by_rate, by_drift, by_deviation = _pull_back(*scaled, self.places, self.weights, self.drifts, by_share)
        by_rate *= np.exp(-scaled[0]) if self.in_logs else 1.0
        if self.slopes.any():
            by_rate[:-1] += by_amount[1:] * self.slopes[:, None] * self._shares(rates)
        by_variance = (by_deviation * self.places * (1 - self.places) / (2 * scaled[3])).sum(axis=1)
        return by_rate, by_drift, by_variance * self.in_logs


@kernel
def _shares(
    rates: Matrix, lower: float, upper: float, deviations: Matrix, places: Matrix, weights: Matrix, drifts: Matrix
) -> Matrix:
    shares = np.zeros((len(places), LANES))
    for i in range(len(places)):
        left = rates[i]
        right = rates[i + 1]
        share = shares[i]
        for day in np.flatnonzero(weights[i]):
            place = places[i, day]
            weight = weights[i, day]
            scale = 1.0 / deviations[i, day]
            drift = drifts[i, day]
            for lane in range(LANES):
                mean = left[lane] + place * (right[lane] - left[lane]) + drift
                share[lane] += weight * (normal_cdf((upper - mean) * scale) - normal_cdf((lower - mean) * scale))
    return shares


@kernel
def _pull_back(
    rates: Matrix, lower: float, upper: float, deviations: Matrix, places: Matrix, weights: Matrix, drifts: Matrix,
    by_share: Matrix,
) -> tuple[Matrix, Matrix, Matrix]:  # fmt: skip
    by_rate = np.zeros(rates.shape)
    by_drift = np.zeros(places.shape)
    by_deviation = np.zeros(places.shape)
    by_mean = np.empty(LANES)
    by_width = np.empty(LANES)
    for i in range(len(places)):
        left = rates[i]
        right = rates[i + 1]
        by_left = by_rate[i]
        by_right = by_rate[i + 1]
        seed = by_share[i]
        for day in np.flatnonzero(weights[i]):
            place = places[i, day]
            scale = 1.0 / deviations[i, day]
            drift = drifts[i, day]
            size = weights[i, day] * scale * 0.3989422804014327
            for lane in range(LANES):
                mean = left[lane] + place * (right[lane] - left[lane]) + drift
                high = min(max((upper - mean) * scale, -20.0), 20.0)
                low = min(max((lower - mean) * scale, -20.0), 20.0)
                above = exp(-0.5 * high * high)
                below = exp(-0.5 * low * low)
                by_mean[lane] = size * seed[lane] * (below - above)
                by_width[lane] = size * seed[lane] * (low * below - high * above)
            for lane in range(LANES):
                by_left[lane] += (1.0 - place) * by_mean[lane]
                by_right[lane] += place * by_mean[lane]
            by_drift[i, day] = lane_sum(by_mean)
            by_deviation[i, day] = lane_sum(by_width)
    return by_rate, by_drift, by_deviation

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
    """The coupons of a range accrual. Period i lies between rates i and i + 1, and coupon i + 1 pays for it.

    Coupon 0 pays nothing. The vectors below have one entry a period, and the matrices are `[period, day]`.

    Attributes:
        positions: How far each day lies from its period's first rate to its second, from 0 to 1.
        weights: Each day's share of its period. It is zero for past days and for padding.
        accrued: The share of each period that past days have spent in the range.
        coupon_gearings: The multiple of rate i in the coupon rate of period i.
        coupon_spreads: The decimal rate that is added to that.
        lower: The lower end of the range, as a decimal rate.
        upper: The upper end of the range.
        in_logs: If true, the logarithm of the shifted rate follows a Brownian bridge between the period's two rates. If
            false, the rate is interpolated linearly.
        variances: The variance of that logarithm over each whole period.
        drifts: The amount by which each day's mean is moved off the line between the two ends.
    """

    positions: Matrix
    weights: Matrix
    accrued: Vector
    coupon_gearings: Vector
    coupon_spreads: Vector
    lower: float
    upper: float
    in_logs: bool
    variances: Vector
    drifts: Matrix

    def amounts(self, rates: Matrix) -> Matrix:
        """Return the amounts `[coupon, lane]`: each coupon's rate times its expected share of days in range."""
        return np.vstack([np.zeros(LANES), self._coupons(rates) * self._shares(rates)])

    def by_rate(self, rates: Matrix, by_amount: Matrix) -> Matrix:
        """Turn derivatives to the amounts into derivatives to the rates. All three arrays are `[coupon, lane]`."""
        return self._adjoint(rates, by_amount)[0]

    def pull_back(self, paths: Matrix, shocks: Matrix, seeds: Matrix) -> Vector:
        """Return what `Strip.pull_back` does, then the derivatives to `drifts`, flattened, and to `variances`."""
        own: list[Vector] = []

        def by_rate(rates: Matrix, by_amount: Matrix) -> Matrix:
            result, *others = self._adjoint(rates, by_amount)
            own.extend(each.ravel() for each in others)
            return result

        return np.concatenate([self.pull_back_with(by_rate, paths, seeds), *own])

    def _coupons(self, rates: Matrix) -> Matrix:
        return self.coupon_gearings[:, None] * rates[:-1] + self.coupon_spreads[:, None]

    def _scaled(self, rates: Matrix) -> tuple[Matrix, float, float, Matrix]:
        """Return the rates, the two ends of the range and each day's standard deviation, in logarithms if `in_logs`."""
        if not self.in_logs:
            return rates, max(self.lower, -EXP_LIMIT), min(self.upper, EXP_LIMIT), np.full(self.positions.shape, _BLUR)
        shift = self.dynamics.shift
        bridge = self.variances[:, None] * self.positions * (1 - self.positions)
        lower, upper = np.log(np.clip(np.array([self.lower, self.upper]) + shift, 1e-100, 1e100))
        return np.log(np.maximum(rates + shift, 1e-12)), lower, upper, np.sqrt(bridge + _BLUR_IN_LOGS**2)

    def _shares(self, rates: Matrix) -> Matrix:
        """Return the expected share `[period, lane]` of each period's days in the range, past days included."""
        return self.accrued[:, None] + _shares(*self._scaled(rates), self.positions, self.weights, self.drifts)

    def _adjoint(self, rates: Matrix, by_amount: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """Turn derivatives to the amounts into derivatives to the rates, the drifts and the variances."""
        scaled = self._scaled(rates)
        by_share = by_amount[1:] * self._coupons(rates)
        by_rate, by_drift, by_deviation = _pull_back(*scaled, self.positions, self.weights, self.drifts, by_share)
        by_rate *= np.exp(-scaled[0]) if self.in_logs else 1.0
        if self.coupon_gearings.any():
            by_rate[:-1] += by_amount[1:] * self.coupon_gearings[:, None] * self._shares(rates)
        by_variance = (by_deviation * self.positions * (1 - self.positions) / (2 * scaled[3])).sum(axis=1)
        return by_rate, by_drift, by_variance * self.in_logs


@kernel
def _shares(
    rates: Matrix, lower: float, upper: float, deviations: Matrix, positions: Matrix, weights: Matrix, drifts: Matrix
) -> Matrix:
    shares = np.zeros((len(positions), LANES))
    for i in range(len(positions)):
        left = rates[i]
        right = rates[i + 1]
        share = shares[i]
        for day in np.flatnonzero(weights[i]):
            position = positions[i, day]
            weight = weights[i, day]
            scale = 1.0 / deviations[i, day]
            drift = drifts[i, day]
            for lane in range(LANES):
                mean = left[lane] + position * (right[lane] - left[lane]) + drift
                share[lane] += weight * (normal_cdf((upper - mean) * scale) - normal_cdf((lower - mean) * scale))
    return shares


@kernel
def _pull_back(
    rates: Matrix, lower: float, upper: float, deviations: Matrix, positions: Matrix, weights: Matrix, drifts: Matrix,
    by_share: Matrix,
) -> tuple[Matrix, Matrix, Matrix]:  # fmt: skip
    by_rate = np.zeros(rates.shape)
    by_drift = np.zeros(positions.shape)
    by_deviation = np.zeros(positions.shape)
    by_mean = np.empty(LANES)
    by_width = np.empty(LANES)
    for i in range(len(positions)):
        left = rates[i]
        right = rates[i + 1]
        by_left = by_rate[i]
        by_right = by_rate[i + 1]
        seed = by_share[i]
        for day in np.flatnonzero(weights[i]):
            position = positions[i, day]
            scale = 1.0 / deviations[i, day]
            drift = drifts[i, day]
            size = weights[i, day] * scale * 0.3989422804014327
            for lane in range(LANES):
                mean = left[lane] + position * (right[lane] - left[lane]) + drift
                high = min(max((upper - mean) * scale, -20.0), 20.0)
                low = min(max((lower - mean) * scale, -20.0), 20.0)
                above = exp(-0.5 * high * high)
                below = exp(-0.5 * low * low)
                by_mean[lane] = size * seed[lane] * (below - above)
                by_width[lane] = size * seed[lane] * (low * below - high * above)
            for lane in range(LANES):
                by_left[lane] += (1.0 - position) * by_mean[lane]
                by_right[lane] += position * by_mean[lane]
            by_drift[i, day] = lane_sum(by_mean)
            by_deviation[i, day] = lane_sum(by_width)
    return by_rate, by_drift, by_deviation

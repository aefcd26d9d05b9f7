"""Normal caplet volatilities: constant in time within each segment, and linear between its strikes."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import sparse

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.dates.calendar import years_from
from riskengine.dates.periods import RatePeriods
from riskengine.market.grid import bracket, overlaps


def caplet_times(coupons: RatePeriods, day: date) -> Vector:
    """Return the years of variance that are left on `day` in each period's rate, or zero once the rate is known.

    A term rate moves until its fixing. A compounded rate moves on through its period, less and less, as Lyashenko and
    Mercurio describe.
    """
    if coupons.is_term:
        return np.maximum(years_from(day, coupons.fixings), 0)
    starts = years_from(day, coupons.rate_starts)
    ends = years_from(day, coupons.rate_ends)
    return np.maximum(starts, 0) + np.clip(ends, 0, ends - starts) ** 3 / (3 * (ends - starts) ** 2)


def caplet_spans(coupons: RatePeriods, day: date) -> Matrix:
    """Return the years `[2, caplet]` from `day` to the start and the end of what is left of each period.

    What is left counts as one day at least.
    """
    first, last = (coupons.starts, coupons.ends) if coupons.is_term else (coupons.rate_starts, coupons.rate_ends)
    starts = np.maximum(years_from(day, first), 0)
    return np.stack([starts, np.maximum(years_from(day, last), starts + 1 / 365)])


@dataclass(frozen=True, slots=True, eq=False)
class CapletSurface:
    """Normal caplet volatilities by time and strike. Time is cut into segments, each with knots at its own strikes.

    A caplet takes the mean of the segments that its period overlaps. Beyond the last segment and the outer strikes,
    volatility is flat.

    Attributes:
        edges: The segments' boundaries in years. Segment m lies between edges m and m + 1.
        offsets: Segment m has the knots from `offsets[m]` to `offsets[m + 1] - 1`.
        strikes: Each knot's strike, as a decimal. They rise within a segment.
        values: Each knot's normal volatility, as a decimal.
    """

    edges: Vector
    offsets: Ints
    strikes: Vector
    values: Vector

    def volatilities(self, spans: Matrix, strikes: Vector) -> Vector:
        """Return the normal volatility of each caplet, given the `caplet_spans` `[2, caplet]` and each one's strike."""
        total = np.zeros(len(strikes))
        for rows, shares, knots in self._segments(spans):
            total[rows] += shares * np.interp(strikes[rows], self.strikes[knots], self.values[knots])
        return total

    def weights(self, spans: Matrix, strikes: Vector) -> sparse.csr_array:
        """Return the Jacobian `[caplet, 2 knots]` of `volatilities`: to the knots' values, then to their strikes."""
        entries = [(np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))]
        for rows, shares, knots in self._segments(spans):
            axis = self.strikes[knots]
            values = self.values[knots]
            pairs, weights = bracket(axis, strikes[rows])
            by_strike = np.append(np.diff(values) / np.diff(axis), 0)[pairs[:, 0]] * (strikes[rows] >= axis[0])
            columns = (knots.start + pairs).ravel()
            weights = weights * shares[:, None]
            entries.append((weights.ravel(), rows.repeat(2), columns))
            entries.append(((-by_strike[:, None] * weights).ravel(), rows.repeat(2), columns + len(self.values)))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, (rows, columns)), shape=(len(strikes), 2 * len(self.values)))

    def _segments(self, spans: Matrix) -> list[tuple[Ints, Vector, slice]]:
        """List, for each segment in use, the caplets that overlap it, its share of each one's period, and its knots."""
        shares = overlaps(spans[0], spans[1], self.edges) / (spans[1] - spans[0])[:, None]
        rows = [np.flatnonzero(column) for column in shares.T]
        return [(each, shares[each, m], slice(*self.offsets[m : m + 2])) for m, each in enumerate(rows) if len(each)]

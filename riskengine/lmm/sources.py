"""The sources that turn a date's at-the-money volatilities into the targets of a fit.

Each also gives its targets on a nearby curve with the volatilities held, which the sensitivities need.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Protocol

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.caching import cached_property
from riskengine.dates.calendar import add_months
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps, standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.lmm.annualisation import annualise, rate_shares
from riskengine.lmm.correlation import yearly_forwards
from riskengine.lmm.levels import AtmVolatilities
from riskengine.lmm.piecewise import caplet_expiries
from riskengine.lmm.smoothing import Points, form, form_jacobian, smooth, smoothing_slopes
from riskengine.lmm.swaptions import Swaptions, Targets
from riskengine.market.caplet_surface import caplet_times
from riskengine.market.curve import Curve
from riskengine.market.grid import fill
from riskengine.market.swap_values import SwapValues
from riskengine.settings import SwaptionFormula


class TargetSource(Protocol):
    """A way of deriving a fit's targets from a date's at-the-money volatilities."""

    def on(self, curve: Curve) -> Targets:
        """Return the targets on the date's curve or a nearby one, with the at-the-money normal volatilities held."""

    @property
    def by_atm(self) -> Matrix:
        """The derivatives `[target, value]` of the targets' volatilities to `AtmVolatilities.values`."""


class Frame:
    """A date's at-the-money volatilities, and the terms on which a model of yearly forwards sees their swaps.

    Attributes:
        atm: The volatilities, with their index and curve.
        count: The number of yearly forwards.
        shift: The model's shift, as a decimal.
        formula: The weights with which swaptions are valued, as in `lmm.swaption_formula`.
    """

    def __init__(self, atm: AtmVolatilities, count: int, shift: float, formula: SwaptionFormula) -> None:
        self.atm = atm
        self.count = count
        self.shift = shift
        self.formula = formula

    def swaptions(self, coupons: StandardSwaps, expiries: Vector, curve: Curve) -> Swaptions:
        """Return options on these swaps with their real dates, which expire in `expiries` years, on a curve."""
        forwards = yearly_forwards(curve, self.count)
        return Swaptions.by_formula(SwapValues(coupons, curve), expiries, forwards, self.shift, self.formula)

    def whole_years(self, expiries: Ints, tenors: Ints, curve: Curve) -> Swaptions:
        """Return the index's swaptions of these expiries and tenors, each counted as lying on the model's own years."""
        coupons = _yearly_swaps(self.atm.index, curve.day, tuple(expiries.tolist()), tuple(tenors.tolist()))
        return self.swaptions(coupons, expiries.astype(np.float64), curve).on_whole_years(expiries, tenors)

    def interpolation_weights(self, expiries: Ints, tenors: Ints) -> Matrix:
        """Return the weights `[point, value]` on `atm.values` that interpolate the cube at whole expiries and tenors.

        Only the nodes in `atm.nodes` have weight. Without a cube it raises `EngineError`.
        """
        atm = self.atm
        cube = self.atm.cube
        if cube is None:
            raise EngineError("this calibration needs swaption volatilities.")
        times = atm.curve.times(_expiry_dates(atm.index, atm.curve.day, expiries))
        filling = fill(cube.expiry_axis, cube.tenor_axis, np.isin(np.arange(cube.grid.size), atm.nodes))
        weights = (cube.weights(times, tenors.astype(np.float64)) @ filling).toarray()[:, atm.nodes]
        return np.pad(weights, ((0, 0), (0, len(atm.values) - len(atm.nodes))))


def _expiry_dates(index: RateIndex, day: date, years: Ints) -> Vector:
    return index.calendar.adjust(add_months(day, 12 * years))


@lru_cache(maxsize=16)
def _yearly_swaps(index: RateIndex, day: date, expiries: tuple[int, ...], tenors: tuple[int, ...]) -> StandardSwaps:
    starts = index.spot_dates(_expiry_dates(index, day, np.array(expiries)))
    return standard_swaps(index, starts, [Tenor(12 * tenor, "M") for tenor in tenors])


class QuotedTargets:
    """A `TargetSource` of the given `rows` of the at-the-money volatilities, unchanged and on their real dates.

    A caplet counts as a swaption on one period.
    """

    def __init__(self, frame: Frame, rows: Ints) -> None:
        self.frame = frame
        self.rows = rows

    def on(self, curve: Curve) -> Targets:
        """Return the chosen swaptions and caplets on a curve, with their normal volatilities."""
        atm = self.frame.atm
        parts = []
        split = len(atm.nodes)
        if atm.cube:
            swaptions = self.frame.swaptions(atm.cube.grid.swaps, atm.cube.grid.times, curve)
            parts.append(Targets(swaptions[atm.nodes], atm.values[:split]))
        if atm.periods and self.rows.max() >= split:
            caplets = self.frame.swaptions(atm.periods, caplet_times(atm.periods, curve.day), curve)
            parts.append(Targets(caplets, atm.values[split:]))
        swaptions, volatilities = Targets.join(parts)
        return Targets(swaptions[self.rows], volatilities[self.rows])

    @property
    def by_atm(self) -> Matrix:
        """The derivatives `[target, value]` to the at-the-money volatilities: one for a target's own, or else zero."""
        return np.eye(len(self.frame.atm.values))[self.rows]


class InterpolatedTargets:
    """A `TargetSource` of swaptions whose expiries and tenors are whole years, interpolated in the cube."""

    def __init__(self, frame: Frame, expiries: Ints, tenors: Ints) -> None:
        self.frame = frame
        self.expiries = expiries
        self.tenors = tenors
        self.by_atm = frame.interpolation_weights(expiries, tenors)

    def on(self, curve: Curve) -> Targets:
        """Return the swaptions on a curve, with their interpolated normal volatilities."""
        return Targets(self.frame.whole_years(self.expiries, self.tenors, curve), self.by_atm @ self.frame.atm.values)


class YearlyCaplets:
    """A `TargetSource` of one caplet for each yearly forward, as a one-year swaption.

    As far as the caps reach, a year's caplets are annualised with `correlation` between any two of them. Beyond that,
    the volatility changes from year to year as that of the one-year swaptions does, or with no swaptions the last year
    of caplets carries on. Forward 0 takes the mean of the first year's caplets, weighted by their vegas, or else the
    swaption that expires in a year.
    """

    def __init__(self, frame: Frame, correlation: float) -> None:
        atm = frame.atm
        self.frame = frame
        self.correlation = correlation
        self.years = np.arange(1, frame.count)
        self.rows = np.empty((0, 1), dtype=np.int64)
        if atm.periods:
            middles = atm.curve.times(atm.periods.starts) + atm.periods.accruals / 2
            size = round(1 / atm.index.for_caps.float_frequency.years)
            first = int(np.searchsorted(middles, 1))
            self.rows = first + np.arange((len(middles) - first) // size * size).reshape(-1, size)[: len(self.years)]
        if len(self.rows) and not atm.cube:
            self.rows = self.rows[np.minimum(self.years, len(self.rows)) - 1]
        self._first = (
            self._first_year() if atm.periods else frame.interpolation_weights(*np.ones((2, 1), dtype=np.int64))
        )
        known = len(self.rows)
        rest = self.years[len(self.rows) :]
        self._others = (
            frame.interpolation_weights(rest, np.ones_like(rest)) if len(rest) else np.empty((0, len(atm.values)))
        )
        # The volatilities from year 1 on are `_carried` times the annualised caplets, plus `_others` times the values.
        self._carried = np.eye(known)[[*range(known), *[-1] * len(rest)]] if known else np.empty((len(rest), 0))
        if known and len(rest):
            self._others -= frame.interpolation_weights(np.array([known]), np.array([1]))
        self._others = np.pad(self._others, ((known, 0), (0, 0)))

    def on(self, curve: Curve) -> Targets:
        """Return each forward's caplet on a curve, with its normal volatility."""
        values = self.frame.atm.values
        years = np.arange(self.frame.count)
        swaptions = replace(
            self.frame.whole_years(years, np.ones_like(years), curve), expiries=caplet_expiries(len(years))
        )
        annual = annualise(self.parts(curve), self.correlation)
        return Targets(swaptions, np.append(self._first @ values, self._carried @ annual + self._others @ values))

    def _first_year(self) -> Matrix:
        """Return the weights `[1, value]` on the at-the-money volatilities that give forward 0 its volatility."""
        atm = self.frame.atm
        periods = self.frame.atm.periods
        assert periods is not None
        weights = np.sqrt(caplet_times(periods, atm.curve.day)) * (atm.curve.times(periods.starts) < 0.95)
        weights[0] += not weights.any()
        return np.append(np.zeros(len(atm.nodes)), weights / weights.sum())[None]

    def parts(self, curve: Curve) -> Matrix:
        """Return each caplet's part `[year, period]` in its year's volatility, from year 1 on, for `annualise`."""
        atm = self.frame.atm
        if atm.periods is None:
            return np.empty((0, 1))
        forwards = SwapValues(atm.periods, curve).par_rates[self.rows]
        accruals = atm.periods.accruals[self.rows]
        years = self.years[: len(self.rows)]
        swaps = _yearly_swaps(atm.index, curve.day, tuple(years.tolist()), (1,) * len(years)) if len(years) else None
        day_counts = swaps.total(swaps.accruals) / swaps.total(swaps.fixed_accruals) if swaps else np.empty(0)
        return rate_shares(forwards, accruals) * day_counts[:, None] * atm.values[len(atm.nodes) + self.rows]

    @property
    def by_atm(self) -> Matrix:
        """The derivatives `[forward, value]` of the yearly caplets' volatilities to the at-the-money ones."""
        atm = self.frame.atm
        parts = self.parts(self.frame.atm.curve)
        rho = self.correlation
        own = np.zeros((len(parts), len(atm.values)))
        columns = len(atm.nodes) + self.rows
        by_part = (rho * parts.sum(axis=1, keepdims=True) + (1 - rho) * parts) / annualise(parts, rho)[:, None]
        np.put_along_axis(own, columns, by_part * parts / atm.values[columns], axis=1)
        return np.vstack([self._first, self._carried @ own + self._others])


class SmoothedTargets:
    """A `TargetSource` of swaptions on whole years, from the smooth form through historical volatilities and quotes.

    Args:
        frame: The date's at-the-money volatilities, whose swaptions are the quotes.
        expiries: The targets' expiries, in whole years.
        tenors: The targets' tenors, in whole years.
        history: The historical shifted Black volatilities.
        anchor: The parameters of the form that its fit stays near.
        weight: The weight of a quote, where a historical volatility has one.

    Raises:
        EngineError: If there are no swaption quotes, or the fitted form is not positive at every target.
    """

    def __init__(
        self, frame: Frame, expiries: Ints, tenors: Ints, history: Points, anchor: Vector, weight: float
    ) -> None:
        atm = frame.atm
        self.frame = frame
        self.expiries = expiries
        self.tenors = tenors
        self.anchor = anchor
        if atm.cube is None:
            raise EngineError("this calibration needs swaption volatilities.")
        self.quoted = QuotedTargets(frame, np.arange(len(atm.nodes)))
        grid = atm.cube.grid
        places = grid.times[atm.nodes], grid.tenor_axis[atm.nodes % len(grid.tenors)]
        self.black = _black(self.quoted.on(atm.curve))
        self.points = history.with_quotes(Points(*places, self.black, np.full(len(self.black), weight)))
        self.x = smooth(self.points, anchor)
        self.values = form(self.x, expiries.astype(np.float64), tenors.astype(np.float64))
        if not (self.values > 0).all():
            raise EngineError("the smoothed swaption matrix is not positive everywhere.")

    def on(self, curve: Curve) -> Targets:
        """Return the smoothed swaptions on a curve. On a moved curve, the form follows the quotes to first order."""
        values = self.values
        if curve is not self.frame.atm.curve:
            values = values + self._by_quote @ (_black(self.quoted.on(curve)) - self.black)
        return Targets.of_black(self.frame.whole_years(self.expiries, self.tenors, curve), values)

    @property
    def by_atm(self) -> Matrix:
        """The derivatives `[target, value]` of the smoothed normal volatilities to the at-the-money ones."""
        curve = self.frame.atm.curve
        own, quoted = (_normal_per_black(targets) for targets in (self.on(curve), self.quoted.on(curve)))
        return own[:, None] * self._by_quote / quoted @ self.quoted.by_atm

    @cached_property
    def _by_quote(self) -> Matrix:
        """The derivatives `[target, quote]` of the form's values to the quotes' shifted Black volatilities."""
        by_parameter = form_jacobian(self.x, self.expiries.astype(np.float64), self.tenors.astype(np.float64))
        return by_parameter @ smoothing_slopes(self.points, self.anchor, self.x)[:, -len(self.black) :]


def _black(targets: Targets) -> Vector:
    """Return the targets' shifted Black volatilities."""
    return np.sqrt(targets.variances / targets.swaptions.expiries)


def _normal_per_black(targets: Targets) -> Vector:
    """Return the derivative of each target's normal volatility to its shifted Black volatility."""
    return (
        targets.swaptions.normal_volatilities(targets.variances)[1] * 2 * _black(targets) * targets.swaptions.expiries
    )


class JoinedTargets:
    """A `TargetSource` that puts the targets of several sources end to end."""

    def __init__(self, sources: Sequence[TargetSource]) -> None:
        self.sources = sources

    def on(self, curve: Curve) -> Targets:
        """Return every source's targets on a curve, in the order of the sources."""
        return Targets.join([source.on(curve) for source in self.sources])

    @property
    def by_atm(self) -> Matrix:
        """The derivatives `[target, value]` of all the sources' targets to the at-the-money volatilities."""
        return np.vstack([source.by_atm for source in self.sources])

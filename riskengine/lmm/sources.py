"""From a date's levels to the targets of a fit. Each source also gives them on a nearby curve, with the levels held."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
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
    def on(self, curve: Curve) -> Targets: ...

    @property
    def by_level(self) -> Matrix:
        """Derivatives `[target, level]` of the volatilities."""


class Frame:
    """The levels, as a model of `count` yearly forwards with this shift sees them."""

    def __init__(self, levels: AtmVolatilities, count: int, shift: float, formula: SwaptionFormula) -> None:
        self.atm = levels
        self.count = count
        self.shift = shift
        self.formula = formula

    def swaptions(self, coupons: StandardSwaps, expiries: Vector, curve: Curve) -> Swaptions:
        forwards = yearly_forwards(curve, self.count)
        return Swaptions.by_formula(SwapValues(coupons, curve), expiries, forwards, self.shift, self.formula)

    def whole_years(self, expiries: Ints, tenors: Ints, curve: Curve) -> Swaptions:
        coupons = _yearly_swaps(self.atm.index, curve.day, tuple(expiries.tolist()), tuple(tenors.tolist()))
        return self.swaptions(coupons, expiries.astype(np.float64), curve).on_whole_years(expiries, tenors)

    def interpolating(self, expiries: Ints, tenors: Ints) -> Matrix:
        """Weights `[point, level]` of the cube's levels."""
        levels = self.atm
        cube = self.atm.cube
        if cube is None:
            raise EngineError("this calibration needs swaption volatilities.")
        times = levels.curve.times(_expiry_dates(levels.index, levels.curve.day, expiries))
        filling = fill(cube.expiry_axis, cube.tenor_axis, np.isin(np.arange(cube.grid.size), levels.nodes))
        weights = (cube.weights(times, tenors.astype(np.float64)) @ filling).toarray()[:, levels.nodes]
        return np.pad(weights, ((0, 0), (0, len(levels.values) - len(levels.nodes))))


def _expiry_dates(index: RateIndex, day: date, years: Ints) -> Vector:
    return index.calendar.adjust(add_months(day, 12 * years))


@lru_cache(maxsize=16)
def _yearly_swaps(index: RateIndex, day: date, expiries: tuple[int, ...], tenors: tuple[int, ...]) -> StandardSwaps:
    starts = index.calendar.advance(_expiry_dates(index, day, np.array(expiries)), index.spot_lag)
    return standard_swaps(index, starts, [Tenor(12 * tenor, "M") for tenor in tenors])


class Quoted:
    """Some of the levels as they are, on their real dates. A caplet is a swaption on one period."""

    def __init__(self, frame: Frame, rows: Ints) -> None:
        self.frame = frame
        self.rows = rows

    def on(self, curve: Curve) -> Targets:
        levels = self.frame.atm
        parts = []
        split = len(levels.nodes)
        if levels.cube:
            swaptions = self.frame.swaptions(levels.cube.grid.swaps, levels.cube.grid.times, curve)
            parts.append(Targets(swaptions[levels.nodes], levels.values[:split]))
        if levels.periods and self.rows.max() >= split:
            caplets = self.frame.swaptions(levels.periods, caplet_times(levels.periods, curve.day), curve)
            parts.append(Targets(caplets, levels.values[split:]))
        swaptions, volatilities = Targets.join(parts)
        return Targets(swaptions[self.rows], volatilities[self.rows])

    @property
    def by_level(self) -> Matrix:
        return np.eye(len(self.frame.atm.values))[self.rows]


class Interpolated:
    """Swaptions on whole years, read off the cube."""

    def __init__(self, frame: Frame, expiries: Ints, tenors: Ints) -> None:
        self.frame = frame
        self.expiries = expiries
        self.tenors = tenors
        self.by_level = frame.interpolating(expiries, tenors)

    def on(self, curve: Curve) -> Targets:
        return Targets(self.frame.whole_years(self.expiries, self.tenors, curve), self.by_level @ self.frame.atm.values)


class YearlyCaplets:
    """One for each forward: annualised caplets as far as caps reach, then moving as one-year swaptions do.

    With no swaptions, the last year of caplets carries on. Forward 0 takes the mean of the first year's caplets,
    by their vegas, or else the swaption that expires in a year.
    """

    def __init__(self, frame: Frame, correlation: float) -> None:
        levels = frame.atm
        self.frame = frame
        self.correlation = correlation
        self.years = np.arange(1, frame.count)
        self.rows = np.empty((0, 1), dtype=np.int64)
        if levels.periods:
            middles = levels.curve.times(levels.periods.starts) + levels.periods.accruals / 2
            size = 12 // levels.index.for_caps.period_months
            first = int(np.searchsorted(middles, 1))
            self.rows = first + np.arange((len(middles) - first) // size * size).reshape(-1, size)[: len(self.years)]
        if len(self.rows) and not levels.cube:
            self.rows = self.rows[np.minimum(self.years, len(self.rows)) - 1]
        self._first = self._first_year() if levels.periods else frame.interpolating(*np.ones((2, 1), dtype=np.int64))
        known = len(self.rows)
        rest = self.years[len(self.rows) :]
        self._others = frame.interpolating(rest, np.ones_like(rest)) if len(rest) else np.empty((0, len(levels.values)))
        self._carried = np.eye(known)[[*range(known), *[-1] * len(rest)]] if known else np.empty((len(rest), 0))
        if known and len(rest):
            self._others -= frame.interpolating(np.array([known]), np.array([1]))
        self._others = np.pad(self._others, ((known, 0), (0, 0)))

    def on(self, curve: Curve) -> Targets:
        values = self.frame.atm.values
        years = np.arange(self.frame.count)
        swaptions = replace(
            self.frame.whole_years(years, np.ones_like(years), curve), expiries=caplet_expiries(len(years))
        )
        annual = annualise(self.parts(curve), self.correlation)
        return Targets(swaptions, np.append(self._first @ values, self._carried @ annual + self._others @ values))

    def _first_year(self) -> Matrix:
        levels = self.frame.atm
        periods = self.frame.atm.periods
        assert periods is not None
        weights = np.sqrt(caplet_times(periods, levels.curve.day)) * (levels.curve.times(periods.starts) < 0.95)
        weights[0] += not weights.any()
        return np.append(np.zeros(len(levels.nodes)), weights / weights.sum())[None]

    def parts(self, curve: Curve) -> Matrix:
        """`[year, period]`, as `annualise` takes them."""
        levels = self.frame.atm
        if levels.periods is None:
            return np.empty((0, 1))
        forwards = SwapValues(levels.periods, curve).par_rates[self.rows]
        accruals = levels.periods.accruals[self.rows]
        years = self.years[: len(self.rows)]
        swaps = _yearly_swaps(levels.index, curve.day, tuple(years.tolist()), (1,) * len(years)) if len(years) else None
        day_counts = swaps.total(swaps.accruals) / swaps.total(swaps.fixed_accruals) if swaps else np.empty(0)
        return rate_shares(forwards, accruals) * day_counts[:, None] * levels.values[len(levels.nodes) + self.rows]

    @property
    def by_level(self) -> Matrix:
        levels = self.frame.atm
        parts = self.parts(self.frame.atm.curve)
        rho = self.correlation
        own = np.zeros((len(parts), len(levels.values)))
        columns = len(levels.nodes) + self.rows
        by_part = (rho * parts.sum(axis=1, keepdims=True) + (1 - rho) * parts) / annualise(parts, rho)[:, None]
        np.put_along_axis(own, columns, by_part * parts / levels.values[columns], axis=1)
        return np.vstack([self._first, self._carried @ own + self._others])


class Smoothed:
    """Swaptions on whole years, from the smooth form through history and the quotes."""

    def __init__(
        self, frame: Frame, expiries: Ints, tenors: Ints, history: Points, anchor: Vector, weight: float
    ) -> None:
        levels = frame.atm
        self.frame = frame
        self.expiries = expiries
        self.tenors = tenors
        self.anchor = anchor
        if levels.cube is None:
            raise EngineError("this calibration needs swaption volatilities.")
        self.quoted = Quoted(frame, np.arange(len(levels.nodes)))
        grid = levels.cube.grid
        places = grid.times[levels.nodes], grid.tenor_axis[levels.nodes % len(grid.tenors)]
        self.black = _black(self.quoted.on(levels.curve))
        self.points = history.with_quotes(Points(*places, self.black, np.full(len(self.black), weight)))
        self.x = smooth(self.points, anchor)
        self.values = form(self.x, expiries.astype(np.float64), tenors.astype(np.float64))
        if not (self.values > 0).all():
            raise EngineError("the smoothed swaption matrix is not positive everywhere.")

    def on(self, curve: Curve) -> Targets:
        values = self.values
        if curve is not self.frame.atm.curve:
            values = values + self._by_quote @ (_black(self.quoted.on(curve)) - self.black)
        return Targets.of_black(self.frame.whole_years(self.expiries, self.tenors, curve), values)

    @property
    def by_level(self) -> Matrix:
        curve = self.frame.atm.curve
        own, quoted = (_normal_per_black(targets) for targets in (self.on(curve), self.quoted.on(curve)))
        return own[:, None] * self._by_quote / quoted @ self.quoted.by_level

    @cached_property
    def _by_quote(self) -> Matrix:
        by_parameter = form_jacobian(self.x, self.expiries.astype(np.float64), self.tenors.astype(np.float64))
        return by_parameter @ smoothing_slopes(self.points, self.anchor, self.x)[:, -len(self.black) :]


def _black(targets: Targets) -> Vector:
    return np.sqrt(targets.variances / targets.swaptions.expiries)


def _normal_per_black(targets: Targets) -> Vector:
    return (
        targets.swaptions.normal_volatilities(targets.variances)[1] * 2 * _black(targets) * targets.swaptions.expiries
    )


class Joined:
    def __init__(self, sources: Sequence[TargetSource]) -> None:
        self.sources = sources

    def on(self, curve: Curve) -> Targets:
        return Targets.join([source.on(curve) for source in self.sources])

    @property
    def by_level(self) -> Matrix:
        return np.vstack([source.by_level for source in self.sources])

"""By how much the rate of a future exceeds the forward rate of its period, because its margin is paid daily."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from riskengine.arrays import Vector
from riskengine.dates.calendar import years_from
from riskengine.dates.futures import ReferencePeriod, rate_periods
from riskengine.dates.indices import RateIndex
from riskengine.errors import Problem
from riskengine.market.quoted_periods import quoted_period, quoted_periods
from riskengine.market.quotes import Quotes
from riskengine.settings import ConvexityModel

_NEGLIGIBLE_DAYS = 365  # up to this start, an adjustment is under a basis point at usual volatilities
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Convexity(NamedTuple):
    """The rate of each of some futures is its forward rate times its entry in `scales`, plus that in `offsets`."""

    scales: Vector
    offsets: Vector

    def futures_rates(self, forwards: Vector) -> Vector:
        """The futures rates of these forward rates, both as decimals."""
        return forwards * self.scales + self.offsets

    def forward_rates(self, futures: Vector) -> Vector:
        """The forward rates of these futures rates, both as decimals."""
        return (futures - self.offsets) / self.scales


def convexity(
    index: RateIndex, periods: Sequence[ReferencePeriod], quotes: Quotes, models: Sequence[ConvexityModel]
) -> Convexity:
    """The adjustments of futures over these periods on the date of `quotes`.

    Each is the one that comes with the quote of its period, or else that of the index's model, or else none.
    """
    scales = np.ones(len(periods))
    offsets = np.zeros(len(periods))
    if model := _model_of(index, models):
        scales, offsets = _hull_white(index, periods, quotes.day, model)
    given = _given(index, quotes)
    for row, period in enumerate(periods):
        if period in given:
            scales[row] = 1.0
            offsets[row] = given[period]
    return Convexity(scales, offsets)


def quote_convexity(quotes: Quotes, models: Sequence[ConvexityModel]) -> Convexity:
    """The adjustment of each of these curve quotes. Only futures have one."""
    whole = Convexity(np.ones(len(quotes)), np.zeros(len(quotes)))
    for index in (quotes.index, *quotes.others):
        if futures := futures_periods(index, quotes):
            rows = list(futures)
            whole.scales[rows], whole.offsets[rows] = convexity(index, list(futures.values()), quotes, models)
    return whole


def futures_periods(index: RateIndex, quotes: Quotes) -> dict[int, ReferencePeriod]:
    """By row, the period of each quote that is a future on the index."""
    periods = quoted_periods(quotes).items()
    return {row: period for row, period in periods if quotes.keys[row][:2] == (index.name, "future")}


def missing_convexity(
    periods: Sequence[ReferencePeriod], quotes: Quotes, models: Sequence[ConvexityModel]
) -> Problem | None:
    """The one warning of the index of `quotes`, if any of these futures starts past a year and has no adjustment."""
    index = quotes.index
    distant = {period for period in periods if (period.start - quotes.day).days > _NEGLIGIBLE_DAYS}
    if _model_of(index, models) or not distant.difference(_given(index, quotes)):
        return None
    message = (
        "futures that start more than a year ahead have no convexity adjustment, so their rates are taken as forward "
        "rates. Give each a quote with a convexity, or give a volatility in a [[curve.convexity]] entry."
    )
    return Problem("warning", "index", index.name, message)


def _model_of(index: RateIndex, models: Sequence[ConvexityModel]) -> ConvexityModel | None:
    by_index = {model.index: model for model in models}
    return by_index.get(index.name, by_index.get(None))


def _given(index: RateIndex, quotes: Quotes) -> dict[ReferencePeriod | None, float]:
    own = (key for key in quotes.convexities if key.rate_index == index.name)
    return {quoted_period(index, quotes.day, key): quotes.convexities[key] for key in own}


def _hull_white(index: RateIndex, periods: Sequence[ReferencePeriod], day: date, model: ConvexityModel) -> Convexity:
    """In that model, the expected growth over a period is its forward growth times a factor that no rate enters."""
    dates = rate_periods(index, periods)
    fixings, starts, ends = np.maximum(years_from(day, np.stack([dates.fixings, dates.starts, dates.ends])), 0)
    reversion = model.mean_reversion

    # These three are for a volatility of one.
    def duration(years: Vector) -> Vector:
        return years * exprel(-reversion * years)

    def rate_variance(years: Vector) -> Vector:
        return years * exprel(-2 * reversion * years)

    def integral_variance_gain(first: Vector, last: Vector) -> Vector:
        half = (last - first) / 2
        return half * (_WEIGHTS @ duration(first + np.outer(_NODES + 1, half)) ** 2)

    averaged = np.array([period.averaged for period in periods])
    if index.is_term:
        to_end = duration(ends - fixings)
        drift = duration(fixings) ** 2 / 2 + rate_variance(fixings) * to_end
        logs = (to_end - duration(starts - fixings)) * drift
    else:
        lengths = ends - starts
        variance = duration(lengths) ** 2 * rate_variance(starts) + integral_variance_gain(0 * lengths, lengths)
        logs = (integral_variance_gain(starts, ends) + np.where(averaged, 0, variance)) / 2
    logs = logs * model.volatility**2
    return Convexity(np.where(averaged, 1.0, np.exp(logs)), np.where(averaged, logs, np.expm1(logs)) / dates.accruals)

"""A market carried to a later date with no news."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Mask
from riskengine.calibration import History, Market
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import deposits
from riskengine.market.curve import Curve
from riskengine.market.fixings import Fixings
from riskengine.market.instruments import instruments
from riskengine.market.quoted_periods import locked_fixings
from riskengine.market.quotes import Quotes
from riskengine.market.selection import displaced, lapsed, without
from riskengine.market.swap_values import SwapValues

_STARTING = ("deposit", "fra", "swap", "basis")  # their expiry is the start of their first period


def surviving(quotes: Quotes, day: date) -> Mask:
    """Which quotes still mean something on a later date: all but those with a start or expiry date that has passed.

    A future, or a swap between two dates, stays until it has `lapsed`.
    """
    kept = np.ones(len(quotes), dtype=bool)
    earliest_start = quotes.index.spot(day) if any(each.term_months for each in (quotes.index, *quotes.others)) else day
    for row, key in enumerate(quotes.keys):
        if isinstance(key.expiry, date) and not (key.kind == "future" or key.end):
            kept[row] = key.expiry >= earliest_start if key.kind in _STARTING else key.expiry > day
    kept[lapsed(replace(quotes, day=day))] = False
    return kept


def rolled_quotes(market: Market, day: date) -> Quotes:
    """The market's quotes on a later date with no news.

    Volatilities stay as they are. Curve quotes do too, or become what the curve implies, as the settings say. Where
    two kinds come to end on one date, the preferred one stays.
    """
    quotes = replace(market.quotes, day=day).where(surviving(market.quotes, day))
    quotes = without(quotes, list(displaced(quotes)))
    if market.settings.attribution.base == "unchanged" or not len(quotes.curve):
        return quotes
    return replace(quotes.curve, values=market.implied(quotes.curve)) + quotes.volatilities


def forecast_fixings(index: RateIndex, fixings: Fixings, curve: Curve, day: date) -> Fixings:
    """The index's `fixings` from before the date of its `curve`, and then its forecasts of those before `day`."""
    known = fixings.between(date.min, curve.day)
    starts = days = index.fixes_on.between(curve.day, day)
    ends = index.calendar.advance(days, 1)
    if index.term_months:
        starts = index.term_starts(days)
        ends = index.term_ends(starts)
    rates = SwapValues(deposits(index, starts, ends), curve).par_rates if len(days) else np.empty(0)
    return Fixings(np.append(known.days, days), np.append(known.rates, rates), known.swap_rates)


def rolled(market: Market, day: date) -> tuple[Quotes, History]:
    """The quotes and the history of a market that is carried to a later date with no news."""
    quotes = rolled_quotes(market, day)
    quoted = instruments(market.quotes.curve)
    curves = quoted.views(market.curve)
    locked = {
        name: forecast_fixings(quoted.indices[name], known, curves[name], day)
        for name, known in locked_fixings(quotes.curve, market.curve_fixings).items()
    }
    fixings = forecast_fixings(quotes.index, market.history.fixings, market.curve, day)
    return quotes, market.history.with_fixings(fixings, locked)

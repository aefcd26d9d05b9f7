"""A market carried to a later date with no news."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Mask
from riskengine.calibration import History, Market
from riskengine.dates.standard_swaps import deposits
from riskengine.market.bootstrap import implied_quotes
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import Quotes
from riskengine.market.swap_values import SwapValues

_STARTING = ("deposit", "fra", "future", "swap", "basis")  # their expiry is the start of their first period


def surviving(quotes: Quotes, day: date) -> Mask:
    """Which quotes still mean something on a later date: all but those with a start or expiry date that has passed."""
    kept = np.ones(len(quotes), dtype=bool)
    earliest_start = quotes.index.spot(day) if any(each.term_months for each in (quotes.index, *quotes.others)) else day
    for row, key in enumerate(quotes.keys):
        if isinstance(key.expiry, date):
            kept[row] = key.expiry >= earliest_start if key.kind in _STARTING else key.expiry > day
    return kept


def rolled_quotes(market: Market, day: date) -> Quotes:
    """The market's quotes on a later date with no news.

    Volatilities stay as they are. Curve quotes do too, or become what the curve implies, as the settings say.
    """
    quotes = replace(market.quotes, day=day).where(surviving(market.quotes, day))
    if market.settings.attribution.base == "unchanged" or not len(quotes.curve):
        return quotes
    return (
        replace(quotes.curve, values=implied_quotes(quotes.curve, market.curve, market.quotes.curve))
        + quotes.volatilities
    )


def forecast_fixings(market: Market, day: date) -> Fixings:
    """The fixings known on the market's date, and then its curve's forecasts of those before `day`."""
    index = market.quotes.index
    known = market.history.fixings.between(date.min, market.day)
    starts = days = index.fixes_on.between(market.day, day)
    ends = index.calendar.advance(days, 1)
    if index.term_months:
        starts = index.term_starts(days)
        ends = index.term_ends(starts)
    rates = SwapValues(deposits(index, starts, ends), market.curve).par_rates if len(days) else np.empty(0)
    return Fixings(np.append(known.days, days), np.append(known.rates, rates), known.swap_rates)


def rolled(market: Market, day: date) -> tuple[Quotes, History]:
    """The quotes and the history of a market that is carried to a later date with no news."""
    return rolled_quotes(market, day), market.history.with_fixings(forecast_fixings(market, day))

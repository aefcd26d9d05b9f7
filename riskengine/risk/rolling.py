"""A market carried to a later date with no news."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Mask
from riskengine.calibration import History, Market
from riskengine.market.bootstrap import implied_quotes
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import CURVE_KINDS, Quotes


def surviving(quotes: Quotes, day: date) -> Mask:
    """Which quotes still mean something on a later date: all but those with a start or expiry date that has passed."""
    kept = np.ones(len(quotes), dtype=bool)
    for row, key in enumerate(quotes.keys):
        if isinstance(key.expiry, date):
            kept[row] = key.expiry >= day if key.kind in CURVE_KINDS else key.expiry > day
    return kept


def rolled_quotes(market: Market, day: date) -> Quotes:
    """Volatilities stay as they are. Curve quotes do too, or become what the curve implies, as the settings say."""
    quotes = replace(market.quotes, day=day).where(surviving(market.quotes, day))
    if market.settings.attribution.base == "unchanged" or not len(quotes.curve):
        return quotes
    return replace(quotes.curve, values=implied_quotes(quotes.curve, market.curve)) + quotes.volatilities


def forecast_fixings(market: Market, day: date) -> Fixings:
    """Those known on the market's date, then its curve's forecasts up to `day`."""
    index, known = market.quotes.index, market.history.fixings.between(date.min, market.day)
    days = np.append(index.calendar.between(market.day, day), np.datetime64(day))
    growth = np.expm1(-np.diff(market.curve.log_discount(market.curve.times(days))))
    rates = growth * index.days_per_year / np.diff(days).astype(np.float64)
    return Fixings(np.append(known.days, days[:-1]), np.append(known.rates, rates))


def rolled(market: Market, day: date) -> tuple[Quotes, History]:
    return rolled_quotes(market, day), market.history.with_fixings(forecast_fixings(market, day))

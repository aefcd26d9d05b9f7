"""The curve quotes that are one rate over a period: futures, and overnight swaps of one period between two dates.

They are the only quotes that stay in a curve once they are under way, with their past fixings locked in.
"""

from datetime import date
from functools import lru_cache

import numpy as np

from riskengine.arrays import Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.futures import ReferencePeriod, exchange_period
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings, FixingsByIndex
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import Quotes


def quoted_period(index: RateIndex, day: date, key: QuoteKey) -> ReferencePeriod | None:
    """The period of a quote on `day`, or None if it is another kind of quote.

    A future that starts on no listed contract's first day runs for its tenor from that start, like an FRA.
    """
    if isinstance(key.expiry, date):
        return _dated_period(index, key.expiry, key) if key.kind == "future" or key.end else None
    if key.kind == "future" and key.expiry:
        return _plain_period(index, index.after(index.spot(day), index.length(key.expiry)).item(), key)
    return None


def quoted_periods(quotes: Quotes) -> dict[int, ReferencePeriod]:
    """By row, the period of each quote that has one."""
    periods = {
        row: quoted_period(quotes.index_of(key), quotes.day, key)
        for row, key in enumerate(quotes.keys)
        if key.kind == "future" or key.end
    }
    return {row: period for row, period in periods.items() if period}


def unfixed_shares(quotes: Quotes) -> Vector:
    """For each quote, the share of its period that is not yet fixed. It is 1 unless the quote is under way."""
    shares = np.ones(len(quotes))
    for row, period in quoted_periods(quotes).items():
        shares[row] = period.unfixed_share(quotes.day)
    return shares


def locked_fixings(quotes: Quotes, fixings: FixingsByIndex) -> dict[str, Fixings]:
    """By index name, those of `fixings` that lie within the quotes under way. An index with no such quote is absent."""
    firsts: dict[str, date] = {}
    for row, period in quoted_periods(quotes).items():
        name = quotes.keys[row].rate_index
        if period.first_fixing < firsts.get(name, quotes.day):
            firsts[name] = period.first_fixing
    known = {name: fixings.get(name, Fixings()).between(first, quotes.day) for name, first in sorted(firsts.items())}
    return {name: Fixings(each.days, each.rates) for name, each in known.items()}


def require_fixings(quotes: Quotes, fixings: FixingsByIndex) -> None:
    """Raises `EngineError`, which names the quote and the date, if a quote under way lacks one of its past fixings."""
    for row, period in quoted_periods(quotes).items():
        key = quotes.keys[row]
        index = quotes.index_of(key)
        try:
            fixings.get(index.name, Fixings()).on(index, index.calendar.between(period.first_fixing, quotes.day))
        except EngineError as error:
            raise EngineError(f"{key} is under way on {quotes.day}, and {error}") from None


@lru_cache(maxsize=10_000)
def _dated_period(index: RateIndex, start: date, key: QuoteKey) -> ReferencePeriod | None:
    if key.end is None:
        return exchange_period(index, start, key.tenor) or _plain_period(index, start, key)
    swap = standard_swaps(index, as_dates([start]), [key.end])
    if index.is_term or len(swap) > 1 or index.fixed_day_count not in (None, index.day_count):
        return None
    return ReferencePeriod.of(index, swap.starts.item(), swap.ends.item())


def _plain_period(index: RateIndex, start: date, key: QuoteKey) -> ReferencePeriod:
    start = index.calendar.adjust(start).item()
    return ReferencePeriod.of(index, start, index.after(start, index.length(key.tenor)).item())

"""Which of a date's curve quotes a curve cannot take: those that are over, and those that end where another does."""

from datetime import date

import numpy as np

from riskengine.errors import EngineError
from riskengine.market.instruments import instruments, start_dates
from riskengine.market.keys import QuoteKey
from riskengine.market.quoted_periods import quoted_periods
from riskengine.market.quotes import Quotes

_PREFERENCE = ("swap", "basis", "future", "fra", "deposit", "zero", "discount")


def lapsed(quotes: Quotes) -> list[int]:
    """The rows of the futures and the swaps between two dates that a curve can no longer use.

    One with a `quoted_period` lapses when its last fixing is past, and any other such swap when its first is.
    """
    periods = quoted_periods(quotes)
    rows = [row for row, period in periods.items() if period.known_on <= quotes.day]
    for row, key in enumerate(quotes.keys):
        if key.end and row not in periods:
            try:
                start_dates(quotes.index_of(key), quotes.day, [key])
            except EngineError:
                rows.append(row)
    return sorted(rows)


def displaced(quotes: Quotes) -> dict[int, QuoteKey]:
    """By row, the curve quotes that end on the same date as one of a preferred kind, each with that one.

    Raises:
        EngineError: If a quote has started, or needs the curve of an index that has no quotes.
    """
    keys = quotes.curve.keys
    ranks = [-1 if key.end else _PREFERENCE.index(key.kind) for key in keys]
    if len(set(ranks)) < 2:
        return {}
    pillars = instruments(quotes.curve).pillars.tolist()
    best = dict[tuple[str, date], int]()
    losers = {}
    for row in sorted(range(len(keys)), key=ranks.__getitem__):
        first = best.setdefault((keys[row].rate_index, pillars[row]), row)
        if ranks[first] != ranks[row]:
            losers[row] = keys[first]
    return losers


def without(quotes: Quotes, rows: list[int]) -> Quotes:
    """The quotes but for those in these rows."""
    return quotes.where(~np.isin(np.arange(len(quotes)), rows)) if rows else quotes

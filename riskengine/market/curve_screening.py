"""Screening of curve quotes and fixings against the date before. What it finds is warned of, and is used as given."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from riskengine.arrays import BASIS_POINT, Vector
from riskengine.dates.tenor import Tenor
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import Quotes
from riskengine.market.screening import matching
from riskengine.settings import ScreenSettings

# How far a quote's change may lie outside its neighbours' changes. It gets more room if they are far from it, and if
# it is short, since then one meeting of a central bank moves it alone.
_JUMP = 8 * BASIS_POINT
_FOR_DISTANCE = 12 * BASIS_POINT  # in full where the nearest is twice or half as long
_FOR_SHORTNESS = 80 * BASIS_POINT
_SHORT_YEARS = 1 / 16
_WITHOUT_NEIGHBOURS = 100 * BASIS_POINT
# How far a fixing may lie from the shortest quote: if it has jumped, and in any case. A long quote says less of it.
_FIXING_JUMP = 25 * BASIS_POINT
_FIXING_GAPS = 30 * BASIS_POINT, 125 * BASIS_POINT
_FOR_A_YEAR = 200 * BASIS_POINT


def missing_quotes(before: Quotes, quotes: Quotes) -> list[QuoteKey]:
    """The curve quotes of an earlier date that a later one lacks, but for those on fixed dates, which come and go."""
    present = set(quotes.keys)
    return [
        key
        for key in before.keys
        if key not in present
        and (not isinstance(key.expiry, date) or (key.kind == "future" and key.expiry > quotes.day))
    ]


def screen_curve(before: Quotes, quotes: Quotes, fixings: Fixings, settings: ScreenSettings) -> Iterator[Problem]:
    """The warnings about one index's own curve quotes, given those of the previous date, and the fixings in between."""
    name = quotes.index.name
    if gone := missing_quotes(before, quotes):
        some = ", ".join(map(str, gone[-3:])) + (f" and {len(gone) - 3} more" if len(gone) > 3 else "")
        message = f"{quotes.day} lacks curve quotes that {before.day} had: {some}. The curve goes by the others."
        yield Problem("warning", "index", name, f"{message} Add them, unless they are meant to be gone.")
    patterns = tuple(
        each for entry in settings.accept if quotes.day in (entry.dates or [quotes.day]) for each in entry.quotes
    )
    if jumps := [jump for jump in _lone_jumps(before, quotes) if not matching(patterns, (jump[1],)).any()]:
        _, key, change, around = max(jumps)
        others = f", where the quotes beside it moved by {around / BASIS_POINT:+.0f} bp" if np.isfinite(around) else ""
        more = f" So did {len(jumps) - 1} more, such as {min(jumps)[1]}." if len(jumps) > 1 else ""
        message = f"it jumped by {change / BASIS_POINT:+.0f} bp since {before.day}{others}.{more} It is used as given."
        yield Problem("warning", "quote", str(key), f"{message} Correct it, or accept it in [[screen.accept]].")
    for day, rate, key, quoted in list(_far_fixings(before, quotes, fixings))[:1]:
        message = f"the fixing of {day}, {rate:.2%}, is far from that date's shortest quote, {key} at {quoted:.2%}."
        yield Problem("warning", "index", name, f"{message} It is used as given. Check it, and its unit.")


def _years(key: QuoteKey, day: date) -> float:
    """The nominal years to the end of a quote."""
    is_to_a_date = key.kind in ("zero", "discount") and not isinstance(key.expiry, Tenor | None)
    return max(key.expiry_years(day) + (0 if is_to_a_date else key.tenor.years), 1 / 365)


def _rates(quotes: Quotes) -> dict[QuoteKey, float]:
    """The quotes as rates. A discount factor counts as its zero rate."""
    return {
        key: -np.log(value) / _years(key, quotes.day) if key.kind == "discount" else value
        for key, value in zip(quotes.keys, quotes.values.tolist(), strict=True)
    }


def _lone_jumps(before: Quotes, quotes: Quotes) -> Iterator[tuple[float, QuoteKey, float, float]]:
    """Each quote that moved alone: by how much too far, its key, its change, and the nearer of its neighbours'."""
    old = _rates(before)
    new = _rates(quotes)
    for other_index in dict.fromkeys(key.other_index for key in new):
        keys = sorted(
            (key for key in new if key in old and key.other_index == other_index), key=lambda k: _years(k, quotes.day)
        )
        changes = np.array([new[key] - old[key] for key in keys])
        years = np.array([_years(key, quotes.day) for key in keys])
        around, tolerances = _neighbours(changes, years)
        excesses = np.fmin(np.abs(changes - around), np.abs(changes)) - tolerances
        yield from ((excesses[row], keys[row], changes[row], around[row]) for row in np.flatnonzero(excesses > 0))


def _neighbours(changes: Vector, years: Vector) -> tuple[Vector, Vector]:
    """For each quote, the change within its two neighbours' range that is nearest to its own, and its tolerance."""
    count = len(changes)
    if count < 3:
        return changes[::-1] if count == 2 else np.full(count, np.nan), np.full(
            count, _WITHOUT_NEIGHBOURS / max(count, 1)
        )
    rows = np.arange(count)
    beside = np.stack([np.append(2, rows[:-1]), np.append(rows[1:], count - 3)])
    distances = np.minimum(np.abs(np.log2(years / years[beside])).min(axis=0), 1)
    tolerances = _JUMP + _FOR_DISTANCE * distances + _FOR_SHORTNESS * np.exp(-years / _SHORT_YEARS)
    return np.clip(changes, changes[beside].min(axis=0), changes[beside].max(axis=0)), tolerances


def _far_fixings(before: Quotes, quotes: Quotes, fixings: Fixings) -> Iterator[tuple[date, float, QuoteKey, float]]:
    """The fixings from the earlier date on that are far from both dates' shortest quotes, with the earlier of those."""
    shortest = []
    for each in (before, quotes):
        # A future that is under way averages past fixings, and so says little of the latest.
        rates = {
            key: rate
            for key, rate in _rates(each).items()
            if not key.other_index and not (isinstance(key.expiry, date) and key.expiry < each.day)
        }
        if not rates:
            return
        key = min(rates, key=lambda key, day=each.day: _years(key, day))  # type: ignore[misc]
        shortest.append((key, rates[key], _FOR_A_YEAR * min(_years(key, each.day), 1.5)))
    first, end = np.searchsorted(fixings.days, np.array([before.day, quotes.day], dtype="datetime64[D]"))
    for row in range(first, end):
        rate = float(fixings.rates[row])
        has_jumped = row == 0 or abs(rate - fixings.rates[row - 1]) > _FIXING_JUMP
        if all(abs(rate - quoted) - room > _FIXING_GAPS[not has_jumped] for _, quoted, room in shortest):
            yield fixings.days[row].item(), rate, *shortest[0][:2]

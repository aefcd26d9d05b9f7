"""The curve that reprices a date's swap quotes."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.dates.calendar import as_dates, years_from
from riskengine.dates.indices import RateIndex
from riskengine.dates.schedule import Coupons, swap_coupons
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.curve import Curve
from riskengine.market.legs import Legs
from riskengine.market.quotes import QuoteKey, Quotes

_TOLERANCE = 1e-13


def quoted_swaps(index: RateIndex, day: date, keys: Sequence[QuoteKey]) -> Coupons:
    """The swaps behind curve quotes. A quote with an expiry starts on that date, or that long after spot."""
    spot = index.spot(day)
    starts = [
        index.calendar.after(spot, key.expiry).item() if isinstance(key.expiry, Tenor) else key.expiry or spot
        for key in keys
    ]
    for key, start in zip(keys, starts, strict=True):
        if start < day:
            raise EngineError(f"{key} on {day} is a swap that has already started. Remove the quote.")
    return swap_coupons(index, as_dates(starts), [key.tenor for key in keys])


def implied_quotes(quotes: Quotes, curve: Curve) -> Vector:
    """What a curve gives for these curve quotes, which may be those of a later date."""
    return Legs(quoted_swaps(quotes.index, quotes.day, quotes.keys), curve).par_rates


def pillar_jacobian(quotes: Quotes, curve: Curve) -> Matrix:
    """Derivatives `[pillar, quote]` of the log discount factors of the curve that these quotes give."""
    legs = Legs(quoted_swaps(quotes.index, quotes.day, quotes.keys), curve)
    return np.linalg.inv(legs.par_rate_jacobian).astype(np.float64)


def bootstrap(quotes: Quotes) -> Curve:
    """One pillar at each quote's last payment, all solved together by Newton's method."""
    if not len(quotes):
        raise EngineError(f"{quotes.index.name} has no curve quotes on {quotes.day}. Add swap quotes for that date.")
    swaps = quoted_swaps(quotes.index, quotes.day, quotes.keys)
    order = np.argsort(swaps.last_payments, kind="stable")
    pillars = swaps.last_payments[order]
    for row in np.flatnonzero(pillars[1:] == pillars[:-1])[:1]:
        first, second = (quotes.keys[position] for position in order[row : row + 2])
        raise EngineError(f"{first} and {second} both end on {pillars[row]}. Remove one of them.")
    curve = Curve(quotes.day, pillars, -np.log1p(quotes.values[order]) * years_from(quotes.day, pillars))
    with np.errstate(all="ignore"):  # quotes that no curve fits drive discount factors to zero
        for _ in range(50):
            legs = Legs(swaps, curve)
            errors = legs.par_rates - quotes.values
            if np.abs(errors).max() < _TOLERANCE:
                return curve
            try:
                step = np.linalg.solve(legs.par_rate_jacobian, errors)
            except np.linalg.LinAlgError:
                break
            curve = Curve(quotes.day, pillars, curve.log_discounts - np.clip(step, -0.5, 0.5))
    culprit = next((row for row in order if not abs(errors[row]) < 1e-9), order[-1])
    raise EngineError(
        f"no curve with positive discount factors reprices {quotes.keys[culprit]} at {quotes.values[culprit]:.4%} "
        f"on {quotes.day}. Check that quote and the shorter ones."
    )

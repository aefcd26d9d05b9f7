"""The caplet surface that is stripped from a date's cap quotes, and its Jacobian to the curve and those quotes."""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from riskengine.arrays import Ints, Mask, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.errors import EngineError, Problem
from riskengine.market.caplet_surface import CapletSurface, caplet_spans, caplet_times
from riskengine.market.curve import Curve
from riskengine.market.instruments import start_dates
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.keys import ATM, QuoteKey
from riskengine.market.quotes import Quotes
from riskengine.market.stripping import Caps, strip
from riskengine.market.swap_values import SwapValues

_STEP = 1e-8


class CapLayout:
    """The caplets behind each cap quote of a date. It depends on what is quoted, and not on the quotes' values.

    A cap on a term rate leaves out the caplet that fixes on the date itself.

    Attributes:
        coupons: The periods still to fix of each distinct schedule. Quotes that differ only in strike share a schedule.
        schedules: The number of each quote's schedule.
        owners: The quote of each caplet, where the caplets of all quotes lie end to end.
        rows: The period in `coupons` of each of those caplets.
        times: The `caplet_times` of `coupons`.
        spans: The `caplet_spans` of `coupons`.
        relative: Whether each quote's strike is an offset from its forward.
        strike_values: Each quote's strike or offset, as a decimal.
        shifts: The shift of each Black quote, and NaN for a normal one.
    """

    def __init__(self, index: RateIndex, day: date, keys: tuple[QuoteKey, ...]) -> None:
        schedules = {(key.expiry, key.tenor): key for key in keys}
        starts = start_dates(index, day, list(schedules.values()))
        coupons = standard_swaps(index.for_caps, starts, [tenor for _, tenor in schedules])
        self.coupons = coupons[caplet_times(coupons, index.spot_fixing(day)) > 0]
        places = {schedule: place for place, schedule in enumerate(schedules)}
        self.schedules = np.array([places[key.expiry, key.tenor] for key in keys], dtype=np.int64)
        self.owners, self.rows = np.nonzero(self.schedules[:, None] == self.coupons.owners)
        self.times = caplet_times(self.coupons, day)
        self.spans = caplet_spans(self.coupons, day)
        self.relative = np.array([(key.strike or ATM).relative for key in keys])
        self.strike_values = np.array([(key.strike or ATM).value for key in keys])
        self.shifts = np.array([key.shift if key.is_black else np.nan for key in keys])

    def on(self, curve: Curve) -> Caps:
        """Return the quoted caps, with the forwards, annuities and absolute strikes that this curve gives them."""
        legs = SwapValues(self.coupons, curve)
        rows = self.rows
        forwards = self.coupons.total(legs.floating) / np.where(legs.annuities > 0, legs.annuities, 1.0)
        strikes = self.strike_values + self.relative * forwards[self.schedules]
        caplets = (legs.floating / legs.fixed)[rows], legs.fixed[rows], self.times[rows], self.spans[:, rows]
        return Caps(strikes, self.owners, *caplets)


_layout = lru_cache(maxsize=16)(CapLayout)


@dataclass(frozen=True, slots=True, eq=False)
class Caplets:
    """A date's caplet surface, and how it was stripped from the cap quotes.

    Attributes:
        quotes: The cap and caplet quotes.
        curve: The curve on which they were priced.
        layout: The caplets behind each quote.
        surface: The stripped normal volatilities.
        sources: The row in `quotes` behind each of the surface's knots.
        priced: Whether each quote has a price at all, be it used or not.
        problems: A warning for each quote that could not be used.
    """

    quotes: Quotes
    curve: Curve
    layout: CapLayout
    surface: CapletSurface
    sources: Ints
    priced: Mask
    problems: tuple[Problem, ...]

    def flat_volatilities(self) -> tuple[Vector, Vector]:
        """Return the `priced` quotes' flat normal volatilities: of the quoted prices, then of the fitted ones."""
        caps = self.layout.on(self.curve)[self.priced]
        quoted, _ = caps.flat(self.quotes.values[self.priced], self.layout.shifts[self.priced])
        fitted, _ = caps.normal(self.surface.volatilities(caps.spans, caps.strikes[caps.owners]))
        return caps.implied(quoted), caps.implied(fitted)


def fit_caplets(quotes: Quotes, curve: Curve) -> Caplets:
    """Strip a caplet surface from a date's cap quotes.

    Flagged quotes are left out. So are quotes that have no price or cannot be repriced, each with a warning.

    Args:
        quotes: The cap and caplet quotes alone, as `Quotes.caps` gives them.
        curve: The same date's curve.

    Raises:
        EngineError: If there are no quotes, or none can be used.
    """
    name = quotes.index.name
    if not len(quotes):
        raise EngineError(
            f"{name} has no cap volatilities for {quotes.day}. Add them to a [[market]] source, or set model to lmm."
        )
    layout = _layout(quotes.index, quotes.day, quotes.keys)
    caps = layout.on(curve)
    empty = caps.total(np.ones(len(caps.owners))) == 0
    unreachable = (caps.total(1.0 * (caps.forwards + layout.shifts[caps.owners] <= 0)) > 0) | (
        caps.strikes + layout.shifts <= 0
    )
    faults = dict.fromkeys(np.flatnonzero(empty).tolist(), "it has no caplet left to fix")
    faults |= dict.fromkeys(
        np.flatnonzero(unreachable).tolist(), "a Black volatility needs its forwards and strike above minus its shift"
    )
    priced = ~(empty | unreachable)
    used = np.flatnonzero(trusted := priced & ~quotes.flagged)
    surface, sources, failed = strip(caps[trusted], caps[trusted].flat(quotes.values[used], layout.shifts[used])[0])
    faults |= {int(used[place]): why for place, why in failed.items()}
    problems = [
        Problem("warning", "quote", str(quotes.keys[row]), f"{why}, so it is not used. Check the quote.")
        for row, why in sorted(faults.items())
    ]
    if not len(sources):
        reason = f"{problems[0].subject}: {problems[0].message}" if problems else "All are flagged: check them."
        raise EngineError(f"none of {name}'s cap quotes on {quotes.day} can be used. {reason}")
    return Caplets(quotes, curve, layout, surface, used[sources], priced, tuple(problems))


def caplet_jacobian(caplets: Caplets, first_column: int) -> MarketJacobian:
    """Return the derivatives of the surface's knots to the curve and to the volatility quotes.

    Args:
        caplets: The stripped surface.
        first_column: The place of the first cap quote among the date's volatility quotes, which end with the caps.

    Returns:
        A Jacobian with one row for each knot's volatility, followed by one for each knot's strike.
    """
    layout = caplets.layout
    surface = caplets.surface
    curve = caplets.curve
    values = caplets.quotes.values
    used = np.isin(np.arange(len(values)), caplets.sources)
    count = len(caplets.sources)
    knots = np.searchsorted(np.flatnonzero(used), caplets.sources)
    caps = layout.on(curve)[used]
    _, flat_vegas = caps.flat(values[used], layout.shifts[used])

    def residuals(moved: Curve) -> Vector:
        """Return each cap's fitted less quoted price over its vega, at fixed knot values; then the knots' strikes."""
        caps = layout.on(moved)[used]
        volatilities = replace(surface, strikes=caps.strikes[knots]).volatilities(caps.spans, caps.strikes[caps.owners])
        prices = caps.normal(volatilities)[0] - caps.flat(values[used], layout.shifts[used])[0]
        return np.append(prices / flat_vegas, caps.strikes[knots])

    base = residuals(curve)
    by_curve = (
        np.column_stack([residuals(curve.moved(step)) - base for step in _STEP * np.eye(len(curve.pillars))]) / _STEP
    )
    strikes = caps.strikes[caps.owners]
    vegas = caps.normal(surface.volatilities(caps.spans, strikes))[1] / flat_vegas[caps.owners]
    by_caplet = sparse.csr_array((vegas, (caps.owners, np.arange(len(vegas)))))
    inverse = splu((by_caplet @ surface.weights(caps.spans, strikes)[:, :count]).tocsc()).solve(np.eye(count))
    by_quote = sparse.coo_array(np.where(np.abs(inverse) > 1e-14, inverse, 0))
    cells = by_quote.row, first_column + np.flatnonzero(used)[by_quote.col]
    return MarketJacobian(
        np.vstack([-inverse @ by_curve[:count], by_curve[count:]]),
        sparse.csr_array((by_quote.data, cells), shape=(2 * count, first_column + len(values))),
    )

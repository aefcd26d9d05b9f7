"""The caplet surface of a date's cap quotes, and how it follows them."""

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
    """The caplets of each quote. A cap on a term rate leaves out the one that fixes on the date itself."""

    def __init__(self, index: RateIndex, day: date, keys: tuple[QuoteKey, ...]) -> None:
        schedules = {(key.expiry, key.tenor): key for key in keys}
        starts = start_dates(index, day, list(schedules.values()))
        coupons = standard_swaps(index.for_caps, starts, [tenor for _, tenor in schedules])
        self.coupons = coupons[caplet_times(coupons, day) > 0]
        places = {schedule: place for place, schedule in enumerate(schedules)}
        self.schedules = np.array([places[key.expiry, key.tenor] for key in keys], dtype=np.int64)
        self.owners, self.rows = np.nonzero(self.schedules[:, None] == self.coupons.owners)
        self.times = caplet_times(self.coupons, day)
        self.spans = caplet_spans(self.coupons, day)
        self.relative = np.array([(key.strike or ATM).relative for key in keys])
        self.strike_values = np.array([(key.strike or ATM).value for key in keys])
        self.shifts = np.array([key.shift if key.is_black else np.nan for key in keys])

    def on(self, curve: Curve) -> Caps:
        legs = SwapValues(self.coupons, curve)
        rows = self.rows
        forwards = self.coupons.total(legs.floating) / np.where(legs.annuities > 0, legs.annuities, 1.0)
        strikes = self.strike_values + self.relative * forwards[self.schedules]
        caplets = (legs.floating / legs.fixed)[rows], legs.fixed[rows], self.times[rows], self.spans[:, rows]
        return Caps(strikes, self.owners, *caplets)


_layout = lru_cache(maxsize=16)(CapLayout)


@dataclass(frozen=True, slots=True, eq=False)
class Caplets:
    """`sources` are the quotes behind the surface's knots. `priced` marks the quotes that have a price at all."""

    quotes: Quotes
    curve: Curve
    layout: CapLayout
    surface: CapletSurface
    sources: Ints
    priced: Mask
    problems: tuple[Problem, ...]

    def flat_volatilities(self) -> tuple[Vector, Vector]:
        """For the `priced` quotes, the flat normal volatilities of their quoted and their fitted prices."""
        caps = self.layout.on(self.curve)[self.priced]
        quoted, _ = caps.flat(self.quotes.values[self.priced], self.layout.shifts[self.priced])
        fitted, _ = caps.normal(self.surface.volatilities(caps.spans, caps.strikes[caps.owners]))
        return caps.implied(quoted), caps.implied(fitted)


def fit_caplets(quotes: Quotes, curve: Curve) -> Caplets:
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
    """Rows are the knots' values, then their strikes.

    The cap quotes are the volatility quotes from `first_column` on.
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

    def gaps(moved: Curve) -> Vector:
        """Each cap's fitted less its quoted price, in volatility, with the knots' values held. Then their strikes."""
        caps = layout.on(moved)[used]
        volatilities = replace(surface, strikes=caps.strikes[knots]).volatilities(caps.spans, caps.strikes[caps.owners])
        prices = caps.normal(volatilities)[0] - caps.flat(values[used], layout.shifts[used])[0]
        return np.append(prices / flat_vegas, caps.strikes[knots])

    base = gaps(curve)
    by_curve = np.column_stack([gaps(curve.moved(step)) - base for step in _STEP * np.eye(len(curve.pillars))]) / _STEP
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

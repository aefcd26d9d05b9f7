"""How far each kind of claim reads its curves and its volatilities. A new kind of claim is a line in `SPANS`."""

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import Any, NamedTuple, TypeAlias

from riskengine.dates.periods import RatePeriods
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.products import claims
from riskengine.products.legs import FloatingLeg, Leg


class CurveSpan(NamedTuple):
    """The last date `until` which the market of an index is read: to discount, or else to forecast its rate."""

    rate_index: str
    until: date
    discounts: bool


class OptionSpan(NamedTuple):
    """An option whose volatility a claim depends on, on the rate from `start` to `end`.

    Attributes:
        kind: The volatility quotes that are most like it: `swaption` or `cap`.
        strike: Its decimal strike on the plain rate, or NaN if it has none that is known today.
        is_minor: Whether little of the claim's value rests on it, as on a Bermudan's last exercise.
    """

    kind: str
    expiry: date
    start: date
    end: date
    strike: float = math.nan
    is_minor: bool = False


Spans: TypeAlias = Iterator[CurveSpan | OptionSpan]


def _paid(claim: claims.Claim, day: date) -> CurveSpan:
    return CurveSpan(claim.index.name, day, discounts=True)


def _forecast(claim: claims.Claim, periods: RatePeriods) -> CurveSpan:
    return CurveSpan(claim.index.name, periods.rate_ends.item(-1), discounts=False)


def _legs(claim: claims.Claim, legs: Iterable[Leg]) -> Spans:
    for leg in legs:
        if len(leg.periods):
            yield _paid(claim, leg.periods.payments.item(-1))
            if isinstance(leg, FloatingLeg):
                yield CurveSpan(leg.index.name, leg.periods.rate_ends.item(-1), discounts=False)


def _last_caplet(periods: RatePeriods, day: date, strikes: Iterable[float]) -> Spans:
    """The option on the last period's rate, unless that can no longer move."""
    if len(periods) and (periods.fixings if periods.is_term else periods.rate_ends).item(-1) > day:
        start = max(periods.rate_starts.item(-1), day)
        expiry = max(periods.fixings.item(-1), day)
        yield from (OptionSpan("cap", expiry, start, periods.rate_ends.item(-1), strike) for strike in strikes)


def _payments(claim: claims.Payments | claims.FixedCoupons, day: date) -> Spans:
    if len(claim.days):
        yield _paid(claim, claim.days.max().item())


def _swap(claim: claims.Swap, day: date) -> Spans:
    return _legs(claim, claim.legs)


def _fra(claim: claims.Fra, day: date) -> Spans:
    return _legs(claim, [claim.leg])


def _future(claim: claims.Future, day: date) -> Spans:
    """Margin is not discounted."""
    yield _forecast(claim, claim.leg.periods)


def _par_rate(claim: claims.ParRate, day: date) -> Spans:
    for swap in [claim.swap, claim.other_swap] if isinstance(claim, claims.ParSpread) else [claim.swap]:
        yield _forecast(claim, swap)
        yield _paid(claim, swap.payments.item(-1))


def _swaption(claim: claims.Swaption, day: date) -> Spans:
    """A Bermudan is judged by its next exercise date, the one a third of the way to its last, and the last."""
    swap = claim.swap
    yield from _legs(claim, swap.legs)
    floating = swap.floating
    end = floating.periods.ends.item(-1)
    first, *later = (exercise for exercise in claim.exercises if exercise.day > day)
    yield OptionSpan("swaption", first.day, first.start, end, (swap.fixed.rate - floating.spread) / floating.gearing)
    if len(later) >= 3:
        third = later[len(later) // 3 - 1]
        yield OptionSpan("swaption", third.day, third.start, end)
    if later:
        yield OptionSpan("swaption", later[-1].day, later[-1].start, end, is_minor=True)


def _zero_coupon_option(claim: claims.ZeroCouponOption, day: date) -> Spans:
    yield from _legs(claim, claim.swap.legs)
    yield OptionSpan("swaption", claim.exercise.day, claim.exercise.start, claim.swap.floating.periods.ends.item(-1))


def _bond_option(claim: claims.BondOption, day: date) -> Spans:
    yield from _payments(claim.bond, day)
    yield OptionSpan("swaption", claim.exercise.day, claim.exercise.start, claim.periods.ends.item(-1))


def _cap(claim: claims.Cap, day: date) -> Spans:
    yield from _legs(claim, [claim.leg])
    yield from _last_caplet(claim.leg.periods, day, [claim.strike])


def _resetting_cap(claim: claims.ResettingCap, day: date) -> Spans:
    yield from _legs(claim, [claim.cap.leg])
    yield from _last_caplet(claim.cap.leg.periods, day, [math.nan])


def _arrears(claim: claims.Arrears, day: date) -> Spans:
    """The last coupon's rate runs on after the trade has ended."""
    return _last_rate(claim, claim.swaps, claim.cap.strike if claim.optional else math.nan, day)


def _spread_option(claim: claims.CmsSpreadOption, day: date) -> Spans:
    """Its strike is on neither rate."""
    for swaps in (claim.swaps, claim.other_swaps):
        yield from _last_rate(claim, swaps, math.nan, day)


def _last_rate(claim: claims.Arrears, swaps: StandardSwaps, strike: float, day: date) -> Spans:
    last = swaps[swaps.owners == swaps.owners[-1]]
    yield _forecast(claim, last)
    yield _paid(claim, last.payments.item(-1))
    if (fixing := claim.fixings.item(-1)) > day:
        kind = "cap" if len(last) == 1 and last.is_term else "swaption"
        yield OptionSpan(kind, fixing, last.starts.item(0), last.ends.item(-1), strike)


def _range_leg(claim: claims.RangeLeg, day: date) -> Spans:
    """The rate of the last day that is observed runs for a period after the trade has ended."""
    yield _paid(claim, claim.periods.payments.item(-1))
    yield _forecast(claim, claim.grid)
    barriers = [barrier for barrier in (claim.lower, claim.upper) if math.isfinite(barrier)]
    yield from _last_caplet(claim.grid, day, barriers or [math.nan])


# A subclass does not inherit a line, since it may well read further than its base.
SPANS: dict[type[claims.Claim], Callable[[Any, date], Spans]] = {
    claims.Payments: _payments,
    claims.FixedCoupons: _payments,
    claims.Swap: _swap,
    claims.BasisSwap: _swap,
    claims.ZeroCouponSwap: _swap,
    claims.ParYieldSwap: _swap,
    claims.ParRate: _par_rate,
    claims.ParSpread: _par_rate,
    claims.Fra: _fra,
    claims.Future: _future,
    claims.European: _swaption,
    claims.ParYieldEuropean: _swaption,
    claims.MidCurve: _swaption,
    claims.ParYieldMidCurve: _swaption,
    claims.Bermudan: _swaption,
    claims.ZeroCouponOption: _zero_coupon_option,
    claims.BondOption: _bond_option,
    claims.Cap: _cap,
    claims.ResettingCap: _resetting_cap,
    claims.Arrears: _arrears,
    claims.CmsSwap: _arrears,
    claims.CmsOption: _arrears,
    claims.CmsSpreadOption: _spread_option,
    claims.RangeLeg: _range_leg,
}

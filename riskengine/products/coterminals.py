"""The Europeans within a Bermudan: one for each exercise date, into the rest of its swap."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.dates.schedule import life_of
from riskengine.products.claims import European, Swap, Swaption
from riskengine.products.leg_periods import fixed_leg, floating_leg
from riskengine.products.leg_terms import standard_terms
from riskengine.products.legs import Leg

_LONGEST_FIXED_PERIOD = 1.1  # in years


def has_coterminals(swap: Swap) -> bool:
    """Whether the cube's standard swaps stand for this one well enough. One whose fixed leg pays seldom moves more."""
    return bool(np.median(swap.fixed.periods.accruals) <= _LONGEST_FIXED_PERIOD)


def coterminals(claim: Swaption, day: date) -> list[European]:
    """The co-terminal Europeans that expire after `day`."""
    swaps = [(claim.swap.after(exercise.start), exercise) for exercise in claim.exercises if exercise.day > day]
    return [European(claim.index, swap, (exercise,), standard_swap(swap), model="sabr") for swap, exercise in swaps]


def standard_swap(swap: Swap) -> Swap | None:
    """The index's standard swap with the same dates, fixed rate and notionals, unless that is the swap itself."""
    fixed, floating = (standard_terms(name, swap.index) for name in ("fixed", "float"))
    own = swap.floating
    if (swap.fixed.terms, own.terms, own.gearing, own.spread) == (fixed, floating, 1, 0):
        return None
    life = life_of(floating.dates, own.periods.starts[0].item(), own.periods.ends[-1].item(), floating.frequency)
    legs = fixed_leg(fixed, life, swap.fixed.sign, swap.fixed.rate), floating_leg(floating, life, own.sign)
    if (own.periods.notionals == 1).all():
        return Swap(swap.index, legs)
    return Swap(swap.index, tuple(_with_notionals_of(own, leg) for leg in legs))


def equivalent_tenor(swap: Swap) -> float:
    """The years, to the nearest month, of the swap with a constant notional whose coupons have the same mean life."""
    periods = swap.floating.periods
    starts, ends = ((each - periods.starts[0]).astype(np.float64) for each in (periods.starts, periods.ends))
    return round(np.average(starts + ends, weights=periods.notionals * (ends - starts)) * 12 / 365.25) / 12


def _with_notionals_of(source: Leg, leg: Leg) -> Leg:
    """The leg with, in each period, the mean notional that `source` has over the same days."""
    days = np.append(source.periods.starts[0], source.periods.ends).astype(np.float64)
    so_far = np.append(0, (source.periods.notionals * np.diff(days)).cumsum())
    starts, ends = (each.astype(np.float64) for each in (leg.periods.starts, leg.periods.ends))
    means = (np.interp(ends, days, so_far) - np.interp(starts, days, so_far)) / (ends - starts)
    return replace(leg, periods=replace(leg.periods, notionals=means))

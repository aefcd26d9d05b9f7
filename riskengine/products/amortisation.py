"""Notionals that change over a trade's life."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import as_dates
from riskengine.errors import EngineError
from riskengine.products.leg_terms import standard_terms
from riskengine.products.legs import Leg, common_starts
from riskengine.products.trade import Trade

# A date counts from so many days early, so that one given before its move to a business day still finds its period.
_EARLY_DAYS = 4
_LATE_DAYS = 4  # a period that starts so soon after a date counts as starting on it


def amortised(legs: Sequence[Leg], trade: Trade) -> tuple[Leg, ...]:
    """A trade's legs with the notionals of its `amortisation`.

    The notional changes only where all legs start a period. Linear amortisation takes an equal step on each of those
    dates, and a dated notional holds from the first that is not before its date. In a trade with a frequency of its
    own, a dated notional instead holds for each leg from its own next period.

    Raises:
        EngineError: If a dated notional is not positive, a date comes twice, or a linear one has no date to step on.
    """
    if trade.amortisation is None:
        return tuple(legs)
    steps = common_starts(legs)
    has_own_frequency = bool(trade.other_index) or any(
        leg.terms.frequency != standard_terms(leg.terms.name, leg.index).frequency for leg in legs
    )
    if trade.amortisation == "linear":
        if has_own_frequency and len(steps) == 1 and any(len(leg.periods) > 1 for leg in legs):
            raise EngineError(
                "linear amortisation needs dates on which both legs start a period. Give dated notionals."
            )
        return tuple(_stepped(leg, steps, 1 - np.arange(len(steps)) / len(steps)) for leg in legs)
    days, amounts = zip(*sorted(trade.amortisation), strict=True)
    if min(amounts) <= 0 or len(set(days)) < len(days):
        raise EngineError("amortisation needs a positive notional for each date, and each date once.")
    shares = np.append(1.0, np.array(amounts) / trade.notional)
    changes = as_dates(list(days)) - _EARLY_DAYS
    own_steps = [leg.periods.starts if has_own_frequency else steps for leg in legs]
    return tuple(
        _stepped(leg, each, shares[np.searchsorted(changes, each, side="right")])
        for leg, each in zip(legs, own_steps, strict=True)
    )


def put_off_steps(legs: Sequence[Leg], trade: Trade) -> list[str]:
    """A warning if a dated notional falls within a period of one of a trade's legs, and so waits for a later one."""
    if trade.amortisation is None or trade.amortisation == "linear":
        return []
    for day, amount in sorted(trade.amortisation):
        for leg in legs:
            periods = leg.periods
            running = np.searchsorted(periods.starts, np.datetime64(day) + _LATE_DAYS, side="right") - 1
            is_within = running >= 0 and np.datetime64(day) + _LATE_DAYS < periods.ends[running]
            if is_within and not np.isclose(periods.notionals[running] * trade.notional, amount):
                return [
                    f"its notional of {amount:,.0f} from {day} does not hold for the {leg.terms.name} leg's period "
                    f"from {periods.starts[running]} to {periods.ends[running]}. Date each notional where both legs "
                    "start a period."
                ]
    return []


def _stepped(leg: Leg, steps: Dates, shares: Vector) -> Leg:
    places = np.maximum(np.searchsorted(steps, leg.periods.starts, side="right") - 1, 0)
    return replace(leg, periods=replace(leg.periods, notionals=shares[places]))

"""Notionals that change over a trade's life."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from riskengine.arrays import Dates
from riskengine.dates.calendar import as_dates
from riskengine.dates.periods import Periods
from riskengine.errors import EngineError
from riskengine.products.trade import Trade

AnyPeriods = TypeVar("AnyPeriods", bound=Periods)

# A date counts from so many days early, so that one given before its move to a business day still finds its period.
_EARLY_DAYS = 4


def amortised(periods: AnyPeriods, trade: Trade, steps: Dates) -> AnyPeriods:
    """The periods with the notionals of the trade's `amortisation`.

    The notional can change on each of the dates `steps`, of which the first is the trade's start. Linear amortisation
    takes an equal step on each. A dated notional holds from the first of them that is not before its date.

    Raises:
        EngineError: If a dated notional is not positive, or a date comes twice.
    """
    if trade.amortisation is None:
        return periods
    if trade.amortisation == "linear":
        shares = 1 - np.arange(len(steps)) / len(steps)
    else:
        days, amounts = zip(*sorted(trade.amortisation), strict=True)
        if min(amounts) <= 0 or len(set(days)) < len(days):
            raise EngineError("amortisation needs a positive notional for each date, and each date once.")
        reached = np.searchsorted(as_dates(list(days)) - _EARLY_DAYS, steps, side="right")
        shares = np.append(1.0, np.array(amounts) / trade.notional)[reached]
    return replace(periods, notionals=shares[np.searchsorted(steps, periods.starts, side="right") - 1])

"""The gap between an option's expiry and the start of its swap, which makes it a mid-curve option.

A gap is counted in calendar days from the date that is spot from the expiry. Each of the two shares below rises
linearly, so that a value does not jump where a short notice turns into a gap.
"""

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.indices import RateIndex

NOTICE_DAYS = 7  # a gap up to this is a period of notice, and leaves the option an ordinary one
CORRELATED_DAYS = 35  # the rate over a gap up to this moves as one with the swap's, so no LMM is needed


def gap_days(index: RateIndex, expiries: Dates, starts: Dates) -> Vector:
    """Each option's gap. It is negative for a swap that starts before spot."""
    return (starts - index.spot_dates(expiries)).astype(np.float64)


def counted_share(days: Vector) -> Vector:
    """How much of each gap counts: none of a period of notice, and all of four weeks or more."""
    return np.interp(days, [NOTICE_DAYS, 28], [0.0, 1.0])


def decorrelated_share(days: Vector) -> Vector:
    """How far the correlation goes from one to the LMM's: all the way for twelve weeks or more."""
    return np.interp(days, [CORRELATED_DAYS, 84], [0.0, 1.0])

"""Day counts, which turn a period into a fraction of a year."""

from functools import cache
from typing import Any

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import quantlib_dates

# The day counts that divide actual days by a constant. An index's rate is quoted on one of these.
DAYS_PER_YEAR = {"ACT/360": 360, "ACT/365F": 365}


def year_fractions(day_count: str, starts: Dates, ends: Dates) -> Vector:
    """The accrual of each period from `starts` to `ends`, in years, under the day count of that name."""
    if day_count in DAYS_PER_YEAR:
        return (ends - starts).astype(np.float64) / DAYS_PER_YEAR[day_count]
    fractions = map(_day_counters()[day_count].yearFraction, quantlib_dates(starts), quantlib_dates(ends))
    return np.fromiter(fractions, np.float64, starts.size).reshape(starts.shape)


@cache
def _day_counters() -> dict[str, Any]:
    import QuantLib as ql

    return {"30/360": ql.Thirty360(ql.Thirty360.BondBasis), "30E/360": ql.Thirty360(ql.Thirty360.European)}

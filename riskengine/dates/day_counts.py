"""Day counts, which turn a period into a fraction of a year."""

import re
from functools import cache
from typing import Any

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.calendar import quantlib_dates
from riskengine.errors import EngineError

# The day counts that divide actual days by a constant. An index's rate is quoted on one of these.
DAYS_PER_YEAR = {"ACT/360": 360, "ACT/365F": 365}
ICMA = "ACT/ACT ICMA"

# Other spellings, in lower case and without punctuation. Those like `a004` are the codes of ISO 20022.
_OTHER_SPELLINGS = {
    "ACT/360": "a360 moneymarket a004",
    "ACT/365F": "a365f act365fixed a365fixed act365 a365 a005",
    "30/360": "30360bondbasis 30360bond bondbasis 360360 30360isda a001",
    "30E/360": "eurobondbasis 30e360eurobondbasis 30e360eurobond 30360eurobondbasis 30360european 30360icma 30360isma "
    "30e360icma 30s360 a011",
    "30E/360 ISDA": "30360german 30e360german a007",
    "ACT/ACT ISDA": "actact aa actacthistorical act365isda a008",
    ICMA: "actactisma actactbond a006",
}


def _plain(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "", text.lower()).replace("actual", "act")


_SPELLINGS = {word: name for name, words in _OTHER_SPELLINGS.items() for word in (_plain(name), *words.split())}


def day_count_name(text: str) -> str:
    """The one name of a day count, from any of its usual spellings. Raises `EngineError` if it is unknown."""
    if (name := _SPELLINGS.get(_plain(text))) is None:
        raise EngineError(f"{text!r} is not a known day count. Write one of {', '.join(_OTHER_SPELLINGS)}.")
    return name


def year_fractions(day_count: str, starts: Dates, ends: Dates, regular: tuple[Dates, Dates] | None = None) -> Vector:
    """The accrual of each period from `starts` to `ends`, in years, under the day count of that name.

    `30E/360 ISDA` takes the last end as the leg's maturity. `ACT/ACT ICMA` needs the start and the end of the
    `regular` period that each is measured against, which differ from its own only for a stub.
    """
    if day_count in DAYS_PER_YEAR:
        return (ends - starts).astype(np.float64) / DAYS_PER_YEAR[day_count]
    columns = [quantlib_dates(days) for days in (starts, ends, *(regular or ()))]
    if day_count == "30E/360 ISDA":
        import QuantLib as ql

        counter = ql.Thirty360(ql.Thirty360.ISDA, columns[1][-1])
    else:
        counter = _day_counters()[day_count]
    return np.fromiter(map(counter.yearFraction, *columns), np.float64, starts.size).reshape(starts.shape)


@cache
def _day_counters() -> dict[str, Any]:
    import QuantLib as ql

    return {
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
        "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
        ICMA: ql.ActualActual(ql.ActualActual.ISMA),
    }

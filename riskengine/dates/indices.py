"""Market conventions, one record an index."""

from dataclasses import dataclass
from datetime import date

from riskengine.dates.calendar import Calendar
from riskengine.errors import EngineError


@dataclass(frozen=True, slots=True)
class RateIndex:
    """An overnight index and the conventions of its swaps. Both legs share one schedule, rolled modified following."""

    name: str
    currency: str
    calendar: Calendar
    days_per_year: int  # 360 for ACT/360, 365 for ACT/365F
    spot_lag: int  # business days from a trade to its start
    payment_lag: int  # business days from a period's end to its payment
    period_months: int = 12
    end_of_month: bool = False  # whether a swap from a month's last business day keeps to month ends

    def spot(self, day: date) -> date:
        return self.calendar.advance(day, self.spot_lag).item()


INDICES = {
    index.name: index
    for index in (
        RateIndex("USD-SOFR", "USD", Calendar("SOFR"), 360, spot_lag=2, payment_lag=2),
        RateIndex("EUR-ESTR", "EUR", Calendar("TARGET"), 360, spot_lag=2, payment_lag=1),
        RateIndex("GBP-SONIA", "GBP", Calendar("London"), 365, spot_lag=0, payment_lag=0, end_of_month=True),
        RateIndex("ZAR-ZARONIA", "ZAR", Calendar("Johannesburg"), 365, spot_lag=0, payment_lag=2),
    )
}


def find_index(name: str) -> RateIndex:
    try:
        return INDICES[name.strip().upper()]
    except KeyError:
        raise EngineError(f"the index {name!r} is unknown. Use one of {', '.join(INDICES)}.") from None

"""Market conventions, one record an index."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeAlias

from riskengine.arrays import Dates
from riskengine.dates.calendar import Calendar, DateLike, add_months, as_dates
from riskengine.dates.day_counts import DAYS_PER_YEAR
from riskengine.dates.frequency import in_days
from riskengine.dates.schedule import ScheduleTerms
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError

_LUNAR_DAYS = 28


@dataclass(frozen=True, slots=True)
class RateIndex:
    """An index and the conventions of its swaps, which roll modified following, or following if periods are in days.

    A term rate fixes `days_to_start` business days before its period. An overnight rate is compounded over the periods
    of the fixed leg.
    """

    name: str
    currency: str
    calendar: Calendar
    day_count: str
    spot_lag: int  # business days from a trade to its start
    payment_lag: int = 0  # business days from a period's end to its payment
    term_months: int = 0  # zero for an overnight rate
    fixed_months: int = 12
    fixed_day_count: str | None = None  # if not the rate's own
    end_of_month: bool = False  # whether a swap from a month's last business day keeps to month ends
    discount: str | None = None  # the index whose curve discounts, where it is quoted
    fixing_calendar: Calendar | None = None  # if not that of the payments
    period_days: int = 0  # if set, both legs' periods are so many calendar days, and the months are only nominal
    fixing_lag: int | None = None  # business days from a term rate's fixing to its start, if not `spot_lag`
    # Whether a project must name this built-in index to get it: entries do not inherit it, nor ORE's keys choose it.
    is_opt_in: bool = False

    @property
    def days_to_start(self) -> int:
        """The business days from a term rate's fixing to its start."""
        return self.spot_lag if self.fixing_lag is None else self.fixing_lag

    @property
    def days_per_year(self) -> int:
        """The denominator of the rate's day count."""
        return DAYS_PER_YEAR[self.day_count]

    @property
    def period_months(self) -> int:
        """The length of a standard swap's floating periods, in whole months."""
        return self.term_months or self.fixed_months

    @property
    def fixes_on(self) -> Calendar:
        """The calendar of the days on which the rate is published."""
        return self.fixing_calendar or self.calendar

    @property
    def is_term(self) -> bool:
        """Whether the rate is set once for a whole period, and is not an overnight rate."""
        return bool(self.term_months)

    @property
    def term(self) -> Tenor | None:
        """The length of a term rate, in months or in calendar days. An overnight rate has none."""
        return self.float_frequency if self.is_term else None

    @property
    def float_frequency(self) -> Tenor:
        """The length of a standard swap's floating periods, in months or in calendar days."""
        return Tenor(self.period_days, "D") if self.period_days else Tenor(self.period_months, "M")

    @property
    def fixed_frequency(self) -> Tenor:
        """The length of a standard swap's fixed periods, in months or in calendar days."""
        return Tenor(self.period_days, "D") if self.period_days else Tenor(self.fixed_months, "M")

    @property
    def schedule_terms(self) -> ScheduleTerms:
        """How the dates of standard swaps are found."""
        rule = "following" if self.period_days else "modified_following"
        return ScheduleTerms(self.calendar, rule, end_of_month=self.end_of_month)

    def fixing_dates(self, starts: Dates) -> Dates:
        """For periods that begin on these dates, the date of each one's first fixing."""
        if not self.is_term:
            return starts
        return (
            self.fixes_on.advance(starts, -self.days_to_start)
            if self.days_to_start
            else self.fixes_on.adjust(starts, "preceding")
        )

    def term_ends(self, starts: Dates) -> Dates:
        """The ends of the term rates that begin on these business days."""
        ends = starts + self.period_days if self.period_days else add_months(starts, self.term_months)
        return self.schedule_terms.adjust(ends)

    def term_starts(self, fixings: DateLike) -> Dates:
        """The starts of the term rates that fix on these dates."""
        return self._lagged(fixings, self.days_to_start)

    def spot_dates(self, days: DateLike) -> Dates:
        """The start dates of the standard swaps that are traded on these dates."""
        return self._lagged(days, self.spot_lag)

    def _lagged(self, days: DateLike, lag: int) -> Dates:
        """The lag counts the days on which the rate is published. The date then moves on to one for payments."""
        starts = self.fixes_on.advance(days, lag)
        return self.calendar.adjust(starts, "following") if self.fixing_calendar else starts

    def spot_fixing(self, day: date) -> date:
        """The first fixing date of a term rate's swap that is traded on `day`: that date, unless it fixes later."""
        gap = self.spot_lag - self.days_to_start
        return self.fixes_on.advance(day, gap).item() if gap else day

    def after(self, days: DateLike, tenor: Tenor) -> Dates:
        """The business day a tenor after each date. Days are business days, unless the index's periods are in days."""
        if self.period_days and tenor.unit != "M":
            return self.schedule_terms.adjust(as_dates(days) + in_days(tenor).length)
        return self.calendar.after(days, tenor)

    def length(self, tenor: Tenor) -> Tenor:
        """The length of an instrument of this tenor. With 28-day periods, a month means one and a year thirteen.

        Where the index's periods are in days, whole weeks are given as such, since days could be business days.

        Raises:
            EngineError: If those periods make the tenor ambiguous, as they do 18M and 26M.
        """
        if self.period_days and tenor.unit == "D" and tenor.length % 7 == 0:
            return Tenor(tenor.length // 7, "W")
        if self.period_days != _LUNAR_DAYS or tenor.unit != "M":
            return tenor
        years, months = divmod(tenor.length, 12)
        if years and months:
            raise EngineError(
                f"{tenor} may count months or the 28-day periods of {self.name}. "
                f"Write it in days, such as {_LUNAR_DAYS * tenor.length}D for {tenor.length} periods."
            )
        return Tenor(4 * (13 * years + months), "W")

    def spot(self, day: date) -> date:
        """The start date of a standard swap that is traded on `day`."""
        return self.spot_dates(day).item()

    def every(self, months: int) -> "RateIndex":
        """These conventions with both legs paid every `months`, on the rate's own day count."""
        return replace(
            self,
            term_months=months if self.term_months else 0,
            fixed_months=months,
            fixed_day_count=None,
            period_days=self.period_days if months == self.period_months else 0,
        )

    @property
    def for_caps(self) -> "RateIndex":
        """The conventions of caps, whose periods are the index's own, or quarters of an overnight rate in months."""
        return self.every(self.period_months if self.is_term or self.period_days else 3)


Indices: TypeAlias = Mapping[str, RateIndex]

_TARGET = Calendar("TARGET")
_LONDON = Calendar("London")
_JOHANNESBURG = Calendar("Johannesburg")
_EURIBOR = RateIndex("", "EUR", _TARGET, "ACT/360", 2, fixed_day_count="30/360", discount="EUR-ESTR")
_SOFR = Calendar("SOFR")
_SYDNEY = Calendar("Sydney")
_TERM_SOFR = RateIndex("", "USD", _SOFR, "ACT/360", 2, discount="USD-SOFR")
_BBSW = RateIndex("", "AUD", _SYDNEY, "ACT/365F", 1, discount="AUD-AONIA", fixing_lag=0)
_OPT_IN = (
    RateIndex("USD-FEDFUNDS", "USD", Calendar("New York"), "ACT/360", spot_lag=2, payment_lag=2, discount="USD-SOFR"),
    replace(_TERM_SOFR, name="USD-TERMSOFR-1M", term_months=1, fixed_months=1),
    replace(_TERM_SOFR, name="USD-TERMSOFR-3M", term_months=3, fixed_months=3),
    RateIndex("JPY-TONA", "JPY", Calendar("Tokyo"), "ACT/365F", spot_lag=2, payment_lag=2),
    RateIndex("CHF-SARON", "CHF", Calendar("Zurich"), "ACT/360", spot_lag=2, payment_lag=2),
    RateIndex("CAD-CORRA", "CAD", Calendar("Toronto"), "ACT/365F", spot_lag=1, payment_lag=1, fixed_months=6),
    RateIndex("AUD-AONIA", "AUD", _SYDNEY, "ACT/365F", spot_lag=1, payment_lag=2),
    replace(_BBSW, name="AUD-BBSW-3M", term_months=3, fixed_months=3),
    replace(_BBSW, name="AUD-BBSW-6M", term_months=6, fixed_months=6),
    RateIndex("SEK-STIBOR-3M", "SEK", Calendar("Stockholm"), "ACT/360", 2, term_months=3, fixed_day_count="30/360"),
    RateIndex("NOK-NIBOR-6M", "NOK", Calendar("Oslo"), "ACT/360", 2, term_months=6, fixed_day_count="30/360"),
    RateIndex("PLN-WIBOR-6M", "PLN", Calendar("Warsaw"), "ACT/365F", 2, term_months=6, fixed_day_count="ACT/ACT ISDA"),
    RateIndex(
        "MXN-TIIE-28D", "MXN", Calendar("Mexico City"), "ACT/360", 1, term_months=1, fixed_months=1, period_days=28
    ),
)
INDICES: Indices = {
    index.name: index
    for index in (
        RateIndex("USD-SOFR", "USD", _SOFR, "ACT/360", spot_lag=2, payment_lag=2),
        RateIndex("EUR-ESTR", "EUR", _TARGET, "ACT/360", spot_lag=2, payment_lag=1),
        RateIndex("GBP-SONIA", "GBP", _LONDON, "ACT/365F", spot_lag=0, end_of_month=True),
        RateIndex("ZAR-ZARONIA", "ZAR", _JOHANNESBURG, "ACT/365F", spot_lag=0, payment_lag=2),
        replace(_EURIBOR, name="EUR-EURIBOR-3M", term_months=3),
        replace(_EURIBOR, name="EUR-EURIBOR-6M", term_months=6),
        RateIndex(
            "ZAR-JIBAR-3M", "ZAR", _JOHANNESBURG, "ACT/365F", 0, term_months=3, fixed_months=3, discount="ZAR-ZARONIA"
        ),
        RateIndex(
            "USD-LIBOR-3M", "USD", Calendar("London+New York"), "ACT/360", 2, term_months=3, fixed_months=6,
            fixed_day_count="30/360", discount="USD-SOFR", fixing_calendar=_LONDON,
        ),
        *(replace(index, is_opt_in=True) for index in _OPT_IN),
    )
}  # fmt: skip


def basis_conventions(index: RateIndex, other: RateIndex) -> tuple[RateIndex, RateIndex]:
    """The conventions of a basis swap's two legs. An overnight rate compounds over the periods of the other leg."""
    longest = max(index, other, key=lambda each: each.term_months)
    months = longest.term_months or index.fixed_months
    first, second = (
        each.for_caps if each.is_term else replace(each.every(months), period_days=longest.period_days)
        for each in (index, other)
    )
    return first, second


def find_index(name: str, indices: Indices = INDICES) -> RateIndex:
    """The index of that name among `indices`, in any letter case. Raises `EngineError` if there is none."""
    try:
        return indices[name.strip().upper()]
    except KeyError:
        raise EngineError(
            f"the index {name!r} is unknown. Use one of {', '.join(indices)}, or define it in an [[index]] entry."
        ) from None

"""The conventions of a leg: the trade's own, and its index's for whatever the trade leaves empty."""

from typing import NamedTuple

from riskengine.dates.day_counts import day_count_name
from riskengine.dates.frequency import parse_frequency
from riskengine.dates.indices import RateIndex
from riskengine.dates.schedule import ScheduleTerms
from riskengine.dates.tenor import Tenor
from riskengine.market.daily_rates import Observation
from riskengine.products.trade import Trade, naming

_PLAIN = Observation()


class LegTerms(NamedTuple):
    """The conventions of one leg, with nothing left to a default.

    Attributes:
        name: `fixed`, `float` or `other`, as the leg's fields in a trade begin.
        frequency: The length of a regular period, or None for one payment at the end.
        payment_lag: The business days from a period's end to its payment.
        observation: How a floating period's rate follows from the fixings.
    """

    name: str
    index: RateIndex  # type: ignore[assignment]  # it hides tuple.index
    frequency: Tenor | None
    day_count: str
    dates: ScheduleTerms
    payment_lag: int
    observation: Observation = _PLAIN


def standard_terms(name: str, index: RateIndex) -> LegTerms:
    """The conventions of the named leg of an index's standard swaps."""
    if name == "fixed":
        day_count = index.fixed_day_count or index.day_count
        return LegTerms(name, index, index.fixed_frequency, day_count, index.schedule_terms, index.payment_lag)
    return LegTerms(name, index, index.float_frequency, index.day_count, index.schedule_terms, index.payment_lag)


def leg_terms(name: str, index: RateIndex, trade: Trade, observed: bool = False) -> LegTerms:
    """The conventions of a trade's named leg. If it is `observed`, the trade's averaging and lookback are its own.

    Raises:
        EngineError: If a frequency, a day count or a calendar is unknown.
    """
    terms = standard_terms(name, index)
    changes: dict = {}
    if (frequency := getattr(trade, f"{name}_frequency")) is not None:
        with naming(f"{name}_frequency"):
            changes["frequency"] = parse_frequency(frequency)
    if (day_count := getattr(trade, f"{name}_day_count")) is not None:
        with naming(f"{name}_day_count"):
            changes["day_count"] = day_count_name(day_count)
    if trade.calendar or trade.business_day or trade.stub or trade.roll:
        usual = terms.dates
        calendar = usual.calendar.or_named(trade.calendar)
        rule = trade.business_day or usual.business_day
        changes["dates"] = ScheduleTerms(calendar, rule, trade.stub, trade.roll, usual.end_of_month)
    if trade.payment_lag is not None:
        changes["payment_lag"] = trade.payment_lag
    if observed:
        shifted = bool(trade.observation_shift and trade.lookback)
        changes["observation"] = Observation(
            trade.averaging == "simple", trade.lookback or 0, shifted, trade.lockout or 0
        )
    return terms._replace(**changes)

"""The terms of a DTCC report's legs. Each function raises `NotExact` for a term that it cannot carry over."""

from datetime import date, timedelta
from typing import NamedTuple

from tests.support.dtcc_indices import Index, index_of
from tests.support.dtcc_reports import NotExact, Report

_UNITS = {"DAIL": "D", "WEEK": "W", "MNTH": "M", "YEAR": "Y"}
_SAME_FREQUENCY = {"12M": "1Y", "4W": "28D"}
_NOTATIONS = {"": 1.0, "3": 1.0, "4": 1e-4}  # a decimal, or basis points
_HIGHEST_RATE = 0.5  # a higher one is a percentage under the notation of a decimal, or a placeholder
_MOST_STEPS = 10  # of a notional schedule that DTCC publishes
_ROLL_MARGIN = timedelta(days=7)
_SCHEDULE = "notional amount in effect on associated effective date"


class FloatingTerms(NamedTuple):
    """A floating leg. A day count that is None is the index's."""

    index: Index
    frequency: str
    day_count: str | None
    spread: float | None


def frequency(report: Report, name: str, leg: int) -> str | None:
    """A leg's frequency, such as its `fixed rate payment`, or None if it has no unit or no length."""
    unit = report.text(f"{name} frequency period", leg)
    length = report.text(f"{name} frequency period multiplier", leg)
    if unit == "EXPI":
        return "term"
    if not unit or length in ("", "0"):
        return None
    return _SAME_FREQUENCY.get(length + _UNITS[unit], length + _UNITS[unit])


def rate(report: Report, header: str, leg: int | None = None, notation: str = "") -> float | None:
    """A rate or a spread as a decimal, or None if there is none."""
    numbers = report.numbers(header, leg)
    if not any(numbers):
        return 0.0 if numbers else None
    if len(numbers) > 1 or notation not in _NOTATIONS or abs(numbers[0] * _NOTATIONS[notation]) > _HIGHEST_RATE:
        raise NotExact("rate absent or in an unclear unit", f"{header} {report.text(header, leg)}")
    return round(numbers[0] * _NOTATIONS[notation], 14)


def spread(report: Report, leg: int) -> float | None:
    """A leg's spread, or None if it is absent or zero."""
    return rate(report, "spread", leg, report.text("spread notation", leg)) or None


def fixed_terms(report: Report) -> dict[str, str]:
    """The frequency and the day count of the fixed leg, as a trade's fields."""
    leg = report.leg_with("fixed rate payment frequency period")
    paid = frequency(report, "fixed rate payment", leg)
    day_count = report.text("fixed rate day count convention", leg)
    if not (paid and day_count):
        raise NotExact("leg terms not reported", "the fixed leg's frequency or day count")
    return {"fixed_frequency": paid, "fixed_day_count": day_count}


def floating_terms(report: Report, leg: int, underlier: str) -> FloatingTerms:
    """The terms of a floating leg. One with no payment frequency pays as often as it resets, unless that is daily."""
    reset = frequency(report, "floating rate reset", leg)
    paid = frequency(report, "floating rate payment", leg)
    index = index_of(underlier, reset, "OIS" in report.product_name)
    if paid == "1D" and reset != "1D":
        raise NotExact("terms contradict each other", "daily payments of a rate that resets less often")
    if not paid and reset in (None, "1D"):
        raise NotExact("leg terms not reported", "the floating leg's frequency")
    if not index.rate.is_overnight and reset not in (None, index.tenor, {"7D": "1W"}.get(index.tenor)):
        raise NotExact("terms contradict each other", f"{index.name} resets at {reset}")
    day_count = report.text("floating rate day count convention", leg) or None
    return FloatingTerms(index, paid or reset, day_count, spread(report, leg))


def notional(report: Report) -> float:
    """The notional that both legs share."""
    amounts = {*report.numbers("notional amount", 1), *report.numbers("notional amount", 2)}
    if len(amounts) != 1:
        raise NotExact("terms contradict each other", "the legs' notionals")
    return amounts.pop()


def amortisation(report: Report, maturity: date) -> tuple[tuple[date, float], ...] | None:
    """The notional from each date on, or None if it never changes.

    DTCC rounds the first leg's amounts to a digit or two, and the second's far less, so the second's are taken.
    """
    leg = 2 if report.text(_SCHEDULE, 2) else 1
    amounts = report.numbers(_SCHEDULE, leg)
    days = report.days("effective date of the notional amount", leg)
    ends = report.days("end date of the notional amount", leg)
    if len(days) != len(amounts):
        raise NotExact("notional schedule cut short", "amounts without dates")
    if len(days) >= _MOST_STEPS and not ends:
        ends = [days[-1] + (days[-1] - days[-2])]
    if ends and ends[-1] + _ROLL_MARGIN < maturity:
        raise NotExact("notional schedule cut short", f"after {len(days)} steps")
    if len(amounts) > 1:
        return tuple(zip(days, amounts, strict=True))
    if amounts and notional(report) not in (*amounts, *report.numbers(_SCHEDULE, 1)):
        raise NotExact("terms contradict each other", "the notional and its schedule")
    return None

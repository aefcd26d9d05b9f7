"""The project file's `[[index]]` entries, which define a user's own indices and change the built-in ones."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field, field_validator

from riskengine.dates.calendar import Calendar
from riskengine.dates.day_counts import ICMA, day_count_name
from riskengine.dates.frequency import in_days
from riskengine.dates.indices import INDICES, Indices, RateIndex, find_index
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.settings import Section, as_value_error

_DAILY = Tenor(1, "D")


class IndexEntry(Section):
    """An `[[index]]` entry. A convention that it leaves out comes from the index `like`, or from that of its name.

    An opt-in index passes its conventions on only through `like`, which may be the entry's own name.

    Attributes:
        name: The index's name, which is put in capitals.
        like: The index whose conventions are the defaults.
        currency: A three-letter code.
        calendar: The name of a calendar, or several joined with `+`.
        holidays: Holidays to add to the calendar's.
        rate_tenor: "1D" for an overnight rate, a number of months that divides a year, or calendar days or weeks.
        day_count: The floating rate's day count.
        spot_lag: Business days from a trade or a fixing to its start.
        fixing_lag: Business days from a term rate's fixing to its start, if they are fewer than `spot_lag`.
        payment_lag: Business days from a period's end to its payment.
        fixed_tenor: The length of a standard swap's fixed periods.
        fixed_day_count: The fixed leg's day count.
        end_of_month: Whether a swap that starts on a month's last business day keeps to month ends.
        discount: The index whose curve discounts this one's cash flows.
    """

    name: str
    like: str | None = None
    currency: str | None = Field(default=None, pattern="^[A-Z]{3}$")
    calendar: str | None = None
    holidays: tuple[datetime.date, ...] = ()
    rate_tenor: str | None = None
    day_count: Literal["ACT/360", "ACT/365F"] | None = None
    spot_lag: int | None = Field(default=None, ge=0, le=10)
    fixing_lag: int | None = Field(default=None, ge=0, le=10)
    payment_lag: int | None = Field(default=None, ge=0, le=10)
    fixed_tenor: str | None = None
    fixed_day_count: str | None = None
    end_of_month: bool | None = None
    discount: str | None = None

    @field_validator("name", "like", "discount")
    @classmethod
    def _in_capitals(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Za-z][\w.-]{0,59}", name, re.ASCII):
            raise ValueError("Start with a letter, and use letters, digits, '.', '-' and '_'")
        return name and name.upper()

    @field_validator("rate_tenor", "fixed_tenor")
    @classmethod
    def _is_a_period(cls, text: str | None) -> str | None:
        if not text:
            return text
        with as_value_error():
            tenor = in_days(Tenor.parse(text))
        in_months = tenor.unit == "M" and tenor.length in (1, 2, 3, 4, 6, 12)
        if not (in_months or tenor == _DAILY or (tenor.unit == "D" and tenor.length in range(7, 365, 7))):
            raise ValueError(
                "Write 1M, 2M, 3M, 4M, 6M or 1Y, whole weeks up to a year (28D, 13W), or 1D for an overnight rate"
            )
        return str(tenor)

    @field_validator("fixed_day_count")
    @classmethod
    def _is_a_day_count(cls, text: str | None) -> str | None:
        with as_value_error():
            return None if text is None else day_count_name(text)


def build_indices(entries: Sequence[IndexEntry]) -> Indices:
    """Return the built-in indices by name, with the entries applied in order.

    Raises:
        EngineError: Two entries share a name, an entry is incomplete or inconsistent, or a discount index is in another
            currency or does not discount itself.
    """
    indices = {name: index for name, index in INDICES.items() if not index.is_opt_in}
    taken = {*indices, *(entry.name for entry in entries)}
    opt_in = {name: index for name, index in INDICES.items() if name not in taken}
    for number, entry in enumerate(entries):
        if any(entry.name == earlier.name for earlier in entries[:number]):
            raise EngineError(f"two [[index]] entries are named {entry.name}. Merge them.")
        try:
            indices[entry.name] = _index(entry, _base(entry, indices | opt_in))
        except EngineError as error:
            raise EngineError(f"[[index]] entry {entry.name}: {error}") from None
    known = indices | opt_in
    for index in indices.values():
        other = find_index(index.discount, known) if index.discount else index
        if other.currency != index.currency or (other.discount and other is not index):
            raise EngineError(
                f"{index.name} cannot be discounted on {other.name}. "
                f"Name an index in {index.currency} that discounts itself."
            )
    return indices | {name: _rediscounted(index, known) for name, index in opt_in.items()}


def _rediscounted(index: RateIndex, known: Indices) -> RateIndex:
    """Return an opt-in index, discounted as the project's entries have left its discount index discounted."""
    if index.discount is None:
        return index
    other = known[index.discount]
    name = other.discount or other.name
    return replace(index, discount=name if other.currency == index.currency else None)


def _base(entry: IndexEntry, known: Indices) -> RateIndex:
    """Return the index that has the conventions which an entry leaves out."""
    if entry.like:
        return find_index(entry.like, {**INDICES, **known} if entry.like == entry.name else known)
    if entry.name in known:
        return known[entry.name]
    if missing := [key for key in ("currency", "calendar", "rate_tenor", "day_count") if not getattr(entry, key)]:
        remedy = f' To change the built-in index, add like = "{entry.name}".' if entry.name in INDICES else ""
        raise EngineError(f"give {', '.join(missing)}, or an index that it is like.{remedy}")
    return RateIndex(entry.name, "", Calendar(""), "", spot_lag=2)


def _index(entry: IndexEntry, base: RateIndex) -> RateIndex:
    terms: dict[str, Any] = entry.model_dump(
        exclude_none=True, exclude={"like", "holidays", "rate_tenor", "fixed_tenor"}
    )
    terms["calendar"] = Calendar(entry.calendar or base.calendar.name, base.calendar.holidays + entry.holidays)
    terms["calendar"].is_open(datetime.date(2000, 1, 3))  # refuses an unknown name
    fixing = None if entry.calendar else base.fixing_calendar
    terms["fixing_calendar"] = fixing and replace(fixing, holidays=fixing.holidays + entry.holidays)
    if entry.discount == entry.name or (not entry.discount and terms.get("currency", base.currency) != base.currency):
        terms["discount"] = None
    index = replace(base, **terms, **_periods(entry, base), is_opt_in=False)
    if index.period_days and index.fixed_day_count == ICMA:
        raise EngineError(f"{ICMA} needs a fixed_tenor in months. Change either.")
    if not index.is_term:
        if entry.fixing_lag is not None:
            raise EngineError("an overnight rate has no fixing_lag. Remove it, and give its trades a lookback.")
        return replace(index, fixing_lag=None)
    if index.days_to_start > index.spot_lag:
        raise EngineError("a swap from spot would fix before it is traded. Give a fixing_lag of spot_lag at most.")
    return index


def _periods(entry: IndexEntry, base: RateIndex) -> dict[str, Any]:
    """Return the fields of `RateIndex` that hold the lengths of the rate and of the fixed periods."""
    rate = Tenor.parse(entry.rate_tenor) if entry.rate_tenor else base.term or _DAILY
    is_term = rate != _DAILY
    usual = rate if is_term and rate.unit == "D" else base.fixed_frequency
    fixed = Tenor.parse(entry.fixed_tenor) if entry.fixed_tenor else usual
    if is_term and rate != fixed and "D" in (rate.unit, fixed.unit) and fixed != _DAILY:
        raise EngineError(f'with periods in days or weeks, both legs pay together. Give fixed_tenor = "{rate}".')
    if fixed == _DAILY or (is_term and fixed.length % rate.length):
        raise EngineError("fixed_tenor must be a whole number of the rate's periods. Lengthen it.")
    if fixed.unit == "M":
        return {"term_months": rate.length if is_term else 0, "fixed_months": fixed.length, "period_days": 0}
    months = max(round(12 * fixed.years), 1)
    return {"term_months": months if is_term else 0, "fixed_months": months, "period_days": fixed.length}

"""The project file's `[[index]]` entries, which define a user's own indices and change the built-in ones."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field, field_validator

from riskengine.dates.calendar import Calendar
from riskengine.dates.indices import INDICES, Indices, RateIndex, find_index
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.settings import Section, as_value_error


class IndexEntry(Section):
    """An `[[index]]` entry. A convention that it leaves out comes from the index `like`, or from that of its name.

    Attributes:
        name: The index's name, which is put in capitals.
        like: The index whose conventions are the defaults.
        currency: A three-letter code.
        calendar: The name of a calendar, or several joined with `+`.
        holidays: Holidays to add to the calendar's.
        rate_tenor: "1D" for an overnight rate, or a number of months that divides a year.
        day_count: The floating rate's day count.
        spot_lag: Business days from a trade or a fixing to its start.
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
    payment_lag: int | None = Field(default=None, ge=0, le=10)
    fixed_tenor: str | None = None
    fixed_day_count: Literal["ACT/360", "ACT/365F", "30/360", "30E/360"] | None = None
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
    def _divides_a_year(cls, text: str | None) -> str | None:
        with as_value_error():
            if text and (text := str(Tenor.parse(text))) not in ("1D", "1M", "2M", "3M", "4M", "6M", "1Y"):
                raise ValueError("Write 1M, 2M, 3M, 4M, 6M or 1Y, or 1D for an overnight rate")
        return text


def build_indices(entries: Sequence[IndexEntry]) -> Indices:
    """Return the built-in indices by name, with the entries applied in order.

    Raises:
        EngineError: Two entries share a name, an entry is incomplete or inconsistent, or a discount index is in another
            currency or does not discount itself.
    """
    indices = dict(INDICES)
    for number, entry in enumerate(entries):
        if any(entry.name == earlier.name for earlier in entries[:number]):
            raise EngineError(f"two [[index]] entries are named {entry.name}. Merge them.")
        try:
            indices[entry.name] = _index(entry, indices)
        except EngineError as error:
            raise EngineError(f"[[index]] entry {entry.name}: {error}") from None
    for index in indices.values():
        other = find_index(index.discount, indices) if index.discount else index
        if other.currency != index.currency or (other.discount and other is not index):
            raise EngineError(
                f"{index.name} cannot be discounted on {other.name}. "
                f"Name an index in {index.currency} that discounts itself."
            )
    return indices


def _index(entry: IndexEntry, indices: Indices) -> RateIndex:
    base = find_index(entry.like, indices) if entry.like else indices.get(entry.name)
    if base is None:
        if missing := [key for key in ("currency", "calendar", "rate_tenor", "day_count") if not getattr(entry, key)]:
            raise EngineError(f"give {', '.join(missing)}, or an index that it is like.")
        base = RateIndex(entry.name, "", Calendar(""), "", spot_lag=2)
    terms: dict[str, Any] = entry.model_dump(
        exclude_none=True, exclude={"like", "holidays", "rate_tenor", "fixed_tenor"}
    )
    terms["calendar"] = Calendar(entry.calendar or base.calendar.name, base.calendar.holidays + entry.holidays)
    terms["calendar"].is_open(datetime.date(2000, 1, 3))  # refuses an unknown name
    fixing = None if entry.calendar else base.fixing_calendar
    terms["fixing_calendar"] = fixing and replace(fixing, holidays=fixing.holidays + entry.holidays)
    for key, text in (("term_months", entry.rate_tenor), ("fixed_months", entry.fixed_tenor)):
        if text:
            terms[key] = 0 if text == "1D" else Tenor.parse(text).length
    if entry.discount == entry.name or (not entry.discount and terms.get("currency", base.currency) != base.currency):
        terms["discount"] = None
    index = replace(base, **terms)
    if not index.fixed_months or index.fixed_months % index.period_months:
        raise EngineError("fixed_tenor must be a whole number of the rate's periods. Lengthen it.")
    return index

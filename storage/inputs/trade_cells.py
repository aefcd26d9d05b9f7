"""The parser of each field of a trade."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import date
from functools import partial
from typing import Any, TypeAlias

from riskengine.dates.day_counts import day_count_name
from riskengine.dates.frequency import frequency_name, parse_frequency
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError
from riskengine.products.cms import cms_tenors
from riskengine.products.trade import CHOICES
from storage.inputs import trade_words
from storage.inputs.numbers import UNITS, parse_amount, parse_rate
from storage.inputs.plausibility import rate_term
from storage.inputs.sheet import plain, squeezed

Parsers: TypeAlias = dict[str, Callable[[str], Any]]

DATE_FIELDS = (
    "trade_date", "expiry", "start", "maturity", "exercised_on", "premium_date", "exercise_dates", "terminated_on",
)  # fmt: skip
RATE_FIELDS = ("strike", "spread", "other_spread", "lower", "upper")
_LEGS = ("fixed", "float", "other")


def field_parsers(
    read_date: Callable[[str], date], decimal_mark: str | None, mortality: Callable[[str], Any]
) -> Parsers:
    """Return, by field, a function from a cell that is not empty to its value, or to None for the field's default.

    Each raises `EngineError` for a cell that it cannot read.

    Args:
        read_date: Parses one of the file's dates.
        decimal_mark: The file's decimal mark, if known.
        mortality: Reads the mortality table at a path.
    """

    def amount(cell: str) -> float:
        return parse_amount(cell, decimal_mark)

    def date_or_tenor(cell: str) -> date | str:
        return str(Tenor.parse(cell)) if is_tenor(cell) else read_date(cell)

    def amortisation(cell: str) -> Any:
        if (word := squeezed(cell)) in ("linear", "straightline", "bullet", "no", "n", "false"):
            return "linear" if word in ("linear", "straightline") else None
        pairs = [part.rpartition(":") for part in _parts(cell)]
        if not all(day for day, _, _ in pairs):
            raise EngineError(f"{cell!r} is no schedule. Write linear, or it like 2027-03-15: 8m | 2028-03-15: 5m.")
        return tuple((read_date(day.strip()), amount(notional)) for day, _, notional in pairs)

    def premium_date(cell: str) -> date | str | None:
        if (word := squeezed(cell)) in ("forward", "fwd", "forwardpremium", "spot"):
            return None if word == "spot" else "forward"
        return read_date(cell)

    return {
        **{field: partial(rate_term, field) for field in RATE_FIELDS},
        **{field: partial(trade_words.choice, field) for field in CHOICES},
        **{f"{leg}_frequency": lambda cell: frequency_name(parse_frequency(cell)) for leg in _LEGS},
        **{f"{leg}_day_count": day_count_name for leg in _LEGS},
        **dict.fromkeys(("trade_id", "book"), str),
        **dict.fromkeys(("counterparty", "netting_set"), _party),
        **dict.fromkeys(("index", "other_index", "currency", "other_currency"), str.upper),
        **dict.fromkeys(("notional", "other_notional", "premium", "termination_fee"), amount),
        **dict.fromkeys(("expiry", "start", "maturity"), date_or_tenor),
        **dict.fromkeys(("gearing", "age"), _number),
        **dict.fromkeys(("payment_lag", "lookback", "lockout"), trade_words.business_days),
        "product": trade_words.product_name,
        "model": plain,
        "trade_date": read_date,
        "terminated_on": read_date,
        "amortisation": amortisation,
        "cms_tenor": lambda cell: "-".join(map(str, cms_tenors(cell))),
        "mortality": mortality,
        "exercised_on": lambda cell: "never" if cell.lower() == "never" else read_date(cell),
        "premium_date": premium_date,
        "exercise_dates": lambda cell: tuple(sorted(map(read_date, _parts(cell)))) or None,
        "roll": trade_words.roll,
        "calendar": str,
        "observation_shift": trade_words.flag,
    }


def listed_dates(cells: Iterable[str]) -> list[str]:
    """Return each of the dates in cells that may hold several."""
    return [part for cell in cells for part in _parts(cell)]


def _parts(cell: str) -> list[str]:
    return [part.strip() for part in re.split(r"[;|\n]", cell) if part.strip()]


def _party(cell: str) -> str:
    """Names that look the same are the same, or an odd space or accent would split a netting set."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def _number(cell: str) -> float:
    number, unit = parse_rate(cell)
    return number / UNITS[unit or "decimal"]

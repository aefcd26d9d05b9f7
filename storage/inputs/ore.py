"""Reading the market data and fixings files of ORE, the Open Source Risk Engine: a date, a key and a value a line."""

import re
from collections import Counter, defaultdict
from datetime import date
from typing import NamedTuple

import numpy as np

from riskengine.dates.calendar import as_dates
from riskengine.dates.frequency import in_days
from riskengine.dates.indices import Indices, RateIndex, find_index
from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError
from riskengine.market.keys import ATM, QuoteKey, Strike
from storage.errors import Faults, Refusal
from storage.inputs.cuts import doubt_about_end
from storage.inputs.dates import DateReader
from storage.inputs.encoding import decode
from storage.inputs.limits import MAX_ROWS, require_within
from storage.inputs.plausibility import to_decimals
from storage.inputs.quote_file import QuoteFile
from storage.inputs.quote_terms import OVERNIGHT
from storage.inputs.sheet import MOST_FAULTS
from storage.project import MarketSource

_STYLES = {"RATE_NVOL": "normal", "RATE_LNVOL": "black", "RATE_SLNVOL": "black"}
_NAMES = {"EUR-ESTER": "EUR-ESTR"}
_OPT_IN_NAMES = {"JPY-TONA": "JPY-TONAR", "USD-TERMSOFR-1M": "USD-SOFR-1M", "USD-TERMSOFR-3M": "USD-SOFR-3M"}  # ORE's


class _Line(NamedTuple):
    number: int
    day: date
    name: str
    value: float


def read_ore(data: bytes, name: str, source: MarketSource, indices: Indices) -> QuoteFile:
    """Return the quotes of an ORE file that the engine can use.

    A key with two values on one date is left out, with a note. Where an index has both on a date, swaps are preferred
    to basis swaps, and normal volatilities to lognormal ones.

    Args:
        data: The file's bytes.
        name: What messages call the file.
        source: The file's entry. If it has an `index`, only that index and its discount index are read. Otherwise
            every index is, but an opt-in one only if it discounts one of the others.
        indices: The project's indices by name.

    Raises:
        Refusal: The entry's index is unknown, a line is malformed or implausible, or no line is of use.
    """
    text = decode(data, name, source.encoding)
    lines = _lines(text, name)
    try:
        chosen = find_index(source.index, indices) if source.index else None
    except EngineError as error:
        raise Refusal(f"the [[market]] entry of {name}: {error}") from None
    wanted = _wanted(chosen, indices)
    reader = _KeyReader(wanted, lines)
    faults = Faults()
    notes = []
    found: dict[tuple[date, QuoteKey], list[_Line]] = defaultdict(list)
    for line in lines:
        try:
            if key := reader.key(line):
                found[line.day, key].append(line)
        except (EngineError, ValueError) as error:
            faults.add(f"{name} row {line.number}: {line.name} cannot be read: {error} Correct it, or remove the line.")
    faults.raise_any(MOST_FAULTS)
    for (day, key), same in list(found.items()):
        if other := next((line for line in same if line.value != same[0].value), None):
            notes.append(f"{name} rows {same[0].number} and {other.number} give {key} two values, so neither is used.")
            del found[day, key]
    kinds = {(day, key.rate_index, key.kind) for day, key in found}
    preferred_kind = {"basis": "swap", "swaption_black": "swaption_normal", "cap_black": "cap_normal"}
    used = {
        place: same
        for place, same in found.items()
        if (place[0], place[1].rate_index, preferred_kind.get(place[1].kind)) not in kinds
    }
    if not used:
        raise Refusal(f"{name} has no quote of {', '.join(index.name for index in wanted)}. Check its entry's index.")
    taken = {line.number for same in used.values() for line in same}
    if unused := Counter(re.split("[/-]", line.name)[0] for line in lines if line.number not in taken):
        most = ", ".join(f"{count:,} {kind}" for kind, count in unused.most_common(5))
        notes.append(f"{name}: {unused.total():,} of {len(lines):,} lines are not used, such as {most}.")
    keys = {key: number for number, key in enumerate(dict.fromkeys(key for _, key in used))}
    numbers = np.array([keys[key] for _, key in used])
    rows = np.array([same[0].number for same in used.values()])
    written = np.array([same[0].value for same in used.values()])
    values = to_decimals(list(keys), numbers, written, np.ones(len(rows)), lambda quote: f"{name} row {rows[quote]}")
    days = as_dates([day for day, _ in used])
    doubt = _doubt(text, name) if lines[-1].number in taken else ""
    return QuoteFile(name, list(keys), numbers, days, values, rows, ["decimal"], notes, doubt=doubt)


def _wanted(chosen: RateIndex | None, indices: Indices) -> list[RateIndex]:
    """Return the indices to read. Of two with one currency and rate tenor, the later gets the quotes."""
    if chosen is None:
        usual = [index for index in indices.values() if not index.is_opt_in]
        discounts = {index.discount for index in usual}
        return [index for index in indices.values() if index.is_opt_in and index.name in discounts] + usual
    if chosen.discount is None:
        return [chosen]
    discount = indices[chosen.discount]
    would_take_its_quotes = discount.term == chosen.term and (chosen.is_opt_in or discount.is_opt_in)
    return [chosen] if would_take_its_quotes else [chosen, discount]


def _doubt(text: str, name: str) -> str:
    """Return a warning if the last line may be cut short."""
    if text.endswith("\n"):
        return ""
    rows = ((number, re.split(r"[\s,;]+", line.strip())) for number, line in enumerate(text.split("\n"), 1))
    return doubt_about_end(rows, 3, name, has_footers=False)


def _lines(text: str, name: str) -> list[_Line]:
    require_within(name, text.count("\n"), MAX_ROWS, "rows")
    rows = [(number, re.split(r"[\s,;]+", line.strip())) for number, line in enumerate(text.split("\n"), 1)]
    rows = [(number, cells) for number, cells in rows if cells[0] and not cells[0].startswith("#")]
    read_date = DateReader((cells[0] for _, cells in rows), None)
    days = dict[str, date]()
    lines = []
    faults = Faults()
    for number, cells in rows:
        try:
            day, key, value = filter(None, cells)
            days[day] = days.get(day) or read_date(day)
            lines.append(_Line(number, days[day], key.upper(), float(value)))
        except (ValueError, EngineError):
            faults.add(f"{name} row {number} is not a date, a key and a value. Correct it, or start it with #.")
    faults.raise_any(MOST_FAULTS)
    return lines


class _KeyReader:
    """A translator of ORE's keys, which name a currency and a rate's tenor but no index.

    A swaption's key has no rate tenor either. It goes to the currency's longest rate that has swaps in the file.
    """

    def __init__(self, indices: list[RateIndex], lines: list[_Line]) -> None:
        self.named = {_OPT_IN_NAMES.get(i.name, i.name): i for i in indices if i.is_opt_in}
        self.named |= {index.name: index for index in indices}
        self.by_tenor = {(i.currency, i.term or OVERNIGHT): i for i in indices}
        self.shifts = {(line.day, *line.name.split("/")): line.value for line in lines if "/SHIFT/" in line.name}
        swaps = [
            self._index(*parts[2:5:2])
            for line in lines
            if (parts := line.name.split("/"))[0] == "IR_SWAP" and len(parts) == 6
        ]
        ranked = [
            *(i for i in indices[::-1] if len(indices) < 3),
            *sorted(filter(None, swaps), key=lambda i: i.term_months),
        ]
        self.swaption_indices = {index.currency: index for index in ranked}

    def key(self, line: _Line) -> QuoteKey | None:
        """Return a line's quote key, or None for a line that the engine has no use for."""
        match line.name.split("/"):
            case [name] if index := self.named.get(_NAMES.get(name, name)):
                return QuoteKey(index.name, "fixing", None, OVERNIGHT)
            case ["MM", "RATE", currency, lag, term] if index := self._index(currency, term):
                usual_lag = index.spot_lag if index.term_months else 0
                return QuoteKey(index.name, "deposit", None, Tenor.parse(term)) if lag == f"{usual_lag}D" else None
            case ["FRA", "RATE", currency, start, term] if index := self._index(currency, term):
                return QuoteKey(index.name, "fra", Tenor.parse(start), Tenor.parse(term))
            case ["MM_FUTURE", "PRICE", currency, month, _, term] if index := self._index(currency, term):
                fifteenth = date.fromisoformat(f"{month[:7]}-15")
                third_wednesday = fifteenth.replace(day=15 + (2 - fifteenth.weekday()) % 7)
                return QuoteKey(index.name, "future", third_wednesday, Tenor.parse(term))
            case ["IR_SWAP", "RATE", currency, lag, rate, term] if (index := self._index(currency, rate)) and is_tenor(
                term
            ):
                return QuoteKey(index.name, "swap", None, Tenor.parse(term)) if lag == f"{index.spot_lag}D" else None
            case ["BASIS_SWAP", "BASIS_SPREAD", flat, spread, currency, term]:
                index = self._index(currency, spread)
                other = self._index(currency, flat)
                if index and other and 0 < index.term_months < other.term_months:
                    return QuoteKey(index.name, "basis", None, Tenor.parse(term), None, other.name)
            case ["SWAPTION", style, currency, expiry, tenor, "ATM" | "SMILE", *offset] if style in _STYLES:
                if index := self.swaption_indices.get(currency):
                    strike = Strike(True, round(float(offset[0]), 12) + 0.0) if offset else ATM
                    terms = Tenor.parse(expiry), Tenor.parse(tenor), strike, None, self._shift(line, tenor)
                    return QuoteKey(index.name, f"swaption_{_STYLES[style]}", *terms)
            case ["CAPFLOOR", style, currency, term, rate, is_atm, relative, rate_or_offset] if style in _STYLES:
                if index := self._index(currency, rate):
                    strike = ATM if is_atm == "1" else Strike(relative == "1", round(float(rate_or_offset), 12) + 0.0)
                    terms_of_cap = None, Tenor.parse(term), strike, None, self._shift(line, rate)
                    return QuoteKey(index.name, f"cap_{_STYLES[style]}", *terms_of_cap)
        return None

    def _index(self, currency: str, tenor: str) -> RateIndex | None:
        return self.by_tenor.get((currency, in_days(Tenor.parse(tenor)))) if is_tenor(tenor) else None

    def _shift(self, line: _Line, tenor: str) -> float:
        product, style, currency, *_ = line.name.split("/")
        if style != "RATE_SLNVOL":
            return 0.0
        if (shift := self.shifts.get((line.day, product, "SHIFT", currency, tenor))) is None:
            raise EngineError(f"there is no line {product}/SHIFT/{currency}/{tenor}.")
        return shift

"""What one cell of a trades file says about a trade, given its column and the trade's product."""

import math
import re
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

from riskengine.errors import EngineError
from riskengine.products.arrears import ArrearsSwapContract
from riskengine.products.catalogue import PRODUCTS
from storage.errors import Refusal
from storage.inputs.dates import AmbiguousDate, DateReader
from storage.inputs.numbers import NO_VALUE, parse_rate
from storage.inputs.plausibility import BARE_RATE_LIMIT, WrongUnit
from storage.inputs.sheet import plain, squeezed
from storage.inputs.trade_cells import DATE_FIELDS, RATE_FIELDS, field_parsers, listed_dates
from storage.inputs.trade_columns import Column, TradeTable
from storage.inputs.trade_headers import header_multiple
from storage.inputs.trade_words import flag, known_word, product_name
from storage.project import TradeSource

REMEDY = "Map the column to a field with [trades] columns, or list it in tags or ignore."
IF_MISTAKEN = "If the column means something else, name it in [trades] columns, tags or ignore."

_BARE_SPREAD_LIMIT = 0.03  # a spread of 0.05 is far more likely to mean 0.05% than 5%
_BARE_SPREAD_LIMITS = dict.fromkeys(("range_accrual", "ratchet_cap", "sticky_cap"), BARE_RATE_LIMIT)
_AMOUNTS = ("notional", "other_notional", "premium", "termination_fee")
_MAPPED_AS_USUAL = (("buy", "long"), ("sell", "short"))  # such a mapping is for swaps, and leaves an FRA's words alone
_LARGEST_MULTIPLIED = 1e12
_BARE_SPREAD_STRIKE_LIMIT = 0.05  # and an option on the spread between two rates is far more likely struck at 0.05%
_ON_A_SPREAD = ("cms_spread_cap", "cms_spread_floor")
_CAPS_AND_FLOORS = ("cap", "floor", "cms_cap", "cms_floor", *_ON_A_SPREAD)
_ONE_LEG = (*_CAPS_AND_FLOORS, "collar")
_IN_ARREARS = re.compile("(?:is|reset|rate)?(?:in)?arrears(?:flag)?")
_RATE_OR_LAG = re.compile(
    "rate|floor|strike|fixing|reset|barrier|lag|delay|gearing|multiplier"
)  # zero is a value of these


class FileFault(EngineError):
    """A cell's fault that probably holds for the whole file."""


class Term(NamedTuple):
    """A field's value according to one cell.

    Attributes:
        field: A trade's field; or `frequency`, `day_count` or `reset`, which name no leg.
        doubt: Empty if the cell sets the field. Otherwise the cell can only confirm what the trade has anyway, and
            this says why it fails the trade if it does not.
    """

    field: str
    value: Any
    doubt: str = ""


class CellReader:
    """A reader of the cells of one table.

    Args:
        table: The table, whose cells settle the order of day and month and the decimal mark.
        source: The `[trades]` entry.
        mortality: Reads the mortality table at a path.

    Attributes:
        warnings: What may be misread in the table as a whole.
        context: All that the table as a whole settles about how its cells are read.
    """

    def __init__(self, table: TradeTable, source: TradeSource, mortality: Callable[[str], Any]) -> None:
        rows = table.sheet.rows
        dated = [column for column in table.columns if column.name in (*DATE_FIELDS, "expiration", "first_call")]
        core = (row[column.position] for column in dated if column.is_core for row in rows)
        core_dates = DateReader(core, source.date_format)
        all_dates = DateReader(listed_dates(table.cells(*(column.name for column in dated))), source.date_format)

        def core_date(cell: str) -> date:
            try:
                return core_dates(cell)
            except AmbiguousDate:
                return all_dates(cell)

        strikes = table.sheet.column("strike") if "strike" in table.sheet.fields else table.cells("strike")
        marks = {mark for cell in set(strikes) for mark in ".," if mark in cell}
        decimal_mark = marks.pop() if len(marks) == 1 else None
        self._core_parsers = field_parsers(core_date, decimal_mark, mortality)
        self._parsers = field_parsers(all_dates, decimal_mark, mortality)
        self._values = {
            field: {word.strip().casefold(): value.strip() for word, value in words.items()}
            for field, words in source.values.items()
        }
        self._in_header_unit = {
            column
            for column in table.columns
            if column.unit and any(_is_no_decimal(column, cell) for cell in {row[column.position] for row in rows})
        }
        orders = [bool(cell) for each in (core_dates, all_dates) for cell in (each.day_first, each.month_first)]
        self.context = *orders, decimal_mark, sorted(column.position for column in self._in_header_unit)
        self.warnings = [
            f"the column {column.header!r} is read as decimals, so 0.25 is 25%, since none of its numbers is "
            f"{BARE_RATE_LIMIT} or more. If they are in {column.unit}, write that in the cells."
            for column in table.columns
            if column.unit and column.is_core and column.name in ("strike", "lower", "upper")
            if column not in self._in_header_unit
            and any(0 < abs(_bare(row[column.position])) < BARE_RATE_LIMIT for row in rows)
        ]

    def own_word(self, field: str, cell: str) -> str | None:
        """Return what `[trades] values` maps a cell of a field to, or None."""
        return self._values[field].get(cell.casefold()) if field in self._values else None

    def terms(self, column: Column, cell: str, product: str) -> tuple[Term, ...]:
        """Return what a cell says about a trade of a product, which is nothing for a cell such as `N/A`.

        Raises:
            FileFault: A core field's cell has a wrong unit or an ambiguous date.
            EngineError: The cell fails its trade. The message names the column.
        """
        try:
            if column.kind == "context":
                return () if cell.lower() in NO_VALUE else self._by_context(column, cell, product)
            if column.kind == "unsure" and _says_no(cell) and column.name != "strike":
                return ()
            doubt = f"It may or may not be the {column.name}. {REMEDY}" if column.kind == "unsure" else ""
            return self._of_field(column.name, column, cell, product, doubt)
        except Refusal:
            raise
        except EngineError as error:
            if column.is_core and isinstance(error, WrongUnit | AmbiguousDate):
                raise FileFault(str(error)) from None
            if column.kind == "own":
                raise EngineError(f"{column.name}: {error}") from None
            remedy = "" if "tags or ignore" in str(error) else f" {IF_MISTAKEN}"
            raise EngineError(f"column {column.header!r}: {error}{remedy}") from None

    def _of_field(self, field: str, column: Column, cell: str, product: str, doubt: str = "") -> tuple[Term, ...]:
        mapped = self.own_word(field, cell)
        text = cell if mapped is None else mapped
        if field == "business_day" and text.lower() == "none":
            raise EngineError(f"{cell!r} may mean no adjustment or no value. Write unadjusted, or leave it empty.")
        if field.endswith("averaging") and text.lower() == "none":
            doubt = "That may mean no compounding or no value. Write simple or compound."
            return (Term("uncompounded", True, doubt),)
        if field == "position" and product == "fra" and (known_word(field, cell), text) in _MAPPED_AS_USUAL:
            text = cell
        if not text or (text.lower() in NO_VALUE and field not in ("trade_id", "book")):
            return ()
        if field in RATE_FIELDS:
            return (Term(field, self._rate(field, column, text, product), doubt),)
        value = (self._core_parsers if column.is_core else self._parsers)[field](text)
        if field in _AMOUNTS and not text[-1].isalpha():
            value = _in_header_multiple(value, column, text)
        if field == "position" and value in ("buy", "sell"):
            return _bought_or_sold(value == "buy", cell, product)
        if field == "type" and _has_own_side(product) and mapped is None and plain(text) != value:
            raise EngineError(
                f"{cell!r} does not say whether a {product} is bought or sold. Leave it empty, and give the position."
            )
        return () if value is None else (Term(field, value, doubt),)

    def _rate(self, field: str, column: Column, cell: str, product: str) -> float:
        bare = _bare(cell)
        if field == "strike" and product == "future" and _is_price(price := _bare(cell.removesuffix("%"))):
            return price
        if column.unit and abs(bare) > 0:
            if column in self._in_header_unit:
                return self._parsers[field](cell + column.unit)
            if not column.is_core or field == "spread":  # a cell that a spreadsheet shows as 3.5% holds 0.035
                raise EngineError(f"{cell} may be in {column.unit} or a decimal. Write the unit in the cell.")
        rate = self._parsers[field](cell)
        is_high_spread = field.endswith("spread") and abs(bare) >= _BARE_SPREAD_LIMITS.get(product, _BARE_SPREAD_LIMIT)
        if is_high_spread or (field == "strike" and product in _ON_A_SPREAD and abs(bare) >= _BARE_SPREAD_STRIKE_LIMIT):
            raise EngineError(f"{cell} reads as {rate:.0%}. Write it with % or bp.")
        return rate

    def _by_context(self, column: Column, cell: str, product: str) -> tuple[Term, ...]:
        name = column.name
        kind = product.rpartition("_")[2] if product in _CAPS_AND_FLOORS else product
        if name == "style" and product_name(cell) in (product, kind.replace("callable_swap", "bermudan")):
            return ()
        if name in ("direction", "style"):
            return self._direction(column, cell, product)
        if name in ("cap_rate", "floor_rate"):
            if kind == name.removesuffix("_rate"):
                return self._of_field("strike", column, cell, product)
            if product == "collar":
                return self._of_field("upper" if name == "cap_rate" else "lower", column, cell, product)
            if cell.isalpha() and _says_no(cell):
                return ()
            raise EngineError(f"a {product} has no {name.replace('_', ' ')}. Book that option as a trade of its own.")
        if name == "expiration" and not (product in PRODUCTS and PRODUCTS[product].is_option):
            return self._of_field("maturity", column, cell, product, f"A {product} has no expiry. {REMEDY}")
        if name == "expiration" or (name == "first_call" and product in ("bermudan", "callable_swap")):
            return self._of_field("expiry", column, cell, product)
        if name in ("frequency", "day_count", "reset"):
            return self._of_no_leg(column, cell, product)
        if _IN_ARREARS.fullmatch(squeezed(column.header)) and _is_set_in_arrears(product):
            if flag(cell):
                return ()
            raise EngineError(f"it holds {cell!r}, but a {product} is always set in arrears, at each period's end.")
        if name in ("status", "is_live"):
            return self._status(column, cell)
        self._require_no_effect(column, cell)
        return ()

    def _status(self, column: Column, cell: str) -> tuple[Term, ...]:
        """Any status but that of a live trade needs the date on which the trade ended."""
        word = self.own_word("status", cell) or cell
        if known_word("status", word) or (column.name == "is_live" and flag(cell)):
            return ()
        doubt = (
            "That is not the status of a live trade. Give its terminated_on, remove the row or leave it out with "
            '[trades] where, map the word to "live" in values, or list the column in tags or ignore.'
        )
        return (Term("ended", True, doubt),)

    def _direction(self, column: Column, cell: str, product: str) -> tuple[Term, ...]:
        for is_known in (self.own_word, known_word):
            for field in ("position", "type"):
                is_put = column.name == "style" and is_known is known_word and len(cell) == 1
                if is_known(field, cell) is not None and not is_put:
                    return self._of_field(field, column, cell, product)
        raise EngineError(f"{cell!r} is no position or type of a {product}. Map it to one in [trades] values.")

    def _of_no_leg(self, column: Column, cell: str, product: str) -> tuple[Term, ...]:
        """A frequency or a day count whose header names no leg."""
        name = column.name
        field = "float_day_count" if name == "day_count" else "float_frequency"
        terms = self._of_field(field, column, cell, product)
        if name == "reset":
            giver = "The float_frequency" if product.startswith("cms_") else "The index"
            doubt = f"{giver} gives the reset frequency, and has another. {REMEDY}"
        elif product in _ONE_LEG or (product, name) == ("fra", "day_count"):
            return terms
        else:
            doubt = f"It does not say which leg it is for: fixed_{name} or float_{name}. {REMEDY}"
        return tuple(Term(name, term.value, doubt) for term in terms)

    def _require_no_effect(self, column: Column, cell: str) -> None:
        """Raise `EngineError` unless a cell of a column that sets no field says that there is nothing to set."""
        if column.name == "ended" and not _says_no(cell):
            raise EngineError(
                f"it holds {cell!r}, which may be the maturity or an early end. Map it to maturity or terminated_on "
                "with [trades] columns, or list it in tags or ignore."
            )
        if column.name not in ("ended", "filter"):
            may_be_zero = _RATE_OR_LAG.search(squeezed(column.header).replace("flag", "")) and not cell.isalpha()
            if may_be_zero or not _says_no(cell):
                raise EngineError(f"it holds {cell!r}, which looks like a term and is not read. {REMEDY}")


def _bought_or_sold(bought: bool, cell: str, product: str) -> tuple[Term, ...]:
    """The buyer of an FRA pays the fixed rate. To sell a swap is to receive on one desk, and to pay on another."""
    if product == "fra":
        return Term("type", "payer" if bought else "receiver"), Term("position", "long")
    if bought:
        return (Term("position", "long"),)
    contract = PRODUCTS.get(product)
    if (
        product == "future"
        or _has_own_side(product)
        or (contract and contract.is_option and not contract.runs_unexercised)
    ):
        return (Term("position", "short"),)
    doubt = (
        f"On a {product} that may repeat the type or reverse it. If it reverses it, set [trades] values = "
        f'{{ position = {{ "{cell}" = "short" }} }}. If not, list the column in tags or ignore.'
    )
    return (Term("position", "short", doubt),)


def _in_header_multiple(amount: float, column: Column, cell: str) -> float:
    """An amount times the multiple that its header states, as `Notional (mm)` does."""
    if column.unit and amount:
        raise EngineError(f"{cell} is under a header in {column.unit}, and an amount of money is needed. Give that.")
    multiple = header_multiple(column.header)
    if multiple > 1 and abs(amount) * multiple >= _LARGEST_MULTIPLIED:
        raise EngineError(f"{cell} under {column.header!r} reads as {amount * multiple:,.0f}. Write it like 10m.")
    return amount * multiple


def _is_price(number: float) -> bool:
    return 50 <= number <= 110


def _is_no_decimal(column: Column, cell: str) -> bool:
    """Whether a cell shows that its column's numbers are in the header's unit. A future's price shows nothing."""
    bare = _bare(cell)
    return abs(bare) >= BARE_RATE_LIMIT and not (column.unit == "%" and _is_price(bare))


def _has_own_side(product: str) -> bool:
    """Whether the product takes no type, as a cap does not."""
    return product in PRODUCTS and PRODUCTS[product].product_side is not None


def _is_set_in_arrears(product: str) -> bool:
    return product in PRODUCTS and issubclass(PRODUCTS[product], ArrearsSwapContract)


def _says_no(cell: str) -> bool:
    return known_word("flag", cell) == "false" or bool(re.fullmatch(r"0+([.,]0*)?\s*(%|bps?)?", cell.lower()))


def _bare(cell: str) -> float:
    """Return the number in a cell that has one with no unit, and otherwise NaN."""
    try:
        number, unit = parse_rate(cell)
    except EngineError:
        return math.nan
    return math.nan if unit else number

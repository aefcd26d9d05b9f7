"""Putting the cells of one row together as a trade, so that each is either used or agrees with what is."""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

from riskengine.dates.frequency import frequency_name
from riskengine.dates.indices import Indices
from riskengine.errors import EngineError
from riskengine.pricing.catalogue import pricer_of
from riskengine.products.catalogue import resolve
from riskengine.products.contract import Contract
from riskengine.products.trade import Trade
from storage.inputs.numbers import NO_VALUE
from storage.inputs.trade_columns import Column, TradeTable
from storage.inputs.trade_headers import LABELS, REQUIRED
from storage.inputs.trade_meanings import IF_MISTAKEN, CellReader, Term
from storage.inputs.trade_words import product_name
from storage.inputs.workbook_marks import NO_STORED_VALUE, column_letters, is_error

_TOTAL = re.compile(r"(?:.*\s)?(?:(?:grand|sub)[\s_-]?)?(?:totals?|sum)(?:[\s:(].*)?", re.IGNORECASE)
_NEED_THE_CONTRACT = ("frequency", "day_count", "reset", "uncompounded", "expiry", "start", "maturity", "ended")


class _Claim(NamedTuple):
    """A cell that sets nothing, and so must agree with the trade."""

    column: Column
    cell: str
    term: Term


class TradeRows:
    """A reader of the rows of one table, which parses each distinct cell of a column once for each product.

    Args:
        table: The table.
        cells: The reader of its cells.
        indices: The known indices, by name.
        sheet_name: The name of the workbook's sheet, or None in any other file.

    Attributes:
        id_position: The position of the column of ids.
    """

    def __init__(self, table: TradeTable, cells: CellReader, indices: Indices, sheet_name: str | None) -> None:
        self._table = table
        self._cells = cells
        self._indices = indices
        self._sheet_name = sheet_name
        self._positions = {each.name: each.position for each in reversed(table.columns) if each.kind != "unsure"}
        self.id_position = self._positions["trade_id"]
        self._is_term = cache(_is_term)
        self._columns = [each for each in table.columns if each.name != "trade_id"]
        self._parsed: dict[str, tuple[str, list[tuple[Column, dict[str, tuple[Term, ...]]]]]] = {}
        self._used_cells = itemgetter(*(each.position for each in table.columns), *table.tags.values())
        self._layout = repr((table.headers, cells.context))

    def content(self, number: int) -> Hashable:
        """Return what is the same for two rows, of any tables of one source, only if they give the same contract."""
        return self._layout, self._used_cells(self._table.sheet.rows[number])

    def label(self, row: list[str], field: str) -> str:
        """Return a row's cell of a field of text, or an empty text if the field has no column."""
        cell = row[self._positions[field]] if field in self._positions else ""
        mapped = self._cells.own_word(field, cell)
        return cell if mapped is None else mapped

    def is_total(self, row: list[str]) -> bool:
        """Whether a row adds up others: it has a word such as Total, and too few terms to be meant as a trade."""
        terms = sum(self._is_term(row[self._positions[field]]) for field in ("product", "index", "maturity"))
        if terms > 1:  # a subtotal may name its one product or index
            return False
        if not _is_term(trade_id := row[self.id_position]):
            return any(map(_TOTAL.fullmatch, row))
        parties = [self._positions.get(field) for field in ("counterparty", "netting_set")]
        cells = [cell for position, cell in enumerate(row) if position not in parties]
        return trade_id.isdigit() and not terms and any(map(_TOTAL.fullmatch, cells))  # the id is a count of trades

    def error_at(self, number: int, position: int) -> str:
        """Return what is wrong with an error cell, and where it is, given its row's place in the table."""
        sheet = self._table.sheet
        cell = sheet.rows[number][position]
        where = f"cell {column_letters(position)}{sheet.lines[number]}"
        where += f" of sheet {self._sheet_name}" if self._sheet_name else ""
        where += f", under {sheet.header[position]!r},"
        if cell == NO_STORED_VALUE:
            return f"{where} is a formula with no stored value. Recalculate the workbook and save it."
        return f"{where} holds the error {cell}. Correct it."

    def contract(self, number: int, terms: dict[str, Any]) -> Contract:
        """Return the contract of the row at a place in the table.

        Args:
            number: The row's place, from 0.
            terms: The terms that are known so far. It gains each one as it is read, also if a later one fails.

        Raises:
            EngineError: The row gives no trade that can be valued. A `FileFault` is a fault of the whole file.
        """
        row = self._table.sheet.rows[number]
        product, columns = self._for_product(self.label(row, "product"))
        claims = []
        sources = {}
        for column, parsed in columns:
            if not (cell := row[column.position]):
                continue
            if (found := parsed.get(cell)) is None:
                found = parsed[cell] = self._terms(number, column, cell, product)
            for term in found:
                if term.doubt or term.field in terms:
                    claims.append(_Claim(column, cell, term))
                else:
                    terms[term.field] = term.value
                    sources[term.field] = column
        claims = [claim for claim in claims if terms.get(claim.term.field) != claim.term.value]
        self._refuse([claim for claim in claims if claim.term.field not in _NEED_THE_CONTRACT], row, sources)
        if missing := [field for field in REQUIRED if field not in terms]:
            raise EngineError(f"{missing[0]} is empty. Fill it in.")
        contract = self._resolved(Trade(**terms), sources)
        self._refuse([claim for claim in claims if not self._confirms(claim.term, contract)], row, sources)
        return contract

    def _for_product(self, cell: str) -> tuple[str, list[tuple[Column, dict[str, tuple[Term, ...]]]]]:
        """Return the product that a cell names, and each column with its cells parsed so far for that product."""
        if cell not in self._parsed:
            self._parsed[cell] = product_name(cell) or "trade", [(column, {}) for column in self._columns]
        return self._parsed[cell]

    def _terms(self, number: int, column: Column, cell: str, product: str) -> tuple[Term, ...]:
        if not is_error(cell) or self._cells.own_word(column.name, cell) is not None:
            return self._cells.terms(column, cell, product)
        if column.name in LABELS:
            return ()
        raise EngineError(self.error_at(number, column.position))

    def _resolved(self, trade: Trade, sources: dict[str, Column]) -> Contract:
        try:
            contract = resolve(trade, self._indices)
            pricer_of(contract)
        except EngineError as error:
            for field, column in sources.items():
                if column.kind != "own" and re.search(rf"\b{field}\b", str(error)):
                    raise EngineError(f"{error} The column {column.header!r} gives {field}. {IF_MISTAKEN}") from None
            raise
        return contract

    def _confirms(self, term: Term, contract: Contract) -> bool:
        """Whether a contract is as a cell says, although its terms do not say so in the same words."""
        legs = [leg.terms for leg in contract.legs]
        if term.field == "ended":
            return contract.trade.terminated_on is not None
        if term.field == "frequency":
            return all(frequency_name(leg.frequency) == term.value for leg in legs)
        if term.field == "day_count":
            return all(leg.day_count == term.value for leg in legs)
        if term.field == "reset" and contract.trade.cms_tenor:
            return term.value == frequency_name(contract.floating.terms.frequency)
        if term.field == "reset":
            return term.value == (frequency_name(contract.index.term) if contract.index.is_term else "1D")
        if term.field == "uncompounded":  # an overnight rate is compounded by its own definition
            return all(getattr(leg, "resets", None) is None for leg in contract.legs)
        with suppress(EngineError):
            return _dates(resolve(replace(contract.trade, **{term.field: term.value}), self._indices)) == _dates(
                contract
            )
        return False

    def _refuse(self, claims: list[_Claim], row: list[str], sources: dict[str, Column]) -> None:
        """Raise `EngineError` for the first of these cells that the trade does not bear out, if there is one."""
        if not claims:
            return
        column, cell, term = claims[0]
        if term.doubt:
            raise EngineError(f"column {column.header!r} holds {cell!r}. {term.doubt}")
        first = sources[term.field]
        raise EngineError(
            f"the columns {first.header!r} and {column.header!r} disagree on {term.field}, with "
            f"{row[first.position]!r} and {cell!r}. Correct either, or list one in [trades] tags or ignore."
        )


def _is_term(cell: str) -> bool:
    return cell.lower() not in NO_VALUE and not _TOTAL.fullmatch(cell)


def _dates(contract: Contract) -> list[object]:
    periods = contract.floating.periods
    return [contract.expiry, periods.starts[0], periods.ends[-1]]

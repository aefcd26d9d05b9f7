"""The stage that gives each book's value at risk, from its P&L in historical scenarios."""

from collections import defaultdict
from datetime import date

import numpy as np

from flows.daily.dependencies import FIXINGS, TRADES, UNVALUED_BOOKS, VAR_HISTORY
from flows.daily.output import BookScenarios, Output
from flows.daily.stage import Stage
from flows.daily.work import DayWork, MarketWork, TradeWork
from riskengine.arrays import Matrix
from riskengine.errors import Problem
from riskengine.pricing.book import Book
from riskengine.products.claims import Swap
from riskengine.products.contract import Contract
from riskengine.products.structured import StructuredContract
from riskengine.products.swaption import SwaptionContract
from riskengine.risk.greeks import SECOND_ORDER, greeks
from riskengine.risk.measures import value_at_risk
from riskengine.risk.scenarios import Scenarios, historical_scenarios
from riskengine.settings import VarSettings

NO_VALUE = "there is no value at risk, because some of its trades have no value."  # the backtest looks for these words
_USABLE = 0.9  # the share of the window that has to give a P&L
_LAST_FIXINGS = 4
_NEEDED = ("delta", "vega", *SECOND_ORDER)


def _scenarios(work: MarketWork) -> Scenarios | None:
    assert work.inputs.past is not None
    with work.optional("error", "value at risk"):
        return historical_scenarios(work.markets, work.inputs.past.days, work.markets.gathered(work.inputs.past.values))
    return None


def _revalue(work: TradeWork, scenarios: Scenarios | None) -> None:
    """Adds up the chunk's P&L in each scenario by book and currency, for `_add_up` to finish."""
    book = work.book
    valued = work.valued
    names = list(scenarios.names) if scenarios else None
    changes = _changes(work, scenarios) if scenarios else np.empty((len(valued), 0))
    members = defaultdict(list)
    for position in [*np.flatnonzero(book.live).tolist(), *book.failures] if scenarios else range(len(valued)):
        contract = book.contracts[position]
        members[contract.trade.book, contract.index.currency].append(position)
    for (name, currency), rows in members.items():
        complete = bool(scenarios and valued[rows].all())
        work.output.scenarios.append(BookScenarios(name, currency, names, changes[rows].sum(axis=0), complete))


def _changes(work: TradeWork, scenarios: Scenarios) -> Matrix:
    """The P&L `[trade, scenario]`, which is NaN where there is none. With too short a history nothing is valued."""
    book = work.book
    settings = work.settings
    assert settings.var is not None
    valued = work.valued
    changes = np.full((len(valued), len(scenarios.names)), np.nan)
    if len(scenarios.names) < settings.var.window:
        return changes
    approximated = valued & work.greeks.simulated & (settings.var.simulated != "full")
    for position in np.flatnonzero(approximated).tolist():
        approximated[position] = not _is_near_exercise(book.contracts[position], book.day, settings.var.full_within)
    if approximated.any():
        has_all = set(_NEEDED) <= set(settings.sensitivities.measures)
        numbers = work.greeks if has_all else greeks(book, work.bumps, _NEEDED, work.executor)
        changes[approximated] = scenarios.predicted(numbers)[approximated]
    if len(rest := np.flatnonzero(valued & ~approximated)):
        if len(rest) < len(valued):
            book = Book([book.contracts[position] for position in rest.tolist()], book.day, book.decisions)
        changes[rest] = scenarios.revalued(book, work.executor)[0]
    return changes


def _is_near_exercise(contract: Contract, day: date, within: int) -> bool:
    """Whether a value bends too sharply for its gamma, because of a date from `day` to so many days later.

    That is an exercise date, or one of the last few fixings of a strip of options.
    """
    if isinstance(contract, SwaptionContract):
        days = [exercise.day for exercise in contract.exercises]
    else:
        fixings = (
            contract.last_fixings if isinstance(contract, StructuredContract) else contract.floating.periods.fixings
        )
        days = [] if contract.claim_type is Swap else fixings[-_LAST_FIXINGS:].tolist()
    return within > 0 and any(0 <= (each - day).days <= within for each in days)


def _add_up(work: DayWork) -> None:
    """Indices of one currency move together, on the dates that all of them have."""
    assert work.inputs.settings.var is not None
    books = defaultdict(list)
    for part in work.output.scenarios:
        books[part.book, part.currency].append(part)
    window = work.inputs.settings.var.window
    for (book, currency), parts in sorted(books.items()):
        if (history := min((len(part.days) for part in parts if part.days is not None), default=window)) < window:
            message = (
                f"there is too little history for a value at risk: {history} daily changes of the {window} in "
                "var.window. Add earlier quotes, or shorten it."
            )
        elif {(book, None), (book, currency)} & work.inputs.unvalued or not all(part.complete for part in parts):
            message = NO_VALUE
        else:
            message = _add_book(work.output, parts, work.inputs.settings.var)
        if message:
            work.output.problems.append(Problem("warning", "book", f"{book} ({currency})".strip(), message))


def _add_book(output: Output, parts: list[BookScenarios], settings: VarSettings) -> str:
    """Adds one book's rows if it has enough scenarios. Returns a warning, or nothing."""
    dated = [(part.days or [], part.pnl) for part in parts]
    days = np.array(sorted(set.intersection(*(set(own) for own, _ in dated))))
    pnl = np.sum([values[np.isin(own, days)] for own, values in dated], axis=0)
    usable = np.isfinite(pnl)
    if usable.sum() < _USABLE * settings.window:
        return (
            f"there is too little history for a value at risk: only {usable.sum()} of {settings.window} scenarios "
            "can be valued. Add the volatility quotes that earlier dates lack."
        )
    figures = np.array([value_at_risk(pnl[usable], level) for level in settings.confidence])
    columns = {
        "book": parts[0].book,
        "currency": parts[0].currency,
        "confidence": settings.confidence,
        "var": figures[:, 0],
        "expected_shortfall": figures[:, 1],
        "scenarios": int(usable.sum()),
        "worst_date": date.fromisoformat(days[np.nanargmin(pnl)]),
    }
    output.add("var", len(figures), columns)
    if len(left_out := days[~usable]):
        return f"its value at risk leaves out {len(left_out)} scenarios that cannot be valued, the first {left_out[0]}."
    return ""


STAGE = Stage(
    name="var",
    applies=lambda group: group.has_trades and group.settings.var is not None,
    inputs=(TRADES, FIXINGS, VAR_HISTORY, UNVALUED_BOOKS),
    settings=("var",),
    tables=("var",),
    on_market=_scenarios,
    on_trades=_revalue,
    on_date=_add_up,
)

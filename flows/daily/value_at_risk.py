"""Each book's P&L in the historical scenarios, gathered over chunks and indices into rows of `var`."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date

import numpy as np

from flows.daily.output import BookScenarios, Output
from riskengine.arrays import Mask
from riskengine.errors import Problem
from riskengine.pricing.book import Book
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import SECOND_ORDER, Greeks, greeks
from riskengine.risk.measures import value_at_risk
from riskengine.risk.scenarios import Scenarios
from riskengine.settings import VarSettings
from riskengine.simulation.engine import BlockExecutor

_USABLE = 0.9  # the share of the window that has to give a P&L
_NEEDED = ("delta", "vega", *SECOND_ORDER)


def book_scenarios(
    book: Book, numbers: Greeks, bumps: Bumps, scenarios: Scenarios, valued: Mask, spread: BlockExecutor
) -> Iterator[BookScenarios]:
    settings = scenarios.market.settings
    assert settings.var is not None
    changes = np.full((len(valued), len(scenarios.names)), np.nan)
    approximated = valued & numbers.simulated & (settings.var.simulated != "full")
    if len(scenarios.names) == settings.var.window:
        if approximated.any():
            whole = (
                numbers
                if set(_NEEDED) <= set(settings.sensitivities.measures)
                else greeks(book, bumps, _NEEDED, spread)
            )
            changes[approximated] = scenarios.predicted(whole)[approximated]
        if len(rest := np.flatnonzero(valued & ~approximated)):
            part = (
                book
                if len(rest) == len(valued)
                else Book([book.contracts[p] for p in rest.tolist()], book.day, book.decisions)
            )
            changes[rest] = scenarios.revalued(part, spread)[0]
    members = defaultdict(list)
    for position in np.flatnonzero(book.live).tolist() + list(book.failures):
        members[book.contracts[position].trade.book].append(position)
    for name, rows in members.items():
        currency = scenarios.market.quotes.index.currency
        complete = bool(valued[rows].all())
        yield BookScenarios(name, currency, list(scenarios.names), changes[rows].sum(axis=0), complete)


def add_value_at_risk(output: Output, settings: VarSettings, unvalued: Collection[tuple[str, str | None]]) -> None:
    """Indices of one currency move together, on the dates that all of them have."""
    books = defaultdict(list)
    for part in output.scenarios:
        books[part.book, part.currency].append(part)
    for (book, currency), parts in sorted(books.items()):
        days = np.array(sorted(set(parts[0].days).intersection(*(part.days for part in parts))))
        pnl = np.sum([part.pnl[np.isin(part.days, days)] for part in parts], axis=0)
        usable = np.isfinite(pnl)
        history = min(len(part.days) for part in parts)
        if {(book, None), (book, currency)} & set(unvalued) or not all(part.complete for part in parts):
            message = "there is no value at risk, because some of its trades have no value."
        elif history < settings.window:
            message = (
                f"there is too little history for a value at risk: {history} daily changes of the {settings.window} in "
                "var.window. Add earlier quotes, or shorten it."
            )
        elif usable.sum() < _USABLE * settings.window:
            message = (
                f"there is too little history for a value at risk: only {usable.sum()} of {settings.window} scenarios "
                "can be valued. Add the volatility quotes that earlier dates lack."
            )
        else:
            figures = np.array([value_at_risk(pnl[usable], level) for level in settings.confidence])
            columns = {
                "book": book,
                "currency": currency,
                "confidence": settings.confidence,
                "scenarios": int(usable.sum()),
            }
            worst = date.fromisoformat(days[np.nanargmin(pnl)])
            output.add(
                "var",
                len(figures),
                columns | {"var": figures[:, 0], "expected_shortfall": figures[:, 1], "worst_date": worst},
            )
            message = "".join(
                f"its value at risk leaves out {(~usable).sum()} scenarios that cannot be valued, the first {day}."
                for day in days[~usable][:1]
            )
        if message:
            output.problems.append(Problem("warning", "book", f"{book} ({currency})".strip(), message))

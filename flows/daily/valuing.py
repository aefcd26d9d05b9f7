"""A date's second stage: value chunks of trades, with their risk and their P&L."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal

import numpy as np

from flows.daily.book_rows import BookRows
from flows.daily.calibrating import Calibrated, market_of
from flows.daily.inputs import Chunk, MarketInputs, SharedBook
from flows.daily.output import BookScenarios, Output
from flows.daily.value_at_risk import book_scenarios
from flows.runtime.blocks import run_blocks_on_cluster
from riskengine.errors import Problem
from riskengine.pricing.book import Book, decide
from riskengine.products.contract import Decision
from riskengine.risk.attribution import explain
from riskengine.risk.greeks import greeks
from riskengine.settings import Settings


def decide_exercises(
    inputs: MarketInputs, settings: Settings, book: SharedBook, chunk: Chunk
) -> dict[str, Decision | str]:
    contracts = book.contracts(chunk.positions)
    return decide(contracts, market_of(inputs, settings), run_blocks_on_cluster)


def value_chunks(calibrated: Calibrated, shared: SharedBook, chunks: Sequence[Chunk], previous: date) -> Output:
    return Output.merged(_value_chunk(calibrated, shared, chunk, previous) for chunk in chunks)


def _value_chunk(calibrated: Calibrated, shared: SharedBook, chunk: Chunk, previous: date) -> Output:
    output = Output()
    market = calibrated.market
    spread = run_blocks_on_cluster
    contracts = shared.contracts(chunk.positions)
    rows = BookRows(output, contracts)
    measures = market.settings.sensitivities.measures

    def report(severity: Literal["warning", "error"], reasons: Mapping[int, str]) -> None:
        for position, why in sorted(reasons.items()):
            trade_id = rows.ids[position]
            output.problems.append(Problem(severity, "trade", trade_id, f"{shared.places[trade_id]}: {why}"))

    with output.timed("prices and sensitivities"):
        book = Book(contracts, market.day, chunk.decisions)
        numbers = greeks(book, calibrated.bumps, measures, spread)
        values = numbers.values
        flows = book.cashflows(previous, market.history.fixings, values)
        failures = numbers.failures | book.failures | values.failures
        rows.add_prices(book.valuation(values, market))
        rows.add_cashflows(flows)
        rows.add_sensitivities(numbers, market.quotes, ~np.isin(np.arange(len(contracts)), list(failures)))
        report("error", failures)
    if calibrated.step:
        with output.timed("pnl"):
            parts, wanting = explain(book, calibrated.step, values, spread)
            rows.add_pnl(parts, previous)
            report("warning", wanting)
    valued = book.live & np.isfinite(book.worth(values, {}))
    if scenarios := calibrated.stressed:
        with output.timed("stress"):
            changes, reasons = scenarios.revalued(book, spread)
            rows.add_stress(scenarios.names, changes, valued)
            report(
                "error",
                {
                    p: f"it has no value in the stress {scenarios.names[n]!r}: {why}"
                    for (p, n), why in reasons.items()
                    if valued[p]
                },
            )
    if calibrated.historical:
        with output.timed("var"):
            output.scenarios += book_scenarios(book, numbers, calibrated.bumps, calibrated.historical, valued, spread)
    elif market.settings.var:
        output.scenarios += [
            BookScenarios(name, market.quotes.index.currency, [], np.empty(0), False)
            for name in {c.trade.book for c in contracts}
        ]
    return output

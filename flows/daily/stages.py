"""The stages of a date, as functions that run on a worker and touch no file."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass, fields, replace
from datetime import UTC, date, datetime
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np

import riskengine
from flows.daily import market_rows
from flows.daily.book_rows import BookRows
from flows.daily.inputs import Chunk, DayInputs, IndexInputs, MarketInputs, SharedBook, digest
from flows.daily.output import Output
from flows.daily.value_at_risk import add_value_at_risk, book_scenarios
from flows.runtime.blocks import spread_on_cluster
from riskengine.calibration import History, Market, calibrate
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError, Problem
from riskengine.market.bootstrap import bootstrap
from riskengine.market.curve import Curve
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import Quotes
from riskengine.pricing.book import Book, decide
from riskengine.products.contract import Decision
from riskengine.risk.attribution import explain
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import greeks
from riskengine.risk.preparing import prepare_for_simulation
from riskengine.risk.scenarios import Scenarios, historical_scenarios, stress_scenarios
from riskengine.risk.step import Step
from riskengine.settings import SMILE_MODELS, Settings
from storage.store.schema import DAILY_TABLES, encode
from storage.store.store import Manifest

# Runs a stage on arguments that may be earlier stages' results: at once, or as a task on the cluster.
Submit = Callable[..., Any]


@dataclass(frozen=True, slots=True)
class Calibrated:
    """`step` is the move from the previous date, if its P&L is to be explained."""

    market: Market
    bumps: Bumps
    step: Step | None
    historical: Scenarios | None
    stressed: Scenarios | None
    output: Output


@dataclass(frozen=True, slots=True)
class FinishedDay:
    """Ready to commit. `errors` holds the first few of them, for the run's summary."""

    files: dict[str, bytes]
    manifest: Manifest
    errors: list[Problem]


def day_graph(submit: Submit, inputs: DayInputs, book: Any, run_id: str) -> Any:
    """Calibrate each index, value its trades chunk by chunk, and encode the tables."""
    outputs = []
    for index in inputs.indices:
        calibrated = submit(calibrate_index, index, inputs.settings)
        outputs.append(submit(output_of, calibrated))
        outputs += [submit(value_chunk, calibrated, book, chunk, index.previous_day) for chunk in index.chunks]
    return submit(finish_day, replace(inputs, indices=[]), run_id, *outputs)


def whole_day(inputs: DayInputs, book: SharedBook, run_id: str) -> FinishedDay:
    """The same graph within one task, which saves moving a market between workers."""
    return day_graph(lambda stage, *arguments: stage(*arguments), inputs, book, run_id)


def decide_exercises(
    inputs: MarketInputs, settings: Settings, book: SharedBook, chunk: Chunk
) -> dict[str, Decision | str]:
    contracts = [book.contracts[position] for position in chunk.positions]
    return decide(contracts, market_of(inputs, settings), spread_on_cluster)


def market_of(inputs: MarketInputs, settings: Settings) -> Market:
    past, curves = inputs.past_curves, []
    for quotes in map(past.at, range(len(past.days))) if past else ():
        with suppress(EngineError):  # that date reports its own failure; here it is one observation fewer
            curves.append(
                _past_curve(
                    (quotes.index, *quotes.others),
                    quotes.day,
                    quotes.keys,
                    quotes.values.tobytes(),
                    settings.curve.smooth,
                )
            )
    return calibrate(inputs.quotes, History(inputs.fixings, curves), settings)


def calibrate_market(
    inputs: MarketInputs,
    settings: Settings,
    previous: Market | None = None,
    diagnose: bool = False,
    models: Collection[str] = (),
) -> tuple[Market, Output]:
    output, quotes = Output(problems=list(inputs.problems)), inputs.quotes
    with output.timed("history"):
        market = market_of(inputs, settings)
    market_rows.add_quotes(output, quotes, inputs.quoted_on)

    def add(name: str, add_layer: Callable[[Output, Market], None]) -> bool:
        try:
            with output.timed(name):
                add_layer(output, market)
        except EngineError as error:
            if (problem := Problem("error", "index", quotes.index.name, str(error))) not in output.problems:
                output.problems.append(problem)
            return False
        return True

    if add("curve", market_rows.add_curve):
        if len(quotes.swaptions):
            add("cube", market_rows.add_cube)
        if len(quotes.caps):
            add("caplets", market_rows.add_caplets)
        if len(quotes.volatilities) and add("lmm", market_rows.add_lmm) and diagnose:
            for model in (model for model in SMILE_MODELS if model in (*models, *settings.smile.models)):
                add(model, partial(market_rows.add_smile_model, name=model))
            add("diagnostics", partial(market_rows.add_diagnostics, previous=previous))
    return market, output


def calibrate_index(index: IndexInputs, settings: Settings) -> Calibrated:
    previous = market_of(index.previous, settings) if index.previous else None
    market, output = calibrate_market(index.market, settings, previous, diagnose=True, models=index.models)

    @contextmanager
    def optional(severity: Literal["warning", "error"], what: str) -> Iterator[None]:
        try:
            yield
        except EngineError as error:
            output.problems.append(
                Problem(severity, "index", market.quotes.index.name, f"there is no {what}, because {error}")
            )

    bumps, step, historical, stressed = Bumps(market), None, None, None
    with output.timed("moved markets"):
        with optional("warning", "P&L"):
            step = Step(previous, market) if previous and index.chunks and settings.attribution.methods else None
        with optional("error", "stress test"):
            stressed, warnings = (
                stress_scenarios(market, settings.stress) if settings.stress and index.chunks else (None, [])
            )
            output.problems += [Problem("warning", "index", market.quotes.index.name, each) for each in warnings]
        historical = historical_scenarios(market, *index.past) if index.past else None
        prepare_for_simulation(bumps, step, index.models)
    return Calibrated(market, bumps, step, historical, stressed, output)


def output_of(calibrated: Calibrated) -> Output:
    return calibrated.output


def value_chunk(calibrated: Calibrated, shared: SharedBook, chunk: Chunk, previous: date) -> Output:
    output, market, spread = Output(), calibrated.market, spread_on_cluster
    contracts = [shared.contracts[position] for position in chunk.positions]
    rows, measures = BookRows(output, contracts), market.settings.sensitivities.measures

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
    return output


def finish_day(inputs: DayInputs, run_id: str, *outputs: Output) -> FinishedDay:
    output, fingerprint = Output.merged([Output(problems=inputs.problems), *outputs]), digest(inputs.hashes)
    if inputs.settings.var:
        add_value_at_risk(output, inputs.settings.var, inputs.unvalued)
    problems = [astuple(problem) for problem in output.problems]
    output.add("problems", len(problems), {f.name: [row[i] for row in problems] for i, f in enumerate(fields(Problem))})
    lineage = {
        "version": riskengine.__version__,
        "fingerprint": fingerprint,
        "settings": inputs.settings.model_dump_json(),
        "input_hashes": json.dumps(inputs.hashes),
        "timings": json.dumps({stage: round(seconds, 4) for stage, seconds in output.seconds.items()}),
        "finished_at": datetime.now(UTC).replace(tzinfo=None),
    }
    output.add("runs", 1, lineage)
    errors = [problem for problem in output.problems if problem.severity == "error"]
    manifest = Manifest(
        run_id=run_id, fingerprint=fingerprint, errors=len(errors), warnings=len(problems) - len(errors)
    )
    return FinishedDay(
        {table: encode(table, output.tables[table], inputs.day, run_id) for table in DAILY_TABLES},
        manifest,
        errors[:20],
    )


@lru_cache(maxsize=8192)
def _past_curve(
    indices: tuple[RateIndex, ...], day: date, keys: tuple[QuoteKey, ...], values: bytes, smooth: bool
) -> Curve:
    """Remembered, because neighbouring dates share all but one of their past curves."""
    return bootstrap(
        Quotes(indices[0], day, keys, np.frombuffer(values), np.zeros(len(keys), dtype=bool), indices[1:]), smooth
    )

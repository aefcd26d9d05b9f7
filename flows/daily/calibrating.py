"""A date's first stage: calibrate an index, and every market near it that trades will ask for."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from flows.daily import market_rows
from flows.daily.inputs import IndexInputs, MarketInputs
from flows.daily.output import Output
from riskengine.calibration import History, Market, calibrate
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError, Problem
from riskengine.market.bootstrap import bootstrap
from riskengine.market.curve import Curve
from riskengine.market.keys import QuoteKey
from riskengine.market.quotes import Quotes
from riskengine.risk.bumps import Bumps
from riskengine.risk.market_move import MarketMove
from riskengine.risk.preparing import prepare_for_simulation
from riskengine.risk.scenarios import Scenarios, historical_scenarios, stress_scenarios
from riskengine.settings import SMILE_MODELS, Settings


@dataclass(frozen=True, slots=True)
class Calibrated:
    """`step` is the move from the previous date, if its P&L is to be explained."""

    market: Market
    bumps: Bumps
    step: MarketMove | None
    historical: Scenarios | None
    stressed: Scenarios | None
    output: Output


def market_of(inputs: MarketInputs, settings: Settings) -> Market:
    past = inputs.past_curves
    curves = []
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
    output = Output(problems=list(inputs.problems))
    quotes = inputs.quotes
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

    bumps = Bumps(market)
    step = None
    historical = None
    stressed = None
    with output.timed("moved markets"):
        with optional("warning", "P&L"):
            step = MarketMove(previous, market) if previous and index.chunks and settings.attribution.methods else None
        with optional("error", "stress test"):
            stressed, warnings = (
                stress_scenarios(market, settings.stress) if settings.stress and index.chunks else (None, [])
            )
            output.problems += [Problem("warning", "index", market.quotes.index.name, each) for each in warnings]
        with optional("error", "value at risk"):
            historical = historical_scenarios(market, *index.past) if index.past else None
        prepare_for_simulation(bumps, step, index.models)
    return Calibrated(market, bumps, step, historical, stressed, output)


def output_of(calibrated: Calibrated) -> Output:
    return calibrated.output


@lru_cache(maxsize=8192)
def _past_curve(
    indices: tuple[RateIndex, ...], day: date, keys: tuple[QuoteKey, ...], values: bytes, smooth: bool
) -> Curve:
    """Remembered, because neighbouring dates share all but one of their past curves."""
    return bootstrap(
        Quotes(indices[0], day, keys, np.frombuffer(values), np.zeros(len(keys), dtype=bool), indices[1:]), smooth
    )

"""A date's first task: build a group's markets, and run the stages on them."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

from flows.daily.inputs import GroupInputs, MarketInputs
from flows.daily.output import Output
from flows.daily.stages import stages_named
from flows.daily.work import Calibrated, MarketWork
from riskengine.calibration import History, Market, calibrate
from riskengine.errors import EngineError
from riskengine.market.bootstrap import bootstrap, curve_content
from riskengine.market.curve import Curve
from riskengine.market.fixings import FixingsByIndex
from riskengine.market.quotes import Quotes
from riskengine.market_set import MarketSet
from riskengine.risk.bumps import Bumps
from riskengine.settings import CurveSettings, Settings


def market_of(inputs: MarketInputs, settings: Settings) -> Market:
    """The market of one index on one date, with its past curves bootstrapped."""
    past = inputs.past_curves
    curves = []
    for quotes in map(past.at, range(len(past.days))) if past else ():
        content = quotes.others, curve_content(quotes, inputs.curve_fixings)
        with suppress(EngineError):  # that date reports its own failure; here it is one observation fewer
            curves.append(_past_curve(_PastDate(content, quotes, inputs.curve_fixings), settings.curve))
    return calibrate(inputs.quotes, History(inputs.fixings, curves, inputs.curve_fixings), settings)


def markets_of(inputs: Iterable[MarketInputs], settings: Settings) -> MarketSet:
    """The set of several indices' markets on one date."""
    return MarketSet(market_of(each, settings) for each in inputs)


def calibrate_group(inputs: GroupInputs, settings: Settings) -> Calibrated:
    """Runs each of a group's stages on its markets. A stage that fails is a problem, and the others go on."""
    output = Output()
    with output.timed("history"):
        markets = markets_of(inputs.markets, settings)
        previous = markets_of(inputs.previous, settings) if inputs.previous else None
    calibrated = Calibrated(inputs.stages, markets, Bumps(markets), inputs.previous_day, output)
    work = MarketWork(inputs, calibrated, previous)
    for stage in stages_named(inputs.stages):
        if stage.on_market and (stage.needs is None or stage.needs in calibrated.prepared):
            try:
                with output.writing(stage.name, stage.tables):
                    calibrated.prepared[stage.name] = stage.on_market(work)
            except EngineError as error:
                work.report("error", str(error))
    return calibrated


def output_of(calibrated: Calibrated) -> Output:
    """The rows of the stages that ran on the markets, so that the markets themselves need not travel on."""
    return calibrated.output


@dataclass(frozen=True, slots=True)
class _PastDate:
    """What an earlier curve is built from. Two are equal if their `content` is."""

    content: Hashable
    quotes: Quotes = field(compare=False)
    fixings: FixingsByIndex = field(compare=False)


@lru_cache(maxsize=8192)
def _past_curve(past: _PastDate, settings: CurveSettings) -> Curve:
    """Curves are remembered, because neighbouring dates share all but one of their past curves."""
    return bootstrap(past.quotes, settings.smooth, past.fixings, settings.convexity)

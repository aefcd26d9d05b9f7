"""The tasks on trades: deciding past exercises, and running a date's stages on chunks of trades."""

from collections.abc import Sequence

from flows.daily.book_plan import decision_key
from flows.daily.calibrating import markets_of
from flows.daily.inputs import Chunk, MarketInputs, SharedBook
from flows.daily.output import Output
from flows.daily.stages import stages_named
from flows.daily.work import Calibrated, TradeWork
from flows.runtime.blocks import run_blocks_on_cluster
from riskengine.pricing.book import decide
from riskengine.products.contract import Decision
from riskengine.settings import Settings


def decide_exercises(inputs: list[MarketInputs], settings: Settings, chunk: Chunk) -> dict[int, Decision | str]:
    """By `decision_key`, what the markets of a past exercise date decide for a lone chunk, or why they cannot."""
    assert chunk.book
    contracts = chunk.book.contracts(chunk.positions)
    decided = decide(contracts, markets_of(inputs, settings), run_blocks_on_cluster)
    return {decision_key(contract.trade): decided[contract.trade.trade_id] for contract in contracts}


def value_chunks(calibrated: Calibrated, shared: SharedBook, chunks: Sequence[Chunk]) -> Output:
    """The rows that a group's stages give for these chunks of its trades."""
    return Output.merged(_value_chunk(calibrated, shared, chunk) for chunk in chunks)


def _value_chunk(calibrated: Calibrated, shared: SharedBook, chunk: Chunk) -> Output:
    work = TradeWork(calibrated, chunk.book or shared, chunk)
    for stage in stages_named(calibrated.stages):
        function = stage.on_earlier_trades if chunk.is_earlier else stage.on_trades
        if function and (stage.needs is None or stage.needs in calibrated.prepared):
            with work.output.writing(stage.name, stage.tables):
                function(work, calibrated.prepared.get(stage.name))
    return work.output

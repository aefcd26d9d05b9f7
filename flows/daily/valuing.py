"""The tasks on trades: deciding past exercises, and running a date's stages on chunks of trades."""

from collections.abc import Sequence

from flows.daily.calibrating import markets_of
from flows.daily.inputs import Chunk, MarketInputs, SharedBook
from flows.daily.output import Output
from flows.daily.stages import stages_named
from flows.daily.work import Calibrated, TradeWork
from flows.runtime.blocks import run_blocks_on_cluster
from riskengine.pricing.book import decide
from riskengine.products.contract import Decision
from riskengine.settings import Settings


def decide_exercises(
    inputs: list[MarketInputs], settings: Settings, book: SharedBook, chunk: Chunk
) -> dict[str, Decision | str]:
    """By trade id, what the markets of a past exercise date decide for a chunk of trades, or why they cannot."""
    return decide(book.contracts(chunk.positions), markets_of(inputs, settings), run_blocks_on_cluster)


def value_chunks(calibrated: Calibrated, shared: SharedBook, chunks: Sequence[Chunk]) -> Output:
    """The rows that a group's stages give for these chunks of its trades."""
    return Output.merged(_value_chunk(calibrated, shared, chunk) for chunk in chunks)


def _value_chunk(calibrated: Calibrated, shared: SharedBook, chunk: Chunk) -> Output:
    work = TradeWork(calibrated, shared, chunk)
    for stage in stages_named(calibrated.stages):
        if stage.on_trades and (stage.needs is None or stage.needs in calibrated.prepared):
            with work.output.writing(stage.name, stage.tables):
                stage.on_trades(work, calibrated.prepared.get(stage.name))
    return work.output

"""The stage that explains each trade's P&L since the previous date."""

import numpy as np

from flows.daily.dependencies import FIXINGS, PREVIOUS_BOOK, PREVIOUS_MARKETS, TRADES
from flows.daily.stage import Stage
from flows.daily.work import MarketWork, TradeWork
from riskengine.risk.attribution import explain
from riskengine.risk.market_move import MarketMove


def _move(work: MarketWork) -> MarketMove | None:
    with work.optional("warning", "P&L"):
        work.move = MarketMove(work.previous, work.markets) if work.previous else None
    return work.move


def _explain(work: TradeWork, move: MarketMove | None) -> None:
    """The new version of a trade that changed has no part here. The stage `events` books the change."""
    if not move:
        return
    chunk = work.chunk
    book = work.book
    arriving = np.isin(book.ids, [] if chunk.is_earlier else list(chunk.changed))
    new = {position for position, trade_id in enumerate(book.ids) if arriving[position] or trade_id in chunk.first_seen}
    parts, wanting = explain(book, move, work.values, work.executor, new)
    is_listed = np.any([part.listed for part in parts], axis=0)
    work.has_pnl = is_listed | ~np.isin(np.arange(len(book.ids)), list(wanting))
    work.change_step = next(part.step for part in parts if part.factor == "new_trades")
    # A trade that leaves with its last payments gains the few days' discount on them.
    gains = np.zeros(len(book.ids))
    if work.last_payments:
        closing = book.value_plus_cash(work.values, work.flows)
        for position, flows in work.last_payments.items():
            gains[position] = sum(flow.amount for flow in flows) - closing[position]
    parts = [
        part._replace(values=part.values + gains * (part.factor == "time"), listed=part.listed & ~arriving)
        for part in parts
    ]
    work.rows.add_pnl(parts, work.previous_day)
    if chunk.is_earlier:
        failures = book.failures | work.values.failures
        wanting |= {
            position: f"it has no P&L, because as it was it has no value: {why}" for position, why in failures.items()
        }
    work.report("warning", wanting)


STAGE = Stage(
    name="pnl",
    applies=lambda group: group.has_trades and bool(group.settings.attribution.methods),
    inputs=(TRADES, PREVIOUS_BOOK, FIXINGS, PREVIOUS_MARKETS),
    settings=("attribution",),
    tables=("pnl",),
    on_market=_move,
    on_trades=_explain,
    on_earlier_trades=_explain,
)

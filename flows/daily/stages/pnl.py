"""The stage that explains each trade's P&L since the previous date."""

from flows.daily.dependencies import FIXINGS, PREVIOUS_MARKETS, TRADES
from flows.daily.stage import Stage
from flows.daily.work import MarketWork, TradeWork
from riskengine.risk.attribution import explain
from riskengine.risk.market_move import MarketMove


def _move(work: MarketWork) -> MarketMove | None:
    with work.optional("warning", "P&L"):
        work.move = MarketMove(work.previous, work.markets) if work.previous else None
    return work.move


def _explain(work: TradeWork, move: MarketMove | None) -> None:
    if move:
        parts, wanting = explain(work.book, move, work.greeks.values, work.executor)
        work.rows.add_pnl(parts, work.previous_day)
        work.report("warning", wanting)


STAGE = Stage(
    name="pnl",
    applies=lambda group: group.has_trades and bool(group.settings.attribution.methods),
    inputs=(TRADES, FIXINGS, PREVIOUS_MARKETS),
    settings=("attribution",),
    tables=("pnl",),
    on_market=_move,
    on_trades=_explain,
)

"""The stage that finds the trades which reach beyond the date's quotes, and warns of them or fails them."""

from flows.daily.dependencies import TRADES
from flows.daily.stage import Stage
from flows.daily.work import TradeWork
from riskengine.pricing.reach import beyond_quotes, fail_beyond_quotes


def _check(work: TradeWork, _: None) -> None:
    """It runs before any stage values the book. The stage of prices reports the failures, with all others."""
    if work.settings.pricing.beyond_quotes == "error":
        fail_beyond_quotes(work.book, work.markets)
    else:
        work.report("warning", beyond_quotes(work.book, work.markets))


STAGE = Stage(
    name="reach",
    applies=lambda group: group.has_trades,
    inputs=(TRADES,),
    settings=("pricing",),
    on_trades=_check,
)

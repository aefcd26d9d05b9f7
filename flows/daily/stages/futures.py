"""The stage that warns of futures in the book that are valued with no convexity adjustment."""

from flows.daily.dependencies import TRADES
from flows.daily.group_day import GroupDay
from flows.daily.stage import Stage
from flows.daily.work import DayWork, TradeWork
from riskengine.market.convexity import missing_convexity
from riskengine.products.claims import Future


def _holds_futures(group: GroupDay) -> bool:
    return "future" in group.products_and_models


def _warn(work: TradeWork, _: None) -> None:
    (market,) = work.markets
    periods = [claim.period for claim in work.book.portfolio.claims if isinstance(claim, Future)]
    if problem := missing_convexity(periods, market.quotes, work.settings.curve.convexity):
        work.output.problems.append(problem)


def _keep_one(work: DayWork) -> None:
    """Each chunk of trades gives the same warning, and so may the index's quotes."""
    work.output.problems[:] = dict.fromkeys(work.output.problems)


STAGE = Stage(
    name="futures",
    applies=_holds_futures,
    inputs=(TRADES,),
    settings=("curve",),
    on_trades=_warn,
    on_date=_keep_one,
)

"""The stage that stores each trade's terms as they are understood."""

from functools import lru_cache

import numpy as np

from flows.daily.dependencies import TRADES
from flows.daily.stage import Stage
from flows.daily.work import TradeWork
from riskengine.products.understood import UnderstoodTerms, understood_terms

_terms = lru_cache(maxsize=25_000)(understood_terms)  # a worker meets the same contracts on date after date


def _store(work: TradeWork, _: None) -> None:
    """A trade has a row while it is live or fails, and on the date of its last payment."""
    book = work.book
    positions = np.union1d(np.flatnonzero(book.live), [*book.failures, *book.paying(work.previous_day)]).astype(
        np.int64
    )
    rows = [_terms(book.contracts[position]) for position in positions.tolist()]
    columns = zip(*rows, strict=True) if rows else [[] for _ in UnderstoodTerms._fields]
    work.rows.add("trades", positions, dict(zip(UnderstoodTerms._fields, columns, strict=True)))


STAGE = Stage(
    name="trades", applies=lambda group: group.has_trades, inputs=(TRADES,), tables=("trades",), on_trades=_store
)

"""The stage that stores each trade's terms as they are understood."""

from contextlib import suppress
from datetime import date
from functools import lru_cache

import numpy as np

from flows.daily.dependencies import TRADES
from flows.daily.stage import Stage
from flows.daily.work import TradeWork
from riskengine.errors import EngineError
from riskengine.pricing.book import Book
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
    ended = [book.contracts[at].trade if book.has_ended(book.contracts[at]) else None for at in positions.tolist()]
    so_far = {
        "assumed_exercise": [_assumed_exercise(book, position) for position in positions.tolist()],
        "terminated_on": [trade and trade.terminated_on for trade in ended],
        "termination_fee": [trade and trade.termination_fee for trade in ended],
    }
    work.rows.add("trades", positions, dict(zip(UnderstoodTerms._fields, columns, strict=True)) | so_far)


def _assumed_exercise(book: Book, position: int) -> date | None:
    """The earlier date on which the trade is taken to have been exercised, although it does not say so."""
    if decisions := book.decisions.get(book.ids[position]):
        with suppress(EngineError):
            outcome = book.contracts[position].outcome(book.day - date.resolution, decisions)
            return outcome.day if outcome and outcome.assumed and outcome.event == "exercised" else None
    return None


STAGE = Stage(
    name="trades", applies=lambda group: group.has_trades, inputs=(TRADES,), tables=("trades",), on_trades=_store
)

"""Hedges as rows of `hedges` and `hedge_summary`. Amounts are in basis points of notional, as of the expiry."""

from collections.abc import Mapping
from datetime import date
from typing import Any, NamedTuple

import pyarrow as pa

from flows.daily.output import Output
from riskengine.arrays import BASIS_POINT, Matrix, Vector
from riskengine.hedging.record import Record
from riskengine.hedging.terms import Backtest
from storage.store.schema import BACKTEST_TABLES, encode


class Hedge(NamedTuple):
    """What tells the hedges of one start date apart, besides their paths."""

    strategy: str
    frequency: int | None
    rebalances: int


class HedgeRows:
    """Of one backtest's start date."""

    def __init__(self, backtest: Backtest, currency: str, start: date, expiry: date, strike: float) -> None:
        self.start = start
        self.output = Output()
        self._market = {"rate_index": backtest.index, "currency": currency}
        terms = {"type": backtest.type, "expiry": backtest.expiry, "tenor": backtest.tenor}
        self._option = terms | {"expiry_date": expiry, "strike": strike}

    def add_steps(self, hedge: Hedge, record: Record, path: int | None, times: Vector, days: list[date] | None) -> None:
        lane = path or 0
        plain = {name: getattr(record, name)[:, lane] for name in ("forward", "hedge", "vega_hedge")}
        amounts = ("option_value", "cash", "portfolio", "cost", "pnl")
        numbers = plain | {name: getattr(record, name)[:, lane] / BASIS_POINT for name in amounts}
        when = {"path": path, "step": range(len(times)), "rebalance_date": days, "time": times}
        self._add("hedges", len(times), hedge, numbers | when)

    def add_results(self, hedge: Hedge, premium: float, results: Matrix, end: date, simulated: bool) -> None:
        """`results [2, path]` are the P&L and the costs."""
        pnl, cost = results / BASIS_POINT
        ending = {"status": "expired" if end == self._option["expiry_date"] else "open", "end_date": end}
        numbers = {
            "path": range(len(pnl)) if simulated else None,
            "premium": premium / BASIS_POINT,
            "cost": cost,
            "pnl": pnl,
        }
        self._add("hedge_summary", len(pnl), hedge, self._option | ending | numbers)

    def files(self, run_id: str) -> dict[str, bytes]:
        return {table: encode(table, self.output.tables[table], self.start, run_id) for table in BACKTEST_TABLES}

    @property
    def summary(self) -> pa.Table:
        rows = self.output.whole("hedge_summary")
        return rows.append_column("as_of", pa.repeat(self.start, len(rows)))

    def _add(self, table: str, count: int, hedge: Hedge, columns: Mapping[str, Any]) -> None:
        self.output.add(table, count, self._market | hedge._asdict() | dict(columns))

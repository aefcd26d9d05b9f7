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


class HedgeKey(NamedTuple):
    """The columns that tell the hedges of one start date apart, besides their paths.

    Attributes:
        strategy: The strategy's name.
        frequency: The dates from one rebalance to the next, or None in a simulation.
        rebalances: The number of rebalances over the hedge's life.
    """

    strategy: str
    frequency: int | None
    rebalances: int


class HedgeRows:
    """A collector of the rows of one backtest's hedges that start on one date.

    Args:
        backtest: The backtest's terms.
        currency: The currency of its index.
        start: The date on which the swaption is sold.
        expiry: The swaption's expiry date.
        strike: The swaption's strike, as a decimal.
    """

    def __init__(self, backtest: Backtest, currency: str, start: date, expiry: date, strike: float) -> None:
        self.start = start
        self.output = Output()
        self._market = {"rate_index": backtest.index, "currency": currency}
        terms = {"type": backtest.type, "expiry": backtest.expiry, "tenor": backtest.tenor}
        self._option = terms | {"expiry_date": expiry, "strike": strike}

    def add_steps(
        self, hedge: HedgeKey, record: Record, path: int | None, times: Vector, days: list[date] | None
    ) -> None:
        """Add a row of `hedges` for each step of one hedge on one path.

        Args:
            hedge: Which hedge it is.
            record: Its history, `[step, path]`, for a notional of one.
            path: The simulated path to take from the record, or None on history.
            times: `[step]`, in years from the start.
            days: The date of each step, or None in a simulation.
        """
        column = path or 0
        unscaled = {name: getattr(record, name)[:, column] for name in ("forward", "hedge", "vega_hedge")}
        amounts = ("option_value", "cash", "portfolio", "cost", "pnl")
        numbers = unscaled | {name: getattr(record, name)[:, column] / BASIS_POINT for name in amounts}
        when = {"path": path, "step": range(len(times)), "rebalance_date": days, "time": times}
        self._add("hedges", len(times), hedge, numbers | when)

    def add_results(self, hedge: HedgeKey, premium: float, results: Matrix, end: date, simulated: bool) -> None:
        """Add a row of `hedge_summary` for each path of one hedge.

        Args:
            hedge: Which hedge it is.
            premium: The swaption's value when it was sold, for a notional of one.
            results: `[2, path]`, the final P&L and then the transaction costs, for a notional of one.
            end: The hedge's last date. Unless that is the expiry, its status is "open".
            simulated: Whether the rows get path numbers.
        """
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
        """Return each backtest table's rows as the bytes of a Parquet file, marked with `run_id`, by table name."""
        return {table: encode(table, self.output.tables[table], self.start, run_id) for table in BACKTEST_TABLES}

    @property
    def summary(self) -> pa.Table:
        """The rows of `hedge_summary` added so far, with the start date as their column `as_of`."""
        rows = self.output.whole("hedge_summary")
        return rows.append_column("as_of", pa.repeat(self.start, len(rows)))

    def _add(self, table: str, count: int, hedge: HedgeKey, columns: Mapping[str, Any]) -> None:
        self.output.add(table, count, self._market | hedge._asdict() | dict(columns))

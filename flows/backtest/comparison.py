"""Comparing hedging strategies, from rows of `hedge_summary`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riskengine.hedging.statistics import Comparison, compare


class ComparisonRow(NamedTuple):
    """The statistics of one strategy at one rate of rebalancing.

    Attributes:
        strategy: The strategy's name.
        rebalancing: On history, the dates from one rebalance to the next. In a simulation, the number of rebalances.
        comparison: The statistics of the hedges' P&L and cost, in basis points of notional.
    """

    strategy: str
    rebalancing: int
    comparison: Comparison


def compare_strategies(summary: pa.Table) -> Iterator[ComparisonRow]:
    """Yield the statistics of each strategy at each rate of rebalancing, from one backtest's rows of `hedge_summary`.

    Historical hedges that overlap share their market moves, so the confidence intervals count them as the number that
    would fit end to end.
    """
    simulated = summary["path"].null_count == 0
    column = "rebalances" if simulated else "frequency"
    summary = summary.sort_by([("expiry_date", "ascending"), ("path", "ascending")])
    for value in sorted(summary[column].unique().to_pylist()):
        for strategy in summary["strategy"].unique().to_pylist():
            rows = summary.filter((pc.field(column) == value) & (pc.field("strategy") == strategy))
            independent = float(len(rows))
            if not simulated:
                starts = rows["as_of"].to_numpy().astype(np.float64)
                expiries = rows["expiry_date"].to_numpy().astype(np.float64)
                independent = (expiries.max() - starts.min()) / (expiries - starts).mean()
            yield ComparisonRow(strategy, value, compare(rows["pnl"].to_numpy(), rows["cost"].to_numpy(), independent))

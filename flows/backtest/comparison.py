"""The comparison of strategies, from rows of `hedge_summary`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riskengine.hedging.statistics import Comparison, compare


class ComparisonRow(NamedTuple):
    """`rhythm` is the frequency in history, and the number of rebalances in a simulation."""

    strategy: str
    rhythm: int
    comparison: Comparison


def compare_strategies(summary: pa.Table) -> Iterator[ComparisonRow]:
    """Hedges that overlap share their market moves, so they count as the number that would fit end to end."""
    simulated = summary["path"].null_count == 0
    rhythm = "rebalances" if simulated else "frequency"
    summary = summary.sort_by([("expiry_date", "ascending"), ("path", "ascending")])
    for value in sorted(summary[rhythm].unique().to_pylist()):
        for strategy in summary["strategy"].unique().to_pylist():
            rows = summary.filter((pc.field(rhythm) == value) & (pc.field("strategy") == strategy))
            independent = float(len(rows))
            if not simulated:
                starts, expiries = (rows[name].to_numpy().astype(np.float64) for name in ("as_of", "expiry_date"))
                independent = (expiries.max() - starts.min()) / (expiries - starts).mean()
            yield ComparisonRow(strategy, value, compare(rows["pnl"].to_numpy(), rows["cost"].to_numpy(), independent))

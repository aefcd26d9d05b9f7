"""The report's section on a hedge backtest: its comparison, its distributions and some of its paths."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.backtest.comparison import compare_strategies
from flows.report.data import ReportData, columns_by_key
from flows.report.parts import Axis, Chart, ReportSection, Table, chart, line
from flows.terminal import plural

_BINS = 30
_MAX_PATHS = 8
_PNL_TITLE = "P&L (bp of notional)"


def backtest(data: ReportData, name: str) -> ReportSection:
    """Return the section of the backtest stored under `name`. Open hedges are shown only if none has expired.

    The charts are for the most frequent rebalancing, and the sample paths for the strategy whose P&L has the lowest
    standard deviation there.
    """
    rows = data.history.query("select * from hedge_summary where backtest = $name", name=name)
    expired = rows.filter(pc.field("status") == "expired")
    terms = rows.slice(0, 1).to_pylist()[0]
    rows = expired if len(expired) else rows
    simulated = terms["path"] is not None
    kind = "hedges that have expired" if len(expired) else "open hedges, marked to market"
    section = ReportSection(
        f"Backtest {name}",
        notes=[f"A sold {terms['rate_index']} {terms['expiry']} into {terms['tenor']} {terms['type']}: {kind}."],
    )
    comparisons = list(compare_strategies(rows))
    column = "rebalances" if simulated else "frequency"
    header = "Strategy", column.capitalize(), "Hedges", "Mean", "Deviation", "Worst", "Cost"
    table = [(strategy, every, c.count, c.mean, c.deviation, c.worst, c.cost) for strategy, every, c in comparisons]
    finest = (max if simulated else min)(each.rebalancing for each in comparisons)
    hedged = [each for each in comparisons if each.rebalancing == finest and each.strategy != "none"] or comparisons[:1]
    best = min(hedged, key=lambda each: each.comparison.deviation or 0)
    section.parts += [
        Table("Results, in bp of notional", header, table, decimals=1, wide=True),
        _distributions(
            rows.filter(pc.field(column) == best.rebalancing),
            [each.strategy for each in hedged],
            f"With {best.rebalancing} rebalances."
            if simulated
            else f"Rebalanced every {plural(best.rebalancing, 'date')}.",
        ),
        _paths(data, name, best.strategy, column, best.rebalancing),
    ]
    return section


def _distributions(rows: pa.Table, strategies: list[str], note: str) -> Chart:
    results = {name: rows.filter(pc.field("strategy") == name)["pnl"].to_numpy() for name in strategies}
    edges = np.histogram_bin_edges(np.concatenate(list(results.values())), _BINS)
    middles = (edges[1:] + edges[:-1]) / 2
    style = {"shape": "hvh", "width": 1.5}
    traces = [
        line(name, middles, 100 * np.histogram(pnl, edges)[0] / len(pnl), line=style) for name, pnl in results.items()
    ]
    return chart(
        "Distribution of the results", traces, Axis(_PNL_TITLE), Axis("Share of hedges (%)"), note, showlegend=True
    )


def _paths(data: ReportData, name: str, strategy: str, column: str, every: int) -> Chart:
    """Return a chart of some hedges' P&L over time, of those that have the value `every` in the column `column`."""
    sql = f"""select coalesce('Path ' || path, as_of::text), time, pnl from hedges
        where backtest = $name and strategy = $strategy and {column} = $every order by as_of, path, step"""
    paths = list(columns_by_key(data.history_rows(sql, name=name, strategy=strategy, every=every)).items())
    traces = [line(label, *points, line={"width": 1.2}) for label, points in paths[:: -(-len(paths) // _MAX_PATHS)]]
    return chart(f"Sample paths: {strategy}", traces, Axis("Time since the sale (years)"), Axis(_PNL_TITLE))

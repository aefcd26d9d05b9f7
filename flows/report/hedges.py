"""One hedge backtest: its comparison, its distributions and some of its paths."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from flows.backtest.comparison import compare_strategies
from flows.report.data import ReportData, series
from flows.report.parts import Axis, Chart, ReportSection, Table, chart, line
from flows.terminal import plural

_BINS = 30
_PATHS = 8
_RESULT = "P&L (bp of notional)"


def backtest(source: ReportData, name: str) -> ReportSection:
    rows = source.history.query("select * from hedge_summary where backtest = $name", name=name)
    expired = rows.filter(pc.field("status") == "expired")
    terms = rows.slice(0, 1).to_pylist()[0]
    rows = expired if len(expired) else rows
    simulated = terms["path"] is not None
    kind = "hedges that have expired" if len(expired) else "open hedges, marked to market"
    section = ReportSection(
        f"Backtest {name}",
        notes=[f"A sold {terms['rate_index']} {terms['expiry']} into {terms['tenor']} {terms['type']}: {kind}."],
    )
    lines = list(compare_strategies(rows))
    rhythm = "rebalances" if simulated else "frequency"
    header = "Strategy", rhythm.capitalize(), "Hedges", "Mean", "Deviation", "Worst", "Cost"
    table = [(strategy, every, c.count, c.mean, c.deviation, c.worst, c.cost) for strategy, every, c in lines]
    finest = (max if simulated else min)(each.rhythm for each in lines)
    hedged = [each for each in lines if each.rhythm == finest and each.strategy != "none"] or lines[:1]
    best = min(hedged, key=lambda each: each.comparison.deviation or 0)
    section.parts += [
        Table("Results, in bp of notional", header, table, decimals=1, wide=True),
        _distributions(
            rows.filter(pc.field(rhythm) == best.rhythm),
            [each.strategy for each in hedged],
            f"With {best.rhythm} rebalances." if simulated else f"Rebalanced every {plural(best.rhythm, 'date')}.",
        ),
        _paths(source, name, best.strategy, rhythm, best.rhythm),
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
        "Distribution of the results", traces, Axis(_RESULT), Axis("Share of hedges (%)"), note, showlegend=True
    )


def _paths(source: ReportData, name: str, strategy: str, rhythm: str, every: int) -> Chart:
    sql = f"""select coalesce('Path ' || path, as_of::text), time, pnl from hedges
        where backtest = $name and strategy = $strategy and {rhythm} = $every order by as_of, path, step"""
    paths = list(series(source.past(sql, name=name, strategy=strategy, every=every)).items())
    traces = [line(label, *points, line={"width": 1.2}) for label, points in paths[:: -(-len(paths) // _PATHS)]]
    return chart(f"Sample paths: {strategy}", traces, Axis("Time since the sale (years)"), Axis(_RESULT))

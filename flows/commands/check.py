"""The `check` command, which reads all inputs and lists what it understood and every problem."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from flows.check import market_problems, trade_problems
from flows.check_reach import reach_problems
from flows.commands.common import show_notes
from flows.daily.plan import Plan
from flows.terminal import plural, report, show
from riskengine.arrays import Dates
from riskengine.errors import Problem
from storage.errors import Faults
from storage.inputs.market import MarketData, gather, read_source
from storage.inputs.quote_file import QuoteFile
from storage.inputs.trades import Trades, read_trades
from storage.project import load_project


def check(config: Path) -> int:
    """Check a project's inputs, going on past a source that is refused, and end as a run would.

    Args:
        config: The project file.

    Returns:
        The exit status: 1 if any problem is an error, and otherwise 0.

    Raises:
        Refusal: An input is refused. Unless that is the project file, the rest are reported first.
    """
    project = load_project(config)
    faults = Faults()
    sources = [(source.path, read_source(project, source, faults)) for source in project.market]
    tables = [table for _, found in sources for table in found]
    trades = Trades([], [], {}, [])
    data = MarketData({}, [])
    with faults.gathered():
        data = gather(tables, project.indices) if tables else data
    market_is_whole = not faults.messages
    with faults.gathered():
        trades = read_trades(project)
    show(
        ("source", "index", "kind", "unit", "from", "to", "dates", "quotes"),
        [row for each in sources for row in _rows(*each)],
    )
    books = {contract.trade.book for contract in trades.contracts}
    report(f"\n{project.trades.path}: {plural(len(trades.contracts), 'sound trade')} in {plural(len(books), 'book')}.")
    problems = [Problem("error", "trade", bad.trade_id, bad.message) for bad in trades.bad] + trades.warnings
    with faults.gathered():
        plan = Plan(project, trades, data)
        show_notes(plan.notes)
        problems += [problem for market in plan.markets.values() for problem in market_problems(market)]
        problems += [*trade_problems(plan), *reach_problems(plan)] if market_is_whole else ()
    for problem in sorted(problems, key=lambda problem: problem.severity, reverse=True):
        report(f"{problem.severity}: {problem.subject}: {problem.message}")
    faults.raise_any()
    errors = sum(problem.severity == "error" for problem in problems)
    report(f"{plural(errors, 'error')}, {plural(len(problems) - errors, 'warning')}.")
    return 1 if errors else 0


def _rows(path: str, tables: list[QuoteFile]) -> list[tuple[object, ...]]:
    """Return the summary of one source: a row for each index and kind of quote in its tables."""
    days: dict[tuple[str, str], list[Dates]] = defaultdict(list)
    for table in tables:
        for group in dict.fromkeys(key[:2] for key in table.keys):
            days[group].append(table.days[np.array([key[:2] == group for key in table.keys])[table.key_numbers]])
    units = ", ".join(dict.fromkeys(unit for table in tables for unit in table.units))
    rows = []
    for (index, kind), parts in sorted(days.items()):
        distinct = np.unique(np.concatenate(parts))
        rows.append((path, index, kind, units, distinct[0], distinct[-1], len(distinct), sum(map(len, parts))))
    return list(rows)

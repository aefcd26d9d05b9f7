"""The `check` command, which reads all inputs and lists what it understood and every problem."""

from collections import defaultdict
from datetime import date
from pathlib import Path

import numpy as np

from flows.check import market_problems, trade_problems
from flows.check_reach import reach_problems
from flows.commands.common import show_notes
from flows.daily.book_plan import BookPlans
from flows.daily.plan import Plan
from flows.terminal import plural, report, show
from riskengine.arrays import Dates
from riskengine.errors import Problem
from storage.errors import Faults
from storage.inputs.books import Books, find_books
from storage.inputs.market import MarketData, gather, read_source
from storage.inputs.quote_file import QuoteFile
from storage.inputs.trades import Trades
from storage.project import load_project
from storage.store.archive import Archive
from storage.store.store import Store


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
    archive = Archive(lambda: Store(project.store_location))
    sources = [(source.path, read_source(project, source, faults, archive)) for source in project.market]
    tables = [table for _, found in sources for table in found]
    plans = BookPlans(Books({date.min: lambda: Trades([], [], {}, [])}), project.indices)
    data = MarketData({}, [])
    with faults.gathered():
        data = gather(tables, project.indices) if tables else data
    market_is_whole = not faults.messages
    with faults.gathered():
        found = BookPlans(find_books(project, archive), project.indices)
        _ = found.latest
        plans = found
    trades = plans.latest
    show(
        ("source", "index", "kind", "unit", "from", "to", "dates", "quotes"),
        [row for each in sources for row in _rows(*each)],
    )
    books = {contract.trade.book for contract in trades.contracts}
    report(f"\n{project.trades.path}: {plural(len(trades.contracts), 'sound trade')} in {plural(len(books), 'book')}.")
    if project.trades.history != "single" and (days := [day for day in plans.books.days if day > date.min]):
        checked = "The last" if project.trades.history == "dated" else "The file itself"
        report(f"There are books for {plural(len(days), 'date')}, from {days[0]} to {days[-1]}. {checked} is checked.")
    problems = [Problem("error", "trade", bad.trade_id, bad.message) for bad in trades.bad] + trades.warnings
    with faults.gathered():
        plan = Plan(project, plans, data, archive)
        show_notes(trades.notes + plan.notes)
        problems += [problem for _, problem in data.cuts]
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

"""The `backtest` command, which runs hedge backtests and prints a comparison of their strategies."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from flows.backtest.comparison import compare_strategies
from flows.backtest.run import BacktestOutcome, BacktestRunner
from flows.commands.common import check_range, choose_days, open_store, show_notes
from flows.daily.plan import Plan
from flows.runtime.job import Job, run_job
from flows.runtime.resources import Resources
from flows.terminal import plural, report, say, show
from riskengine.hedging.terms import Backtest
from storage.errors import Refusal
from storage.project import Project, load_project

_ERRORS_SHOWN = 10


def run_backtests(
    config: Path,
    location: str | None,
    span: tuple[date, date] | None,
    simulate: bool,
    names: Sequence[str],
    resources: Resources,
) -> int:
    """Run backtests, store their rows and print a comparison for each.

    Args:
        config: The project file.
        location: The store, or None for the project's own.
        span: The first and last dates, both included, or None for the latest date with curve quotes.
        simulate: Whether to hedge on paths simulated from the first of those dates, and not on their history.
        names: The backtests to run. Empty means all.
        resources: Where to compute.

    Returns:
        The exit status: 1 if any backtest had an error, and otherwise 0.

    Raises:
        Refusal: The inputs are bad, a name is unknown, or the dates lack curve quotes or swaption volatilities.
    """
    check_range(*span or (None, None))
    project = load_project(config)
    store = open_store(config, location)
    plan = Plan.of(project, store)
    chosen = {entry: _days(plan, entry, span) for entry in _entries(project, plan, names)}
    show_notes(plan.notes)

    def work(job: Job) -> tuple[BacktestRunner, list[BacktestOutcome]]:
        runner = BacktestRunner(plan, store, job)
        return runner, [
            runner.simulated(e, days[0]) if simulate else runner.on_history(e, days) for e, days in chosen.items()
        ]

    request = {"config": str(config), "store": store.location, "backtests": ", ".join(entry.name for entry in chosen)}
    runner, outcomes = run_job(
        "riskengine-simulated-backtest" if simulate else "riskengine-backtest", request, resources, project, work,
        lambda result: next((outcome.errors[0] for outcome in result[1] if outcome.errors), ""),
    )  # fmt: skip
    say(f"{plural(runner.reused, 'calibration')} reused from the store, {runner.computed:,} computed.")
    for outcome in outcomes:
        for kind, messages in (("warning", outcome.warnings), ("error", sorted(outcome.errors)[:_ERRORS_SHOWN])):
            for message in messages:
                say(f"{kind}: {outcome.name}: {message}")
        if outcome.summaries:
            _show_comparison(outcome, simulate)
    return 1 if any(outcome.errors for outcome in outcomes) else 0


def _entries(project: Project, plan: Plan, names: Sequence[str]) -> list[Backtest]:
    """Return the backtests to run. A project with none gets a default one for each index with swaption quotes."""
    quoted = [name for name, market in plan.markets.items() if market.data.swaptions.keys]
    entries = list(project.backtest) or [Backtest(name=f"{index.lower()}-payer-3m10y", index=index) for index in quoted]
    if not entries:
        raise Refusal("a backtest needs swaption volatilities. Add them to a [[market]] source.")
    if unknown := set(names) - {entry.name for entry in entries}:
        name = min(unknown)
        raise Refusal(f"{project.file} has no backtest {name!r}. Choose among {', '.join(e.name for e in entries)}.")
    return [entry for entry in entries if not names or entry.name in names]


def _days(plan: Plan, backtest: Backtest, span: tuple[date, date] | None) -> list[date]:
    market = plan.markets.get(backtest.index)
    days = choose_days(market.curves.days.tolist() if market else [], span, f"{backtest.index} ")
    if not (market and any(map(market.has_swaptions, days))):
        raise Refusal(
            f"{backtest.name}: {backtest.index} has no swaption volatilities from {days[0]} to {days[-1]}. "
            "Add them, or choose other dates."
        )
    return days


def _show_comparison(outcome: BacktestOutcome, simulated: bool) -> None:
    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.2f}"

    def interval(ends: tuple[float, float] | None) -> str:
        return " to ".join(map(number, ends or ()))

    entry = outcome.backtest
    summary = pa.concat_tables(outcome.summaries)
    expired = summary.filter(pc.field("status") == "expired")
    still_open = len(outcome.summaries) - len(expired["as_of"].unique())
    report(
        f"\n{outcome.name}: a sold {entry.expiry} into {entry.tenor} {entry.type} at {entry.strike}, in bp of notional"
    )
    rows = [
        (
            strategy,
            rebalancing,
            c.count,
            c.mean,
            interval(c.mean_interval),
            c.deviation,
            interval(c.deviation_interval),
            c.worst,
            c.cost,
        )
        for strategy, rebalancing, c in compare_strategies(expired if len(expired) else summary)
    ]
    counts = ("rebalances", "paths") if simulated else ("frequency", "hedges")
    show(("strategy", *counts, "mean", "95% interval", "std dev", "95% interval", "worst", "cost"), rows, decimals=2)
    if not simulated:
        report("Overlapping hedges are not independent: an interval counts those that fit end to end, and needs three.")
    if still_open:
        treatment = "are left out above" if len(expired) else "are all that is shown"
        report(f"The hedges of {plural(still_open, 'start date')} are open and marked to market. They {treatment}.")

"""The stage that revalues every trade in each stress scenario."""

from flows.daily.dependencies import FIXINGS, TRADES
from flows.daily.stage import Stage
from flows.daily.work import MarketWork, TradeWork
from riskengine.risk.scenarios import Scenarios, stress_scenarios


def _scenarios(work: MarketWork) -> Scenarios | None:
    with work.optional("error", "stress test"):
        scenarios, warnings = stress_scenarios(work.markets, work.settings.stress)
        for warning in warnings:
            work.report("warning", warning)
        return scenarios
    return None


def _revalue(work: TradeWork, scenarios: Scenarios | None) -> None:
    if scenarios:
        valued = work.valued
        changes, reasons = scenarios.revalued(work.book, work.executor)
        work.rows.add_stress(scenarios.names, changes, valued)
        failures = {
            position: f"it has no value in the stress {scenarios.names[number]!r}: {why}"
            for (position, number), why in reasons.items()
            if valued[position]
        }
        work.report("error", failures)


STAGE = Stage(
    name="stress",
    applies=lambda group: group.has_trades and bool(group.settings.stress),
    inputs=(TRADES, FIXINGS),
    settings=("stress",),
    tables=("stress",),
    on_market=_scenarios,
    on_trades=_revalue,
)

"""The stage that runs the checks on an index's calibrated models."""

from flows.daily.dependencies import PREVIOUS_MARKETS, Input
from flows.daily.group_day import GroupDay
from flows.daily.market_rows import tenor_label
from flows.daily.stage import Stage
from flows.daily.work import MarketWork
from riskengine.diagnostics.checks import CHECKS, WARNINGS
from riskengine.diagnostics.finding import Finding
from riskengine.errors import EngineError


def _inputs(group: GroupDay) -> list[Input]:
    """The check `stability` compares the model with the previous date's, if that date had one."""
    (market,) = group.markets
    had_model = market.has_swaptions(group.previous) or market.has_caps(group.previous)
    return [PREVIOUS_MARKETS] if had_model and "stability" in group.settings.diagnostics.checks else []


def _simulation(group: GroupDay) -> list[str]:
    """The name of the simulation's settings and of its results version, if any check simulates."""
    checks = group.settings.diagnostics.checks
    return ["simulation"] if any(check.endswith(("simulation", "market_model")) for check in checks) else []


def _check(work: MarketWork) -> None:
    name = work.market.quotes.index.name
    previous = work.previous[name] if work.previous else None
    for check in work.settings.diagnostics.checks:
        try:
            findings = list(CHECKS[check](work.market, previous))
        except EngineError as error:
            work.report("warning", f"the check {check} failed: {error}")
            continue
        columns = {field: [getattr(finding, field) for finding in findings] for field in Finding._fields}
        times = {field: list(map(tenor_label, columns[field])) for field in ("expiry", "tenor")}
        work.output.add("diagnostics", len(findings), {"rate_index": name, "diagnostic": check} | columns | times)
        if message := WARNINGS[check](findings) if check in WARNINGS else "":
            work.report("warning", message)


STAGE = Stage(
    name="diagnostics",
    applies=lambda group: group.has_volatilities,
    inputs=_inputs,
    settings=lambda group: ["diagnostics", *_simulation(group)],
    models=_simulation,
    tables=("diagnostics",),
    needs="lmm",
    on_market=_check,
)

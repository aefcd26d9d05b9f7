"""The stages of the daily run. A new one is a file here and a line in `STAGES`."""

from collections.abc import Collection

from flows.daily.group_day import GroupDay
from flows.daily.stage import Stage
from flows.daily.stages import (
    caplets,
    cube,
    curve,
    diagnostics,
    events,
    futures,
    lmm,
    moved_markets,
    pnl,
    prices,
    projected_cashflows,
    quotes,
    reach,
    smile_models,
    stress,
    trades,
    var,
)

# In the order in which they run, on a group's markets, then on each chunk of its trades, then on the whole date.
STAGES: list[Stage] = [
    quotes.STAGE,
    curve.STAGE,
    cube.STAGE,
    caplets.STAGE,
    lmm.STAGE,
    *smile_models.STAGES,
    diagnostics.STAGE,
    trades.STAGE,
    reach.STAGE,
    prices.STAGE,
    futures.STAGE,
    projected_cashflows.STAGE,
    pnl.STAGE,
    events.STAGE,
    stress.STAGE,
    var.STAGE,
    moved_markets.STAGE,
]


def stages_for(group: GroupDay, calibration_only: bool = False) -> list[Stage]:
    """The stages that apply to a group of indices on a date, in the order in which they run."""
    return [stage for stage in STAGES if (stage.calibrates or not calibration_only) and stage.applies(group)]


def stages_named(names: Collection[str]) -> list[Stage]:
    """The stages with these names, in the order in which they run."""
    return [stage for stage in STAGES if stage.name in names]

"""The stage that calibrates ahead every market that simulated trades will ask for. It changes no result."""

from flows.daily.stage import Stage
from flows.daily.work import MarketWork
from riskengine.risk.preparing import prepare_for_simulation


def _calibrate(work: MarketWork) -> None:
    for index, models in work.inputs.simulated.items():
        prepare_for_simulation(work.bumps, work.move, index, models)


STAGE = Stage(name="moved markets", applies=lambda group: bool(group.simulated), on_market=_calibrate)

"""The stages that calibrate the smile models, each of which runs if a trade needs it or the settings list it."""

from functools import partial

import numpy as np

from flows.daily.group_day import GroupDay
from flows.daily.market_rows import add_fit, add_listed_parameters, quote_labels
from flows.daily.stage import Stage
from flows.daily.work import MarketWork
from riskengine.settings import SMILE_MODELS


def _applies(name: str, group: GroupDay) -> bool:
    return group.has_volatilities and name in (*group.settings.smile.models, *group.simulated.get(group.name, ()))


def _calibrate(name: str, work: MarketWork) -> None:
    market = work.market
    calibration = market.smile_model(name)
    add_listed_parameters(work.output, market, calibration.parameters())
    if cube := market.atm.cube:
        rows, fitted = calibration.quoted_swaptions(cube)
        labels = quote_labels(cube.grid.keys).take(rows)
        used = cube.quoted.used[rows] & (cube.grid.at_money[rows] | np.isin(cube.grid.nodes[rows], calibration.nodes))
        add_fit(work.output, market, name, labels, cube.quoted.volatilities[rows], fitted, used)
    if len(market.quotes.caps):
        rows, theirs, fitted = calibration.quoted_caps(market.caplets, market.lmm.frame)
        labels = quote_labels(market.caplets.quotes.keys).take(rows)
        add_fit(work.output, market, name, labels, theirs, fitted, not len(calibration.nodes))


STAGES = [
    Stage(
        name=name,
        applies=partial(_applies, name),
        settings=("smile",),
        tables=("parameters", "fit"),
        needs="lmm",
        on_market=partial(_calibrate, name),
    )
    for name in SMILE_MODELS
]

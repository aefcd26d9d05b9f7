"""The stage that values trades, with their sensitivities and the cash that they paid since the previous date."""

import numpy as np

from flows.daily.dependencies import EXERCISE_MARKETS, FIXINGS, PREVIOUS_DATE, TRADES
from flows.daily.group_day import GroupDay
from flows.daily.stage import Stage
from flows.daily.work import TradeWork
from riskengine.risk.shared_out import shared_out_warnings
from riskengine.settings import SMILE_MODELS


def _settings(group: GroupDay) -> list[str]:
    """Theta carries the market forward to the attribution's base."""
    sections = ["sensitivities", "attribution"]
    if group.models_on_lmm:
        sections += ["simulation", "bermudan", "caps"]
    if "replication" in _models(group):
        sections.append("cms")
    if group.models_on_lmm & set(SMILE_MODELS):
        sections.append("smile")
    return sections


def _models(group: GroupDay) -> list[str]:
    return [*group.products_and_models, *(["simulation"] if group.models_on_lmm else ())]


def _value(work: TradeWork, _: None) -> None:
    book = work.book
    numbers = work.greeks
    flows = work.flows
    failures = numbers.failures | book.failures | numbers.values.failures
    work.rows.add_prices(book.valuation(numbers.values, work.markets))
    work.rows.add_cashflows(flows)
    work.rows.add_sensitivities(numbers, work.markets, ~np.isin(np.arange(len(book.contracts)), list(failures)))
    work.report("error", failures)
    warned = (position for position in np.flatnonzero(book.live).tolist() if book.contracts[position].warnings)
    work.report("warning", {position: " ".join(book.contracts[position].warnings) for position in warned})
    work.report("warning", shared_out_warnings(book, numbers))


STAGE = Stage(
    name="prices and sensitivities",
    applies=lambda group: group.has_trades,
    inputs=(TRADES, FIXINGS, PREVIOUS_DATE, EXERCISE_MARKETS),
    settings=_settings,
    models=_models,
    tables=("prices", "cashflows", "sensitivities"),
    on_trades=_value,
)

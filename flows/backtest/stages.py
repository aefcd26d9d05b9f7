"""The stages of a backtest, as functions that run on a worker and touch no file."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from flows.backtest.rows import Hedge, HedgeRows
from riskengine.dates.calendar import years_from
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.hedging.historical import Observation, Sale, book, observe
from riskengine.hedging.simulated import Experiment, Outcome
from riskengine.hedging.snapshot import Snapshot
from riskengine.hedging.terms import Backtest


@dataclass(frozen=True, slots=True)
class FinishedStart:
    """Ready to commit. `summary` is its rows of `hedge_summary`."""

    start: date
    files: dict[str, bytes]
    summary: pa.Table


def can_hedge_on(backtest: Backtest, snapshot: Snapshot) -> bool:
    return bool(snapshot.smiles and (snapshot.model or not backtest.uses_lmm))


def hedge_sales(
    backtest: Backtest, sales: Sequence[Sale], snapshots: Sequence[Snapshot], black_shift: float, run_id: str
) -> tuple[list[FinishedStart], dict[date, str]]:
    """Follow some sales through the dates of their lives. Also returns, by start date, why any of them failed."""
    seen: dict[date, list[Observation]] = defaultdict(list)
    failures: dict[date, str] = {}

    def look(snapshot: Snapshot, group: list[Sale]) -> None:
        try:
            observation = observe(backtest, snapshot, group, black_shift)
            for sale in group:
                seen[sale.start].append(observation)
        except EngineError as error:
            if len(group) == 1:
                failures.setdefault(group[0].start, f"on {snapshot.curve.day}: {error}")
            for sale in group if len(group) > 1 else ():
                look(snapshot, [sale])

    for snapshot in snapshots:
        day = snapshot.curve.day
        if can_hedge_on(backtest, snapshot) and (alive := [sale for sale in sales if sale.start <= day < sale.expiry]):
            look(snapshot, alive)
        if snapshot.smiles or not backtest.vega_hedge:
            for sale in (sale for sale in sales if sale.expiry == day):
                look(snapshot, [sale])
    return [
        _booked(backtest, snapshots[0].index.currency, s, seen[s.start], run_id)
        for s in sales
        if s.start not in failures
    ], failures


def _booked(backtest: Backtest, currency: str, sale: Sale, seen: list[Observation], run_id: str) -> FinishedStart:
    rows = HedgeRows(backtest, currency, sale.start, sale.expiry, sale.options[0].strike)
    for strategy, frequency, days, record in book(backtest, sale.start, seen):
        hedge = Hedge(strategy, frequency, len(days) - 1)
        results = np.stack([record.pnl[-1], record.cost[-1]])
        rows.add_steps(hedge, record, None, years_from(sale.start, days), days)
        rows.add_results(hedge, record.option_value[0, 0], results, days[-1], simulated=False)
    return FinishedStart(sale.start, rows.files(run_id), rows.summary)


def finish_simulation(
    index: RateIndex, start: date, experiments: Sequence[Experiment], outcomes: Sequence[Sequence[Outcome]], run_id: str
) -> FinishedStart:
    """`outcomes` has each experiment's batches of blocks, in order."""
    backtest = experiments[0].backtest
    expiry, _ = backtest.dates(index, start)
    rows = HedgeRows(backtest, index.currency, start, expiry, experiments[0].strike)
    for experiment, batches in zip(experiments, outcomes, strict=True):
        for strategy, record in batches[0].samples.items():
            hedge = Hedge(strategy, None, experiment.count)
            results = np.hstack([b.results[strategy] for b in batches])
            for path in range(record.pnl.shape[1]):
                rows.add_steps(hedge, record, path, experiment.times, None)
            rows.add_results(hedge, record.option_value[0, 0], results, expiry, simulated=True)
    return FinishedStart(start, rows.files(run_id), rows.summary)

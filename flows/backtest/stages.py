"""The stages of a backtest, as functions that run on a worker and touch no file."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from flows.backtest.rows import HedgeKey, HedgeRows
from riskengine.dates.calendar import years_from
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.hedging.historical import Observation, Sale, book, observe
from riskengine.hedging.simulated import Experiment, Outcome
from riskengine.hedging.snapshot import Snapshot
from riskengine.hedging.terms import Backtest


@dataclass(frozen=True, slots=True)
class FinishedStart:
    """The hedges of one start date, ready to commit.

    Attributes:
        start: The date on which the swaption was sold.
        files: The bytes of each table's Parquet file, by table name.
        summary: The rows of `hedge_summary`.
    """

    start: date
    files: dict[str, bytes]
    summary: pa.Table


def can_hedge_on(backtest: Backtest, snapshot: Snapshot) -> bool:
    """Return whether a date's snapshot has the models that a backtest needs: smiles, and the LMM if it uses that."""
    return bool(snapshot.smiles and (snapshot.model or not backtest.uses_lmm))


def hedge_sales(
    backtest: Backtest, sales: Sequence[Sale], snapshots: Sequence[Snapshot], black_shift: float, run_id: str
) -> tuple[list[FinishedStart], dict[date, str]]:
    """Hedge some sold swaptions through the dates of their lives.

    Args:
        backtest: The backtest's terms.
        sales: The sales, each with its own start date.
        snapshots: The calibrated dates from the first start to the last expiry, in order.
        black_shift: The shift of the strategy `black`, as a decimal.
        run_id: The identifier to store with the rows.

    Returns:
        The finished rows of each sale that succeeded, and by start date the reason why each other one failed.
    """
    observations: dict[date, list[Observation]] = defaultdict(list)
    failures: dict[date, str] = {}

    def observe_group(snapshot: Snapshot, group: list[Sale]) -> None:
        """Mark the sales on one date together. If that fails, mark each alone, so that only the bad ones fail."""
        try:
            observation = observe(backtest, snapshot, group, black_shift)
            for sale in group:
                observations[sale.start].append(observation)
        except EngineError as error:
            if len(group) == 1:
                failures.setdefault(group[0].start, f"on {snapshot.curve.day}: {error}")
            else:
                for sale in group:
                    observe_group(snapshot, [sale])

    for snapshot in snapshots:
        day = snapshot.curve.day
        if can_hedge_on(backtest, snapshot) and (alive := [sale for sale in sales if sale.start <= day < sale.expiry]):
            observe_group(snapshot, alive)
        if snapshot.smiles or not backtest.vega_hedge:
            for sale in (sale for sale in sales if sale.expiry == day):
                observe_group(snapshot, [sale])
    return [
        _finish_start(backtest, snapshots[0].index.currency, s, observations[s.start], run_id)
        for s in sales
        if s.start not in failures
    ], failures


def _finish_start(
    backtest: Backtest, currency: str, sale: Sale, observations: list[Observation], run_id: str
) -> FinishedStart:
    rows = HedgeRows(backtest, currency, sale.start, sale.expiry, sale.options[0].strike)
    for strategy, frequency, days, record in book(backtest, sale.start, observations):
        hedge = HedgeKey(strategy, frequency, len(days) - 1)
        results = np.stack([record.pnl[-1], record.cost[-1]])
        rows.add_steps(hedge, record, None, years_from(sale.start, days), days)
        rows.add_results(hedge, record.option_value[0, 0], results, days[-1], simulated=False)
    return FinishedStart(sale.start, rows.files(run_id), rows.summary)


def finish_simulation(
    index: RateIndex, start: date, experiments: Sequence[Experiment], outcomes: Sequence[Sequence[Outcome]], run_id: str
) -> FinishedStart:
    """Turn the results of a simulated backtest into the rows of its one start date.

    Args:
        index: The swaption's index.
        start: The date whose model was simulated.
        experiments: One for each number of rebalances.
        outcomes: For each experiment, the results of its batches of path blocks, in order.
        run_id: The identifier to store with the rows.
    """
    backtest = experiments[0].backtest
    expiry, _ = backtest.dates(index, start)
    rows = HedgeRows(backtest, index.currency, start, expiry, experiments[0].strike)
    for experiment, batches in zip(experiments, outcomes, strict=True):
        for strategy, record in batches[0].samples.items():
            hedge = HedgeKey(strategy, None, experiment.count)
            results = np.hstack([b.results[strategy] for b in batches])
            for path in range(record.pnl.shape[1]):
                rows.add_steps(hedge, record, path, experiment.times, None)
            rows.add_results(hedge, record.option_value[0, 0], results, expiry, simulated=True)
    return FinishedStart(start, rows.files(run_id), rows.summary)

"""Running backtests: gather the calibrations, hedge on the cluster, and commit each start date."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import pyarrow as pa

from flows.backtest.snapshots import NO_VOLATILITIES, computed_snapshots, smile_model, stored_snapshot
from flows.backtest.stages import FinishedStart, can_hedge_on, finish_simulation, hedge_sales
from flows.daily.digests import digest
from flows.daily.inputs import GroupInputs
from flows.daily.plan import Plan, calibration_inputs
from flows.runtime.job import Job
from riskengine.errors import EngineError
from riskengine.hedging.historical import Sale, sell
from riskengine.hedging.simulated import Experiment, rebalance_counts
from riskengine.hedging.snapshot import Snapshot
from riskengine.hedging.terms import Backtest
from riskengine.market.fixings import Fixings
from storage.store.manifest import Manifest
from storage.store.store import Store

# The amount of work in one task. It does not depend on the cluster, and so neither do the results.
_DATES_PER_TASK = 16
_SALES_PER_TASK = 64
_BLOCK_REBALANCES_PER_TASK = 2000


@dataclass(slots=True)
class BacktestOutcome:
    """What came of one backtest.

    Attributes:
        backtest: Its terms.
        name: The name that it is stored under, which for a simulation ends in `-simulated`.
        summaries: The rows of `hedge_summary` that were stored, a table for each start date.
        warnings: Messages on what was left out or left open.
        errors: Messages on what failed.
    """

    backtest: Backtest
    name: str
    summaries: list[pa.Table] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class BacktestRunner:
    """A runner of backtests on a job's cluster, which stores them and shares calibrations among them.

    Attributes:
        reused: The number of calibrations read from the store.
        computed: The number of calibrations computed.
    """

    def __init__(self, plan: Plan, store: Store, job: Job) -> None:
        self.plan = plan
        self.store = store
        self.job = job
        self.reused = 0
        self.computed = 0
        self._snapshots: dict[tuple[str, date], Snapshot | str] = {}

    def on_history(self, backtest: Backtest, days: list[date]) -> BacktestOutcome:
        """Sell the swaption on each of the sorted `days` that allows it, hedge it over the later ones, and store that.

        A hedge that has not expired by the last date stays open. A date or a hedge that fails is among the outcome's
        errors, and the others go on.
        """
        outcome = BacktestOutcome(backtest, backtest.name)
        snapshots = self._calibrate(outcome, days)
        sales = [sell(backtest, snapshot) for snapshot in snapshots if can_hedge_on(backtest, snapshot)]
        shift = self.plan.settings.lmm.shift if backtest.black_shift is None else backtest.black_shift

        def hedge(batch: Sequence[Sale]) -> None:
            during_lives = [
                each for each in snapshots if batch[0].start <= each.curve.day <= max(sale.expiry for sale in batch)
            ]
            finished, failures = self.job.result(
                self.job.submit(hedge_sales, backtest, batch, during_lives, shift, self.job.run_id)
            )
            outcome.errors += [f"the hedge from {start} failed {why}" for start, why in failures.items()]
            self._commit(outcome, finished)

        batches = [sales[first : first + _SALES_PER_TASK] for first in range(0, len(sales), _SALES_PER_TASK)]
        self.job.steps("hedge", {f"{backtest.name} from {batch[0].start}": partial(hedge, batch) for batch in batches})
        ends = (summary.slice(0, 1).to_pylist()[0] for summary in outcome.summaries)
        if unsettled := sorted(
            {row["expiry_date"] for row in ends if row["end_date"] < row["expiry_date"] <= days[-1]}
        ):
            outcome.warnings.append(
                f"{len(unsettled)} expiry dates have no market, the first {unsettled[0]}. Their hedges stay open."
            )
        return outcome

    def simulated(self, backtest: Backtest, day: date) -> BacktestOutcome:
        """Sell the swaption on `day`, hedge it on paths of that date's model, and store that.

        There is one experiment for each number of rebalances. A failure is among the outcome's errors.
        """
        outcome = BacktestOutcome(backtest, f"{backtest.name}-simulated")
        if not (snapshots := [snapshot for snapshot in self._calibrate(outcome, [day]) if not snapshot.missing_reason]):
            outcome.errors = outcome.errors or [outcome.warnings.pop()]
            return outcome
        if backtest.vega_hedge:
            outcome.warnings.append("a simulation prices no second swaption, so the vega hedge is left out.")
        index = snapshots[0].index
        counts = rebalance_counts(backtest, len(index.calendar.between(day, backtest.dates(index, day)[0])))
        try:
            settings = self.plan.settings
            world = None
            if backtest.world == "sabr_lmm":
                inputs = self.plan.markets[index.name].inputs(day, Fixings())
                world = self.job.result(self.job.submit(smile_model, inputs, settings, backtest.world))
            experiments = [Experiment.on(snapshots[0], backtest, count, settings.simulation, world) for count in counts]
            work = {f"{outcome.name}, {each.count} rebalances": partial(self._simulate, each) for each in experiments}
            outcomes = self.job.steps("simulate", work)
            self._commit(outcome, [finish_simulation(index, day, experiments, outcomes, self.job.run_id)])
        except EngineError as error:
            outcome.errors.append(str(error))
        return outcome

    def _simulate(self, experiment: Experiment) -> list:
        blocks = range(experiment.block_count)
        size = max(_BLOCK_REBALANCES_PER_TASK // experiment.count, 1)
        tasks = [self.job.submit(Experiment.run, experiment, blocks[first : first + size]) for first in blocks[::size]]
        return list(map(self.job.result, tasks))

    def _calibrate(self, outcome: BacktestOutcome, days: list[date]) -> list[Snapshot]:
        """Return the snapshots of the dates that have a curve, and add to the outcome what any date lacks."""
        name = outcome.backtest.index
        market = self.plan.markets[name]
        missing = []
        for day in (day for day in days if (name, day) not in self._snapshots):
            if snapshot := stored_snapshot(self.store, market, day):
                self._snapshots[name, day] = snapshot
                self.reused += 1
            else:
                missing.append(day)

        def inputs(day: date) -> list[GroupInputs]:
            discount = self.plan.markets.get(market.index.discount or "")
            second = [calibration_inputs(discount, day, curve_only=True)] if discount and discount.has(day) else []
            return [calibration_inputs(market, day), *second]

        def compute(batch: list[date]) -> None:
            task = self.job.submit(computed_snapshots, list(map(inputs, batch)), self.plan.settings)
            self._snapshots.update({(name, day): each for day, each in zip(batch, self.job.result(task), strict=True)})

        batches = [missing[first : first + _DATES_PER_TASK] for first in range(0, len(missing), _DATES_PER_TASK)]
        self.job.steps("calibrate", {f"{name} from {batch[0]}": partial(compute, batch) for batch in batches})
        self.computed += len(missing)
        found = {day: self._snapshots[name, day] for day in days}
        reasons = {day: each if isinstance(each, str) else each.missing_reason for day, each in found.items()}
        outcome.errors += [f"on {day}: {why}" for day, why in reasons.items() if why not in ("", NO_VOLATILITIES)]
        if unquoted := [day for day, why in reasons.items() if why == NO_VOLATILITIES]:
            outcome.warnings.append(
                "no hedge starts or is rebalanced on the dates with no swaption volatilities: "
                f"{len(unquoted)}, the first {unquoted[0]}."
            )
        return [each for each in found.values() if isinstance(each, Snapshot)]

    def _commit(self, outcome: BacktestOutcome, finished: list[FinishedStart]) -> None:
        store = self.store.of_backtest(outcome.name)
        store.make_writable()
        for each in finished:
            try:
                store.commit(
                    each.start, each.files, Manifest(run_id=self.job.run_id, fingerprint=digest(outcome.backtest))
                )
                outcome.summaries.append(each.summary)
            except OSError as error:
                outcome.errors.append(f"the hedge from {each.start} could not be stored: {error}")

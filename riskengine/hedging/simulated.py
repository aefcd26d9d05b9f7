"""Hedge backtests on the paths of one date's LMM or SABR-LMM, under the forward measure of the swap's start."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.caching import cached_property
from riskengine.compiling import LANES
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.formulas.sabr import Expansion
from riskengine.hedging.bgm import principal_roots
from riskengine.hedging.ledger import Ledger, swap_positions
from riskengine.hedging.record import Record, payoffs, swap_notional
from riskengine.hedging.snapshot import Options, Snapshot
from riskengine.hedging.strategies import holdings, option_values
from riskengine.hedging.swaps import Swaps
from riskengine.hedging.terms import Backtest
from riskengine.hedging.view import View, log_mean, normal_deviations
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.swap_values import SwapValues
from riskengine.settings import SabrSettings, SimulationSettings
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout, Steps
from riskengine.simulation.numbers import Stream
from riskengine.smile.sabr_lmm import SabrLmm

SAMPLE_PATHS = 8  # the number of paths whose every rebalance is recorded
_LONGEST_STEP = 0.25  # years
_MIN_SUBSTEPS = 16  # over the option's life, where volatility is stochastic
_DATES_AT_ONCE = 32  # few enough for the working arrays to stay in the processor's cache
_DEFAULT_COUNTS = (1, 10, 40, 160)


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """The results of an experiment on some blocks of paths, keyed by strategy.

    Attributes:
        results: An array `[2, path]` of the final P&L and the trading costs, for a notional of one in the numeraire.
        samples: The whole record of the first `SAMPLE_PATHS` paths. It is empty unless the blocks start with block 0.
    """

    results: dict[str, Matrix]
    samples: dict[str, Record]


@dataclass(frozen=True, eq=False)
class Experiment:
    """A simulated hedge of one swaption, by every strategy of a backtest, at one number of rebalances.

    The option is sold and marked at the LMM's price by refined weights. In a SABR-LMM it is marked by that model's
    formula, at each path's own volatility.

    Attributes:
        backtest: The terms, strategies, cost and number of paths.
        count: The number of rebalances, the opening trade included. They fall evenly on the steps of `dynamics`.
        dynamics: The dynamics of the swap's forwards. Its steps end at the option's expiry.
        ratios: Each period's fixed accrual over its floating one, as in `Swaps`.
        scales: Each period's value factor, as in `Swaps`.
        strike: The strike, as a decimal.
        settings: The simulation's seed and scheme.
        sabr: The beta and shift of the SABR strategies.
        smile_shape: The skew and curvature of today's smile, which the SABR strategies keep throughout.
    """

    backtest: Backtest
    count: int
    dynamics: Dynamics
    ratios: Vector
    scales: Vector
    strike: float
    settings: SimulationSettings
    sabr: SabrSettings
    smile_shape: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def on(
        cls,
        snapshot: Snapshot,
        backtest: Backtest,
        count: int,
        settings: SimulationSettings,
        world: SabrLmm | None = None,
    ) -> "Experiment":
        """Set up the experiment that starts on a snapshot's date.

        Args:
            snapshot: The date's curve, smiles and LMM.
            backtest: The terms of the swaption and its hedges.
            count: The number of rebalances.
            settings: The simulation's seed and scheme.
            world: The SABR-LMM to simulate. None simulates the snapshot's LMM.

        Raises:
            EngineError: If the smiles or the model are missing, or the model cannot reach the strike or the forwards.
        """
        model = world.base if world else snapshot.model
        smiles = snapshot.smiles
        if model is None or smiles is None:
            raise EngineError(snapshot.missing_reason)
        expiry, schedule = backtest.dates(snapshot.index, snapshot.curve.day)
        options = Options([expiry], schedule, np.zeros(1), Tenor.parse(backtest.tenor).years)
        swaps = snapshot.swaps(options, [expiry])
        (years,) = snapshot.curve.times([expiry])
        steps = count * int(np.ceil(years / count / _LONGEST_STEP))
        substeps = -(-_MIN_SUBSTEPS // count)
        grid = Steps(np.linspace(0, years, steps + 1)[1:], np.arange(steps), np.array([steps]), steps)
        periods = snapshot.period_times(options)[0]
        forwards = swaps.forwards.ravel()
        layout = Layout(periods, schedule.accruals, forwards, grid, np.full(len(forwards), steps))
        dynamics = layout.dynamics(model)
        sabr = smiles.sabr
        ((_, skew, curvature),) = smiles.weights(grid.times[-1:], np.array([options.tenor])) @ smiles.parameters
        if world:
            swaption = Swaptions.on(SwapValues(schedule, snapshot.curve), grid.times[-1:], model.forwards, model.shift)
            _, (rho,), (nu,) = world.sabr_parameters(swaption)
            dynamics = world.dynamics(layout, substeps)
            skew = rho * nu
            curvature = nu * nu
            sabr = SabrSettings(beta=world.beta, shift=model.shift)
        strike = backtest.strike_at(swaps.rates.item())
        if strike + model.shift <= 0:
            raise EngineError(f"the LMM cannot reach a strike of {strike:.2%}. Raise lmm.shift.")
        return cls(
            backtest,
            count,
            dynamics,
            swaps.ratios[0],
            swaps.scales[0],
            strike,
            settings,
            sabr,
            (skew, curvature),
        )

    @property
    def block_count(self) -> int:
        """The number of blocks that hold the backtest's paths."""
        return -(-self.backtest.paths // LANES)

    @property
    def times(self) -> Vector:
        """The times of the rebalances and then of the close, in years from today."""
        return np.append(0.0, self.dynamics.times)[:: self._stride]

    def run(self, blocks: range) -> Outcome:
        """Hedge on the paths of these consecutive blocks. Paths beyond the backtest's number are left out."""
        # The paths must be independent for the confidence intervals of the mean and the standard deviation to hold.
        simulation = Simulation(self.dynamics, self.settings.model_copy(update={"numbers": "pseudo"}))
        records = [
            self._hedge(paths[:: self._stride], recorded=block == 0)
            for block, (paths, _) in zip(blocks, simulation.blocks(Stream.PRICING, blocks), strict=True)
        ]
        wanted = self.backtest.paths - blocks[0] * LANES
        results = {
            name: np.hstack([block.results[name] for block in records])[:, :wanted] for name in records[0].results
        }
        return Outcome(results, records[0].samples)

    @property
    def _stride(self) -> int:
        """The number of simulation steps from one rebalance to the next."""
        return len(self.dynamics.times) // self.count

    @cached_property
    def _roots(self) -> Matrix:
        """The `principal_roots` `[rebalance, period, factor]` of the covariances from each rebalance to the expiry."""
        loadings = self.dynamics.loadings
        return principal_roots(np.cumsum((loadings @ loadings.swapaxes(1, 2))[::-1], axis=0)[:: -self._stride])

    def _swaps(self, forwards: Matrix) -> Swaps:
        """Return the underlying swap on some rows `[date, forward, lane]` of the paths."""
        accruals, ratios, scales = np.stack([self.dynamics.accruals, self.ratios, self.scales])[:, None].repeat(
            len(forwards), 1
        )
        strikes = np.full(len(forwards), self.strike)
        return Swaps(
            np.ascontiguousarray(forwards[:, : len(self.ratios)]),
            accruals,
            ratios,
            scales,
            self.dynamics.shift,
            strikes,
        )

    def _views(self, paths: Matrix) -> Iterator[View]:
        """Yield the views of one block, whose rows are the rebalances, for `_DATES_AT_ONCE` dates at a time."""
        shift = self.dynamics.shift
        left = (self.times[-1] - self.times[:-1])[:, None, None]
        black_shift = shift if self.backtest.black_shift is None else self.backtest.black_shift
        skew, curvature = np.reshape(self.smile_shape, (2, 1, 1, 1))
        for first in range(0, self.count, _DATES_AT_ONCE):
            dates = slice(first, min(first + _DATES_AT_ONCE, self.count))
            swaps = self._swaps(paths[dates])
            roots = self._roots[dates]
            black = swaps.deviations(roots)
            rates = np.abs(swaps.rates + shift)
            unit = normal_deviations(black, np.ones(1))
            deviations = unit * log_mean(rates, np.array(self.strike + shift))[0]
            atm_volatilities = unit * rates / np.sqrt(left[dates])
            if (multipliers := self.dynamics.volatility_multipliers(paths[dates])) is not None:
                deviations, atm_volatilities = self._sabr_marks(swaps, roots, left[dates], multipliers[:, None])
            yield View(swaps, left[dates], deviations, self.sabr, atm_volatilities, skew, curvature, roots, black_shift)

    def _sabr_marks(self, swaps: Swaps, roots: Matrix, left: Matrix, multipliers: Matrix) -> tuple[Matrix, Matrix]:
        """Return the option's normal deviation and the at-the-money normal volatility under the SABR-LMM.

        `left` is the years to the expiry, and `multipliers` are the paths' volatilities as multiples of today's.
        """
        beta = self.sabr.beta
        shift = self.sabr.shift
        today = self._swaps(self.dynamics.new_paths()[:1, :, :1]).rates
        rates = np.maximum(swaps.rates, 1e-6 - shift)
        alpha = multipliers * swaps.deviations(roots) / np.sqrt(left) * (today + shift) ** (1 - beta)
        option, atm = (
            Expansion.normal(rates, strike, left, beta, shift).volatility(alpha, *self.smile_shape)
            for strike in (self.strike, rates)
        )
        return option * np.sqrt(left), atm

    def _hedge(self, paths: Matrix, recorded: bool) -> Outcome:
        """Hedge one block by every strategy. If `recorded`, also keep the whole record of its first few paths."""
        payer = self.backtest.type == "payer"
        spread = self.backtest.spread
        ledgers: dict[str, Ledger] = {}
        pieces: dict[str, list[Matrix]] = {name: [] for name in self.backtest.strategies}
        whole_legs: dict[str, bool] = {}

        def note(name: str, swaps: Swaps, values: Matrix, hedge: Matrix, statement: tuple[Matrix, ...]) -> None:
            pieces[name].append(np.stack([swaps.rates[:, 0], values[:, 0], hedge, 0 * hedge, *statement]))

        for view in self._views(paths):
            for name in pieces:
                if name not in ledgers:
                    ledgers[name] = Ledger(option_values(view, payer)[0, 0])
                held = holdings(name, view, payer)
                prices = view.swaps.priced_like(held)
                whole_legs[name] = prices is view.swaps.legs
                statement = ledgers[name].trade(swap_positions(prices, held, spread))
                if recorded:
                    note(name, view.swaps, option_values(view, payer), swap_notional(prices, held), statement)
        swaps = self._swaps(paths[-1:])
        results = {}
        payoff = payoffs(swaps.legs, np.array(self.strike), payer)
        for name, ledger in ledgers.items():
            statement = ledger.close(swaps.legs if whole_legs[name] else swaps.prices)
            note(name, swaps, payoff, np.zeros((1, LANES)), statement)
            results[name] = np.vstack([statement.portfolio - payoff[:, 0], statement.costs])
        kept = min(SAMPLE_PATHS, self.backtest.paths)
        samples = {name: Record(*np.hstack(each)[:, :, :kept]) for name, each in pieces.items() if recorded}
        return Outcome(results, samples)


def rebalance_counts(backtest: Backtest, business_days: int) -> tuple[int, ...]:
    """Return the numbers of rebalances to simulate, for an option that has `business_days` to run.

    They are the backtest's `rebalances` if it gives any, or else those that its `frequencies` make over the option's
    life, or else the defaults.
    """
    if backtest.rebalances or not backtest.frequencies:
        return backtest.rebalances or _DEFAULT_COUNTS
    return tuple(dict.fromkeys(-(-business_days // frequency) for frequency in backtest.frequencies))

"""A Bermudan's payoff with control variates, less the formula's error in the Europeans that hedge it."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, kernel, lane_sum
from riskengine.simulation.adjoint import Gradient
from riskengine.simulation.engine import Simulation
from riskengine.simulation.frozen_swaps import (
    FormulaErrors,
    FrozenSwaps,
    frozen_legs,
    pull_back_frozen,
    rounded_payoff,
    total_error,
)
from riskengine.simulation.martingales import Martingales, exercise_values, pull_back_stopped, stopped_values, stops_of
from riskengine.simulation.numbers import Stream
from riskengine.simulation.regression import ExerciseRule, fit_rule, total_payoff
from riskengine.simulation.swap_option import DEFLATOR, SWAP, SwapOption

_TRAINING_SHARE = 2  # with controls in the regression, one in so many of the training paths gives as good a rule
_PRIOR_PATHS = 2.0


@dataclass(frozen=True, slots=True, eq=False)
class ControlledBermudan:
    """A `Payoff` under the spot measure.

    Attributes:
        rule: The option, and when it is exercised.
        martingales: The control variates.
        controls: The amounts of the cap and of the swap that are added to the payoff.
        errors: The Europeans whose error is taken off. Their `amounts` are the Bermudan's hedge.
    """

    rule: ExerciseRule
    martingales: Martingales
    controls: Vector
    errors: FormulaErrors

    def totals(self, paths: Matrix, shocks: Matrix) -> Vector:
        """Return an array of one number: the sum over the block's paths."""
        return self._on_block(paths, shocks)[0]

    def pull_back(self, paths: Matrix, shocks: Matrix, seeds: Matrix) -> Vector:
        """Return the block's total and the derivatives that `unpacked` takes apart. Those to the paths go to `seeds`.

        Each path keeps its exercise dates, and the amounts of the controls and of the Europeans stay as they are.
        """
        total, states, shares, (stops, lanes, weights), legs = self._on_block(paths, shocks)
        option = self.rule.option
        dynamics = option.dynamics
        by_term = _pull_back_swaps(
            paths, dynamics.accruals, dynamics.poles, dynamics.lifetimes, option.opening, option.closing,
            option.periods, option.scales, states, shares, self.errors, seeds,
        )  # fmt: skip
        by_variance = pull_back_stopped(self.martingales, paths, stops, lanes, weights, self.controls, seeds)
        by_value, by_vector = pull_back_frozen(self.errors, legs, shocks)
        return np.concatenate([total, by_term, by_variance.ravel(), by_value.ravel(), by_vector.ravel()])

    def unpacked(self, gradient: Gradient) -> tuple[Vector, Matrix, Matrix, Matrix]:
        """The mean derivatives to the option's `terms`, to the loadings, and to the errors' `values` and `vectors`."""
        option = self.rule.option
        shapes = [each.shape for each in (option.terms, self.martingales.rows, self.errors.values, self.errors.vectors)]
        parts = np.split(gradient.terms, np.cumsum([np.prod(shape) for shape in shapes[:-1]]))
        by_term, by_variance, by_value, by_vector = map(np.reshape, parts, shapes)
        by_loading = self.martingales.by_loading(by_variance, option.dynamics.loadings, option.dynamics.lifetimes)
        return by_term, gradient.loadings + by_loading, by_value, by_vector

    def _on_block(
        self, paths: Matrix, shocks: Matrix
    ) -> tuple[Vector, Matrix, Matrix, tuple[Ints, Ints, Vector], Matrix]:
        states = self.rule.option.observe(paths)
        shares = self.rule.shares(states)
        stops, lanes, weights = stops_of(shares)
        legs = frozen_legs((0,) * shocks.shape[1], self.errors, shocks)
        controls = self.controls @ (stopped_values(self.martingales, paths, stops, lanes) @ weights)
        error = total_error(self.errors, states[SWAP], states[DEFLATOR], legs)
        return total_payoff(states, shares) + (controls - error), states, shares, (stops, lanes, weights), legs


def train_controlled(
    option: SwapOption, swaps: FrozenSwaps, strike: float, simulation: Simulation
) -> ControlledBermudan:
    """Fit the exercise rule, the amounts of the controls and the hedge in Europeans on the training paths.

    Of each European, the hedge holds the share of its payoff that the Bermudan collects on the same date.

    Args:
        option, swaps: The option, and its co-terminal swaps with frozen weights.
        strike: The strike of the controls plus the shift, as a decimal.
        simulation: The simulation whose training stream is used.
    """
    martingales = Martingales.of(option, strike, swaps.side)
    count = max(simulation.block_count(Stream.TRAINING) // _TRAINING_SHARE, 2)
    blocks = simulation.blocks(Stream.TRAINING, range(count))
    seen = [(option.observe(paths), exercise_values(martingales, paths)) for paths, _ in blocks]
    states, values = (np.concatenate(each, axis=2) for each in zip(*seen, strict=True))
    rule, cash, stopped = fit_rule(option, states, values)
    payoffs = states[SWAP] * states[DEFLATOR]
    collected = (payoffs * rule.shares(states)).sum(axis=1)
    prior = _PRIOR_PATHS * payoffs.std(axis=1) + 1e-300
    offered = np.maximum(payoffs, 0).sum(axis=1)
    # A European that few paths reach is taken to be collected as the others are.
    usual = (collected.sum() + prior.mean()) / (offered.sum() + prior.sum())
    hedge = (collected + usual * prior) / (offered + prior)
    return ControlledBermudan(rule, martingales, -_regressed(cash, stopped), swaps.on_paths(hedge))


def _regressed(cash: Vector, controls: Matrix) -> Vector:
    """The slopes of `cash` on the `controls [control, path]`. A slight ridge covers a cap that is all but the swap."""
    centred = controls - controls.mean(axis=1, keepdims=True)
    products = centred @ centred.T
    return np.linalg.solve(products + (1e-7 * products.trace() + 1e-300) * np.eye(len(products)), centred @ cash)


@kernel
def _pull_back_swaps(
    paths: Matrix, accruals: Vector, poles: Vector, lifetimes: Ints,
    opening: Vector, closing: Vector, periods: Ints, scales: Vector,
    states: Matrix, shares: Matrix, errors: FormulaErrors, seeds: Matrix,
) -> Vector:  # fmt: skip
    """Do the work of `SwapOption.pull_back` for swaps that every path holds on every date, through the errors."""
    count = len(poles)
    by_term = np.zeros(2 * count + len(periods))
    bonds = np.empty(LANES)
    later = np.empty(LANES)  # the value of the periods from k on
    held = np.zeros(LANES)  # that of the swaps from exercise e on
    for e in range(len(periods) - 1, -1, -1):
        row = errors.rows[e]
        amount = errors.amounts[e]
        width = errors.widths[e]
        slope = errors.slopes[e]
        for lane in range(LANES):
            swap = states[SWAP, e, lane]
            deflator = states[DEFLATOR, e, lane]
            bonds[lane] = deflator * (shares[e, lane] - amount * rounded_payoff(swap * deflator, width, slope)[1])
            later[lane] = bonds[lane] * swap
            held[lane] += later[lane]
        by_term[2 * count + e] = lane_sum(later) / scales[e]
        size = lane_sum(bonds)
        for k in range(periods[e], count):
            forward = paths[row, k]
            seed = seeds[row, k]
            pole = poles[k]
            per_accrual = 1.0 / accruals[k]
            received = opening[k]
            paid = closing[k]
            for lane in range(LANES):
                inverse = 1.0 / (pole + forward[lane])
                rest = later[lane] - received * bonds[lane]
                seed[lane] -= rest * forward[lane] * inverse
                bonds[lane] *= inverse * per_accrual
                later[lane] = rest + paid * bonds[lane]
            by_term[k] += size
            size = lane_sum(bonds)
            by_term[count + k] -= size
        for k in range(periods[e - 1] if e else 0, periods[e]):
            forward = paths[lifetimes[k], k]
            seed = seeds[lifetimes[k], k]
            pole = poles[k]
            for lane in range(LANES):
                seed[lane] -= held[lane] * forward[lane] / (pole + forward[lane])
    return by_term

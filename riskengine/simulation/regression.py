"""The exercise rule of a Bermudan swaption, by Longstaff and Schwartz's regression.

The rule is fitted on paths of its own, so that the price it gives on other paths is a lower bound. In a narrow band
around the boundary a path exercises only in part. That is still a rule a holder could follow, and it costs little,
since exercising and continuing are worth the same there. Without it the price would jump whenever a path crossed over,
and small moves of the market would drown in those jumps.
"""

from dataclasses import dataclass, replace

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.compiling import LANES, inlined, kernel, lane_sum
from riskengine.simulation.engine import Simulation
from riskengine.simulation.numbers import Stream
from riskengine.simulation.swap_option import DEFLATOR, FRONT, SWAP, SwapOption

_TERMS = 7
_BAND = 0.1  # the half-width of the band of partial exercise, in standard deviations of the front's value
_HARD = 1e150  # the steepness of a boundary with no band


@dataclass(frozen=True, slots=True, eq=False)
class ExerciseRule:
    """A swap option with a rule for when to exercise it. Together they are a `Payoff`.

    On each exercise date the continuation value is a polynomial in the values of the swap and of its front, which is
    the periods that no later exercise enters.

    Attributes:
        option: The option that is exercised.
        coefficients: The polynomial's coefficients `[exercise, term]`.
        scalings: The factors `[exercise, 3]` that bring the swap, the front and the band to a size of one.
        optional: If false, every path is exercised on the first date.
    """

    option: SwapOption
    coefficients: Matrix
    scalings: Matrix
    optional: bool = True

    def shares(self, states: Matrix) -> Matrix:
        """Return the share `[exercise, lane]` of each path that is exercised on each date, given `option.observe`."""
        if not self.optional:
            return np.repeat(np.eye(len(self.scalings), 1), LANES, axis=1)
        return _shares(states, self.coefficients, self.scalings)

    def totals(self, paths: Matrix, shocks: Matrix) -> Vector:
        """Return an array of one number: the sum of the deflated exercise values over the block's paths."""
        states = self.option.observe(paths)
        return total_payoff(states, self.shares(states))

    def pull_back(self, paths: Matrix, shocks: Matrix, seeds: Matrix) -> Vector:
        """Return the block's total and then its derivatives to `option.terms`, and add those to the paths to `seeds`.

        Each path keeps its exercise dates: at the best rule, moving the boundary changes nothing to first order.
        """
        states = self.option.observe(paths)
        shares = self.shares(states)
        return np.append(total_payoff(states, shares), self.option.pull_back(paths, shares, seeds))


def train(option: SwapOption, simulation: Simulation, optional: bool = True) -> ExerciseRule:
    """Fit an exercise rule on the training paths, working back from the last exercise date.

    Args:
        option: The option to exercise. With a single exercise date it needs no paths.
        simulation: The simulation whose training stream is used.
        optional: If false, the rule exercises every path on the first date.
    """
    if len(option.rows) == 1:
        return ExerciseRule(option, np.zeros((1, _TERMS)), np.array([[1.0, 1.0, _HARD]]), optional)
    states = np.concatenate([option.observe(paths) for paths, _ in simulation.blocks(Stream.TRAINING)], axis=2)
    return replace(fit_rule(option, states, np.empty((0, *states.shape[1:])))[0], optional=optional)


def fit_rule(option: SwapOption, states: Matrix, martingales: Matrix) -> tuple[ExerciseRule, Vector, Matrix]:
    """Fit an exercise rule to the `states` of some paths, as `SwapOption.observe` gives them.

    The deflated `martingales [control, exercise, path]` take noise out of the regression. What each gains from one date
    until the exercise has no mean, so it serves as a further regressor that the rule then leaves out.

    Returns:
        The rule, each path's deflated payoff under it, and the martingales `[control, path]` at the exercise.
    """
    count = len(option.rows)
    coefficients = np.zeros((count, _TERMS))
    scalings = np.tile([1.0, 1.0, _HARD], (count, 1))
    cash = np.zeros(states.shape[2])
    stopped = martingales[:, count - 1].copy()
    terms = np.empty((_TERMS + len(martingales) + 1, len(cash)))
    for e in reversed(range(count)):
        if e < count - 1:
            _weighted_terms(states, e, cash, martingales, stopped, scalings[e], terms)
            products = terms[:-1] @ terms.T
            _add_ridge(products)
            coefficients[e] = np.linalg.solve(products[:, :-1], products[:, -1])[:_TERMS]
        _exercise(states, e, coefficients[e], scalings[e], cash, martingales, stopped)
    return ExerciseRule(option, coefficients, scalings), cash, stopped


@kernel
def _add_ridge(products: Matrix) -> None:
    """Add the ridge penalty to the diagonal of a regression's matrix, which starts with its weighted number of paths.

    Few paths support only a mean, so the penalty on the other terms grows as paths get fewer. A small one always
    remains, because with one factor the swap and its front are nearly the same variable.
    """
    paths = products[0, 0]
    for term in range(len(products)):
        products[term, term] += 1e-9 * (1 + paths) + min(term, 1) * (30 / (1 + paths)) ** 3


@inlined
def _basis(swap: float, front: float, scaling: Vector) -> tuple[float, ...]:
    v = swap * scaling[0] - 1.0
    f = front * scaling[1] - 1.0
    return 1.0, v, f, v * v, v * f, f * f, v * v * v


@inlined
def _ramp(distance: float) -> float:
    return min(max(0.5 + 0.5 * distance, 0.0), 1.0)


@inlined
def _share(swap: float, front: float, coefficients: Vector, scaling: Vector) -> float:
    """Return the share of a path that is exercised, from 0 to 1, given the values of the swap and its front."""
    basis = _basis(swap, front, scaling)
    continuation = 0.0
    for term in range(_TERMS):
        continuation += coefficients[term] * basis[term]
    # The continuation value is at least zero, and at least the value of the swap without its front.
    return _ramp(min(swap - continuation, min(swap, front)) * scaling[2])


@kernel
def _weighted_terms(
    states: Matrix, e: int, cash: Vector, martingales: Matrix, stopped: Matrix, scaling: Vector, terms: Matrix
) -> None:
    """Fill `terms [term, path]` with the basis functions, the martingales' gains and the realised continuation value.

    All are weighted towards the paths that might exercise on date `e`. `cash` is each path's deflated later payoff, and
    `stopped` the martingales at that later exercise. `scaling` is set.
    """
    swap = states[SWAP, e]
    front = states[FRONT, e]
    deflator = states[DEFLATOR, e]
    band = _BAND * front.std() + 1 / _HARD
    scaling[2] = 1.0 / band
    weights = terms[0]
    total = 1e-9
    swaps = 0.0
    fronts = 0.0
    for path in range(len(cash)):
        weight = _ramp(min(swap[path], front[path]) * scaling[2])
        weights[path] = weight
        total += weight
        swaps += weight * abs(swap[path])
        fronts += weight * abs(front[path])
    scaling[0] = 1.0 / (swaps / total + band)
    scaling[1] = 1.0 / (fronts / total + band)
    for path in range(len(cash)):
        basis = _basis(swap[path], front[path], scaling)
        weight = weights[path]
        for term in range(1, _TERMS):
            terms[term, path] = weight * basis[term]
        terms[-1, path] = weight * cash[path] / deflator[path]
    for c in range(len(stopped)):
        for path in range(len(cash)):
            gain = stopped[c, path] - martingales[c, e, path]
            terms[_TERMS + c, path] = weights[path] * gain * scaling[0] / deflator[path]


@kernel
def _exercise(
    states: Matrix, e: int, coefficients: Vector, scaling: Vector, cash: Vector, martingales: Matrix, stopped: Matrix
) -> None:
    """Update `cash`, each path's deflated payoff from the later dates, and `stopped` for an exercise on `e`."""
    swap = states[SWAP, e]
    front = states[FRONT, e]
    deflator = states[DEFLATOR, e]
    shares = np.empty(len(cash))
    for path in range(len(cash)):
        shares[path] = _share(swap[path], front[path], coefficients, scaling)
        cash[path] += shares[path] * (swap[path] * deflator[path] - cash[path])
    for c in range(len(stopped)):
        for path in range(len(cash)):
            stopped[c, path] += shares[path] * (martingales[c, e, path] - stopped[c, path])


@kernel
def _shares(states: Matrix, coefficients: Matrix, scalings: Matrix) -> Matrix:
    count = states.shape[2]
    shares = np.empty((len(scalings), count))
    left = np.ones(count)
    for e in range(len(scalings)):
        swap = states[SWAP, e]
        front = states[FRONT, e]
        weights = coefficients[e]
        scaling = scalings[e]
        share = shares[e]
        for lane in range(count):
            share[lane] = left[lane] * _share(swap[lane], front[lane], weights, scaling)
            left[lane] -= share[lane]
    return shares


@kernel
def total_payoff(states: Matrix, shares: Matrix) -> Vector:
    """Return an array of one number: the deflated value of the swaps entered, summed over a block.

    `states` come from `SwapOption.observe`, and `shares [exercise, lane]` from `ExerciseRule.shares`.
    """
    values = np.zeros(LANES)
    for e in range(len(shares)):
        swap = states[SWAP, e]
        deflator = states[DEFLATOR, e]
        share = shares[e]
        for lane in range(LANES):
            values[lane] += share[lane] * swap[lane] * deflator[lane]
    return np.full(1, lane_sum(values))

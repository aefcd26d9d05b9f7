"""When to exercise, by Longstaff and Schwartz's regression.

The rule is fitted on paths of its own, so that the price it gives on other paths is a lower bound.
"""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.simulation.compiling import LANES, inlined, kernel
from riskengine.simulation.engine import Simulation
from riskengine.simulation.numbers import Stream
from riskengine.simulation.swap_option import DEFLATOR, FRONT, SWAP, SwapOption

NEVER = -1
_TERMS = 7
_PATHS_PER_TERM = 8


@dataclass(frozen=True, slots=True, eq=False)
class ExerciseRule:
    """For each exercise date, the value of waiting as a polynomial in the values of the swap and its front.

    `scalings [exercise, 2]` bring those two to a size near one. If not `optional`, the first date is always exercised.
    """

    option: SwapOption
    coefficients: Matrix
    scalings: Matrix
    optional: bool = True

    def stops(self, states: Matrix) -> Ints:
        """Each path's exercise, or NEVER."""
        if not self.optional:
            return np.zeros(LANES, dtype=np.int64)
        return _stops(states, self.coefficients, self.scalings)

    def totals(self, paths: Matrix, shocks: Matrix) -> Vector:
        states = self.option.observe(paths)
        return total_payoff(states, self.stops(states))


def train(option: SwapOption, simulation: Simulation, optional: bool = True) -> ExerciseRule:
    count = len(option.rows)
    coefficients, scalings = np.zeros((count, _TERMS)), np.ones((count, 2))
    if count > 1:
        states = np.concatenate([option.observe(paths) for paths, _ in simulation.blocks(Stream.TRAINING)], axis=2)
        cash = np.zeros(states.shape[2])
        for e in reversed(range(count)):
            if e < count - 1:
                products, moments = _normal_equations(states, e, cash, scalings[e])
                terms = _TERMS if products[0, 0] >= _TERMS * _PATHS_PER_TERM else 1  # few paths support only a mean
                ridge = 1e-9 * (1 + products[0, 0]) * np.eye(terms)  # with one factor the two values are nearly one
                coefficients[e, :terms] = np.linalg.solve(products[:terms, :terms] + ridge, moments[:terms])
            _exercise(states, e, coefficients[e], scalings[e], cash)
    return ExerciseRule(option, coefficients, scalings, optional)


@inlined
def _basis(swap: float, front: float, scaling: Vector) -> tuple[float, ...]:
    v, f = swap * scaling[0] - 1.0, front * scaling[1] - 1.0
    return 1.0, v, f, v * v, v * f, f * f, v * v * v


@inlined
def _is_candidate(swap: float, front: float) -> bool:
    # With a front worth nothing, exercising next time is at least as good.
    return (swap > 0.0) & (front > 0.0)


@inlined
def _exercises(swap: float, front: float, coefficients: Vector, scaling: Vector) -> bool:
    basis, waiting = _basis(swap, front, scaling), 0.0
    for term in range(_TERMS):
        waiting += coefficients[term] * basis[term]
    return _is_candidate(swap, front) & (swap > waiting)


@kernel
def _normal_equations(states: Matrix, e: int, cash: Vector, scaling: Vector) -> tuple[Matrix, Vector]:
    """Of the regression on the paths that might exercise. Also sets `scaling`."""
    swap, front, deflator = states[SWAP, e], states[FRONT, e], states[DEFLATOR, e]
    candidates = np.flatnonzero(_is_candidate(swap, front))
    products, moments = np.zeros((_TERMS, _TERMS)), np.zeros(_TERMS)
    if len(candidates):
        scaling[0], scaling[1] = 1.0 / swap[candidates].mean(), 1.0 / front[candidates].mean()
    for path in candidates:
        basis, waiting = _basis(swap[path], front[path], scaling), cash[path] / deflator[path]
        for row in range(_TERMS):
            moments[row] += basis[row] * waiting
            for column in range(_TERMS):
                products[row, column] += basis[row] * basis[column]
    return products, moments


@kernel
def _exercise(states: Matrix, e: int, coefficients: Vector, scaling: Vector, cash: Vector) -> None:
    swap, front, deflator = states[SWAP, e], states[FRONT, e], states[DEFLATOR, e]
    for path in range(len(cash)):
        now = _exercises(swap[path], front[path], coefficients, scaling)
        cash[path] = swap[path] * deflator[path] if now else cash[path]


@kernel
def _stops(states: Matrix, coefficients: Matrix, scalings: Matrix) -> Ints:
    stops = np.full(LANES, NEVER)
    for e in range(len(coefficients) - 1, -1, -1):
        swap, front, weights, scaling = states[SWAP, e], states[FRONT, e], coefficients[e], scalings[e]
        for lane in range(LANES):
            stops[lane] = e if _exercises(swap[lane], front[lane], weights, scaling) else stops[lane]
    return stops


@kernel
def total_payoff(states: Matrix, stops: Ints) -> Vector:
    total = np.zeros(1)
    for lane in range(LANES):
        if stops[lane] != NEVER:
            total[0] += states[SWAP, stops[lane], lane] * states[DEFLATOR, stops[lane], lane]
    return total

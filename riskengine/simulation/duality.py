"""The upper bound of a Bermudan option, by Andersen and Broadie's nested simulation."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.compiling import LANES
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Estimate, Simulation
from riskengine.simulation.numbers import Shocks, Stream
from riskengine.simulation.regression import ExerciseRule
from riskengine.simulation.swap_option import DEFLATOR, FRONT, SWAP


def duality_gap(rule: ExerciseRule, simulation: Simulation) -> Estimate:
    """Estimate the amount which, added to the price under an exercise rule, gives an upper bound on the true price.

    It is the mean of the most that a holder with foresight could gain over the rule, measured against the martingale of
    the rule's own value. Noise in the nested paths can only raise it.

    Args:
        rule: The exercise rule, with its option.
        simulation: The dynamics, and the settings that give `upper_bound_paths` and `nested_paths`.

    Returns:
        One value and its standard error, in the units of the rule's price.
    """
    settings = simulation.settings
    outer = Simulation(
        simulation.dynamics, settings.model_copy(update={"paths": settings.upper_bound_paths, "numbers": "pseudo"})
    )
    continuations = [
        _Continuation(rule, simulation, e, outer.block_count(Stream.OUTER) * LANES)
        for e in range(len(rule.scalings) - 1)
    ]
    gaps = []
    for paths, _ in outer.blocks(Stream.OUTER):
        states = rule.option.observe(paths)
        payoffs = states[SWAP] * states[DEFLATOR]
        gap = np.full(LANES, -np.inf)
        gained = np.zeros(LANES)
        for e, continuation in enumerate(continuations):
            # Exercising with a swap or a front that is worth nothing is never best, and needs no nested paths.
            share = continuation.share_now(states, e)
            advantage = np.zeros(LANES)
            candidate = np.minimum(states[SWAP, e], states[FRONT, e]) > 0
            for lane in np.flatnonzero(candidate | (share > 0)).tolist():
                advantage[lane] = payoffs[e, lane] - continuation.value(paths, lane)
            gap = np.where(candidate, np.maximum(gap, (1 - share) * advantage - gained), gap)
            gained += share * advantage
        gaps.append(np.maximum(gap, -gained))
    every = np.concatenate(gaps)
    return Estimate(every.mean(keepdims=True), every.std(ddof=1, keepdims=True) / np.sqrt(len(every)))


class _Continuation:
    """A nested simulation of the value of passing over exercise `e` and following the rule from then on."""

    def __init__(self, rule: ExerciseRule, simulation: Simulation, e: int, outer_paths: int) -> None:
        whole = simulation.dynamics
        settings = simulation.settings
        option = rule.option
        self.whole_rule = rule
        row = int(option.rows[e])
        self.corrected = settings.scheme == "predictor_corrector"
        self.dynamics = whole.after(row, bisection_slots(len(whole.times) - row))
        self.rows = np.minimum(whole.lifetimes, row)
        later = replace(
            option,
            dynamics=self.dynamics,
            rows=option.rows[e + 1 :] - row,
            periods=option.periods[e + 1 :],
            scales=option.scales[e + 1 :],
        )
        self.rule = ExerciseRule(later, rule.coefficients[e + 1 :], rule.scalings[e + 1 :])
        self.size = -(-settings.nested_paths // LANES)
        self.paths = self.dynamics.new_paths()
        self.source = Shocks(
            *self.dynamics.shock_grid, "sobol", settings.seed + 1 + e, Stream.NESTED, self.size * outer_paths
        )
        self.shocks = np.empty(self.source.shape)
        self.blocks = count()

    def share_now(self, states: Matrix, e: int) -> Vector:
        """Return the share of each lane that the rule exercises on date `e`, if none was exercised before."""
        rule = self.whole_rule
        return ExerciseRule(rule.option, rule.coefficients[e : e + 1], rule.scalings[e : e + 1]).shares(
            states[:, e : e + 1].copy()
        )[0]

    def value(self, paths: Matrix, lane: int) -> float:
        """Return the deflated continuation value in one lane of the outer `paths`. Each call draws new nested paths."""
        self.paths[0] = paths[self.rows, np.arange(len(self.rows)), lane][:, None]
        return sum(self._totals()) / (self.size * LANES)

    def _totals(self) -> Iterator[float]:
        for _ in range(self.size):
            self.source.fill(next(self.blocks), self.shocks)
            self.dynamics.evolve(self.shocks, self.corrected, self.paths)
            yield float(self.rule.totals(self.paths, self.shocks)[0])

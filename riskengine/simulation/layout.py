"""The periods and dates that one claim is simulated on, whatever the model."""

from typing import NamedTuple

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.evolution import Dynamics

_MOST_YEARS = 101  # before a first event


class Steps(NamedTuple):
    """`rows` are those of the paths at the events that lie ahead. `events` counts past ones too."""

    times: Vector
    slots: Ints
    rows: Ints
    events: int

    @classmethod
    def through(cls, ahead: Vector, count: int) -> "Steps":
        """To the last of `count` events, which are so many years ahead, and to whole years before the first of all.

        These dates stay put as the valuation date moves, and so do their random numbers.
        """
        years_before = np.arange(np.ceil(ahead[0] - 1e-6) - 1 if len(ahead) == count else 0, 0, -1).astype(np.int64)
        slots = np.append(count - 1 + years_before, bisection_slots(count)[-len(ahead) :])
        return cls(
            np.append(ahead[0] - years_before, ahead), slots, len(years_before) + 1 + np.arange(len(ahead)), count
        )

    def divided(self, parts: int) -> "Steps":
        """Each step in equal parts, whose random numbers follow from its own slot and so stay put too."""
        lengths = np.diff(self.times, prepend=0)[:, None]
        turns = bisection_slots(parts)
        times = self.times[:, None] - lengths * np.arange(parts)[::-1] / parts
        inner = self.events + _MOST_YEARS + self.slots[:, None] * (parts - 1) + turns - 1
        return Steps(times.ravel(), np.where(turns, inner, self.slots[:, None]).ravel(), self.rows * parts, self.events)


class Layout(NamedTuple):
    """Consecutive periods between `period_times`, in years. The other fields are as in `Dynamics`."""

    period_times: Vector
    accruals: Vector
    forwards: Vector
    steps: Steps
    lifetimes: Ints
    numeraire: int = 0

    @classmethod
    def european(cls, period_times: Vector, accruals: Vector, forwards: Vector, expiry: float) -> "Layout":
        """All forwards move until one date."""
        steps = Steps.through(np.array([expiry]), 1)
        return cls(period_times, accruals, forwards, steps, np.full(len(forwards), len(steps.times)))

    def loadings(self, model: LiborModel, times: Vector) -> Matrix:
        return model.loadings(self.period_times, growth_weights(self.forwards, self.accruals, model.shift), times)

    def dynamics(self, model: LiborModel) -> Dynamics:
        grid = self.steps.times, self.steps.slots, self.loadings(model, self.steps.times)
        return Dynamics(self.forwards, self.accruals, model.shift, *grid, self.lifetimes, self.numeraire)

    def shares(self, model: LiborModel) -> Matrix:
        """Weights `[period, forward]` that give each period the mean of the model's yearly forwards within it."""
        coverage = model.coverage(self.period_times[:-1], self.period_times[1:])
        return coverage / coverage.sum(axis=1, keepdims=True)

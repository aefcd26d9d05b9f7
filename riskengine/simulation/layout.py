"""The periods and dates that one claim is simulated on, whatever the model."""

from typing import NamedTuple

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.evolution import Dynamics

_MAX_LEAD_YEARS = 101  # slots are reserved for this many yearly steps before the first event


class Steps(NamedTuple):
    """The time steps of a simulation, which pass through a claim's events, such as its fixings or exercise dates.

    Attributes:
        times: The end of each step, in years from today.
        slots: Each step's place among the random numbers (see `Bridge`).
        rows: The row of the paths at each event that lies ahead.
        events: The number of the claim's events, past ones included.
    """

    times: Vector
    slots: Ints
    rows: Ints
    events: int

    @classmethod
    def through(cls, ahead: Vector, count: int) -> "Steps":
        """Return steps to each event ahead and, while none has passed, to each whole year before the first event.

        These dates stay put as the valuation date moves, and so do their random numbers.

        Args:
            ahead: The years to the events that have not passed, in rising order.
            count: The number of all events, past ones included.
        """
        years_before = np.arange(np.ceil(ahead[0] - 1e-6) - 1 if len(ahead) == count else 0, 0, -1).astype(np.int64)
        slots = np.append(count - 1 + years_before, bisection_slots(count)[-len(ahead) :])
        return cls(
            np.append(ahead[0] - years_before, ahead), slots, len(years_before) + 1 + np.arange(len(ahead)), count
        )

    def divided(self, parts: int) -> "Steps":
        """Return these steps with each split into `parts` equal ones.

        The slots of the parts follow from their step's slot, so their random numbers stay put too.
        """
        lengths = np.diff(self.times, prepend=0)[:, None]
        turns = bisection_slots(parts)
        times = self.times[:, None] - lengths * np.arange(parts)[::-1] / parts
        inner = self.events + _MAX_LEAD_YEARS + self.slots[:, None] * (parts - 1) + turns - 1
        return Steps(times.ravel(), np.where(turns, inner, self.slots[:, None]).ravel(), self.rows * parts, self.events)


class Layout(NamedTuple):
    """The forwards and steps of a simulation, to which a model adds the volatilities.

    Attributes:
        period_times: The boundaries of the consecutive periods, in years. There is one more than there are periods.
        accruals: The year fraction of each period.
        forwards: Today's forward rate of each period, as a decimal without any shift.
        steps: The time steps.
        lifetimes: The number of steps during which each forward moves.
        numeraire: The number of the numeraire bond, as in `Dynamics`.
    """

    period_times: Vector
    accruals: Vector
    forwards: Vector
    steps: Steps
    lifetimes: Ints
    numeraire: int = 0

    @classmethod
    def european(cls, period_times: Vector, accruals: Vector, forwards: Vector, expiry: float) -> "Layout":
        """Return a layout in which every forward moves until `expiry`, in years. The other arguments are its fields."""
        steps = Steps.through(np.array([expiry]), 1)
        return cls(period_times, accruals, forwards, steps, np.full(len(forwards), len(steps.times)))

    def loadings(self, model: LiborModel, times: Vector) -> Matrix:
        """Return the model's `Dynamics.loadings` `[step, forward, factor]` for steps that end at `times`, in years."""
        return model.loadings(self.period_times, growth_weights(self.forwards, self.accruals, model.shift), times)

    def dynamics(self, model: LiborModel) -> Dynamics:
        """Return the dynamics of these forwards under the model. Raises `EngineError` if they cannot be simulated."""
        grid = self.steps.times, self.steps.slots, self.loadings(model, self.steps.times)
        return Dynamics(self.forwards, self.accruals, model.shift, *grid, self.lifetimes, self.numeraire)

    def shares(self, model: LiborModel) -> Matrix:
        """Return weights `[period, forward]` that average the model's yearly forwards within each of these periods."""
        coverage = model.coverage(self.period_times[:-1], self.period_times[1:])
        return coverage / coverage.sum(axis=1, keepdims=True)

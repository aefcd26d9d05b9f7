"""The Monte Carlo driver, which runs blocks of paths and merges their sums into estimates."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.compiling import LANES
from riskengine.errors import EngineError
from riskengine.settings import SimulationSettings
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.numbers import REPLICATES, Shocks, Stream

# Takes a block's paths and shocks, and returns each quantity that is to be averaged, summed over the block's lanes.
Totals: TypeAlias = Callable[[Matrix, Matrix], Vector]
# Applies a function to batches of block numbers and returns the results in order: `map`, or the same on a cluster.
BlockExecutor: TypeAlias = Callable[[Callable[[range], Matrix], Sequence[range]], Iterable[Matrix]]

# The size of a batch, in steps of one forward on one path. It takes a few tenths of a second, which is worth sending to
# a worker.
_BATCH_WORK = 1e8


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """Monte Carlo means and their standard errors, with one entry for each quantity averaged."""

    values: Vector
    std_errors: Vector

    @classmethod
    def total(cls, parts: Iterable[tuple[float, "Estimate"]]) -> "Estimate":
        """Return the weighted sum of pairs of a weight and an estimate.

        The estimates share their random numbers, so their standard errors are taken to add up.
        """
        return cls(*np.sum([weight * np.stack([part.values, part.std_errors]) for weight, part in parts], axis=0))


@dataclass(frozen=True, slots=True, eq=False)
class Simulation:
    """The paths of one set of dynamics, with the path counts, random numbers and scheme of `settings`.

    With `keeps_shocks`, its random numbers are kept for the next simulation on the same steps, as in a revaluation.
    """

    dynamics: Dynamics
    settings: SimulationSettings
    keeps_shocks: bool = False

    def block_count(self, stream: Stream) -> int:
        """Return the number of blocks in a stream: its paths rounded up to whole blocks, and to two blocks at least."""
        paths = self.settings.training_paths if stream is Stream.TRAINING else self.settings.paths
        return max(-(-paths // LANES), 2)

    def blocks(self, stream: Stream, numbers: range | None = None) -> Iterator[tuple[Matrix, Matrix]]:
        """Simulate a stream's blocks one at a time. Each block overwrites the arrays of the one before.

        Args:
            stream: Which of the seed's independent sets of random numbers to use.
            numbers: The numbers of the blocks to simulate. None means all.

        Yields:
            A block's paths `[row, forward, lane]` and its shocks `[step, factor, lane]`.
        """
        dynamics = self.dynamics
        settings = self.settings
        count = self.block_count(stream)
        source = Shocks(*dynamics.shock_grid, settings.numbers, settings.seed, stream, count)
        paths = dynamics.new_paths()
        for shocks in source.blocks_of(range(count) if numbers is None else numbers, self.keeps_shocks):
            dynamics.evolve(shocks, settings.scheme == "predictor_corrector", paths)
            yield paths, shocks

    def average(self, totals: Totals, executor: BlockExecutor = map) -> Estimate:
        """Estimate the means of some quantities over the pricing paths.

        The batches of blocks depend on the amount of work alone and are merged in order, so the result is the same
        whichever executor runs them.

        Args:
            totals: Returns the quantities summed over one block, given its paths and shocks.
            executor: Runs the batches, in this process or on a cluster.

        Returns:
            The mean of each quantity, and its standard error from the scatter of the replicates.

        Raises:
            EngineError: If a sum is not finite, because the simulated rates overflowed.
        """
        count = self.block_count(Stream.PRICING)
        work = (self.dynamics.lifetimes.sum() / len(self.dynamics.times) + 4) * len(self.dynamics.shock_grid[0])
        size = max(int(_BATCH_WORK / (LANES * work)), 1)
        batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
        sums = np.asarray(sum(executor(partial(self._replicate_sums, totals), batches)))[:count]
        if not np.isfinite(sums).all():
            raise EngineError("simulated rates overflowed. Check the volatilities, or raise lmm.shift.")
        paths = LANES * np.bincount(np.arange(count) % REPLICATES)[:, None]
        # Added row by row, because NumPy's order of adding depends on the number of columns.
        means = sum(sums) / paths.sum()
        variances = sum(paths * (sums / paths - means) ** 2) / ((len(paths) - 1) * paths.sum())
        return Estimate(means, np.sqrt(variances))

    def _replicate_sums(self, totals: Totals, numbers: range) -> Matrix:
        """Return the totals `[replicate, quantity]` of one batch of blocks."""
        sums = None
        totals = copy(totals)  # so that any scratch space that it makes belongs to this batch alone
        for block, (paths, shocks) in zip(numbers, self.blocks(Stream.PRICING, numbers), strict=True):
            row = totals(paths, shocks)
            sums = np.zeros((REPLICATES, len(row))) if sums is None else sums
            sums[block % REPLICATES] += row
        return np.asarray(sums)

"""Running blocks of paths and merging their sums."""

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

# Given a block's paths and its shocks, the sums over its lanes of whatever is to be averaged.
Totals: TypeAlias = Callable[[Matrix, Matrix], Vector]
# Applies a function to batches of block numbers and returns the results in order: `map`, or the same on a cluster.
BlockExecutor: TypeAlias = Callable[[Callable[[range], Matrix], Sequence[range]], Iterable[Matrix]]

_BATCH_WORK = 1e8  # moves of one forward on one path: a few tenths of a second, which is worth sending to a worker


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """Monte Carlo means and their standard errors."""

    values: Vector
    std_errors: Vector

    @classmethod
    def total(cls, parts: Iterable[tuple[float, "Estimate"]]) -> "Estimate":
        """A weighted sum. The parts share their random numbers, so their errors are taken to add up."""
        return cls(*np.sum([weight * np.stack([part.values, part.std_errors]) for weight, part in parts], axis=0))


@dataclass(frozen=True, slots=True, eq=False)
class Simulation:
    """Paths of one set of dynamics. Their number is rounded up to whole blocks, and to two blocks at least."""

    dynamics: Dynamics
    settings: SimulationSettings

    def block_count(self, stream: Stream) -> int:
        paths = self.settings.training_paths if stream is Stream.TRAINING else self.settings.paths
        return max(-(-paths // LANES), 2)

    def blocks(self, stream: Stream, numbers: range | None = None) -> Iterator[tuple[Matrix, Matrix]]:
        """The paths and shocks of these blocks, by default all. Each block overwrites the arrays of the one before."""
        dynamics = self.dynamics
        settings = self.settings
        count = self.block_count(stream)
        source = Shocks(*dynamics.shock_grid, settings.numbers, settings.seed, stream, count)
        shocks = np.empty(source.shape)
        paths = dynamics.new_paths()
        for block in range(count) if numbers is None else numbers:
            source.fill(block, shocks)
            dynamics.evolve(shocks, settings.scheme == "predictor_corrector", paths)
            yield paths, shocks

    def average(self, totals: Totals, executor: BlockExecutor = map) -> Estimate:
        """Batches depend on the work alone and merge in order, so the result is the same however they are spread."""
        count = self.block_count(Stream.PRICING)
        work = (self.dynamics.lifetimes.sum() / len(self.dynamics.times) + 4) * len(self.dynamics.shock_grid[0])
        size = max(int(_BATCH_WORK / (LANES * work)), 1)
        batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
        sums = np.asarray(sum(executor(partial(self._replicate_sums, totals), batches)))[:count]
        if not np.isfinite(sums).all():
            raise EngineError("simulated rates overflowed. Check the volatilities, or raise lmm.shift.")
        paths = LANES * np.bincount(np.arange(count) % REPLICATES)[:, None]
        # Row by row, because NumPy's order of adding depends on the number of columns.
        means = sum(sums) / paths.sum()
        variances = sum(paths * (sums / paths - means) ** 2) / ((len(paths) - 1) * paths.sum())
        return Estimate(means, np.sqrt(variances))

    def _replicate_sums(self, totals: Totals, numbers: range) -> Matrix:
        # so that any scratch space it makes is this batch's own
        sums = None
        totals = copy(totals)
        for block, (paths, shocks) in zip(numbers, self.blocks(Stream.PRICING, numbers), strict=True):
            row = totals(paths, shocks)
            sums = np.zeros((REPLICATES, len(row))) if sums is None else sums
            sums[block % REPLICATES] += row
        return np.asarray(sums)

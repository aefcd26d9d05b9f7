"""The random numbers of a block, which follow from the seed and the block's number alone."""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES
from riskengine.errors import EngineError
from riskengine.simulation.bridge import Bridge
from riskengine.simulation.sobol import Words, sobol_normals, sobol_tables

# Blocks are dealt in turn to this many independent replicates, whose spread gives the standard error. Under Sobol
# numbers each replicate is one scramble of the sequence.
REPLICATES = 16
_MOST_DIMENSIONS = 2**14


class Stream(IntEnum):
    """Independent uses of one seed."""

    PRICING = 0
    TRAINING = 1
    OUTER = 2
    NESTED = 3


class Shocks:
    """Standardised Brownian increments `[step, factor, lane]`, for blocks numbered from 0 to `blocks - 1`."""

    def __init__(
        self, times: Vector, slots: Ints, factors: int, kind: str, seed: int, stream: Stream, blocks: int
    ) -> None:
        self.kind = kind
        self.seed = seed
        self.stream = int(stream)
        self.blocks = blocks
        self.bridge = Bridge(times, slots)
        self.dimensions = (slots[:, None] * factors + np.arange(factors)).ravel()
        self.shape = len(times), factors, LANES
        self._width = int(self.dimensions.max()) + 1
        if kind == "sobol" and self._width >= _MOST_DIMENSIONS:
            raise EngineError('the simulation has too many steps for Sobol numbers. Set simulation.numbers = "pseudo".')

    def fill(self, block: int, out: Matrix) -> None:
        rows = out.reshape(-1, LANES)
        if self.kind == "sobol":
            width = max(128, 1 << self._width.bit_length())  # rounded up, so that trades share tables
            turn, replicate = divmod(block, REPLICATES)
            tables = sobol_tables(width, -(-self.blocks // REPLICATES))
            sobol_normals(*tables, _keys(self.seed, self.stream, width)[replicate], self.dimensions, turn, rows)
        else:
            generator = np.random.default_rng([self.seed, self.stream, block])
            if self.kind == "antithetic":
                half = generator.standard_normal((self._width, LANES // 2))[self.dimensions]
                rows[:] = np.hstack([half, -half])
            else:
                rows[:] = generator.standard_normal((self._width, LANES))[self.dimensions]
        self.bridge.apply(out)


@lru_cache(maxsize=16)
def _keys(seed: int, stream: int, dimensions: int) -> Words:
    """`[replicate, dimension, 2]`, drawn dimension by dimension so that none depends on how many there are."""
    keys = np.random.default_rng([seed, stream]).integers(2**32, size=(dimensions, REPLICATES, 2), dtype=np.uint32)
    return np.ascontiguousarray(keys.swapaxes(0, 1))

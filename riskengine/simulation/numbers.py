"""The random numbers of a block, which follow from the seed and the block's number alone."""

from collections.abc import Hashable, Iterator
from enum import IntEnum
from functools import lru_cache
from math import prod
from threading import Lock

import numpy as np
from cachetools import LRUCache

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.caching import cached_property
from riskengine.compiling import LANES
from riskengine.errors import EngineError
from riskengine.simulation.bridge import Bridge
from riskengine.simulation.sobol import Words, sobol_normals, sobol_tables

# Blocks are dealt in turn to this many independent replicates, whose scatter gives the standard error. With Sobol
# numbers each replicate is one scramble of the sequence.
REPLICATES = 16
_MAX_SOBOL_DIMENSIONS = 2**14
_KEPT_BYTES = 2**26
_MOST_BATCHES = 4  # a stream in more batches than this would push its own numbers out before it asked for them again
_KEPT: LRUCache[Hashable, Matrix] = LRUCache(_KEPT_BYTES, getsizeof=lambda shocks: shocks.nbytes)
_LOCK = Lock()


class Stream(IntEnum):
    """The independent sets of random numbers that one seed gives.

    `PRICING` values claims and `TRAINING` fits exercise rules. `OUTER` and `NESTED` are the two layers of the
    simulation that gives a Bermudan's upper bound.
    """

    PRICING = 0
    TRAINING = 1
    OUTER = 2
    NESTED = 3


class Shocks:
    """A source of standardised Brownian increments `[step, factor, lane]`, one block at a time.

    Args:
        times: The end of each step, in years.
        slots: Each step's place among the random numbers (see `Bridge`).
        factors: The number of independent Brownian motions.
        kind: "sobol", "pseudo" or "antithetic".
        seed: The seed of the generator, or of the Sobol scrambles.
        stream: Which of the seed's independent sets of numbers to use.
        blocks: The number of blocks, which are numbered from 0.

    Raises:
        EngineError: If Sobol numbers are asked for in too many dimensions.
    """

    def __init__(
        self, times: Vector, slots: Ints, factors: int, kind: str, seed: int, stream: Stream, blocks: int
    ) -> None:
        self.kind = kind
        self.seed = seed
        self.stream = int(stream)
        self.blocks = blocks
        self._grid = times, slots
        self.dimensions = (slots[:, None] * factors + np.arange(factors)).ravel()
        self.shape = len(times), factors, LANES
        self._width = int(self.dimensions.max()) + 1
        if kind == "sobol" and self._width >= _MAX_SOBOL_DIMENSIONS:
            raise EngineError('the simulation has too many steps for Sobol numbers. Set simulation.numbers = "pseudo".')

    @cached_property
    def bridge(self) -> Bridge:
        """What turns independent normal numbers into the increments."""
        return Bridge(*self._grid)

    def blocks_of(self, numbers: range, keep: bool) -> Iterator[Matrix]:
        """Yield the increments of the blocks with these numbers. They must not be changed, and last until the next.

        With `keep`, the latest sets that fit in `_KEPT_BYTES` are kept, and are not drawn again.
        """
        shape = len(numbers), *self.shape
        if not keep or 8 * prod(shape) > _KEPT_BYTES // 2 or len(numbers) * _MOST_BATCHES < self.blocks:
            shocks = np.empty(self.shape)
            for block in numbers:
                self.fill(block, shocks)
                yield shocks
            return
        key = *(each.tobytes() for each in self._grid), self.shape, self.kind, self.seed, self.stream, numbers
        with _LOCK:
            kept = _KEPT.get(key)
        if kept is None:
            kept = np.empty(shape)
            for block, shocks in zip(numbers, kept, strict=True):
                self.fill(block, shocks)
            with _LOCK:
                _KEPT[key] = kept
        yield from kept

    def fill(self, block: int, out: Matrix) -> None:
        """Write the increments of block number `block` into `out`, a contiguous array of the shape `self.shape`."""
        rows = out.reshape(-1, LANES)
        if self.kind == "sobol":
            width = max(128, 1 << self._width.bit_length())  # rounded up, so that trades share tables
            turn, replicate = divmod(block, REPLICATES)
            tables = sobol_tables(width, -(-self.blocks // REPLICATES))
            sobol_normals(
                *tables, _scramble_keys(self.seed, self.stream, width)[replicate], self.dimensions, turn, rows
            )
        else:
            generator = np.random.default_rng([self.seed, self.stream, block])
            if self.kind == "antithetic":
                half = generator.standard_normal((self._width, LANES // 2))[self.dimensions]
                rows[:] = np.hstack([half, -half])
            else:
                rows[:] = generator.standard_normal((self._width, LANES))[self.dimensions]
        self.bridge.apply(out)


@lru_cache(maxsize=16)
def _scramble_keys(seed: int, stream: int, dimensions: int) -> Words:
    """Return the keys `[replicate, dimension, 2]` of the Sobol scrambles.

    They are drawn dimension by dimension, so that none depends on how many dimensions there are.
    """
    keys = np.random.default_rng([seed, stream]).integers(2**32, size=(dimensions, REPLICATES, 2), dtype=np.uint32)
    return np.ascontiguousarray(keys.swapaxes(0, 1))

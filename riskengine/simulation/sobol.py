"""Normal numbers from scrambled Sobol points."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from riskengine.arrays import Ints, Matrix
from riskengine.compiling import LANES, inlined, kernel
from riskengine.simulation.elementary import reverse_bits

Words: TypeAlias = NDArray[np.uint32]

_LANE_BITS = LANES.bit_length() - 1
_CENTRAL = 0.47575  # `central_quantile` serves probabilities this close to one half, and `tail_quantile` the others


@lru_cache(maxsize=16)
def sobol_tables(dimensions: int, blocks: int) -> tuple[Words, Words]:
    """Return the tables from which `sobol_normals` makes `blocks` blocks of points in so many dimensions.

    Returns:
        The first block's points `[dimension, lane]`, and the direction numbers `[dimension, bit]` that give the later
        blocks. Both have their bits reversed, which is the order that the scramble works in.
    """
    from scipy.stats import qmc  # late, because importing it takes longer than most simulations

    source = qmc.Sobol(dimensions, scramble=False, bits=32)
    columns = []
    for bit in range(_LANE_BITS + (blocks - 1).bit_length()):
        # SciPy walks in Gray code, where the point numbered 2^(k+1) - 1 is the k-th direction number itself.
        source.random(1) if bit == 0 else source.fast_forward(2**bit - 1)
        columns.append((source.random(1)[0] * 2.0**32).astype(np.uint32))
    plain = np.stack(columns, axis=1)
    directions = sum(((plain >> bit) & 1) << (31 - bit) for bit in range(32))
    points = np.zeros((dimensions, 1), dtype=np.uint32)
    for bit in range(_LANE_BITS):
        points = np.hstack([points, points ^ np.asarray(directions)[:, bit, None]])
    return points, np.ascontiguousarray(np.asarray(directions)[:, _LANE_BITS:])


@inlined
def _scramble(word: np.uint32, offset: np.uint32, multiplier: np.uint32) -> np.uint32:
    """Owen's scramble by hashing, after Laine and Karras: each bit is flipped by a function of the lower ones."""
    word = np.uint32(word ^ np.uint32(word * np.uint32(0x3D20ADEA)))
    word = np.uint32(np.uint32(word + offset) * multiplier)
    word = np.uint32(word ^ np.uint32(word * np.uint32(0x05526C56)))
    return np.uint32(word ^ np.uint32(word * np.uint32(0x53A22864)))


@inlined
def central_quantile(q: float) -> float:
    """Return the normal quantile of `1/2 + q` for `|q|` up to 0.47575.

    It uses Acklam's rational function, whose relative error is within 1.2e-9.
    """
    r = q * q
    top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.3577518672690
    bottom = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972
    return q * ((top * r - 30.66479806614716) * r + 2.506628277459239) / ((bottom * r - 13.28068155288572) * r + 1.0)


@inlined
def tail_quantile(q: float) -> float:
    """Return the normal quantile of `1/2 + q` for `|q|` between 0.47575 and 1/2, by Acklam's function for the tails."""
    r = math.sqrt(-2.0 * math.log(0.5 - abs(q)))
    top = ((-7.784894002430293e-03 * r - 0.3223964580411365) * r - 2.400758277161838) * r - 2.549732539343734
    bottom = ((7.784695709041462e-03 * r + 0.3224671290700398) * r + 2.445134137142996) * r + 3.754408661907416
    return math.copysign(((top * r + 4.374664141464968) * r + 2.938163982698783) / (bottom * r + 1.0), q)


@kernel
def sobol_normals(points: Words, directions: Words, keys: Words, dimensions: Ints, block: int, out: Matrix) -> None:
    """Fill `out` with one block of scrambled Sobol points, turned into standard normal numbers.

    Args:
        points: The first block's points `[dimension, lane]`, from `sobol_tables`.
        directions: The direction numbers `[dimension, bit]`, from `sobol_tables`.
        keys: The keys `[dimension, 2]` of the scramble.
        dimensions: The Sobol dimension of each row of `out`.
        block: The block's number within the sequence.
        out: The array `[row, lane]` to fill.
    """
    centred = np.empty(LANES)
    tails = np.empty(LANES, dtype=np.uint32)
    for row in range(len(dimensions)):
        dimension = dimensions[row]
        base = np.uint32(0)
        for bit in range(directions.shape[1]):
            if (block >> bit) & 1:
                base = np.uint32(base ^ directions[dimension, bit])
        offset = keys[dimension, 0]
        multiplier = np.uint32(keys[dimension, 1] | 1)
        for lane in range(LANES):
            word = reverse_bits(_scramble(np.uint32(points[dimension, lane] ^ base), offset, multiplier))
            centred[lane] = (np.float64(np.int32(word)) + 0.5) * 2.0**-32
        for lane in range(LANES):
            out[row, lane] = central_quantile(centred[lane])
        count = np.uint64(0)
        for lane in range(LANES):  # listed without a branch, which would be mispredicted at every tail
            tails[count] = lane
            count += np.uint64(abs(centred[lane]) > _CENTRAL)
        for tail in tails[:count]:
            out[row, tail] = tail_quantile(centred[tail])

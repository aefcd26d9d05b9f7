"""Scalar functions that the compiler can vectorise, which it cannot do with the C library's."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from riskengine.arrays import Matrix
from riskengine.simulation.compiling import inlined, kernel

EXP_LIMIT = 700.0  # `exp` does not check its argument: callers keep it within this size
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits


@intrinsic
def _times_power_of_two(typing_context: Any, value: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(64)
        bits, power = (builder.bitcast(argument, integer) for argument in arguments)
        return builder.bitcast(builder.add(bits, builder.shl(power, integer(52))), ir.DoubleType())

    return types.float64(types.float64, types.float64), generate


@intrinsic
def reverse_bits(typing_context: Any, value: Any) -> Any:
    return types.uint32(types.uint32), lambda context, builder, signature, arguments: builder.bitreverse(arguments[0])


@inlined
def exp(x: float) -> float:
    """Within 2e-14 of the exponential."""
    rounded = x * 1.4426950408889634 + _ROUNDER
    r = x - (rounded - _ROUNDER) * 0.6931471805599453
    # Even and odd terms apart: two short chains of multiplications overlap, one long one waits on itself.
    s = r * r
    even = ((((s * (1 / 3628800) + 1 / 40320) * s + 1 / 720) * s + 1 / 24) * s + 0.5) * s + 1.0
    odd = ((((s * (1 / 39916800) + 1 / 362880) * s + 1 / 5040) * s + 1 / 120) * s + 1 / 6) * s + 1.0
    return _times_power_of_two(even + r * odd, rounded)


@inlined
def rough_exp(x: float) -> float:
    """Within 4e-6 of the exponential: enough for a prediction that only enters a drift."""
    rounded = x * 1.4426950408889634 + _ROUNDER
    r = x - (rounded - _ROUNDER) * 0.6931471805599453
    s = r * r
    return _times_power_of_two((s * (1 / 24) + 0.5) * s + 1.0 + r * ((s * (1 / 120) + 1 / 6) * s + 1.0), rounded)


@inlined
def normal_cdf(x: float) -> float:
    """Within 1e-14, by Hart's rational function."""
    a = min(abs(x), 30.0)
    top = ((3.52624965998911e-02 * a + 0.700383064443688) * a + 6.37396220353165) * a + 33.912866078383
    top = ((top * a + 112.079291497871) * a + 221.213596169931) * a + 220.206867912376
    bottom = ((8.83883476483184e-02 * a + 1.75566716318264) * a + 16.064177579207) * a + 86.7807322029461
    bottom = (((bottom * a + 296.564248779674) * a + 637.333633378831) * a + 793.826512519948) * a + 440.413735824752
    tail = exp(-0.5 * a * a) * top / bottom
    return 1.0 - tail if x > 0.0 else tail


@kernel
def normal_cdfs(values: Matrix) -> Matrix:
    """For a contiguous array. Several times as quick as SciPy's, but with no relative accuracy far in the tails."""
    flat, out = values.ravel(), np.empty(values.size)
    for place in range(len(flat)):
        out[place] = normal_cdf(flat[place])
    return out.reshape(values.shape)

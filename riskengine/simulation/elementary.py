"""Scalar functions that the compiler can vectorise, which it cannot do with the C library's."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from riskengine.arrays import Matrix
from riskengine.compiling import inlined, kernel

EXP_LIMIT = 700.0  # `exp` does not check its argument: callers keep it within this size
_POWER_BIAS = 2.0**52 + 1023
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits


@intrinsic
def _times_power_of_two(typing_context: Any, value: Any, rounded: Any) -> Any:
    """Multiply `value` by two to the power of the integer in the low bits of `rounded` (see `_ROUNDER`)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(64)
        bits, power = (builder.bitcast(argument, integer) for argument in arguments)
        return builder.bitcast(builder.add(bits, builder.shl(power, integer(52))), ir.DoubleType())

    return types.float64(types.float64, types.float64), generate


@intrinsic
def _split(typing_context: Any, value: Any) -> Any:
    """Split a positive number into a mantissa within a factor √2 of one, and its power of two plus `_POWER_BIAS`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(64)
        root_half = 0x3FE6A09E667F3BCD
        bits = builder.add(builder.bitcast(arguments[0], integer), integer(0x3FF0000000000000 - root_half))
        mantissa = builder.add(builder.and_(bits, integer(2**52 - 1)), integer(root_half))
        power = builder.or_(builder.lshr(bits, integer(52)), integer(0x4330000000000000))
        parts = [builder.bitcast(part, ir.DoubleType()) for part in (mantissa, power)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 2)(types.float64), generate


@intrinsic
def reverse_bits(typing_context: Any, value: Any) -> Any:
    """Reverse the order of the bits of a 32-bit unsigned integer. Only compiled code can call it."""
    return types.uint32(types.uint32), lambda context, builder, signature, arguments: builder.bitreverse(arguments[0])


@inlined
def exp(x: float) -> float:
    """Return the exponential of `x` with a relative error within 2e-14. The size of `x` must be within `EXP_LIMIT`."""
    rounded = x * 1.4426950408889634 + _ROUNDER
    r = x - (rounded - _ROUNDER) * 0.6931471805599453
    # Even and odd terms apart: two short chains of multiplications overlap, one long one waits on itself.
    s = r * r
    even = ((((s * (1 / 3628800) + 1 / 40320) * s + 1 / 720) * s + 1 / 24) * s + 0.5) * s + 1.0
    odd = ((((s * (1 / 39916800) + 1 / 362880) * s + 1 / 5040) * s + 1 / 120) * s + 1 / 6) * s + 1.0
    return _times_power_of_two(even + r * odd, rounded)


@inlined
def rough_exp(x: float) -> float:
    """Return the exponential with a relative error within 4e-6. It is quicker than `exp`, with the same limit."""
    rounded = x * 1.4426950408889634 + _ROUNDER
    r = x - (rounded - _ROUNDER) * 0.6931471805599453
    s = r * r
    return _times_power_of_two((s * (1 / 24) + 0.5) * s + 1.0 + r * ((s * (1 / 120) + 1 / 6) * s + 1.0), rounded)


@inlined
def single_exp(x: np.float32) -> np.float32:
    """Return a rough exponential in single precision, for a predicted forward that only enters a drift.

    It is within 1e-4 for `|x|` up to one, and stays finite for larger arguments.
    """
    r = min(max(x * np.float32(0.125), np.float32(-1)), np.float32(1))
    r = ((r * np.float32(1 / 6) + np.float32(0.5)) * r + np.float32(1)) * r + np.float32(1)
    for _ in range(3):
        r *= r
    return r


@inlined
def log(x: float) -> float:
    """Return the natural logarithm of a positive number, to within 1e-12."""
    mantissa, power = _split(x)
    r = (mantissa - 1.0) / (mantissa + 1.0)
    s = r * r
    series = (((((s * (2 / 13) + 2 / 11) * s + 2 / 9) * s + 2 / 7) * s + 2 / 5) * s + 2 / 3) * s + 2.0
    return (power - _POWER_BIAS) * 0.6931471805599453 + r * series


@inlined
def normal_cdf(x: float) -> float:
    """Return the standard normal distribution function at `x`, to within 2e-10.

    The tail is a polynomial to the power -16, fitted for this purpose, which needs no exponential.
    """
    a = min(abs(x), 12.0)
    s = a * a
    even = (((3.137496104539e-09 * s + 6.893949510652e-07) * s + 1.364583307735e-05) * s + 3.715456149574e-05) * s
    odd = ((-6.389485032812e-08 * s - 3.491166108682e-06) * s + 4.101071972033e-05) * s + 0.003283799062179
    power = ((even + 0.02113775046834) * s + 1.0) + a * (odd * s + 0.04986778611131)
    for _ in range(4):
        power *= power
    tail = 0.5 / power
    return 1.0 - tail if x > 0.0 else tail


@kernel
def normal_cdfs(values: Matrix) -> Matrix:
    """Return `normal_cdf` of every entry of a contiguous array.

    It is several times as quick as SciPy's, but has no relative accuracy far in the tails.
    """
    flat = values.ravel()
    out = np.empty(values.size)
    for place in range(len(flat)):
        out[place] = normal_cdf(flat[place])
    return out.reshape(values.shape)

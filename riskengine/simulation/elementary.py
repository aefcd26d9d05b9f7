"""Scalar functions that the compiler can vectorise, which it cannot do with the C library's."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from riskengine.simulation.compiling import inlined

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

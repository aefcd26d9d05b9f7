"""Brigo and Morini's cascade, which solves a swaption matrix entry by entry."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from riskengine.arrays import Ints, Matrix
from riskengine.errors import EngineError
from riskengine.lmm.piecewise import PiecewiseFit
from riskengine.lmm.swaptions import Targets

Version = Literal["endogenous", "rectangular", "triangular"]


def cascade_swaptions(quoted: Sequence[int], last_tenor: int, version: Version, horizon: int) -> tuple[Ints, Ints]:
    """Choose the swaptions that a version of the cascade solves.

    Args:
        quoted: The quoted expiries, in whole years.
        last_tenor: The longest tenor, in whole years.
        version: "endogenous" takes the quoted expiries only, "rectangular" every year up to the last of them, and
            "triangular" the upper left triangle of that matrix.
        horizon: The year by which every swap must end.

    Returns:
        The expiry and the tenor of each swaption in years, in the order of solving: by expiry, then by tenor.

    Raises:
        EngineError: If no swaption ends within the horizon.
    """
    expiries = sorted(quoted) if version == "endogenous" else range(1, max(quoted) + 1)
    if version == "triangular":
        horizon = min(horizon, min(max(quoted), last_tenor) + 1)
    pairs = np.array([(e, n) for e in expiries for n in range(1, last_tenor + 1) if e + n <= horizon], dtype=np.int64)
    if not len(pairs):
        raise EngineError(f"no swaption ends within the cascade's horizon of {horizon} years.")
    return pairs[:, 0], pairs[:, 1]


def cascade(targets: Targets, tenors: Ints, factors: Matrix, allow_negative: bool = False) -> PiecewiseFit:
    """Find piecewise constant volatilities that match every swaption exactly, by one quadratic equation each.

    A swaption sets what is still unknown of its last forward's volatility, up to its expiry, to one number. A
    volatility that no swaption reaches is that of the forward before, a year earlier. Forward 0 takes forward 1's.

    Args:
        targets: Swaptions on whole years, in the order of `cascade_swaptions`.
        tenors: Their tenors in years.
        factors: The factor loadings `[forward, factor]` of the correlation, with unit rows.
        allow_negative: Whether a negative root is accepted as a volatility.

    Returns:
        The fit, whose unknowns are the roots: shifted Black volatilities, one a swaption.

    Raises:
        EngineError: If a root is complex, or is negative and `allow_negative` is off. The message names the swaption.
    """
    swaptions = targets.swaptions
    count = len(factors)
    expiries = swaptions.expiries.astype(np.int64).tolist()
    roots = np.empty(len(tenors))
    volatilities = np.zeros((count - 1, count))
    places = np.full((count - 1, count), -1)
    for row, (expiry, tenor, variance) in enumerate(zip(expiries, tenors.tolist(), targets.variances, strict=True)):
        last = expiry + tenor - 1
        weights = swaptions.exposures[row]
        unknown = places[:expiry, last] < 0
        own = weights[last] * factors[last]
        known = (volatilities[:expiry, expiry : last + 1] * weights[expiry : last + 1]) @ factors[expiry : last + 1]
        square = unknown.sum() * (own @ own)
        half_linear = unknown @ known @ own
        discriminant = half_linear**2 - square * (np.vdot(known, known) - variance)
        if discriminant <= 0:
            raise EngineError(f"the cascade has a complex root at the {expiry}Y into {tenor}Y swaption.")
        roots[row] = (math.sqrt(discriminant) - half_linear) / square
        if roots[row] < 0 and not allow_negative:
            raise EngineError(
                f"the cascade has a negative root of {roots[row]:.2%} at the {expiry}Y into {tenor}Y swaption."
            )
        volatilities[:expiry, last][unknown] = roots[row]
        places[:expiry, last][unknown] = row
    for forward in range(1, count):
        before = places[np.maximum(np.arange(forward) - 1, 0), forward - 1] if forward > 1 else 0
        places[:forward, forward] = np.where(places[:forward, forward] < 0, before, places[:forward, forward])
        places[forward:, forward] = places[forward - 1, forward]
    places[:, 0] = places[0, 1]
    return PiecewiseFit("cascade", roots, tuple(zip(expiries, tenors.tolist(), strict=True)), places, factors)

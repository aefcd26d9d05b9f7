"""Options under a mixture of shifted lognormal laws."""

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.formulas.options import black


def mixture_price(
    forward: Numbers, strike: Numbers, weights: Vector, shifts: Vector, deviations: Matrix, side: Numbers = 1.0
) -> Vector:
    """Undiscounted. Components lie on the last axis of `deviations`. A strike below a shift is out of its reach."""
    forward, strike, side = (np.asarray(each)[..., None] for each in (forward, strike, side))
    reached = np.maximum(strike + shifts, 1e-100)
    beyond = (reached - strike - shifts) * (side > 0)
    return (black(forward + shifts, reached, deviations, side).price + beyond) @ weights

"""Options under a mixture of shifted lognormal laws."""

import numpy as np

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.formulas.options import black


def mixture_price(
    forward: Numbers, strike: Numbers, weights: Vector, shifts: Vector, deviations: Matrix, side: Numbers = 1.0
) -> Vector:
    """Return the undiscounted price of a European option, as the weighted mean of shifted Black prices.

    Args:
        forward: The forward, as a decimal. It broadcasts with `strike`, `side` and the leading axes of `deviations`.
        strike: The strike, as a decimal. In a component where it is below minus the shift, a call is sure to be
            exercised and a put is worthless.
        weights: Each component's probability.
        shifts: Each component's shift, as a decimal.
        deviations: Shifted Black volatilities times the root of time, with the components on the last axis.
        side: 1 for a call, -1 for a put.

    Raises:
        EngineError: If the forward plus a shift is not positive, or a deviation is negative.
    """
    forward, strike, side = (np.asarray(each)[..., None] for each in (forward, strike, side))
    reached = np.maximum(strike + shifts, 1e-100)
    beyond = (reached - strike - shifts) * (side > 0)
    return (black(forward + shifts, reached, deviations, side).price + beyond) @ weights

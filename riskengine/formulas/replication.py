"""The means of a swap rate and of options on it under the measure of a payment date, from swaptions at all strikes.

The bond to that date over the swap's annuity is taken to be linear in the rate, which is the linear terminal swap rate
model. The density of the rate is then its density under the annuity's measure, times `1 + tilt (rate - forward)`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_legendre

from riskengine.arrays import Matrix, Vector
from riskengine.formulas.options import bachelier

_NODES, _WEIGHTS = roots_legendre(16)


@dataclass(frozen=True, slots=True, eq=False)
class Replication:
    """Some swap rates with their smiles. An offset is a decimal distance from the forward rate.

    Attributes:
        deviations: Gives each rate's normal volatility times the root of its time, at offsets `[..., rate]`.
        lowest, highest: The offsets beyond which each rate's volatility is flat.
        tilts: The slope of each rate's change of measure.
    """

    deviations: Callable[[Matrix], Matrix]
    lowest: Vector
    highest: Vector
    tilts: Vector

    def convexities(self) -> Vector:
        """Each rate's mean less its forward."""
        money = np.zeros(len(self.tilts))
        return self.tilts * sum(self._mean_squares(money, np.full(len(money), side)) for side in (1.0, -1.0))

    def options(self, offsets: Vector, sides: Vector) -> Vector:
        """The mean payoffs of calls (`side` 1) and puts (-1) that are struck at these offsets.

        The option that is out of the money is replicated, and the other follows by parity. A linear density turns
        negative far below the forward, so a put that it would give a negative value is held at zero.
        """
        outward = np.where(offsets < 0, -1.0, 1.0)
        swaptions = bachelier(0.0, offsets, self._deviations(offsets), outward).price
        outer = (1 + self.tilts * offsets) * swaptions + outward * self.tilts * self._mean_squares(offsets, outward)
        gaps = self.convexities() - offsets
        return np.maximum(outer, np.maximum(outward * gaps, 0)) + (sides != outward) * sides * gaps

    def _deviations(self, offsets: Matrix) -> Matrix:
        return self.deviations(np.clip(offsets, self.lowest, self.highest))

    def _mean_squares(self, offsets: Vector, sides: Vector) -> Vector:
        """The mean squared payoff of options that are out of the money: twice the integral of those further out.

        The nodes lie evenly within a deviation of the money and ever wider beyond, so that the same few serve any
        expiry. Where the volatility is flat, the integral has a closed form.
        """
        near = np.abs(offsets)
        far = np.maximum(near, np.where(sides > 0, self.highest, -self.lowest))
        scale, outermost = self._deviations(np.stack([np.zeros(len(far)), sides * far]))
        first, last = np.arcsinh(np.stack([near, far]) / scale)
        places = first + (last - first) * (_NODES[:, None] + 1) / 2
        distances = scale * np.sinh(places)
        prices = bachelier(0.0, distances, self._deviations(sides * distances)).price
        edge = bachelier(0.0, far, outermost)
        return (last - first) * scale * (_WEIGHTS @ (prices * np.cosh(places))) + (
            outermost**2 * edge.delta - far * edge.price
        )

"""SABR smiles at any expiry and tenor, from those on a grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector
from riskengine.errors import EngineError
from riskengine.formulas.sabr import Expansion
from riskengine.market.grid import bilinear
from riskengine.settings import SabrSettings


@dataclass(frozen=True, slots=True, eq=False)
class SmileGrid:
    """`parameters` is `[node, 3]`: volatility at the money, skew and curvature. Nodes are numbered expiry by expiry.

    All three are bilinear between nodes and flat beyond them; alpha is solved from them at each point.
    """

    sabr: SabrSettings
    expiry_axis: Vector
    tenor_axis: Vector
    parameters: Matrix

    def weights(self, times: Vector, tenors: Vector) -> sparse.csr_array:
        """The share `[option, node]` of each node in options of these expiries and tenors, in years."""
        return bilinear(self.expiry_axis, self.tenor_axis, times, tenors)

    def alpha(self, parameters: Matrix, times: Vector, forwards: Vector) -> Vector:
        alpha = Expansion.normal(forwards, forwards, times, self.sabr.beta, self.sabr.shift).alpha(*parameters.T)
        if (failed := np.isnan(alpha)).any():
            raise EngineError(
                f"no SABR alpha gives the volatility at the money at {times[failed][0]:.2f} years: Hagan's expansion "
                "breaks down there. Check the smile quotes at long expiries, or lower sabr.beta."
            )
        return alpha

    def smile(self, parameters: Matrix, times: Vector, forwards: Vector, strikes: Vector) -> Vector:
        """Normal volatilities of options that each have their own row of parameters."""
        expansion = Expansion.normal(forwards, strikes, times, self.sabr.beta, self.sabr.shift)
        return expansion.volatility(self.alpha(parameters, times, forwards), parameters[:, 1], parameters[:, 2])

    def smile_jacobian(self, parameters: Matrix, times: Vector, forwards: Vector, strikes: Vector) -> Matrix:
        """Derivatives `[option, 3]` of `smile` to each option's parameters."""
        shape = self.alpha(parameters, times, forwards), parameters[:, 1], parameters[:, 2]
        wing, money = (
            Expansion.normal(forwards, level, times, self.sabr.beta, self.sabr.shift).evaluate(*shape)[1]
            for level in (strikes, forwards)
        )
        by_level = wing[0] / money[0]
        return np.column_stack([by_level, *(wing[1:] - by_level * money[1:])])

    def volatility(self, times: Vector, tenors: Vector, forwards: Vector, strikes: Vector) -> Vector:
        return self.smile(self.weights(times, tenors) @ self.parameters, times, forwards, strikes)

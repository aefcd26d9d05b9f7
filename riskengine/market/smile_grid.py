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
    """SABR smiles on a grid of swaption expiries and tenors. Nodes are numbered expiry by expiry.

    The parameters are bilinear between nodes and flat beyond them, and alpha is solved from them at each point. Times
    and tenors are in years. Forwards, strikes and volatilities are decimals.

    Attributes:
        sabr: The beta and shift that all the smiles share.
        expiry_axis: The grid's expiries.
        tenor_axis: The grid's swap tenors.
        parameters: An array `[node, 3]` of the at-the-money normal volatility, the skew `rho nu` and the curvature
            `nu^2`.
    """

    sabr: SabrSettings
    expiry_axis: Vector
    tenor_axis: Vector
    parameters: Matrix

    def weights(self, times: Vector, tenors: Vector) -> sparse.csr_array:
        """Return the interpolation weights `[option, node]` for options of these expiries and tenors, in years."""
        return bilinear(self.expiry_axis, self.tenor_axis, times, tenors)

    def alpha(self, parameters: Matrix, times: Vector, forwards: Vector) -> Vector:
        """Return the SABR alpha that gives each option's at-the-money volatility.

        Args:
            parameters: Each option's own smile parameters `[option, 3]`.
            times: The years to each expiry.
            forwards: Each forward swap rate.

        Raises:
            EngineError: If Hagan's expansion has no such alpha for one of the options.
        """
        alpha = Expansion.normal(forwards, forwards, times, self.sabr.beta, self.sabr.shift).alpha(*parameters.T)
        if (failed := np.isnan(alpha)).any():
            raise EngineError(
                f"no SABR alpha gives the volatility at the money at {times[failed][0]:.2f} years: Hagan's expansion "
                "breaks down there. Check the smile quotes at long expiries, or lower sabr.beta."
            )
        return alpha

    def smile(self, parameters: Matrix, times: Vector, forwards: Vector, strikes: Vector) -> Vector:
        """Return each option's normal volatility at its strike. The other arguments and errors are as in `alpha`."""
        expansion = Expansion.normal(forwards, strikes, times, self.sabr.beta, self.sabr.shift)
        return expansion.volatility(self.alpha(parameters, times, forwards), parameters[:, 1], parameters[:, 2])

    def smile_jacobian(self, parameters: Matrix, times: Vector, forwards: Vector, strikes: Vector) -> Matrix:
        """Return the derivatives `[option, 3]` of `smile` to each option's own parameters, for the same arguments."""
        shape = self.alpha(parameters, times, forwards), parameters[:, 1], parameters[:, 2]
        wing = Expansion.normal(forwards, strikes, times, self.sabr.beta, self.sabr.shift).evaluate(*shape)[1]
        atm = Expansion.normal(forwards, forwards, times, self.sabr.beta, self.sabr.shift).evaluate(*shape)[1]
        by_atm = wing[0] / atm[0]
        return np.column_stack([by_atm, *(wing[1:] - by_atm * atm[1:])])

    def volatility(self, times: Vector, tenors: Vector, forwards: Vector, strikes: Vector) -> Vector:
        """Return the normal volatilities of swaptions, on smiles that are interpolated from the grid.

        Args:
            times: The years to each expiry.
            tenors: The length of each swap, in years.
            forwards: Each forward swap rate.
            strikes: Each strike, as a rate and not as an offset.

        Raises:
            EngineError: If Hagan's expansion breaks down for one of the options, or cannot reach its forward or strike.
        """
        return self.smile(self.weights(times, tenors) @ self.parameters, times, forwards, strikes)

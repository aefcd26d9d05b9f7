"""Derivatives to the market, in the one form that every layer and pricer passes on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix


@dataclass(frozen=True, slots=True, eq=False)
class MarketJacobian:
    """Derivatives to curve pillars and volatility quotes, one row a value.

    Each part holds the other fixed, and takes in whatever is recalibrated as a result.

    Attributes:
        curve: The derivatives `[value, pillar]` to the log discount factors.
        volatilities: The derivatives `[value, quote]` to the volatility quotes.
    """

    curve: Matrix
    volatilities: sparse.csr_array

    @classmethod
    def of_curve(cls, curve: Matrix, quote_count: int) -> "MarketJacobian":
        """The Jacobian of values that depend on none of the `quote_count` volatility quotes."""
        return cls(curve, sparse.csr_array((len(curve), quote_count)))

    @classmethod
    def stacked(cls, parts: Sequence["MarketJacobian"]) -> "MarketJacobian":
        """The rows of several Jacobians to one market, one below the other."""
        return cls(np.vstack([p.curve for p in parts]), sparse.vstack([p.volatilities for p in parts], format="csr"))

    def __add__(self, other: "MarketJacobian") -> "MarketJacobian":
        return MarketJacobian(self.curve + other.curve, self.volatilities + other.volatilities)

    def plus(self, curve: Matrix) -> "MarketJacobian":
        """This Jacobian with further derivatives `[value, pillar]` to the curve added."""
        return MarketJacobian(self.curve + curve, self.volatilities)

    def combined(self, weights: Matrix | sparse.csr_array) -> "MarketJacobian":
        """By the chain rule, the Jacobian of values whose derivatives to these rows are `weights`."""
        return MarketJacobian(np.asarray(weights @ self.curve), sparse.csr_array(weights @ self.volatilities))

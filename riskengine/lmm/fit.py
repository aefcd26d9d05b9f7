"""The interface that every fit of the LMM's volatilities has, and the time cells that the smooth fits share."""

from typing import Protocol

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.lmm.model import Parameter
from riskengine.lmm.swaptions import Targets

_EARLY_CELLS = np.array([0, 1 / 12, 0.25, 0.5, 0.75, 1, 1.5])


class Fit(Protocol):
    """A fit's unknowns, and the parts of a `LiborModel` that they give.

    The unknowns make some conditions zero: the errors of an exact fit, or the gradient of a least-squares one.
    Sensitivities follow from those conditions by the implicit function theorem.
    """

    @property
    def times(self) -> Vector:
        """The edges of the time cells, in years from today."""

    @property
    def volatilities(self) -> Matrix:
        """The shifted Black volatilities `[cell, forward]`."""

    @property
    def factors(self) -> Matrix:
        """The factor loadings `[forward, factor]` of the correlation, with unit rows."""

    def parameters(self) -> list[Parameter]:
        """List the fitted numbers that the `parameters` table stores."""

    def conditions(self, targets: Targets) -> Vector:
        """Evaluate the conditions, one an unknown, for nearby targets and with the unknowns held."""

    def derivatives(self, targets: Targets) -> tuple[Matrix, Matrix]:
        """Return the conditions' Jacobians to the unknowns and to the targets' normal volatilities."""

    def pull_back(self, by_vector: Matrix) -> Vector:
        """Turn derivatives to the model's `vectors [cell, forward, factor]` into derivatives to the unknowns."""


def cell_edges(last: float) -> Vector:
    """Return the edges in years of time cells that reach `last`: finer in the first two years, and then yearly."""
    edges = np.append(_EARLY_CELLS, np.arange(2.0, last + 2))
    return edges[: np.searchsorted(edges, last) + 1]

"""What every way of fitting the LMM gives."""

from typing import Protocol

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.lmm.model import Parameter
from riskengine.lmm.swaptions import Targets

_EARLY_CELLS = np.array([0, 1 / 12, 0.25, 0.5, 0.75, 1, 1.5])


class Fit(Protocol):
    """Unknowns at which some conditions are zero, and the parts of a `LiborModel` that they give."""

    @property
    def times(self) -> Vector: ...

    @property
    def volatilities(self) -> Matrix: ...

    @property
    def factors(self) -> Matrix: ...

    def parameters(self) -> list[Parameter]: ...

    def conditions(self, targets: Targets) -> Vector:
        """For nearby targets, with the unknowns held."""

    def derivatives(self, targets: Targets) -> tuple[Matrix, Matrix]:
        """Of the conditions: to the unknowns, and to the targets' volatilities."""

    def pull_back(self, by_vector: Matrix) -> Vector:
        """Turn derivatives to the model's `vectors` into derivatives to the unknowns."""


def cell_edges(last: float) -> Vector:
    """Finer in the first two years, then yearly, up to the first edge that reaches `last`."""
    edges = np.append(_EARLY_CELLS, np.arange(2.0, last + 2))
    return edges[: np.searchsorted(edges, last) + 1]

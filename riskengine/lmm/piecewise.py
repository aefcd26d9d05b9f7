"""Volatilities that are constant within each year and match their targets exactly, with no optimiser.

Forward k fixes at year k.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from riskengine.arrays import Ints, Matrix, Vector, total_by
from riskengine.caching import cached_property
from riskengine.errors import EngineError
from riskengine.lmm.model import Parameter
from riskengine.lmm.swaptions import Targets, Valued


@dataclass(frozen=True, eq=False)
class PiecewiseFit:
    """A `Fit` with one unknown volatility for each target, which it matches exactly.

    Attributes:
        name: The model under which the unknowns are stored.
        unknowns: Shifted Black volatilities.
        labels: The two times in years under which each unknown is stored.
        places: For each `[year, forward]`, the position in `unknowns` of its volatility.
        factors: The factor loadings `[forward, factor]` of the correlation, with unit rows.
    """

    name: str
    unknowns: Vector
    labels: tuple[tuple[float | None, float | None], ...]
    places: Ints
    factors: Matrix

    @property
    def times(self) -> Vector:
        """The edges of the time cells, which are whole years."""
        return np.arange(len(self.places) + 1.0)

    @cached_property
    def volatilities(self) -> Matrix:
        """The shifted Black volatilities `[year, forward]`."""
        return self.unknowns[self.places]

    def parameters(self) -> list[Parameter]:
        """List the unknowns as one stored parameter, `volatility`."""
        return [Parameter(self.name, "volatility", self.unknowns, self.labels)]

    def conditions(self, targets: Targets) -> Vector:
        """Return the model's normal volatility less the target's, for each target."""
        return self._valued(targets).volatilities - targets.volatilities

    def derivatives(self, targets: Targets) -> tuple[Matrix, Matrix]:
        """Return the Jacobians of `conditions` to the unknowns and to the targets' normal volatilities."""
        valued = self._valued(targets)
        count = len(self.unknowns)
        by_cell = valued.weighted.reshape(count, -1, valued.cells).swapaxes(1, 2) @ self.factors.T
        by_volatility = (by_cell * targets.swaptions.exposures[:, None]).reshape(count, -1)
        choice = sparse.eye_array(count, format="csr")[self.places[: valued.cells].ravel()]
        return 2 * valued.slopes[:, None] * (by_volatility @ choice), -np.eye(count)

    def pull_back(self, by_vector: Matrix) -> Vector:
        """Turn derivatives to the volatility vectors `[year, forward, factor]` into derivatives to the unknowns."""
        return total_by(self.places.ravel(), (by_vector * self.factors).sum(axis=2).ravel(), len(self.unknowns))

    def _valued(self, targets: Targets) -> Valued:
        return Valued(targets.swaptions, self.times, self.volatilities[:, :, None] * self.factors)


def caplet_expiries(count: int) -> Vector:
    """Return the expiry in years of the caplet on each of `count` yearly forwards: 0.5, 1, 2 and so on.

    Forward 0 has fixed. Its volatility is that of the shorter periods within the first year, which last half of it.
    """
    return np.maximum(np.arange(count), 0.5)


def caplet_variances(caplets: Targets) -> Vector:
    """Return the total variance of each `ln(forward + shift)` up to its `caplet_expiries`.

    The targets are one-year swaptions on whole years, one a forward.
    """
    return caplets.variances / caplets.swaptions.exposures.sum(axis=1) ** 2


def fit_constant(variances: Vector, factors: Matrix) -> PiecewiseFit:
    """Give each forward the constant volatility that matches its caplet.

    `variances` are the `caplet_variances`, and `factors [forward, factor]` are passed on to the fit.
    """
    count = len(variances)
    places = np.tile(np.arange(count), (count - 1, 1))
    labels = tuple((year, 1) for year in range(count))
    return PiecewiseFit("constant", np.sqrt(variances / caplet_expiries(count)), labels, places, factors)


def fit_homogeneous(variances: Vector, factors: Matrix) -> PiecewiseFit:
    """Match every caplet with volatilities that depend only on the years to the fixing, rounded up.

    `variances` are the `caplet_variances`, and `factors [forward, factor]` are passed on to the fit.

    Raises:
        EngineError: If a caplet has no more variance than the one before it.
    """
    years = np.arange(len(variances))
    squares = np.append(variances[0] / caplet_expiries(1), np.diff(variances[1:], prepend=0))
    if (falling := squares <= 0).any():
        year = falling.argmax()
        raise EngineError(
            f"the caplet that fixes in {year} years has less variance than the one before it, which no homogeneous "
            "volatility gives."
        )
    places = np.maximum(years - years[:-1, None], np.minimum(years, 1))
    return PiecewiseFit(
        "homogeneous", np.sqrt(squares), tuple((None, year) for year in years.tolist()), places, factors
    )

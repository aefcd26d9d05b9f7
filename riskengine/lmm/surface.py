"""The surface calibration: volatility as a bilinear function of calendar time and time to fixing.

The unknowns are the logarithms of the values at the knots. That keeps volatilities positive without bounds, so the
optimum is always a zero of the gradient and moves smoothly with the quotes.
"""

from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from riskengine.arrays import BASIS_POINT, Matrix, Vector, total_by
from riskengine.blas import one_blas_thread
from riskengine.caching import cached_property
from riskengine.errors import EngineError
from riskengine.lmm.fit import cell_edges
from riskengine.lmm.model import Parameter
from riskengine.lmm.swaptions import Swaptions, Targets, Valued
from riskengine.market.grid import hat_weights

TIME_KNOTS = np.array([0, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
FIXING_KNOTS = np.array([0.0, 1, 2, 3, 4, 6, 8, 10, 15, 20, 25, 30, 40, 60])

# Penalties in basis points of error for a unit difference in log volatility between knots. The slight one on the slope
# in time to fixing settles the surface where few tenors are quoted.
_TIME_SLOPE = 5.0
_FIXING_BEND = 5.0
_FIXING_SLOPE = 0.5
_SAME_CURVATURE = 1e-3  # after a step this short, the last Hessian still serves


class Quadratic(NamedTuple):
    """The objective and its derivatives at one point. The derivatives are to the logarithms of the knots' values.

    Attributes:
        cost: The objective's value.
        gradient: The objective's gradient.
        errors: Each swaption's fitted less target normal volatility, in basis points.
        jacobian: The derivatives `[swaption, knot]` of the errors.
        vectors: The volatility vectors `[cell, swaption, factor]` of `ln(swap rate + shift)`.
        variance_jacobian: The derivatives `[swaption, knot]` of the variances.
        variances: The total variance of each `ln(swap rate + shift)`.
    """

    cost: float
    gradient: Vector
    errors: Vector
    jacobian: Matrix
    vectors: Matrix
    variance_jacobian: Matrix
    variances: Vector


class Surface:
    """The knots that a set of swaptions reaches, and the map from their values to the model's volatilities.

    Args:
        last_expiry: The longest expiry, in years.
        count: The number of yearly forwards.

    Attributes:
        times: The edges of the model's time cells, in years.
        shape: The numbers of knots in calendar time and in time to fixing. Vectors of knots are flattened from it.
        penalty: The matrix of the quadratic penalty on the roughness of the log volatilities.
    """

    def __init__(self, last_expiry: float, count: int) -> None:
        self.time_knots = TIME_KNOTS[: np.searchsorted(TIME_KNOTS, last_expiry - 0.1) + 1]
        self.fixing_knots = FIXING_KNOTS[: np.searchsorted(FIXING_KNOTS, count - 1) + 1]
        self.times = cell_edges(last_expiry)
        middles = 0.5 * (self.times[1:] + self.times[:-1])
        self.by_time = hat_weights(self.time_knots, middles)  # [cell, time knot]
        self.by_fixing = hat_weights(self.fixing_knots, np.arange(count) - middles[:, None])  # [cell, forward, knot]
        self.shape = len(self.time_knots), len(self.fixing_knots)
        in_time = np.eye(self.shape[0])
        in_fixing = np.eye(self.shape[1])
        roughness = np.vstack(
            [
                _TIME_SLOPE * np.kron(np.diff(in_time, axis=0), in_fixing),
                _FIXING_BEND * np.kron(in_time, np.diff(in_fixing, 2, axis=0)),
                _FIXING_SLOPE * np.kron(in_time, np.diff(in_fixing, axis=0)),
            ]
        )
        self.penalty = roughness.T @ roughness

    def volatilities(self, knots: Vector) -> Matrix:
        """Interpolate the volatilities `[cell, forward]` from the knots' values, in which they are linear."""
        return (self.by_fixing @ (self.by_time @ knots.reshape(self.shape))[:, :, None])[:, :, 0]

    def pull_back(self, by_volatility: Matrix) -> Vector:
        """Turn derivatives to `volatilities` into derivatives to the knots' values."""
        return (self.by_time.T @ (by_volatility[:, None] @ self.by_fixing)[:, 0]).ravel()


class SurfaceObjective:
    """Half the sum of the squared errors in basis points of normal volatility and of the roughness penalties.

    Args:
        surface: The knots.
        swaptions: The swaptions to fit.
        targets: Their at-the-money normal volatilities, as decimals.
        factors: The factor loadings `[forward, factor]` of the correlation, with unit rows.
    """

    def __init__(self, surface: Surface, swaptions: Swaptions, targets: Vector, factors: Matrix) -> None:
        self.surface = surface
        self.swaptions = swaptions
        self.targets = targets
        self.factors = factors
        self.durations = durations = swaptions.durations(surface.times).T  # [cell, swaption]
        # Most swaptions live through few of the cells, so only those pairs are worked on. They are in order of cell.
        self._cells, self._owners = np.nonzero(durations)
        self._durations = durations[self._cells, self._owners]
        self._of_cell = list(starmap(slice, pairwise(np.searchsorted(self._cells, np.arange(len(durations) + 1)))))
        cells, count, knots = surface.by_fixing.shape
        loadings = (factors[:, :, None] * surface.by_fixing[:, :, None]).reshape(cells, count, -1)
        effects = [swaptions.exposures[self._owners[rows]] @ loadings[c] for c, rows in enumerate(self._of_cell)]
        # What a unit at each knot in time to fixing adds to a swap rate's volatility vector: [pair, factor, knot].
        self._effects = np.concatenate(effects).reshape(len(self._cells), -1, knots)
        pairs, times = np.nonzero(surface.by_time[self._cells])
        places = self._owners[pairs] * surface.shape[0] + times, pairs
        shape = len(targets) * surface.shape[0], len(self._cells)
        # Adds pairs up to [swaption x knot in time].
        self._by_time = sparse.csr_array((surface.by_time[self._cells[pairs], times], places), shape=shape)

    @property
    def effects(self) -> Matrix:
        """What a unit at each knot in time to fixing adds to the swap rates' volatility vectors.

        Its axes are `[cell, swaption x factor, knot]`.
        """
        cells, count, knots = self.surface.by_fixing.shape
        loadings = (self.factors[:, :, None] * self.surface.by_fixing[:, :, None]).reshape(cells, count, -1)
        return (self.swaptions.exposures @ loadings).reshape(cells, -1, knots)

    def at(self, logs: Vector) -> Quadratic:
        """Evaluate the objective and its first derivatives at the logarithms of the knots' values."""
        surface = self.surface
        knots = np.exp(logs)
        vectors = self.swaptions.exposures @ (surface.volatilities(knots)[:, :, None] * self.factors)
        living = vectors[self._cells, self._owners]
        weighted = self._durations[:, None] * living
        variances = total_by(self._owners, np.einsum("pf,pf->p", weighted, living), len(self.targets))
        by_pair = np.einsum("pf,pfk->pk", 2 * weighted, self._effects)
        variance_jacobian = (self._by_time @ by_pair).reshape(len(self.targets), -1) * knots
        fitted, slope, _ = self.swaptions.normal_volatilities(variances)
        errors = (fitted - self.targets) / BASIS_POINT
        jacobian = variance_jacobian * (slope / BASIS_POINT)[:, None]
        pull = surface.penalty @ (logs - logs.mean())
        cost = 0.5 * float(errors @ errors + (logs - logs.mean()) @ pull)
        return Quadratic(cost, errors @ jacobian + pull, errors, jacobian, vectors, variance_jacobian, variances)

    def gauss_newton(self, point: Quadratic) -> Matrix:
        """Return the Gauss-Newton approximation `[knot, knot]` of the Hessian at a point."""
        return point.jacobian.T @ point.jacobian + self.surface.penalty

    def hessian(self, logs: Vector, point: Quadratic) -> Matrix:
        """Return the exact Hessian `[knot, knot]` at `logs`, where `point` is the result of `at(logs)`."""
        surface = self.surface
        knots = np.exp(logs)
        _, slope, bend = self.swaptions.normal_volatilities(point.variances)
        weights = 2 * self._durations * (point.errors * slope / BASIS_POINT)[self._owners]
        width = surface.shape[1]
        weighted = weights[:, None, None] * self._effects
        in_cells = [
            self._effects[rows].reshape(-1, width).T @ weighted[rows].reshape(-1, width) for rows in self._of_cell
        ]
        pairs = surface.by_time[:, :, None] * surface.by_time[:, None]
        hessian = np.tensordot(pairs, in_cells, (0, 0)).swapaxes(1, 2).reshape(len(logs), -1)
        hessian *= np.outer(knots, knots)
        # Gauss and Newton's part, with that of the bend in turning variances into normal volatilities.
        curvatures = (slope / BASIS_POINT) ** 2 + point.errors * bend / BASIS_POINT
        hessian += point.variance_jacobian.T @ (point.variance_jacobian * curvatures[:, None])
        hessian += surface.penalty
        hessian[np.diag_indices(len(logs))] += point.errors @ point.jacobian
        return hessian


@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """A `Fit` of the volatility surface.

    Attributes:
        surface: The knots.
        logs: The unknowns: the logarithms of the shifted Black volatilities at the knots.
        factors: The factor loadings `[forward, factor]` of the correlation, with unit rows.
    """

    surface: Surface
    logs: Vector
    factors: Matrix

    @property
    def times(self) -> Vector:
        """The edges of the time cells, in years."""
        return self.surface.times

    @cached_property
    def volatilities(self) -> Matrix:
        """The shifted Black volatilities `[cell, forward]`."""
        return self.surface.volatilities(np.exp(self.logs))

    def parameters(self) -> list[Parameter]:
        """List the volatility at each knot, placed by calendar time and time to fixing."""
        knots = tuple((time, fixing) for time in self.surface.time_knots for fixing in self.surface.fixing_knots)
        return [Parameter("surface", "volatility", np.exp(self.logs), knots)]

    def conditions(self, targets: Targets) -> Vector:
        """Return the objective's gradient for these targets, which is zero for those that were fitted."""
        valued = Valued(targets.swaptions, self.times, self.volatilities[:, :, None] * self.factors)
        by_vector = valued.pull_back((valued.volatilities - targets.volatilities) / BASIS_POINT**2)
        return self.pull_back(by_vector) + self.surface.penalty @ self.logs

    def derivatives(self, targets: Targets) -> tuple[Matrix, Matrix]:
        """Return the Jacobians of `conditions` to the unknowns and to the targets' normal volatilities."""
        objective = SurfaceObjective(self.surface, *targets, self.factors)
        point = objective.at(self.logs)
        return objective.hessian(self.logs, point), -point.jacobian.T / BASIS_POINT

    def pull_back(self, by_vector: Matrix) -> Vector:
        """Turn derivatives to the volatility vectors `[cell, forward, factor]` into derivatives to the unknowns."""
        return self.surface.pull_back((by_vector * self.factors).sum(axis=2)) * np.exp(self.logs)


@one_blas_thread()
def fit_surface(swaptions: Swaptions, targets: Vector, factors: Matrix, start: object = None) -> SurfaceFit:
    """Fit the volatility surface to swaptions, by damped Newton steps.

    Args:
        swaptions: The swaptions to fit.
        targets: Their at-the-money normal volatilities, as decimals.
        factors: The factor loadings `[forward, factor]` of the correlation, with unit rows.
        start: A `SurfaceFit` of nearby quotes to begin from. Otherwise the search begins from a flat surface.

    Raises:
        EngineError: If the search does not converge.
    """
    surface = Surface(swaptions.expiries.max(), len(factors))
    objective = SurfaceObjective(surface, swaptions, targets, factors)
    logs = np.full(surface.shape, np.log(np.mean(targets / swaptions.shifted_rates))).ravel()
    damping = 1.0
    last_step = np.inf
    if isinstance(start, SurfaceFit) and start.surface.shape == surface.shape:
        logs = start.logs
        damping = 1e-3
        last_step = 0.0
    point = objective.at(logs)
    curvature = None
    for _ in range(300):
        # Gauss-Newton is the safer far away. Near the optimum only the full Hessian converges quickly.
        if curvature is None or last_step > _SAME_CURVATURE:
            curvature = objective.hessian(logs, point) if last_step < 0.2 else objective.gauss_newton(point)
        step, damping = _damped_step(curvature, point.gradient, damping)
        size = float(np.abs(step).max())
        if size < 1e-7 and damping <= 1:
            return SurfaceFit(surface, logs + step, factors)
        step /= max(size, 1.0)
        trial = objective.at(logs + step)
        if trial.cost <= point.cost * (1 + 1e-12):
            logs = logs + step
            point = trial
            damping = damping / 10
            last_step = size
        else:
            damping = max(10 * damping, 1.0)
    raise EngineError("the LMM's volatility surface does not converge. Check the swaption quotes at the money.")


def _damped_step(curvature: Matrix, gradient: Vector, damping: float) -> tuple[Vector, float]:
    """Return Newton's step and its damping, which is raised as far as it takes to make the step a descent."""
    while True:
        try:
            return -cho_solve(cho_factor(curvature + damping * np.eye(len(gradient))), gradient), damping
        except LinAlgError:
            damping = max(4 * damping, 1.0)

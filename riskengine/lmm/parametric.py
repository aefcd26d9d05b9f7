"""Fits of a parametric shape of volatility, which is scaled forward by forward to match every caplet.

The targets are the caplets of all the forwards, as one-year swaptions on whole years, and then any swaptions. The shape
is fitted to the swaptions if there are any, and otherwise to the caplets.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from riskengine.arrays import BASIS_POINT, Matrix, Vector
from riskengine.blas import one_blas_thread
from riskengine.caching import cached_property
from riskengine.errors import EngineError
from riskengine.lmm.fit import cell_edges
from riskengine.lmm.model import Parameter
from riskengine.lmm.piecewise import caplet_expiries, caplet_variances
from riskengine.lmm.shapes import Family, Shape
from riskengine.lmm.swaptions import Targets, Valued
from riskengine.market.grid import overlaps

_STARTS = 4
_STEP = 1e-5
# The error that a unit distance of an unknown from its usual value counts as, in a fit to caplets and in one to
# swaptions. This pull settles what the quotes leave open, such as the shape's size.
_PULL_IN_VARIANCE = 1e-4
_PULL_IN_BP = 5.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Structure:
    """The map from a search's unknowns to volatilities and factors. The shape's unknowns come before the family's.

    Args:
        shape: The shape of the volatility.
        family: The family of correlations.
        count: The number of yearly forwards.
        level: A typical shifted Black volatility, which sizes the shape's usual values.

    Attributes:
        times: The edges of the time cells, in years.
        split: The number of the shape's unknowns.
        usual: The unknowns that a search starts from and is pulled towards.
        expiries: The `caplet_expiries`.
    """

    def __init__(self, shape: Shape, family: Family, count: int, level: float) -> None:
        self.shape = shape
        self.family = family
        self.times = cell_edges(count - 1)
        self.split = len(shape.start(level))
        self.usual = np.append(shape.start(level), family.start)
        self._time = self.times[:-1, None, None] + np.diff(self.times)[:, None, None] * (1 + _NODES) / 2
        self._time_to_fixing = np.maximum(np.arange(count)[:, None] - self._time, 0)
        self.expiries = caplet_expiries(count)
        self._durations = overlaps(np.zeros(count), self.expiries, self.times).T

    def unit(self, unknowns: Vector) -> tuple[Matrix, Vector]:
        """Return volatilities `[cell, forward]` that give each caplet a variance of one, and the unscaled variances.

        Past its fixing a forward keeps its caplet's volatility, which the shorter periods within its year then get.
        """
        squares = self.shape.values(unknowns[: self.split], self._time, self._time_to_fixing) ** 2 @ _WEIGHTS / 2
        totals = (self._durations * squares).sum(axis=0)
        return np.sqrt(np.where(self._durations > 0, squares / totals, 1 / self.expiries)), totals

    def factors(self, unknowns: Vector) -> Matrix:
        """Return the factor loadings `[forward, factor]` that the family's part of the unknowns gives."""
        return self.family.factors(unknowns[self.split :])


@dataclass(frozen=True, eq=False)
class ParametricFit:
    """A `Fit` of a shape and a correlation. In its derivatives, the `variances` count as further unknowns.

    Attributes:
        structure: The shape and the family of correlations.
        unknowns: The structure's unknowns.
        variances: The `caplet_variances`, which are matched exactly.
        pull: For each unknown, the error that a unit distance from its usual value counts as.
    """

    structure: Structure
    unknowns: Vector
    variances: Vector
    pull: Vector

    @property
    def times(self) -> Vector:
        """The edges of the time cells, in years."""
        return self.structure.times

    @cached_property
    def volatilities(self) -> Matrix:
        """The shifted Black volatilities `[cell, forward]`, scaled to match the caplets."""
        return self.structure.unit(self.unknowns)[0] * np.sqrt(self.variances)

    @cached_property
    def factors(self) -> Matrix:
        """The factor loadings `[forward, factor]` of the correlation, with unit rows."""
        return self.structure.factors(self.unknowns)

    def parameters(self) -> list[Parameter]:
        """List the shape's parameters, each forward's `scale`, and the correlation's parameters."""
        structure = self.structure
        own, others = np.split(self.unknowns, [structure.split])
        shape = structure.shape.parameters(own)
        scales = np.sqrt(self.variances / structure.unit(own)[1])
        years = range(len(self.variances))
        scale = Parameter(shape[0].model, "scale", scales, tuple((year, 1) for year in years))
        return [*shape, scale, *structure.family.parameters(others)]

    def conditions(self, targets: Targets) -> Vector:
        """Return the objective's gradient to the structure's unknowns, then each caplet's error in variance."""
        caplets = targets.part(slice(len(self.variances)))
        return np.append(self._gradient(self.variances, targets), self.variances - caplet_variances(caplets))

    def derivatives(self, targets: Targets) -> tuple[Matrix, Matrix]:
        """Return the Jacobians of `conditions` to the unknowns and variances, and to the targets' volatilities."""
        own = len(self.unknowns)
        count = len(self.variances)
        by_unknown = np.eye(own + count)
        by_target = np.zeros((own + count, len(targets.volatilities)))
        by_unknown[:own, :own] = self._hessian(targets)
        by_unknown[:own, own:] = _central_differences(lambda v: self._gradient(v, targets), self.variances, 1e-7).T
        caplets = targets.part(slice(count))
        swaptions = targets.part(slice(count, None))
        moved = caplet_variances(caplets._replace(volatilities=caplets.volatilities + 1e-9))
        by_target[own:, :count] = -np.diag(moved - caplet_variances(caplets)) / 1e-9
        if len(swaptions.volatilities):
            fitted = _central_differences(
                lambda u: replace(self, unknowns=u).valued(swaptions).volatilities, self.unknowns
            )
            by_target[:own, count:] = -fitted / BASIS_POINT**2
        return by_unknown, by_target

    def pull_back(self, by_vector: Matrix) -> Vector:
        """Turn derivatives to the vectors `[cell, forward, factor]` into those to the unknowns and the variances."""
        by_log = (by_vector * self._unit[0] * np.sqrt(self.variances)[:, None]).sum(axis=(0, 2))
        return np.append(self._by_unknown(by_vector, self.variances), by_log / (2 * self.variances))

    def polished(self, targets: Targets) -> "ParametricFit":
        """Return the fit after up to six Newton steps, since a least-squares search crawls where errors stay large."""
        fit = self
        hessian = self._hessian(targets)
        last = 0.1
        for _ in range(6):
            step = np.linalg.lstsq(hessian, fit._gradient(self.variances, targets), rcond=None)[0]
            if not 1e-9 < (size := np.abs(step).max()) < last:
                break
            fit = replace(fit, unknowns=fit.unknowns - step)
            last = size
        return fit

    def _hessian(self, targets: Targets) -> Matrix:
        return _central_differences(
            lambda u: replace(self, unknowns=u)._gradient(self.variances, targets), self.unknowns
        ).T

    def valued(self, targets: Targets) -> Valued:
        """Value the targets' swaptions under the fitted volatilities and factors."""
        return Valued(targets.swaptions, self.times, self.volatilities[:, :, None] * self.factors)

    @cached_property
    def _unit(self) -> tuple[Matrix, Vector, Matrix, Matrix]:
        """The volatility vectors for caplet variances of one, the unscaled variances, and the Jacobian of each.

        The Jacobians have a row for each unknown.
        """
        structure = self.structure
        factors = _cached_factors(self.structure)

        def both(unknowns: Vector) -> Vector:
            volatilities, totals = structure.unit(unknowns)
            return np.append(volatilities[:, :, None] * factors(unknowns), totals)

        count = len(self.variances)
        values = both(self.unknowns)
        jacobian = _central_differences(both, self.unknowns)
        return (
            values[:-count].reshape(len(self.times) - 1, count, -1),
            values[-count:],
            jacobian[:, :-count],
            jacobian[:, -count:],
        )

    def _by_unknown(self, by_vector: Matrix, variances: Vector) -> Vector:
        return self._unit[2] @ (by_vector * np.sqrt(variances)[:, None]).ravel()

    def _gradient(self, variances: Vector, targets: Targets) -> Vector:
        """Return the gradient of half the squared errors, the pull included, to the structure's unknowns."""
        vectors, totals, _, by_total = self._unit
        swaptions = targets.part(slice(len(variances), None))
        pull = self.pull**2 * (self.unknowns - self.structure.usual)
        if not len(swaptions.volatilities):
            return pull + by_total[:, 1:] @ (totals - variances)[1:]
        valued = Valued(swaptions.swaptions, self.times, vectors * np.sqrt(variances)[:, None])
        by_vector = valued.pull_back((valued.volatilities - swaptions.volatilities) / BASIS_POINT**2)
        return pull + self._by_unknown(by_vector, variances)


@one_blas_thread()
def fit_parametric(targets: Targets, shape: Shape, family: Family, count: int, start: object = None) -> ParametricFit:
    """Fit a shape and a correlation by least squares, with every caplet matched exactly.

    The errors are those of the swaptions' normal volatilities. With no swaptions, they are those of the caplets'
    variances under the unscaled shape.

    Args:
        targets: The caplet of each forward, and then any swaptions.
        shape: The shape of the volatility.
        family: The family of correlations. `GivenFactors` holds the correlation fixed.
        count: The number of yearly forwards.
        start: A `ParametricFit` of nearby quotes to begin from. Otherwise the search tries several seeded points.

    Raises:
        EngineError: If the search does not converge, or finds no optimum among the valid parameters.
    """
    variances = caplet_variances(targets.part(slice(count)))
    swaptions = targets.part(slice(count, None))
    joint = len(swaptions.volatilities) > 0
    # The typical volatility is rounded to a power of two, so that the usual values stay put as the quotes move.
    level = 2 ** np.round(np.log2(np.sqrt(np.mean(variances / caplet_expiries(count)))))
    structure = Structure(shape, family, count, level)
    pull = np.full(len(structure.usual), _PULL_IN_BP if joint else _PULL_IN_VARIANCE)
    pull[: structure.split] *= shape.stiffness
    starts = structure.usual + np.minimum(np.arange(_STARTS), 1)[:, None] * np.random.default_rng(0).uniform(
        -1, 1, (_STARTS, len(structure.usual))
    )
    if isinstance(start, ParametricFit) and len(start.variances) == len(variances):
        structure.usual = start.structure.usual
        starts = start.unknowns[None]
    factors = _cached_factors(structure)

    def errors(unknowns: Vector) -> Vector:
        volatilities, totals = structure.unit(unknowns)
        misses = (totals - variances)[1:]
        if joint:
            try:
                vectors = (volatilities * np.sqrt(variances))[:, :, None] * factors(unknowns)
                misses = (
                    Valued(swaptions.swaptions, structure.times, vectors).volatilities - swaptions.volatilities
                ) / BASIS_POINT
            except EngineError:
                misses = np.full(len(swaptions.volatilities), np.nan)
        return np.nan_to_num(np.append(misses, pull * (unknowns - structure.usual)), nan=1e6, posinf=1e6, neginf=-1e6)

    def search(unknowns: Vector, tolerance: float, most: int) -> OptimizeResult:
        with np.errstate(all="ignore"):  # a trial may overflow, and is then rejected
            return least_squares(errors, unknowns, method="lm", ftol=tolerance, xtol=1e-12, x_scale=1.0, max_nfev=most)

    chosen = (
        min((search(each, 1e-3, 20) for each in starts), key=lambda found: found.cost).x
        if len(starts) > 1
        else starts[0]
    )
    best = search(chosen, 1e-11, 400)
    if np.abs(best.fun).max() >= 1e6 or (joint and np.abs(best.jac).max() > 1e8):
        raise EngineError("the parametric fit finds no optimum inside the valid parameters.")
    if not best.success:
        raise EngineError("the parametric fit does not converge.")
    fit = ParametricFit(structure, best.x, variances, pull)
    return fit.polished(targets) if len(starts) > 1 else fit


def _cached_factors(structure: Structure) -> Callable[[Vector], Matrix]:
    """Return `structure.factors` with a cache, since most steps of a search leave the family's unknowns alone."""
    by_bytes = lru_cache(maxsize=32)(lambda data: structure.family.factors(np.frombuffer(data)))
    return lambda unknowns: by_bytes(unknowns[structure.split :].tobytes())


def _central_differences(function: Callable[[Vector], Vector], at: Vector, step: float = _STEP) -> Matrix:
    """Return a function's derivatives `[argument, result]` at a point, by central differences."""
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (2 * step)

"""How the calibrated LMM follows the quotes, from the conditions of its fit's optimum."""

import numpy as np
from scipy import sparse

from riskengine.arrays import BASIS_POINT, Matrix, Vector
from riskengine.lmm.calibration import LmmCalibration
from riskengine.lmm.correlation import yearly_forwards
from riskengine.lmm.model import growth_weights
from riskengine.lmm.surface import SurfaceObjective
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.cube import Cube
from riskengine.market.curve import Curve
from riskengine.market.legs import Legs
from riskengine.market.slopes import Slopes

_STEP = 1e-8


class LmmSlopes:
    def __init__(self, lmm: LmmCalibration, cube: Cube, cube_slopes: Slopes) -> None:
        self.lmm, model, curve = lmm, lmm.model, cube.legs.curve
        targets, count = cube.parameters[lmm.nodes, 0], len(model.forwards)
        objective = SurfaceObjective(lmm.fit.surface, lmm.swaptions, targets, model.factors)
        point = objective.at(lmm.fit.logs)
        vectors = model.volatilities[:, :, None] * model.factors

        def gradient(moved: Curve) -> Vector:
            """That of the fit's squared errors, with the surface held."""
            forwards, legs = yearly_forwards(moved, count), Legs(cube.grid.swaps, moved)
            swaptions = Swaptions.on(legs, cube.grid.times, forwards, model.shift)[lmm.nodes]
            rates = swaptions.exposures @ vectors
            weighted = objective.durations[:, :, None] * rates
            fitted, slope, _ = swaptions.normal_volatilities(np.einsum("csf,csf->s", weighted, rates))
            by_variance = (fitted - targets) * slope / BASIS_POINT**2
            return self._by_logs(2 * (swaptions.exposures.T * by_variance) @ weighted)

        steps, base = _STEP * np.eye(len(curve.pillars)), gradient(curve)
        by_curve = np.column_stack([gradient(curve.moved(step)) - base for step in steps]) / _STEP
        inverse = np.linalg.inv(objective.hessian(lmm.fit.logs, point))
        levels = cube_slopes.combined(sparse.eye_array(3 * cube.grid.size, format="csr")[3 * lmm.nodes])
        self.levels, self.logs_by_level = levels, inverse @ point.jacobian.T / BASIS_POINT
        self.logs_by_curve = -inverse @ by_curve
        self.weights = growth_weights(model.forwards, 1.0, model.shift)
        moved_weights = growth_weights(yearly_forwards(curve.moved(steps), count), 1.0, model.shift)
        self.weights_by_curve = (moved_weights - self.weights).T / _STEP

    def pull_back(self, by_growth: Matrix) -> Slopes:
        """One row: the slopes of a number with these derivatives to the model's `growth_loadings`."""
        model = self.lmm.model
        by_logs = self._by_logs(by_growth * self.weights[:, None])
        by_weight = np.einsum("ckf,kf,ck->k", by_growth, model.factors, model.volatilities)
        by_curve = by_logs @ self.logs_by_curve + by_weight @ self.weights_by_curve
        return self.levels.combined((by_logs @ self.logs_by_level)[None]).plus(by_curve)

    def _by_logs(self, by_vector: Matrix) -> Vector:
        fit = self.lmm.fit
        return fit.surface.pull_back((by_vector * self.lmm.model.factors).sum(axis=2)) * np.exp(fit.logs)

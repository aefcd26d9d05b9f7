"""The derivatives of the calibrated LMM to the market, from the fact that its fit's conditions stay zero."""

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration
from riskengine.lmm.correlation import yearly_forwards
from riskengine.lmm.model import growth_weights
from riskengine.market.jacobian import MarketJacobian

_STEP = 1e-8


class LmmJacobian:
    """The derivatives of a calibration's unknowns to the curve and to the at-the-money volatilities.

    Args:
        lmm: The calibration.
        atm_jacobian: The derivatives to the market of the at-the-money volatilities that it was fitted to.
        along: If given, the only move of the curve's pillars for which the derivatives need to be right.

    Raises:
        EngineError: If the Jacobian of the fit's conditions to its unknowns is singular.
    """

    def __init__(self, lmm: LmmCalibration, atm_jacobian: MarketJacobian, along: Vector | None = None) -> None:
        self.lmm = lmm
        self.atm_jacobian = atm_jacobian
        model = lmm.model
        curve = lmm.frame.atm.curve
        targets = lmm.source.on(curve)
        self._directions = np.eye(len(curve.pillars)) if along is None else along[None] / np.linalg.norm(along)
        steps = _STEP * self._directions
        base = lmm.fit.conditions(targets)
        by_unknown, by_target = lmm.fit.derivatives(targets)
        by_curve = np.column_stack([lmm.fit.conditions(lmm.source.on(curve.moved(step))) - base for step in steps])
        try:
            both = -np.linalg.solve(by_unknown, np.hstack([by_curve / _STEP, by_target @ lmm.source.by_atm]))
        except np.linalg.LinAlgError:
            raise EngineError(
                "the LMM's fit does not follow its quotes smoothly. Choose another calibration."
            ) from None
        self.unknowns_by_curve, self.unknowns_by_atm = np.hsplit(both, [len(steps)])
        self.weights = growth_weights(model.forwards, 1.0, model.shift)
        moved_weights = growth_weights(yearly_forwards(curve.moved(steps), len(model.forwards)), 1.0, model.shift)
        self.weights_by_curve = (moved_weights - self.weights).T / _STEP

    def pull_back(self, by_growth: Matrix) -> MarketJacobian:
        """Turn one number's derivatives to the model's `growth_loadings` into its row of derivatives to the market."""
        by_unknown = self.lmm.fit.pull_back(by_growth * self.weights[:, None])
        by_weight = np.einsum("ckf,ckf->k", by_growth, self.lmm.model.vectors)
        by_curve = (by_unknown @ self.unknowns_by_curve + by_weight @ self.weights_by_curve) @ self._directions
        return self.atm_jacobian.combined((by_unknown @ self.unknowns_by_atm)[None]).plus(by_curve)

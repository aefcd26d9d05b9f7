"""What a backtest needs of a calibrated date, and the swaptions' view of it."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.errors import EngineError
from riskengine.hedging.bgm import principal_roots
from riskengine.hedging.swaps import Swaps
from riskengine.hedging.view import View
from riskengine.lmm.correlation import require_above_shift
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.market.curve import Curve
from riskengine.market.smile_grid import SmileGrid


@dataclass(frozen=True, slots=True, eq=False)
class Options:
    """Swaptions with equally many periods. `tenor` is in years."""

    expiries: list[date]
    coupons: StandardSwaps
    strikes: Vector
    tenor: float


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """`lack` says why there are no smiles, or no model."""

    index: RateIndex
    curve: Curve
    smiles: SmileGrid | None = None
    model: LiborModel | None = None
    lack: str = ""

    def period_times(self, options: Options) -> Matrix:
        starts, ends = (
            days.reshape(len(options.strikes), -1) for days in (options.coupons.starts, options.coupons.ends)
        )
        return self.curve.times(np.hstack([starts[:, :1], ends]))

    def swaps(self, options: Options, numeraires: list[date], shift: float = 0.0) -> Swaps:
        """Each in units of the bond to its own date in `numeraires`."""
        curve = self.curve
        shape = len(options.strikes), -1
        logs = curve.log_projection(self.period_times(options))
        accruals = options.coupons.accruals.reshape(shape)
        paid = curve.discount(options.coupons.payments).reshape(shape) / curve.discount(numeraires)[:, None]
        forwards = np.expm1(-np.diff(logs)) / accruals
        return Swaps(
            forwards[:, :, None] + shift,
            accruals,
            options.coupons.fixed_accruals.reshape(shape) / accruals,
            paid * np.exp(logs[:, :1] - logs[:, 1:]),
            shift,
            options.strikes,
        )

    def view(self, options: Options, numeraires: list[date], with_lmm: bool, black_shift: float) -> View:
        smiles = self.smiles
        model = self.model if with_lmm else None
        times = self.curve.times(options.expiries)
        if smiles is None or (with_lmm and model is None):
            raise EngineError(self.lack)
        swaps = self.swaps(options, numeraires, model.shift if model else 0.0)
        roots = np.empty(0)
        if model:
            forwards = swaps.forwards[:, :, 0] - model.shift
            require_above_shift(forwards, model.shift)
            weights = growth_weights(forwards, swaps.accruals, model.shift)
            roots = principal_roots(model.covariances(self.period_times(options), weights, times))
        parameters = smiles.weights(times, np.full(len(times), options.tenor)) @ smiles.parameters
        deviations = smiles.smile(parameters, times, swaps.rates.ravel(), options.strikes) * np.sqrt(times)
        times, deviations, levels, skews, curvatures = (a[:, None, None] for a in (times, deviations, *parameters.T))
        return View(swaps, times, deviations, smiles.sabr, levels, skews, curvatures, roots, black_shift)

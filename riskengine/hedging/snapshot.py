"""The part of a calibrated date that a backtest needs, and the values of swaptions on that date."""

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
    """Swaptions whose underlying swaps have equally many periods.

    Attributes:
        expiries: The expiry of each swaption.
        schedules: The periods of their swaps, end to end.
        strikes: The strike of each, as a decimal.
        tenor: The swaps' common tenor, in years.
    """

    expiries: list[date]
    schedules: StandardSwaps
    strikes: Vector
    tenor: float


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    """One date's market, reduced to what a backtest needs.

    Attributes:
        index: The rate index.
        curve: Its curve, which also gives the date.
        smiles: The swaption smiles, or None if the date has none.
        model: The calibrated LMM, or None if the date has none.
        missing_reason: The message that says why the smiles or the model are missing.
    """

    index: RateIndex
    curve: Curve
    smiles: SmileGrid | None = None
    model: LiborModel | None = None
    missing_reason: str = ""

    def period_times(self, options: Options) -> Matrix:
        """Return the boundaries `[option, period + 1]` of the underlying swaps' periods, in years from this date."""
        starts = options.schedules.starts.reshape(len(options.strikes), -1)
        ends = options.schedules.ends.reshape(len(options.strikes), -1)
        return self.curve.times(np.hstack([starts[:, :1], ends]))

    def swaps(self, options: Options, numeraires: list[date], shift: float = 0.0) -> Swaps:
        """Return the options' underlying swaps on this date's curve, with one case an option and one lane.

        Each is valued in units of the bond to its own date in `numeraires`. `shift` is added to the forwards.
        """
        curve = self.curve
        shape = len(options.strikes), -1
        logs = curve.log_projection(self.period_times(options))
        accruals = options.schedules.accruals.reshape(shape)
        paid = curve.discount(options.schedules.payments).reshape(shape) / curve.discount(numeraires)[:, None]
        forwards = np.expm1(-np.diff(logs)) / accruals
        return Swaps(
            forwards[:, :, None] + shift,
            accruals,
            options.schedules.fixed_accruals.reshape(shape) / accruals,
            paid * np.exp(logs[:, :1] - logs[:, 1:]),
            shift,
            options.strikes,
        )

    def view(self, options: Options, numeraires: list[date], with_lmm: bool, black_shift: float) -> View:
        """Return what a hedger knows about these options on this date.

        Args:
            options: The swaptions, which have not expired.
            numeraires: For each, the maturity of the bond in which it is valued.
            with_lmm: Whether to include the LMM's covariances, which the "lmm" strategies need.
            black_shift: The decimal shift of the strategy "black".

        Raises:
            EngineError: If the smiles or a needed model are missing, or the rates are beyond their reach.
        """
        smiles = self.smiles
        model = self.model if with_lmm else None
        times = self.curve.times(options.expiries)
        if smiles is None or (with_lmm and model is None):
            raise EngineError(self.missing_reason)
        swaps = self.swaps(options, numeraires, model.shift if model else 0.0)
        roots = np.empty(0)
        if model:
            forwards = swaps.forwards[:, :, 0] - model.shift
            require_above_shift(forwards, model.shift)
            weights = growth_weights(forwards, swaps.accruals, model.shift)
            roots = principal_roots(model.covariances(self.period_times(options), weights, times))
        parameters = smiles.weights(times, np.full(len(times), options.tenor)) @ smiles.parameters
        deviations = smiles.smile(parameters, times, swaps.rates.ravel(), options.strikes) * np.sqrt(times)
        times = times[:, None, None]
        deviations = deviations[:, None, None]
        atm_volatilities, skews, curvatures = parameters.T[:, :, None, None]
        return View(swaps, times, deviations, smiles.sabr, atm_volatilities, skews, curvatures, roots, black_shift)

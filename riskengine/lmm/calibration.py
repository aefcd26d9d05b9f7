"""The calibration of the LMM to a date's at-the-money volatilities, and its result."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Vector
from riskengine.errors import EngineError, Problem
from riskengine.lmm.correlation import MIN_CHANGES, require_above_shift, yearly_forwards
from riskengine.lmm.estimates import Estimates
from riskengine.lmm.fit import Fit
from riskengine.lmm.levels import AtmVolatilities
from riskengine.lmm.methods import METHODS
from riskengine.lmm.model import LiborModel, Parameter
from riskengine.lmm.sources import Frame, SmoothedTargets, TargetSource
from riskengine.lmm.swaptions import Swaptions, Valued
from riskengine.market.cube import Cube
from riskengine.settings import LmmSettings

_STORED_COMPONENTS = 5


@dataclass(frozen=True, slots=True, eq=False)
class LmmCalibration:
    """A calibrated LMM, with what is needed to report its fit and to differentiate it.

    Attributes:
        model: The calibrated model.
        method: The key in `METHODS` of the method used. After a fallback it differs from `lmm.calibration`.
        frame: The at-the-money volatilities that were fitted, and the model's view of them.
        estimates: What was estimated from past curves, with the settings.
        source: What turned the at-the-money volatilities into the fit's targets.
        fit: The fitted unknowns.
        problems: Warnings, such as that of a fallback.
    """

    model: LiborModel
    method: str
    frame: Frame
    estimates: Estimates
    source: TargetSource
    fit: Fit
    problems: tuple[Problem, ...]

    def atm_volatilities(self, cube: Cube) -> Vector:
        """Return the model's at-the-money normal volatility, by formula, at every node of a cube of the same date."""
        model = self.model
        swaptions = Swaptions.by_formula(
            cube.swap_values, cube.grid.times, model.forwards, model.shift, self.frame.formula
        )
        return Valued(swaptions, model.times, model.vectors).volatilities

    def cap_volatilities(self) -> tuple[Ints, Vector, Vector]:
        """Compare the model with the at-the-money cap quotes that are in use. The calibration must have used caplets.

        Each caplet is priced at the volatility that the model gives at its own forward.

        Returns:
            The quotes' rows among the cap quotes, their flat normal volatilities as quoted, and those by the model.
        """
        caplets = self.frame.atm.caplets
        curve = self.frame.atm.curve
        assert caplets is not None
        layout = caplets.layout
        chosen = layout.relative & (layout.strike_values == 0) & np.isin(np.arange(len(layout.shifts)), caplets.sources)
        each = Valued(
            self.frame.swaptions(layout.coupons.apart(), layout.times, curve), self.model.times, self.model.vectors
        )
        caps = layout.on(curve)[chosen]
        quoted, _ = caps.flat(caplets.quotes.values[chosen], layout.shifts[chosen])
        fitted, _ = caps.normal(each.volatilities[layout.rows[chosen[layout.owners]]])
        return np.flatnonzero(chosen), caps.implied(quoted), caps.implied(fitted)

    def parameters(self) -> list[Parameter]:
        """List the numbers that the `parameters` table stores: of the model, its fit and its correlation."""
        model = self.model
        correlation = self.estimates.correlation
        settings = self.estimates.settings
        periods = model.periods
        shares = correlation.component_shares[:_STORED_COMPONENTS].tolist()
        smoothing = self.source.x.tolist() if isinstance(self.source, SmoothedTargets) else []
        return [
            model.volatility_parameter("lmm"),
            Parameter("lmm", "forward", model.forwards, periods),
            *(Parameter("lmm", f"factor_{n}", column, periods) for n, column in enumerate(model.factors.T, 1)),
            Parameter("lmm", "shift", model.shift),
            Parameter("lmm", "fell_back", float(self.method != settings.calibration)),
            *self.fit.parameters(),
            *(Parameter("smoothing", f"x{n}", value) for n, value in enumerate(smoothing, 1)),
            Parameter("correlation", "daily_changes", correlation.changes),
            *(Parameter("correlation", f"component_{n}", share) for n, share in enumerate(shares, 1)),
            *(Parameter(settings.correlation_form, *pair) for pair in self.estimates.factors.parameters.items()),
        ]


def forward_count(atm: AtmVolatilities, settings: LmmSettings) -> int:
    """Return how many yearly forwards the model needs: to cover the quotes, and the illiquid method's horizon."""
    return max(atm.reach, settings.horizon if settings.calibration == "illiquid" else 0)


def calibrate_lmm(atm: AtmVolatilities, estimates: Estimates, start: LmmCalibration | None = None) -> LmmCalibration:
    """Calibrate the LMM by the method of `lmm.calibration`, or by the surface fit if that fails.

    Args:
        atm: The date's at-the-money volatilities and curve.
        estimates: The estimates from past curves, which also hold the settings and the number of forwards.
        start: A calibration of nearby quotes. Its method is kept, and the search begins from its fit.

    Returns:
        The calibration. A fallback and a default correlation are warnings among its `problems`.

    Raises:
        EngineError: If a forward rate is not above minus the shift, if the surface fit fails, or if another method
            fails and `lmm.fallback` is off.
    """
    settings = estimates.settings
    warnings = [estimates.factors.warning]
    forwards = yearly_forwards(atm.curve, estimates.count)
    require_above_shift(np.append(forwards, atm.cube.quoted.forwards if atm.cube else ()), settings.shift)
    frame = Frame(atm, estimates.count, settings.shift, settings.swaption_formula)
    method = start.method if start else settings.calibration
    try:
        source, fit = METHODS[method](frame, estimates, start.fit if start else None)
    except EngineError as error:
        if method == "surface":
            raise
        if not settings.fallback:
            raise EngineError(f"{error} Choose another lmm.calibration, or allow lmm.fallback.") from None
        warnings.append(f"{error} The LMM falls back to the surface fit.")
        method = "surface"
        source, fit = METHODS["surface"](frame, estimates, None)
    if not estimates.correlation.changes and settings.correlation_window >= MIN_CHANGES and method != "joint":
        warnings.append(
            f"the curve has not moved on {MIN_CHANGES} past dates, so the LMM takes the default correlation. "
            "Add history, or choose the default with lmm.correlation_window = 0."
        )
    model = LiborModel(settings.shift, forwards, fit.times, fit.volatilities, fit.factors)
    problems = tuple(Problem("warning", "index", atm.index.name, message) for message in warnings if message)
    return LmmCalibration(model, method, frame, estimates, source, fit, problems)

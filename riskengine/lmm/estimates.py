"""What a calibration takes from past curves. Each estimate is made once, and moving the quotes leaves it alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix
from riskengine.caching import cached_property
from riskengine.errors import EngineError
from riskengine.lmm.correlation import MIN_CHANGES, Correlation, estimate_correlation, past_forwards
from riskengine.lmm.correlation_forms import FORMS, fit_form
from riskengine.lmm.rank import REDUCTIONS
from riskengine.lmm.smoothing import Points, find_anchor, historical_volatilities
from riskengine.market.curve import Curve
from riskengine.settings import LmmSettings

ILLIQUID_YEARS = (1, 2, 3, 5, 7, 10, 15, 20)


@dataclass(frozen=True, slots=True, eq=False)
class Factors:
    """The correlation at the model's rank.

    Attributes:
        matrix: The factor loadings `[forward, factor]`, with unit rows.
        parameters: The parameters by name of the form that was fitted to the correlation. Empty if there is none.
        warning: Why the form that the settings ask for is not used. Empty if nothing went wrong.
    """

    matrix: Matrix
    parameters: dict[str, float]
    warning: str = ""


class Estimates:
    """The estimates from past curves for a model of `count` yearly forwards. Each is made when it is first used.

    Attributes:
        curves: The curves within `lmm.correlation_window`, oldest first.
        count: The number of forwards.
        settings: The settings of the LMM.
    """

    def __init__(self, curves: Sequence[Curve], count: int, settings: LmmSettings) -> None:
        self.curves = curves[-settings.correlation_window - 1 :]
        self.count = count
        self.settings = settings

    @cached_property
    def correlation(self) -> Correlation:
        """The historical correlation at full rank, or the default one if the history is too short or does not move."""
        return estimate_correlation(self.curves, self.count, self.settings.shift)

    @cached_property
    def factors(self) -> Factors:
        """The correlation's factors, after the fit of any parametric form and the reduction to `lmm.factors`.

        The joint calibration fits its form to swaptions, so no form is fitted here for it. A form that cannot be fitted
        gives a warning, or raises `EngineError` if `lmm.fallback` is off.
        """
        settings = self.settings
        matrix = self.correlation.matrix
        parameters = {}
        warning = ""
        if settings.calibration != "joint" and (form := FORMS.get(settings.correlation_form)):
            try:
                found = fit_form(form, matrix, settings.correlation_fit)
                matrix = form.matrix(self.count, *found)
                parameters = dict(zip(form.ranges, found.tolist(), strict=True))
            except EngineError as error:
                warning = f"the {settings.correlation} form cannot be fitted to the correlation: {error}"
                if not settings.fallback:
                    raise EngineError(f"{warning} Choose another form or lmm.correlation_fit.") from None
                warning += " The estimate is used as it is."
        return Factors(REDUCTIONS[settings.reduction](matrix, settings.factors), parameters, warning)

    @cached_property
    def swap_volatilities(self) -> tuple[Points, Matrix]:
        """The historical shifted Black volatilities of swap rates, and the anchor of the form that smooths them.

        Their expiries and tenors are `ILLIQUID_YEARS`. A history that is too short or still raises `EngineError`.
        """
        if (forwards := past_forwards(self.curves, self.count, self.settings.shift)) is None:
            raise EngineError(f"the illiquid calibration needs a curve that has moved on {MIN_CHANGES} past dates.")
        pairs = np.array([(e, n) for e in ILLIQUID_YEARS for n in ILLIQUID_YEARS if e + n <= self.settings.horizon])
        years = (self.curves[-1].day - self.curves[0].day).days / 365
        volatilities = historical_volatilities(forwards, years, pairs[:, 0], pairs[:, 1], self.settings.shift)
        points = Points(1.0 * pairs[:, 0], 1.0 * pairs[:, 1], volatilities, np.ones(len(pairs)))
        return points, find_anchor(points)

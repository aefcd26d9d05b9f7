"""What a calibration takes from past curves. Each estimate is made once, and moving the quotes leaves it alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskengine.arrays import Matrix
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
    """With the parameters of the form that they follow, if any, or else why the form asked for is not used."""

    matrix: Matrix
    parameters: dict[str, float]
    warning: str = ""


class Estimates:
    """For a model of `count` yearly forwards."""

    def __init__(self, curves: Sequence[Curve], count: int, settings: LmmSettings) -> None:
        self.curves = curves[-settings.correlation_window - 1 :]
        self.count = count
        self.settings = settings

    @cached_property
    def correlation(self) -> Correlation:
        return estimate_correlation(self.curves, self.count, self.settings.shift)

    @cached_property
    def factors(self) -> Factors:
        """The joint calibration fits a form to swaptions instead, and has these only to fall back on."""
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
        """Historical shifted Black volatilities, and the parameters that smooth them."""
        if (forwards := past_forwards(self.curves, self.count, self.settings.shift)) is None:
            raise EngineError(f"the illiquid calibration needs a curve that has moved on {MIN_CHANGES} past dates.")
        pairs = np.array([(e, n) for e in ILLIQUID_YEARS for n in ILLIQUID_YEARS if e + n <= self.settings.horizon])
        years = (self.curves[-1].day - self.curves[0].day).days / 365
        volatilities = historical_volatilities(forwards, years, pairs[:, 0], pairs[:, 1], self.settings.shift)
        points = Points(1.0 * pairs[:, 0], 1.0 * pairs[:, 1], volatilities, np.ones(len(pairs)))
        return points, find_anchor(points)

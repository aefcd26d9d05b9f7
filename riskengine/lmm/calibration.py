"""Calibrating the LMM to a date's cube."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Vector
from riskengine.errors import EngineError, Problem
from riskengine.lmm.correlation import MIN_CHANGES, Correlation, require_above_shift, yearly_forwards
from riskengine.lmm.model import LiborModel
from riskengine.lmm.rank import reduce_by_zeroing
from riskengine.lmm.surface import SurfaceFit, fit_surface
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.cube import Cube
from riskengine.settings import LmmSettings


@dataclass(frozen=True, slots=True, eq=False)
class LmmCalibration:
    """A model and how it was reached. `nodes` are the cube's nodes whose volatility at the money it was fitted to."""

    model: LiborModel
    correlation: Correlation
    nodes: Ints
    swaptions: Swaptions
    fit: SurfaceFit
    problems: tuple[Problem, ...]

    @property
    def normal_volatilities(self) -> Vector:
        """What the model gives at each of `nodes`."""
        return self.swaptions.normal_volatilities(self.swaptions.variances(self.model))[0]


def calibrate_lmm(cube: Cube, correlate: Callable[[int], Correlation], settings: LmmSettings) -> LmmCalibration:
    """`correlate` gives the correlation of a number of yearly forwards."""
    grid, name = cube.grid, cube.grid.index.name
    flagged = (grid.money_quotes >= 0) & cube.quotes.flagged[grid.money_quotes]
    nodes = np.flatnonzero(cube.has_level & ~flagged)
    if not len(nodes):
        raise EngineError(
            f"every {name} swaption quote at the money is flagged, so the LMM has none to fit. Check them."
        )
    # Nominal lengths, so that the number of forwards does not flicker with weekends and leap days.
    count = max(int(np.ceil(grid.expiry_axis[-1] + grid.tenor_axis[-1] - 0.2)), 2)
    forwards = yearly_forwards(cube.legs.curve, count)
    require_above_shift(np.append(forwards, cube.quoted.forwards), settings.shift)
    correlation = correlate(count)
    factors = reduce_by_zeroing(correlation.matrix, settings.factors)
    swaptions = Swaptions.on(cube.legs, grid.times, forwards, settings.shift)[nodes]
    fit = fit_surface(swaptions, cube.parameters[nodes, 0], factors)
    model = LiborModel(settings.shift, forwards, fit.surface.times, fit.volatilities, factors)
    problems = []
    if not correlation.changes and settings.correlation_window >= MIN_CHANGES:
        message = (
            f"the curve has not moved on {MIN_CHANGES} past dates, so the LMM takes the default correlation. "
            "Add history, or choose the default with lmm.correlation_window = 0."
        )
        problems.append(Problem("warning", "index", name, message))
    return LmmCalibration(model, correlation, nodes, swaptions, fit, tuple(problems))

"""Calibrating the LMM to a date's cube."""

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

    def levels(self, cube: Cube) -> Vector:
        """The normal volatility at the money that the model gives at every node of its cube."""
        swaptions = Swaptions.on(cube.legs, cube.grid.times, self.model.forwards, self.model.shift)
        return swaptions.normal_volatilities(swaptions.variances(self.model))[0]


def lmm_nodes(cube: Cube) -> Ints:
    """The nodes whose volatility at the money is to be fitted."""
    flagged = (cube.grid.money_quotes >= 0) & cube.quotes.flagged[cube.grid.money_quotes]
    return np.flatnonzero(cube.has_level & ~flagged)


def forward_count(cube: Cube) -> int:
    """By nominal lengths, so that it does not flicker with weekends and leap days."""
    return max(int(np.ceil(cube.grid.expiry_axis[-1] + cube.grid.tenor_axis[-1] - 0.2)), 2)


def calibrate_lmm(
    cube: Cube, correlation: Correlation, settings: LmmSettings, start: LmmCalibration | None = None
) -> LmmCalibration:
    """`start` is the calibration of nearby quotes, which the search begins from."""
    grid, name, nodes = cube.grid, cube.grid.index.name, lmm_nodes(cube)
    if not len(nodes):
        raise EngineError(
            f"every {name} swaption quote at the money is flagged, so the LMM has none to fit. Check them."
        )
    forwards = yearly_forwards(cube.legs.curve, forward_count(cube))
    require_above_shift(np.append(forwards, cube.quoted.forwards), settings.shift)
    factors = reduce_by_zeroing(correlation.matrix, settings.factors)
    swaptions = Swaptions.on(cube.legs, grid.times, forwards, settings.shift)[nodes]
    fit = fit_surface(swaptions, cube.parameters[nodes, 0], factors, start.fit if start else None)
    model = LiborModel(settings.shift, forwards, fit.surface.times, fit.volatilities, factors)
    problems = []
    if not correlation.changes and settings.correlation_window >= MIN_CHANGES:
        message = (
            f"the curve has not moved on {MIN_CHANGES} past dates, so the LMM takes the default correlation. "
            "Add history, or choose the default with lmm.correlation_window = 0."
        )
        problems.append(Problem("warning", "index", name, message))
    return LmmCalibration(model, correlation, nodes, swaptions, fit, tuple(problems))

"""The calibrations. Each chooses its targets and a way of fitting them, and is a line in `METHODS`."""

from collections.abc import Callable

import numpy as np

from riskengine.errors import EngineError
from riskengine.lmm.cascade import cascade, cascade_swaptions
from riskengine.lmm.estimates import ILLIQUID_YEARS, Estimates
from riskengine.lmm.fit import Fit
from riskengine.lmm.parametric import fit_parametric
from riskengine.lmm.piecewise import caplet_variances, fit_constant, fit_homogeneous
from riskengine.lmm.shapes import AngleFactors, Family, FormFactors, GivenFactors, find_shape
from riskengine.lmm.sources import Frame, Interpolated, Joined, Quoted, Smoothed, TargetSource, YearlyCaplets
from riskengine.lmm.surface import fit_surface

# The last argument is the same method's fit of nearby quotes. A cascade that follows one may cross into negative
# roots, which still make a model, rather than jump to another method under a small move.
Method = Callable[[Frame, Estimates, Fit | None], tuple[TargetSource, Fit]]


def _surface(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    levels = frame.atm
    source = Quoted(
        frame, np.arange(len(levels.values if estimates.settings.fit_caplets or not levels.cube else levels.nodes))
    )
    return source, fit_surface(*source.on(levels.curve), estimates.factors.matrix, start)


def _cascade(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    cube = frame.atm.cube
    settings = estimates.settings
    if cube is None or not (years := [round(t) for t in cube.expiry_axis if t > 0.9 and abs(t - round(t)) < 0.1]):
        raise EngineError("the cascade needs swaptions that expire in whole years.")
    last_tenor = max(int(cube.tenor_axis[-1]), 1)
    horizon = min(settings.horizon, frame.count)
    source = Interpolated(frame, *cascade_swaptions(sorted(set(years)), last_tenor, settings.cascade, horizon))
    return source, cascade(source.on(frame.atm.curve), source.tenors, estimates.factors.matrix, start is not None)


def _caplets(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    settings = estimates.settings
    factors = estimates.factors.matrix
    source = YearlyCaplets(frame, settings.infra_correlation)
    targets = source.on(frame.atm.curve)
    if exact := {"constant": fit_constant, "homogeneous": fit_homogeneous}.get(settings.volatility):
        return source, exact(caplet_variances(targets), factors)
    shape = find_shape(settings.volatility, frame.count)
    return source, fit_parametric(targets, shape, GivenFactors(factors), frame.count, start)


def _joint(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    levels = frame.atm
    settings = estimates.settings
    name = estimates.settings.correlation_form
    if levels.cube is None or not len(rows := np.flatnonzero(levels.cube.grid.times[levels.nodes] > 0.9)):
        raise EngineError("the joint calibration needs swaptions that expire in a year or more.")
    source = Joined([YearlyCaplets(frame, settings.infra_correlation), Quoted(frame, rows)])
    family: Family
    if name == "historical":
        family = GivenFactors(estimates.factors.matrix)
    else:
        family = AngleFactors(frame.count) if name == "angles" else FormFactors(name, frame.count, settings.factors)
    shape = find_shape(settings.volatility, frame.count)
    return source, fit_parametric(source.on(levels.curve), shape, family, frame.count, start)


def _illiquid(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    settings = estimates.settings
    factors = estimates.factors.matrix
    points = cascade_swaptions(ILLIQUID_YEARS, ILLIQUID_YEARS[-1], settings.cascade, settings.horizon)
    source = Smoothed(frame, *points, *estimates.swap_volatilities, settings.quote_weight)
    targets = source.on(frame.atm.curve)
    if settings.after_smoothing == "cascade":
        return source, cascade(targets, source.tenors, factors, start is not None)
    return source, fit_surface(*targets, factors, start)


METHODS: dict[str, Method] = {
    "surface": _surface,
    "cascade": _cascade,
    "caplets": _caplets,
    "joint": _joint,
    "illiquid": _illiquid,
}

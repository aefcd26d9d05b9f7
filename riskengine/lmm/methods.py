"""The methods of calibration. Each chooses its targets and a way of fitting them, and is a line in `METHODS`."""

from collections.abc import Callable

import numpy as np

from riskengine.errors import EngineError
from riskengine.lmm.cascade import cascade, cascade_swaptions
from riskengine.lmm.estimates import ILLIQUID_YEARS, Estimates
from riskengine.lmm.fit import Fit
from riskengine.lmm.parametric import fit_parametric
from riskengine.lmm.piecewise import caplet_variances, fit_constant, fit_homogeneous
from riskengine.lmm.shapes import AngleFactors, Family, FormFactors, GivenFactors, find_shape
from riskengine.lmm.sources import (
    Frame,
    InterpolatedTargets,
    JoinedTargets,
    QuotedTargets,
    SmoothedTargets,
    TargetSource,
    YearlyCaplets,
)
from riskengine.lmm.surface import fit_surface

# The last argument is the same method's fit of nearby quotes. A cascade that follows one may cross into negative
# roots, which still make a model, rather than jump to another method under a small move.
Method = Callable[[Frame, Estimates, Fit | None], tuple[TargetSource, Fit]]


def _surface(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    """Fit the surface to every swaption, and to the caplets if `lmm.fit_caplets` is set or there are no swaptions."""
    atm = frame.atm
    with_caplets = estimates.settings.fit_caplets or not atm.cube
    source = QuotedTargets(frame, np.arange(len(atm.values if with_caplets else atm.nodes)))
    return source, fit_surface(*source.on(atm.curve), estimates.factors.matrix, start)


def _cascade(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    """Solve the cascade for swaptions on whole years, which are interpolated in the cube."""
    cube = frame.atm.cube
    settings = estimates.settings
    if cube is None or not (years := [round(t) for t in cube.expiry_axis if t > 0.9 and abs(t - round(t)) < 0.1]):
        raise EngineError("the cascade needs swaptions that expire in whole years.")
    last_tenor = max(int(cube.tenor_axis[-1]), 1)
    horizon = min(settings.horizon, frame.count)
    source = InterpolatedTargets(frame, *cascade_swaptions(sorted(set(years)), last_tenor, settings.cascade, horizon))
    return source, cascade(source.on(frame.atm.curve), source.tenors, estimates.factors.matrix, start is not None)


def _caplets(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    """Match each year's caplets exactly, with the shape of `lmm.volatility`."""
    settings = estimates.settings
    factors = estimates.factors.matrix
    source = YearlyCaplets(frame, settings.infra_correlation)
    targets = source.on(frame.atm.curve)
    if exact := {"constant": fit_constant, "homogeneous": fit_homogeneous}.get(settings.volatility):
        return source, exact(caplet_variances(targets), factors)
    shape = find_shape(settings.volatility, frame.count)
    return source, fit_parametric(targets, shape, GivenFactors(factors), frame.count, start)


def _joint(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    """Match each year's caplets exactly, and fit the shape and the correlation to swaptions from a year's expiry on."""
    atm = frame.atm
    settings = estimates.settings
    name = settings.correlation_form
    if atm.cube is None or not len(rows := np.flatnonzero(atm.cube.grid.times[atm.nodes] > 0.9)):
        raise EngineError("the joint calibration needs swaptions that expire in a year or more.")
    source = JoinedTargets([YearlyCaplets(frame, settings.infra_correlation), QuotedTargets(frame, rows)])
    family: Family
    if name == "historical":
        family = GivenFactors(estimates.factors.matrix)
    else:
        family = AngleFactors(frame.count) if name == "angles" else FormFactors(name, frame.count, settings.factors)
    shape = find_shape(settings.volatility, frame.count)
    return source, fit_parametric(source.on(atm.curve), shape, family, frame.count, start)


def _illiquid(frame: Frame, estimates: Estimates, start: Fit | None) -> tuple[TargetSource, Fit]:
    """Smooth historical volatilities and the quotes into a full matrix, then fit the surface or the cascade to it."""
    settings = estimates.settings
    factors = estimates.factors.matrix
    points = cascade_swaptions(ILLIQUID_YEARS, ILLIQUID_YEARS[-1], settings.cascade, settings.horizon)
    source = SmoothedTargets(frame, *points, *estimates.swap_volatilities, settings.quote_weight)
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

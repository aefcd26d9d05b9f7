"""Checks of what the LMM implies for later dates, and of whether caplets and swaptions agree."""

from collections.abc import Iterator

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.calibration import Market
from riskengine.diagnostics.finding import Finding
from riskengine.lmm.annualisation import infra_correlation
from riskengine.lmm.levels import AtmVolatilities
from riskengine.lmm.model import LiborModel
from riskengine.lmm.sources import Frame, YearlyCaplets
from riskengine.market.grid import overlaps

_HORIZONS = (0, 1, 2, 5, 10)


def term_structure(model: LiborModel, horizon: int) -> Vector:
    """Return the RMS shifted Black volatility, from year `horizon` to its fixing, of each forward that fixes later."""
    fixings = np.arange(horizon + 1.0, len(model.forwards))
    durations = overlaps(np.full(len(fixings), float(horizon)), fixings, model.times)
    return np.sqrt((durations * model.volatilities.T[horizon + 1 :] ** 2).sum(axis=1) / (fixings - horizon))


def terminal_correlations(model: LiborModel, horizon: int) -> tuple[Matrix, Matrix]:
    """Return the terminal correlations at year `horizon` between the forwards that fix then or later.

    Returns:
        Two matrices `[forward, forward]`: the correlations of the shifted forwards with their drifts frozen, and those
        of their logarithms.
    """
    (durations,) = overlaps(np.zeros(1), np.full(1, float(horizon)), model.times)
    vectors = model.vectors[:, horizon:]
    covariance = np.einsum("c,cif,cjf->ij", durations, vectors, vectors)
    of_forwards, of_logs = (
        each / np.sqrt(np.outer(each.diagonal(), each.diagonal())) for each in (np.expm1(covariance), covariance)
    )
    return of_forwards, of_logs


def check_term_structure(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield the `term_structure` at several horizons. `expiry` is the horizon, and `tenor` the years on to a fixing."""
    for horizon in _HORIZONS:
        for years, value in enumerate(term_structure(market.lmm.model, horizon).tolist(), 1):
            yield Finding("volatility", value, horizon, years)


def check_terminal_correlation(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield `terminal_correlations` at the horizon `expiry`, for forwards that fix `tenor` and `point` years later.

    The value is that of the shifted forwards, and the reference that of their logarithms.
    """
    model = market.lmm.model
    for horizon in (each for each in (1, 5, 10) if each < len(model.forwards)):
        of_forwards, of_logs = terminal_correlations(model, horizon)
        years = [each for each in (0, 1, 2, 3, 5, 7, 10, 15, 20) if each < len(of_forwards)]
        for i, j in ((i, j) for i in years for j in years if i < j):
            yield Finding("correlation", of_forwards[i, j], horizon, i, j, of_logs[i, j])


def check_infra_correlation(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield the correlation between each year's caplets at which they agree with that year's one-year swaption.

    A value above one means that no correlation does. It needs swaptions, and caps with periods under a year.
    """
    if len(market.quotes.caps) and len(market.quotes.swaptions) and market.quotes.index.for_caps.period_months < 12:
        atm = AtmVolatilities.of(market.quotes.index, market.curve, market.cube, market.caplets)
        settings = market.settings.lmm
        frame = Frame(atm, atm.reach, settings.shift, settings.swaption_formula)
        if len(parts := YearlyCaplets(frame, 1.0).parts(market.curve)):
            years = np.arange(1, len(parts) + 1)
            values = infra_correlation(parts, frame.interpolation_weights(years, np.ones_like(years)) @ atm.values)
            yield from (Finding("correlation", value, year, 1) for year, value in enumerate(values.tolist(), 1))


def infra_correlation_warning(findings: list[Finding]) -> str:
    """Return the warning for the findings of `check_infra_correlation`, or an empty text if none is above one."""
    above = [finding.expiry for finding in findings if finding.value > 1]
    if not above:
        return ""
    return (
        f"in {len(above)} years, the first year {above[0]}, no correlation up to one makes the caplets as volatile as "
        "the one-year swaption."
    )

"""What the model's volatilities imply for later dates."""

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
    """For each forward that fixes after this year, its root mean square volatility from then to its fixing."""
    fixings = np.arange(horizon + 1.0, len(model.forwards))
    durations = overlaps(np.full(len(fixings), float(horizon)), fixings, model.times)
    return np.sqrt((durations * model.volatilities.T[horizon + 1 :] ** 2).sum(axis=1) / (fixings - horizon))


def terminal_correlations(model: LiborModel, horizon: int) -> tuple[Matrix, Matrix]:
    """Between the forwards alive in this year: of the shifted forwards, and more simply of their logarithms."""
    (durations,) = overlaps(np.zeros(1), np.full(1, float(horizon)), model.times)
    vectors = model.vectors[:, horizon:]
    covariance = np.einsum("c,cif,cjf->ij", durations, vectors, vectors)
    levels, logs = (
        each / np.sqrt(np.outer(each.diagonal(), each.diagonal())) for each in (np.expm1(covariance), covariance)
    )
    return levels, logs


def check_term_structure(market: Market, previous: Market | None) -> Iterator[Finding]:
    for horizon in _HORIZONS:
        for years, value in enumerate(term_structure(market.lmm.model, horizon).tolist(), 1):
            yield Finding("volatility", value, horizon, years)


def check_terminal_correlation(market: Market, previous: Market | None) -> Iterator[Finding]:
    model = market.lmm.model
    for horizon in (each for each in (1, 5, 10) if each < len(model.forwards)):
        levels, logs = terminal_correlations(model, horizon)
        years = [each for each in (0, 1, 2, 3, 5, 7, 10, 15, 20) if each < len(levels)]
        for i, j in ((i, j) for i in years for j in years if i < j):
            yield Finding("correlation", levels[i, j], horizon, i, j, logs[i, j])


def check_infra_correlation(market: Market, previous: Market | None) -> Iterator[Finding]:
    """That between a year's caplets which makes them agree with the one-year swaption. Above one, none does."""
    if len(market.quotes.caps) and len(market.quotes.swaptions) and market.quotes.index.for_caps.period_months < 12:
        levels = AtmVolatilities.of(market.quotes.index, market.curve, market.cube, market.caplets)
        settings = market.settings.lmm
        frame = Frame(levels, levels.reach, settings.shift, settings.swaption_formula)
        if len(parts := YearlyCaplets(frame, 1.0).parts(market.curve)):
            years = np.arange(1, len(parts) + 1)
            values = infra_correlation(parts, frame.interpolating(years, np.ones_like(years)) @ levels.values)
            yield from (Finding("correlation", value, year, 1) for year, value in enumerate(values.tolist(), 1))


def infra_correlation_warning(findings: list[Finding]) -> str:
    above = [finding.expiry for finding in findings if finding.value > 1]
    return "".join(
        f"in {len(above)} years, the first year {year}, no correlation up to one makes the caplets as volatile as the "
        "one-year swaption."
        for year in above[:1]
    )

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from riskengine import EngineError
from riskengine.dates.calendar import as_dates
from riskengine.lmm.correlation import estimate_correlation, exponential_correlation
from riskengine.lmm.rank import reduce_by_zeroing
from riskengine.lmm.surface import SurfaceObjective
from riskengine.market.curve import Curve
from tests.support.markets import DAY, REFERENCE, forward_and_annuity, market, priced, swap_quotes, trade, volatility_id


@pytest.mark.parametrize(("rank", "expected"), [(2, 27.059), (4, 8.970), (7, 2.413)])
def test_zeroing_has_the_published_error(rank, expected):
    matrix = pd.read_csv(REFERENCE / "eur_2002-02-01_historical_correlation.csv", index_col=0).to_numpy()
    factors = reduce_by_zeroing(matrix, rank)
    assert ((factors @ factors.T - matrix) ** 2).sum() == pytest.approx(expected, abs=1e-3)


def test_factors_do_not_jump_when_two_eigenvalues_cross():
    angles = np.pi * (np.arange(12) + 0.5) / 12

    def factors(second):
        rows = np.stack([np.ones(12), second * np.cos(angles), 0.3 * np.cos(2 * angles)], axis=1)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return reduce_by_zeroing(rows @ rows.T, 3)

    path = np.array([factors(second) for second in np.linspace(0.25, 0.35, 101)])
    assert np.abs(np.diff(path, axis=0)).max() < 0.002


def test_an_invalid_correlation_is_refused():
    with pytest.raises(EngineError, match="negative eigenvalue"):
        reduce_by_zeroing(np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), 2)


def moving_curves(correlation, days, deviation):
    """Curves whose forwards between fixed dates move with this correlation."""
    last = date(2024, 1, 1)
    count = len(correlation)
    shocks = np.random.default_rng(5).multivariate_normal(np.zeros(count), correlation, days)
    forwards = (0.03 + 0.005 * np.arange(count) + 0.03) * np.exp(deviation * shocks.cumsum(axis=0)) - 0.03
    pillars = as_dates(last) + 365 * np.arange(count + 1)
    return [
        Curve(last - timedelta(days=age), pillars[age == 0 :], -np.cumsum(np.log1p([0, *row]))[age == 0 :])
        for age, row in zip(range(days - 1, -1, -1), forwards, strict=True)
    ]


def test_the_estimate_recovers_the_correlation_of_forwards_with_fixed_dates():
    truth = exponential_correlation(np.arange(5.0), 0.2, 0.4)
    estimate = estimate_correlation(moving_curves(truth, 2000, 0.005), 5, 0.03)
    assert estimate.changes == 1999
    assert estimate.matrix == pytest.approx(truth, abs=0.05)
    assert estimate.component_shares.sum() == pytest.approx(1)


@pytest.mark.parametrize(("days", "deviation"), [(60, 0.005), (200, 0.0)])
def test_a_short_or_still_history_gives_the_default(days, deviation):
    estimate = estimate_correlation(moving_curves(np.eye(3), days, deviation), 3, 0.03)
    assert estimate.changes == 0
    assert estimate.matrix[0, 2] == pytest.approx(0.5 + 0.5 * np.exp(-0.2))


def test_the_default_correlation_is_announced_unless_chosen():
    assert "default correlation" in market().lmm.problems[0].message
    assert not market(lmm={"correlation_window": 0}).lmm.problems


@pytest.mark.parametrize("factors", [1, 3])
def test_the_surface_fits_the_quotes(factors):
    on = market(lmm={"factors": factors})
    assert np.abs(on.lmm.atm_volatilities(on.cube) - on.cube.parameters[:, 0]).max() < 0.5e-4
    assert on.lmm.model.volatilities.min() > 0


def test_one_quote_is_enough():
    on = market(quotes=swap_quotes() | {volatility_id("1Y", "5Y"): 0.01})
    assert on.lmm.atm_volatilities(on.cube) == pytest.approx(0.01, abs=1e-10)


def test_the_objectives_derivatives_are_exact_and_vanish_at_the_fit():
    on = market()
    lmm = on.lmm
    generator = np.random.default_rng(1)
    objective = SurfaceObjective(lmm.fit.surface, *lmm.source.on(on.curve), lmm.model.factors)
    assert np.abs(objective.at(lmm.fit.logs).gradient).max() < 1e-8
    logs = lmm.fit.logs + 0.1 * generator.standard_normal(len(lmm.fit.logs))
    move = generator.standard_normal(len(lmm.fit.logs))
    point = objective.at(logs)
    up = objective.at(logs + 1e-6 * move)
    down = objective.at(logs - 1e-6 * move)
    assert point.gradient @ move == pytest.approx((up.cost - down.cost) / 2e-6, rel=1e-6)
    assert objective.hessian(logs, point) @ move == pytest.approx((up.gradient - down.gradient) / 2e-6, abs=1e-4)


def test_rates_below_the_shift_are_refused():
    with pytest.raises(EngineError, match=r"Raise lmm\.shift"):
        _ = market(quotes=swap_quotes(-0.005, 0) | {volatility_id("1Y", "5Y"): 0.005}, lmm={"shift": 0}).lmm


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize(("days", "tenor"), [(100, "1Y"), (550, "20Y"), (1300, "18M"), (2750, "7Y")])
def test_simulated_europeans_on_broken_dates_match_the_cube(days, tenor, measure):
    on = market(simulation={"paths": 32768, "measure": measure})
    for side in ("payer", "receiver"):
        option = trade("swaption", expiry=DAY + timedelta(days=days), maturity=tenor, type=side)
        option = replace(option, strike=forward_and_annuity(option, on)[0])
        assert priced(replace(option, model="lmm"), on).npv == pytest.approx(priced(option, on).npv, rel=0.02)

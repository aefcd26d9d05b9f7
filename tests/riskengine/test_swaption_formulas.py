import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from riskengine import EngineError
from riskengine.formulas.options import black
from riskengine.hedging.bgm import exact_holdings, payer_holdings, principal_roots
from riskengine.hedging.swaps import Swaps
from riskengine.lmm.approximations import (
    ForwardSwap,
    constant_weights_variance,
    mean_path_variance,
    refined_weights_variance,
)  # fmt: skip
from riskengine.lmm.kawai import KawaiExpansion
from riskengine.lmm.rank import reduce_by_zeroing
from riskengine.settings import SimulationSettings
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.elementary import normal_cdfs
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.regression import train
from riskengine.simulation.swap_option import SwapOption
from tests.support.markets import REFERENCE
from tests.support.textbook import linear_correlation, step_covariances, vasicek, vasicek_swap

CASES = pd.read_csv(REFERENCE / "computed_kawai_constants.csv", index_col="case")


def case(name, steps):
    """The swap, its expiry and its covariances."""
    if name in CASES.index:
        row = CASES.loc[name]
        swap = vasicek_swap(row.expiry, int(row.n_periods), row.accrual, row["shift"])
        expiry = row.expiry
        shape = row[["a", "b", "c", "d"]]
        correlation = linear_correlation(len(swap.forwards), 0.4, 0.4)
    else:
        expiry, maturity = map(float, name.split("/"))
        swap = vasicek_swap(expiry, int(4 * (maturity - expiry)), 0.25)
        shape = 0.01, 0.2, 0.95, 0.09
        factors = reduce_by_zeroing(linear_correlation(int(4 * maturity) - 1, 0.5, 0.2), 2)[-len(swap.forwards) :]
        correlation = factors @ factors.T
    return swap, expiry, step_covariances(swap, expiry, shape, correlation, steps)


def as_swaps(swap, strike, scale=1.0):
    scales = np.full((1, len(swap.forwards)), scale)
    return Swaps(
        (swap.forwards + swap.shift)[None, :, None],
        swap.accruals[None],
        scales**0,
        scales,
        swap.shift,
        np.array([strike]),
    )


def bgm_price(swaps, covariance, rank):
    return swaps.value(payer_holdings(swaps, principal_roots(covariance[None], rank))).item()


@pytest.mark.parametrize("name", CASES.index)
def test_kawais_constants(name):
    swap, expiry, covariances = case(name, 1000)
    kawai = KawaiExpansion.of(swap, covariances)
    ours = swap.rate, vasicek(expiry) * swap.annuity, kawai.leading, kawai.c1, kawai.c2, kawai.c3
    assert ours == pytest.approx(tuple(CASES.loc[name, ["S0", "annuity", "Sigma", "c1", "c2", "c3"]]), rel=1e-5)


@pytest.mark.parametrize("name", CASES.index)
def test_the_four_volatilities(name):
    table = pd.read_csv(REFERENCE / "computed_swaption_vols.csv").query("case == @name")
    swap, expiry, covariances = case(name, 40)
    variances = {
        "rebonato": constant_weights_variance(swap, covariances.sum(axis=0)),
        "hull_white": refined_weights_variance(swap, covariances.sum(axis=0)),
        "mean_path": mean_path_variance(swap, covariances),
        "kawai": KawaiExpansion.of(swap, case(name, 400)[2]).variance(swap.rate * table.K_over_S.to_numpy()),
    }
    for column, variance in variances.items():
        assert np.abs(np.sqrt(variance / expiry) - table[column]).max() < 1e-6


def test_kawai_is_exact_for_one_period_and_refuses_a_negative_variance():
    one = KawaiExpansion.of(ForwardSwap(np.array([0.05]), np.ones(1), 0.01), np.full((3, 1, 1), 0.03))
    assert one.variance(np.array([0.03, 0.05, 0.08])) == pytest.approx(0.09)
    with pytest.raises(EngineError, match="no positive variance"):
        KawaiExpansion(0.05, 0.0, 0.01, 10.0, 0.0, -200.0).variance(0.05)


def test_swaption_prices():
    for row in pd.read_csv(REFERENCE / "computed_swaption_prices_bp.csv").itertuples():
        swap, expiry, covariances = case(row.swaption, 400)
        strike = row.K_over_S * swap.rate
        total = covariances.sum(axis=0)
        size = 1e4 * vasicek(expiry)
        variances = KawaiExpansion.of(swap, covariances).variance(strike), refined_weights_variance(swap, total)
        ours = [size * swap.annuity * black(swap.rate, strike, variance**0.5).price for variance in variances]
        ours += [bgm_price(as_swaps(swap, strike, size), total, rank) for rank in (1, 2, 3, len(total))]
        expected = row.black_kawai, row.black_hw, row.bgm_r1, row.bgm_r2, row.bgm_r3, row.bgm_full
        assert ours == pytest.approx(expected, abs=1e-3)


def test_bgm_hedge_ratios():
    table = pd.read_csv(REFERENCE / "computed_bgm_hedge.csv")
    swap, _, covariances = case("2/4", 40)
    swaps = as_swaps(swap, swap.rate)
    roots = principal_roots(covariances.sum(axis=0)[None], 2)

    def in_bonds(held):
        """The first bond is the numeraire, and takes what is left of the price."""
        floating = np.ravel(held.floating)
        fixed = np.ravel(held.fixed)
        later = np.append(floating[1:], 0) - floating + 0.25 * fixed
        return np.append(swaps.value(payer_holdings(swaps, roots)).item() - later @ swap.bonds, later)

    held = payer_holdings(swaps, roots)
    assert held.floating.ravel() == pytest.approx(table.Phi_h[1:], abs=1e-6)
    assert -held.fixed.ravel() / swap.rate == pytest.approx(table.Phi_hbar[1:], abs=1e-6)
    assert in_bonds(held) == pytest.approx(table.holding_formula, abs=1e-6)
    assert in_bonds(exact_holdings(swaps, roots)) == pytest.approx(table.holding_finite_diff, abs=1e-5)


@pytest.mark.parametrize("strike", [-0.01, 0.005, 0.02])
def test_shifted_bgm_on_uneven_periods_agrees_with_simulation(strike):
    swap = ForwardSwap(np.linspace(-0.004, 0.015, 6), np.array([0.4, 1, 1.02, 0.5, 1, 1]), 0.03)
    loadings = np.tile(0.1 * reduce_by_zeroing(linear_correlation(6, 0.6, 0.2), 3), (8, 1, 1))
    dynamics = Dynamics(
        swap.forwards, swap.accruals, 0.03, np.arange(1, 9) / 4, bisection_slots(8), loadings, np.full(6, 8)
    )
    option = SwapOption(dynamics, np.ones(6), 1 + strike * swap.accruals, np.array([8]), np.array([0]), np.ones(1))
    simulation = Simulation(dynamics, SimulationSettings(paths=2**17))
    simulated = simulation.average(train(option, simulation).totals).values[0]
    assert bgm_price(as_swaps(swap, strike), 8 * loadings[0] @ loadings[0].T, 3) == pytest.approx(simulated, abs=2e-5)


def test_bgm_refuses_what_has_no_single_boundary():
    with pytest.raises(EngineError, match="same way"):
        bgm_price(as_swaps(vasicek_swap(1, 2, 1.0), 0.05), np.array([[1.0, -0.5], [-0.5, 1.0]]), 2)
    with pytest.raises(EngineError, match="strike above"):
        bgm_price(as_swaps(vasicek_swap(1, 2, 1.0), 0.0), np.full((2, 2), 0.04), 1)


def test_the_quick_normal_distribution():
    values = np.linspace(-50, 50, 2001)
    assert normal_cdfs(values) == pytest.approx(ndtr(values), abs=2e-10, rel=0)

"""The exotic payoffs on plain arrays, against published and separately computed values."""

import numpy as np
import pytest

from riskengine.formulas.options import implied_black_volatility
from riskengine.lmm.approximations import ForwardSwap
from riskengine.lmm.convexity import cms_terms, zero_coupon_law
from riskengine.settings import SimulationSettings
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.regression import train
from riskengine.simulation.struck_strip import StruckStrip
from riskengine.simulation.swap_option import SwapOption
from tests.support.literature import FORWARDS_2000, as_model, endogenous_2000, table

HULL = {
    "ratchet": [0.196, 0.207, 0.201, 0.194, 0.187, 0.180, 0.172, 0.167, 0.160, 0.153],
    "sticky": [0.196, 0.336, 0.412, 0.458, 0.484, 0.498, 0.502, 0.501, 0.497, 0.488],
}


@pytest.mark.parametrize("reset", HULL)
def test_hulls_caplets(reset):
    by_years_left = np.array([15.50, 20.64, 17.21, 17.22, 15.25, 14.15, 12.98, 13.81, 13.60, 13.40]) / 100
    years = np.arange(10)
    rate = np.expm1(0.05)
    ones = np.ones(10)
    loadings = by_years_left[np.maximum(years - years[:, None], 0)][:, :, None]
    dynamics = Dynamics(rate * ones, ones, 0.0, years + 1.0, bisection_slots(10), loadings, years + 1)
    simulation = Simulation(dynamics, SimulationSettings(paths=2**16))
    strips = [
        StruckStrip(dynamics, ones[:, None], years + 1, ones, 0 * ones, size, rate + 0.0025, 1.0, True, reset, 0.0025)
        for size in 100 / (1 + rate) * np.eye(10)
    ]
    values = simulation.average(
        lambda paths, shocks: np.concatenate([strip.totals(paths, shocks) for strip in strips])
    ).values
    print(reset, f"within {np.abs(values - HULL[reset]).max():.4f}")
    assert values == pytest.approx(HULL[reset], abs=0.007)


@pytest.mark.parametrize(
    "row",
    list(table("computed_eur_2000-05-16_mc_reference").reset_index().itertuples()),
    ids=lambda row: f"{row.expiry}x{row.tenor}",
)
def test_the_calibration_of_2000(row):
    model = as_model(FORWARDS_2000, endogenous_2000())
    span = slice(row.expiry, row.expiry + row.tenor)
    ones = np.ones(row.tenor)
    swap = ForwardSwap(model.forwards[span], ones)
    loadings = model.vectors[: row.expiry, span]
    covariance = np.einsum("sif,sjf->ij", loadings, loadings)
    weights = zero_coupon_law(swap)[1]
    formulas = np.sqrt(weights @ covariance @ weights / row.expiry), cms_terms(swap, covariance).sum()
    assert formulas == pytest.approx((row.zc_vol_approx, row.cms_frozen), abs=1e-5)

    grid = (
        np.arange(1.0, row.expiry + 1),
        bisection_slots(row.expiry),
        np.ascontiguousarray(loadings),
        np.full(row.tenor, row.expiry),
    )
    dynamics = Dynamics(swap.forwards, ones, 0.0, *grid)
    simulation = Simulation(dynamics, SimulationSettings(paths=2**19))
    first, last = np.eye(row.tenor)[[0, -1]]
    growth = 1 / swap.bonds[-1]
    when = np.array([row.expiry]), np.array([0]), np.ones(1)
    payoffs = [
        train(SwapOption(dynamics, *legs, *when), simulation)
        for legs in ((first, growth * last), (ones, ones + swap.rate))
    ]
    payoffs.append(StruckStrip(dynamics, ones[None], when[1], np.ones(1), np.zeros(1), np.ones(1), 0.0, 1.0, False))
    zero, plain, cms = simulation.average(
        lambda paths, shocks: np.concatenate([p.totals(paths, shocks) for p in payoffs])
    ).values
    zero = implied_black_volatility(zero * growth, growth - 1, growth - 1, row.expiry)
    plain = implied_black_volatility(plain / swap.annuity, swap.rate, swap.rate, row.expiry)
    assert (zero, plain, cms) == pytest.approx((row.zc_vol_mc, row.vol_mc, row.cms_mc), abs=1e-4)

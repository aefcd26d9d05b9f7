"""Simulated prices at the money under each smile model, against the cube's on twelve real dates."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from flows.daily.plan import Plan
from riskengine import price
from storage.project import load_project
from tests.flows.test_real_data import CONFIG, real_market
from tests.support.markets import forward_and_annuity, trade
from tests.support.projects import needs_real_data

pytestmark = needs_real_data
DAYS = [date(2024, month, day) for month, day in enumerate((17, 14, 14, 16, 15, 14, 16, 14, 16, 16, 15, 16), 1)]
# The roughest quotes expire within a year, so all of those are taken.
NODES = [
    *((expiry, tenor) for expiry in ("1M", "3M", "6M", "9M", "1Y") for tenor in (*range(1, 11), 15, 20)),
    *((f"{expiry}Y", tenor) for expiry in (2, 3, 5, 7, 10, 15, 20) for tenor in (1, 2, 5, 10, 20)),
]
# A stochastic or local volatility needs more than the usual paths, for its standard error to be small beside 2%.
CASES = {
    "shifted_lmm": ("shifted_lmm", {}),
    "mixture": ("mixture", {}),
    "local volatility": ("mixture", {"smile": {"dynamics": "local_volatility"}, "simulation": {"paths": 2**15}}),
    "sabr_lmm": ("sabr_lmm", {"simulation": {"paths": 2**16}}),
    "lambda_sabr_lmm": ("lambda_sabr_lmm", {"simulation": {"paths": 2**16}}),
}


@pytest.fixture(scope="module")
def plan():
    return Plan.of(load_project(CONFIG))


def gaps_to_the_cube(on, model, nodes, kind):
    """The relative gaps of the simulated prices at the money, and their relative standard errors."""
    options = [
        trade(
            "swaption", trade_id=f"{expiry} {tenor}", trade_date=on.day, expiry=expiry, maturity=f"{tenor}Y", type=kind
        )
        for expiry, tenor in nodes
    ]
    options = [replace(one, strike=forward_and_annuity(one, on)[0]) for one in options]
    cube, simulated = (price([replace(one, model=name) for one in options], on).prices for name in (None, model))
    found = [(simulated[key].npv / cube[key].npv - 1, simulated[key].std_error / cube[key].npv) for key in cube]
    assert len(found) == len(nodes)
    return np.transpose(found)


def test_sabr_lmm_matches_the_cube_at_20_into_20_years(plan):
    """By Hagan's formula alone, the calibration left this price 12% low."""
    ((gap,), _) = gaps_to_the_cube(real_market(plan, date(2024, 11, 15)), "sabr_lmm", [("20Y", 20)], "payer")
    assert abs(gap) < 0.02


@pytest.mark.year
@pytest.mark.parametrize("case", CASES)
def test_every_model_is_within_2_percent_of_the_cube(case, plan):
    model, settings = CASES[case]
    gaps, errors = np.stack(
        [
            gaps_to_the_cube(real_market(plan, day, **settings), model, NODES, ("receiver", "payer")[day.month % 2])
            for day in DAYS
        ],
        axis=1,
    )
    day, node = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
    print(
        f"{case}: {gaps.size} prices, RMS {np.sqrt(np.mean(gaps**2)):.2%}, worst {gaps[day, node]:.2%} "
        f"at {NODES[node]} on {DAYS[day]}, at 20Y into 20Y {np.abs(gaps[:, -1]).max():.2%}, "
        f"largest standard error {errors.max():.2%}"
    )
    assert np.abs(gaps).max() < 0.02

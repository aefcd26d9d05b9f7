import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from riskengine import EngineError
from riskengine.formulas.options import bachelier, black, implied_black_volatility, implied_normal_volatility
from riskengine.formulas.sabr import Expansion, sabr_black_volatility, sabr_normal_volatility
from tests.support.markets import REFERENCE

rates = st.floats(0.005, 0.1)
sides = st.sampled_from([1, -1])


@given(rates, rates, st.floats(0.01, 2), sides)
def test_prices_agree_with_quantlib(forward, strike, deviation, side):
    assert black(forward, strike, deviation, side).price == pytest.approx(
        ql.blackFormula(side, strike, forward, deviation), abs=1e-14
    )
    assert bachelier(forward, strike, deviation / 30, side).price == pytest.approx(
        ql.bachelierBlackFormula(side, strike, forward, deviation / 30), abs=1e-14
    )


@pytest.mark.parametrize(("formula", "deviation"), [(black, 0.3), (bachelier, 0.01)])
def test_derivatives_are_those_of_the_price(formula, deviation):
    step = 1e-6
    at = formula(0.03, 0.035, deviation, -1)
    up = formula(0.03 + step, 0.035, deviation, -1)
    down = formula(0.03 - step, 0.035, deviation, -1)
    assert at.delta == pytest.approx((up.price - down.price) / (2 * step))
    assert at.gamma == pytest.approx((up.delta - down.delta) / (2 * step))
    wider, narrower = (formula(0.03, 0.035, deviation + move, -1).price for move in (step, -step))
    assert at.vega == pytest.approx((wider - narrower) / (2 * step))


@pytest.mark.parametrize("formula", [black, bachelier])
def test_no_uncertainty_gives_intrinsic_value(formula):
    assert tuple(formula(110.0, 100.0, 0.0)) == (10, 1, 0, 0)
    assert formula(100.0, 100.0, 0.0).price == 0


@given(rates, st.floats(-4, 4), st.floats(0.05, 1), sides)
def test_implied_volatilities_invert_the_prices(forward, distance, volatility, side):
    strike = forward * np.exp(distance * volatility)
    price = black(forward, strike, volatility * 2**0.5, side).price
    assert implied_black_volatility(price, forward, strike, 2.0, side) == pytest.approx(volatility, rel=1e-8)
    strike = forward + distance * volatility / 50
    price = bachelier(forward, strike, volatility / 50 * 2**0.5, side).price
    assert implied_normal_volatility(price, forward, strike, 2.0, side) == pytest.approx(volatility / 50, rel=1e-8)


def test_implied_volatility_at_and_below_intrinsic_value():
    price = bachelier(-0.01, -0.02, 1e-5 * 0.1).price
    assert implied_normal_volatility(price, -0.01, -0.02, 0.01) == 0
    with pytest.raises(EngineError, match="below the option's intrinsic value"):
        implied_normal_volatility(price - 1e-12, -0.01, -0.02, 0.01)


def test_implied_normal_volatility_needs_no_guess():
    assert implied_normal_volatility(1.0, 100.0, 100.0, 1.0) == pytest.approx(2.5066282746, abs=1e-10)


def test_negative_rates_price_in_normal_terms_and_are_refused_by_black():
    assert bachelier(-0.002, -0.005, 0.006).price == pytest.approx(ql.bachelierBlackFormula(1, -0.005, -0.002, 0.006))
    with pytest.raises(EngineError, match="larger shift"):
        black(-0.002, -0.005, 0.2)


def test_sabr_is_smooth_at_the_money():
    for strike in (0.03, np.nextafter(0.03, 1)):
        assert sabr_black_volatility(0.03, strike, 5, 0.04, 0.5, -0.3, 0.4) == pytest.approx(0.240899154184, abs=1e-12)


def test_sabr_reproduces_antonov_and_spector():
    volatilities = sabr_black_volatility(1.0, np.array([0.2, 0.5, 1, 1.5, 2]), 10, 0.25, 0.6, -0.5, 0.3)
    assert volatilities == pytest.approx([0.4743, 0.3432, 0.2487, 0.2087, 0.1969], abs=5e-5)


def test_sabr_reproduces_the_reference_table():
    for row in pd.read_csv(REFERENCE / "computed_hagan.csv").itertuples(index=False):
        assert sabr_black_volatility(row.f, row.K, row.T, row.alpha, row.beta, row.rho, row.nu) == pytest.approx(
            row.hagan, abs=1e-6
        )


@given(
    rates, st.sampled_from([0.0, 0.5, 1.0]), st.sampled_from([-0.999, -0.3, 0, 0.999]), st.sampled_from([0, 0.01, 0.6])
)
def test_sabr_and_its_limits_agree_with_quantlib(strike, beta, rho, nu):
    alpha = 0.25 * 0.03 ** (1 - beta)
    expected = ql.sabrVolatility(strike, 0.03, 2.0, alpha, beta, nu, rho)
    assert sabr_black_volatility(0.03, strike, 2.0, alpha, beta, rho, nu) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_the_normal_and_black_expansions_give_nearly_one_price(beta):
    strikes = np.array([0.02, 0.03, 0.04])
    terms = 0.25 * 0.06 ** (1 - beta) / 2, beta, -0.3, 0.4, 0.03
    price = black(0.06, strikes + 0.03, sabr_black_volatility(0.03, strikes, 1.0, *terms)).price
    expected = implied_normal_volatility(price, 0.03, strikes, 1.0)
    assert sabr_normal_volatility(0.03, strikes, 1.0, *terms) == pytest.approx(expected, abs=5e-6)


def test_a_negative_expansion_is_an_error():
    with pytest.raises(EngineError, match="no positive volatility"):
        sabr_black_volatility(0.03, 0.03, 30, 0.04, 0.5, -0.95, 1.0)


@pytest.mark.parametrize("point", [(0.05, -0.1, 0.2), (0.05, 1e-4, 1e-5)])
def test_sabr_derivatives_are_those_of_the_volatility(point):
    expansion = Expansion.normal(0.03, np.array([0.01, 0.03, 0.03001, 0.06]), 3.0, 0.5)
    for slope, move in zip(expansion.evaluate(*point)[1], 1e-6 * np.eye(3), strict=True):
        difference = expansion.volatility(*(point + move)) - expansion.volatility(*(point - move))
        assert slope == pytest.approx(difference / 2e-6, rel=1e-6, abs=1e-10)

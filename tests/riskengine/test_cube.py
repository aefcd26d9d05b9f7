from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.optimize import least_squares

from riskengine import Quotes, Settings, calibrate, price
from riskengine.formulas.options import bachelier, implied_black_volatility
from riskengine.formulas.sabr import rho_and_nu, sabr_normal_volatility
from riskengine.market.keys import QuoteKey
from tests.support import markets
from tests.support.markets import DAY, OFFSETS, market, priced, swap_quotes, trade, volatility_id, volatility_quotes
from tests.support.oracle import Oracle

NODE = 2 * len(markets.TENORS) + 3  # 2Y into 10Y


def smile_with(values):
    return {volatility_id("2Y", "10Y", offset): value for offset, value in zip(OFFSETS, values, strict=True)}


def cube_with(changes, **settings):
    return market(quotes=swap_quotes() | volatility_quotes() | changes, **settings).cube


def at_node(cube, offsets):
    count = len(offsets)
    time = np.full(count, cube.grid.times[NODE])
    forward = np.full(count, cube.quoted.forwards[NODE])
    return cube.volatility(time, np.full(count, 10.0), forward, forward + 1e-4 * np.array(offsets))


@pytest.mark.parametrize("offsets", [OFFSETS, (-50, 0, 50)])
def test_the_fit_recovers_the_parameters_behind_the_quotes(offsets):
    cube = market(quotes=swap_quotes() | volatility_quotes(offsets, rho=-0.3, nu=0.5)).cube
    rho, nu = rho_and_nu(*cube.parameters[:, 1:].T)
    assert (rho, nu) == (pytest.approx(-0.3, abs=5e-4), pytest.approx(0.5, abs=5e-4))  # nominal and real times differ
    assert not cube.problems


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_a_smile_with_little_noise_is_fitted_as_by_scipys_least_squares(beta):
    quotes = np.array([104, 99.5, 99, 98, 99.8, 103, 108]) * 1e-4
    cube = cube_with(smile_with(quotes), sabr={"beta": beta})
    forward = cube.quoted.forwards[NODE]
    wings = np.array(OFFSETS) != 0
    strikes = forward + 1e-4 * np.array(OFFSETS)[wings]

    def errors(x):
        return 1e4 * (
            sabr_normal_volatility(forward, strikes, cube.grid.times[NODE], x[0], beta, *x[1:], 0.03) - quotes[wings]
        )

    best = least_squares(
        errors, [0.01 / 0.07**beta, 0, 0.3], bounds=([1e-4, -0.99, 0], [1, 0.99, 5]), xtol=1e-14, ftol=1e-14
    )
    assert 1e4 * cube.fit.rms_error[NODE] == pytest.approx(np.sqrt(np.mean(best.fun**2)), rel=1e-8)
    assert at_node(cube, [0]) == pytest.approx(0.0098, abs=1e-14)


def test_a_quote_at_the_money_off_its_smile_moves_the_level_and_not_the_shape():
    clean = cube_with({})
    cube = cube_with({volatility_id("2Y", "10Y"): clean.parameters[NODE, 0] + 3e-4})
    assert cube.parameters[NODE] == pytest.approx(clean.parameters[NODE] + [3e-4, 0, 0], abs=1e-14)
    assert at_node(cube, [-25, 25]) - at_node(clean, [-25, 25]) == pytest.approx(3e-4, rel=0.02)


def test_a_smile_that_cannot_be_fitted_takes_its_neighbours_shape():
    cube = cube_with(smile_with(np.array([60, 150, 55, 100, 160, 50, 140]) * 1e-4))
    clean = cube_with({})
    (problem,) = cube.problems
    assert (problem.severity, problem.subject) == ("warning", "USD-SOFR/2Y/10Y")
    assert cube.parameters[NODE] == pytest.approx([0.01, *clean.parameters[NODE, 1:]], rel=1e-3)
    assert np.array_equal(np.delete(cube.parameters, NODE, 0), np.delete(clean.parameters, NODE, 0))


def test_a_fit_that_ends_on_a_bound_says_so():
    (problem,) = cube_with(smile_with(np.array([80, 92, 96, 100, 103, 106, 110]) * 1e-4)).problems
    assert "bound" in problem.message
    assert "2Yx10Y" in problem.message


@pytest.mark.parametrize("quotes", [volatility_quotes([0]), volatility_quotes(nu=0)])
def test_without_wings_or_with_flat_ones_the_smile_is_flat(quotes):
    cube = market(quotes=swap_quotes() | quotes).cube
    assert at_node(cube, [-300, 0, 300]) == pytest.approx(markets.money_volatility("2Y", "10Y"), rel=1e-8)
    assert not cube.problems


def test_gaps_are_filled_linearly_and_the_ends_are_flat():
    levels = {("1Y", "1Y"): 0.01, ("1Y", "5Y"): 0.014, ("1Y", "2Y"): 0.011}
    quotes = {volatility_id(*node): level for node, level in levels.items()}
    cube = market(quotes=swap_quotes() | quotes).cube
    tenors = np.array([0.5, 3.0, 30.0])
    rates = np.full(3, 0.04)
    assert cube.volatility(np.array([0.1, 1, 9]), tenors, rates, rates) == pytest.approx([0.01, 0.012, 0.014])
    sparse = market(quotes=swap_quotes() | quotes | {volatility_id("5Y", "5Y"): 0.008}).cube.parameters[:, 0]
    assert sparse.min() == 0.008
    assert sparse.max() == 0.014


def test_flagged_quotes_with_no_stand_in_stay_out_of_the_fits():
    bad = {volatility_id("2Y", "10Y"): 0.03, volatility_id("2Y", "10Y", 100): 0.0001}
    quotes = Quotes.of(DAY, swap_quotes() | volatility_quotes() | bad)
    quotes = replace(quotes, flagged=np.array([str(key) in bad for key in quotes.keys]))
    clean = cube_with({})
    kept = calibrate(quotes, settings=Settings(screen={"drop_flagged_atm": False}))
    assert kept.cube.parameters[NODE] == pytest.approx([0.03, *clean.parameters[NODE, 1:]], rel=1e-6)
    assert NODE not in kept.atm.nodes
    for screen in ({"drop_flagged_atm": True}, {}):
        dropped = calibrate(quotes, settings=Settings(screen=screen))
        assert dropped.cube.parameters[NODE] == pytest.approx(clean.parameters[NODE], rel=1e-6)


def test_shifted_black_quotes_give_the_same_cube():
    on = market()
    grid = on.cube.grid
    forwards = on.cube.quoted.forwards
    forward = forwards[grid.nodes]
    strikes = grid.strikes(forwards)
    times = grid.times[grid.nodes]
    prices = bachelier(forward, strikes, on.cube.quotes.values * np.sqrt(times)).price
    values = implied_black_volatility(prices, forward + 0.02, strikes + 0.02, times)
    quotes = {
        key._replace(kind="swaption_black", shift=0.02): value for key, value in zip(grid.keys, values, strict=True)
    }
    assert market(quotes=swap_quotes() | quotes).cube.parameters == pytest.approx(on.cube.parameters, rel=1e-7)


def test_a_black_quote_on_a_negative_forward_is_refused_by_name():
    key = QuoteKey.parse("USD-SOFR/swaption_black/1Y/5Y/ATM")
    valuation = price([trade("swaption", expiry="1Y")], market(quotes=swap_quotes(-0.005, 0) | {key: 0.4}))
    assert "swaption_black/1Y/5Y/ATM" in valuation.failures["T"]
    assert "Give the shift" in valuation.failures["T"]


@pytest.mark.parametrize("day", [DAY, date(2024, 2, 29), date(2024, 11, 27)])
@pytest.mark.parametrize(("expiry", "tenor"), [("3M", "1Y"), ("1Y", "10Y"), ("10Y", "20Y")])
def test_europeans_on_quoted_points_agree_with_quantlib(day, expiry, tenor):
    on = market(day)
    option = trade("swaption", trade_date=day, expiry=expiry, maturity=tenor)
    option = replace(option, strike=markets.forward_and_annuity(option, on)[0])
    volatility = markets.money_volatility(expiry, tenor)
    expected = Oracle(on.quotes).swaption(option, volatility).NPV()
    assert abs(priced(option, on).npv / expected - 1) * volatility < 0.01e-4

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from riskengine import Fixings, calibrate, price
from riskengine.formulas.options import bachelier
from riskengine.risk import sensitivities
from tests.support.bumping import buckets, bumped, prices_of, unmatched, with_exercise_held, worst_error
from tests.support.markets import (
    DAY,
    FIXINGS,
    forward_and_annuity,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_id,
    volatility_quotes,
)  # fmt: skip
from tests.support.oracle import Oracle

BERMUDAN = trade("bermudan", trade_id="B", type="receiver", expiry=date(2026, 2, 9), maturity="6Y")
FORMULA_TRADES = [
    trade(trade_id="running", trade_date=date(2023, 3, 1), maturity="8Y", position="short"),
    trade("swaption", trade_id="wing", expiry=date(2026, 1, 12), maturity="4Y", strike=0.047, premium=0.01),
    trade("swaption", trade_id="cash", expiry="18M", maturity="2Y", strike=0.033, type="receiver", settlement="cash"),
    trade("swaption", trade_id="today", trade_date=date(2024, 1, 2), expiry=DAY, strike=0.03, settlement="cash"),
]


def small_cube(offsets=(-100, -50, -25, 0, 25, 50, 100), noise=1e-4):
    """Four smiles that SABR cannot fit exactly."""
    generator = np.random.default_rng(5)
    return {
        key: value + noise * generator.standard_normal()
        for key, value in volatility_quotes(offsets).items()
        if key.split("/")[2] in ("1Y", "2Y") and key.split("/")[3] in ("2Y", "5Y")
    }


def without(quotes, *starts):
    return {key: value for key, value in quotes.items() if not key.startswith(starts)}


CUBES = {
    "normal": (small_cube(), {}),
    "few wings": (small_cube((-50, 0, 25, 100)), {}),
    "beta": (small_cube(), {"sabr": {"beta": 0.5}}),
    "black": ({key.replace("normal", "black"): 25 * value for key, value in small_cube((-50, 0, 50)).items()}, {}),
    "fixed strikes": ({k.replace("ATM-100", "3%").replace("ATM+100", "5%"): v for k, v in small_cube().items()}, {}),
    "holes": (without(small_cube(), volatility_id("1Y", "2Y"), *(volatility_id("2Y", "5Y") + s for s in "+-")), {}),
    "wings alone": ({key: value for key, value in small_cube().items() if key != volatility_id("1Y", "5Y")}, {}),
}  # fmt: skip


@pytest.mark.parametrize("name", CUBES)
def test_formula_buckets_match_bump_and_recalibrate(name):
    volatilities, settings = CUBES[name]
    on = market(quotes=swap_quotes() | volatilities, **settings)
    rows = range(len(on.quotes))
    risks = sensitivities(FORMULA_TRADES, on)
    expected = bumped(prices_of(FORMULA_TRADES), on, rows)
    for risk, column in zip(risks.values(), expected.T, strict=True):
        assert worst_error(risk, on.quotes, rows, column) < 1e-4
    assert len(risks) == len(FORMULA_TRADES)


@pytest.mark.parametrize(
    "simulation", [{}, {"measure": "terminal"}, {"scheme": "log_euler", "numbers": "antithetic"}], ids=str
)
def test_a_bermudans_buckets_match_bumps_with_exercise_held(simulation):
    on = market(
        quotes=swap_quotes() | volatility_quotes((0,)), simulation={"paths": 1024, "training_paths": 512} | simulation
    )
    on = unmatched(on)
    option = replace(BERMUDAN, settlement="cash")
    rows = range(len(on.quotes))
    expected = bumped(with_exercise_held(option, on), on, rows)
    assert worst_error(sensitivities([option], on)["B"], on.quotes, rows, expected) < 1e-3


def test_a_simulated_swap_has_the_deltas_of_the_formula():
    on = market()
    swap = trade(trade_date=date(2024, 3, 1), maturity="7Y")
    exact, simulated = (buckets(sensitivities([replace(swap, model=m)], on)["T"], on.quotes) for m in ("curve", "lmm"))
    assert simulated == pytest.approx(exact, abs=5e-3 * np.abs(exact).max())


def test_swap_deltas_match_quantlibs_bumps():
    on = market()
    swap = trade(trade_date=date(2023, 3, 1), maturity="12Y", notional=1e7)
    oracle = Oracle(on.quotes, FIXINGS)
    expected = []
    theirs = oracle.swap(swap)
    for quote in oracle.quotes:
        level = quote.value()
        values = []
        for move in (1e-5, -1e-5, 0):
            quote.setValue(level + move)
            values.append(theirs.NPV())
        expected.append(5 * (values[0] - values[1]))
    assert buckets(sensitivities([swap], on)["T"], on.quotes.curve) == pytest.approx(expected, abs=0.01)


def test_a_par_swap_has_its_delta_on_its_own_quote():
    on = market()
    swap = trade(maturity="7Y", strike=swap_quotes()["USD-SOFR/swap/7Y"])
    risk = sensitivities([swap], on)["T"]
    assert risk.delta == pytest.approx({"USD-SOFR/swap/7Y": 1e-4 * forward_and_annuity(swap, on)[1]})
    assert (risk.vega, risk.vanna, risk.volga) == ({}, 0, 0)


def test_a_zero_move_returns_the_price_exactly():
    on = market()
    trades = [*FORMULA_TRADES, BERMUDAN]
    prices = prices_of(trades)(on)
    still = on.quotes.moved(np.zeros(len(on.quotes)))
    assert prices_of(trades)(on.moved(still)) == prices
    assert prices_of(trades)(calibrate(still, on.history)) == prices
    assert [risk.npv for risk in sensitivities(trades, market()).values()] == prices


def test_a_move_recalibrates_only_the_layers_above_it():
    on = market()
    wing = on.moved(on.quotes.moved(1e-4 * np.array([str(key).endswith("+25") for key in on.quotes.keys])))
    assert (wing.curve is on.curve, wing.cube is on.cube, wing.lmm is on.lmm) == (True, False, True)


@pytest.mark.parametrize(("option", "size", "tolerance"), [(FORMULA_TRADES[1], 1, 0.005), (BERMUDAN, 15, 0.1)])
def test_second_derivatives_match_differences_of_prices(option, size, tolerance):
    on = market(simulation={"paths": 2**16, "training_paths": 2**14})
    option = replace(option, strike=0.034)
    is_rate = np.arange(len(on.quotes)) < len(on.quotes.curve)

    def at(rate, volatility):
        return priced(
            option,
            calibrate(on.quotes.moved(1e-4 * size * np.where(is_rate, rate, volatility)), on.history, on.settings),
        ).npv

    risk = sensitivities([option], on)[option.trade_id]
    middle = at(0, 0)
    expected = (
        at(1, 0) + at(-1, 0) - 2 * middle, (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4,
        at(0, 1) + at(0, -1) - 2 * middle,
    )  # fmt: skip
    ours = size**2 * np.array([risk.gamma, risk.vanna, risk.volga])
    assert ours == pytest.approx(expected, abs=tolerance * abs(expected[0]))


def test_theta_is_the_decay_of_time_value_and_the_interest_on_it():
    on = market(quotes=swap_quotes(0.04, 0) | dict.fromkeys(volatility_quotes((0,)), 0.01))
    option = trade("swaption", expiry="1Y")
    forward, annuity = forward_and_annuity(option, on)
    days = (date(2025, 8, 5) - DAY).days
    tomorrow = (
        annuity
        / on.curve.discount([date(2024, 8, 6)])[0]
        * bachelier(forward, 0.04, 0.01 * ((days - 1) / 365) ** 0.5).price
    )
    assert sensitivities([option], on)["T"].theta == pytest.approx(tomorrow - priced(option, on).npv, rel=0.01)


def test_measures_can_be_chosen():
    risk = sensitivities([FORMULA_TRADES[1]], market(sensitivities={"measures": ["vega", "gamma"]}))["wing"]
    assert [bool(part) for part in (risk.delta, risk.vega, risk.gamma, risk.vanna, risk.theta)] == [0, 1, 1, 0, 0]


def test_a_trade_that_fails_leaves_the_others_their_risk():
    on = market(fixings=Fixings())
    risks = sensitivities(FORMULA_TRADES, on)
    assert list(risks) == ["wing", "cash", "today"]
    assert risks.failures == price(FORMULA_TRADES, on).failures

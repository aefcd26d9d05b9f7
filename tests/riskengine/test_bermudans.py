"""Bermudans that are matched to their co-terminal Europeans, with control variates. Values are in bp of notional."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskengine import price
from riskengine.pricing.bermudan import BermudanPricer
from riskengine.products.catalogue import resolve
from riskengine.risk import sensitivities
from riskengine.simulation.martingales import exercise_values
from tests.support.bumping import buckets
from tests.support.gaussian import europeans_of, gaussian_price
from tests.support.markets import (
    DAY,
    EURIBOR,
    EXPIRIES,
    TENORS,
    cap_quotes,
    euribor_quotes,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_id,
    volatility_quotes,
)

AT_THE_MONEY = {"bermudan": {"calibration": "atm"}}
SMILES = market()


def bermudan(**terms):
    return trade("bermudan", **{"notional": 1e4, "expiry": "2Y", "maturity": "6Y", "type": "receiver"} | terms)


def test_a_far_receiver_is_worth_more_than_its_first_european():
    day = date(2025, 3, 4)
    quotes = {f"USD-SOFR/swap/{years}Y": 0.04 for years in (1, 2, 5, 10, 30)}
    quotes |= {volatility_id(expiry, tenor): 0.01 for expiry in EXPIRIES for tenor in TENORS}
    option = bermudan(trade_date=day, expiry="5Y", maturity="5Y", strike=0.01)
    matched, plain = (priced(option, market(day, quotes, **chosen)) for chosen in ({}, AT_THE_MONEY))
    assert matched.best_coterminal == plain.best_coterminal
    assert priced(europeans_of(option)[0], market(day, quotes)).npv == pytest.approx(34.4, abs=0.1)
    assert matched.npv > 1.1 * matched.best_coterminal >= 1.1 * 34.3
    assert plain.npv == pytest.approx(19.6, abs=0.5)


@pytest.mark.parametrize(("kind", "strike"), [("receiver", 0.01), ("receiver", 0.04), ("payer", 0.03), ("payer", 0.07)])
@pytest.mark.parametrize(("expiry", "maturity"), [("1Y", "9Y"), ("5Y", "5Y")])
def test_the_value_is_that_of_a_gaussian_model_with_the_same_europeans(kind, strike, expiry, maturity):
    """Only the right to wait depends on the model, and a usual range of mean reversions spans the LMM's value of it."""
    option = bermudan(type=kind, strike=strike, expiry=expiry, maturity=maturity)
    low, high = (gaussian_price(option, SMILES, mean_reversion) for mean_reversion in (-0.02, 0.06))
    assert priced(option, SMILES).best_coterminal < low < priced(option, SMILES).npv < high


@pytest.mark.parametrize(
    "terms",
    [{}, {"fixed_frequency": "3M", "fixed_day_count": "30/360", "spread": 0.002}, {"gearing": 2, "strike": 0.07}],
)
def test_the_best_coterminal_is_the_best_of_those_booked_alone(terms):
    option = bermudan(**{"strike": 0.025} | terms)
    alone = [each.npv for each in price(europeans_of(option), SMILES).prices.values()]
    assert np.argmax(alone) > 0
    assert priced(option, SMILES).best_coterminal == pytest.approx(max(alone), rel=1e-5)
    assert priced(replace(option, model="mixture"), SMILES).best_coterminal == pytest.approx(max(alone), rel=1e-5)
    assert priced(europeans_of(option)[0], SMILES).best_coterminal is None


def test_the_best_coterminal_has_the_sign_the_premium_and_the_swap_of_its_trade():
    plain = priced(bermudan(), SMILES)
    switch = plain.npv - plain.best_coterminal
    sold = priced(bermudan(position="short", premium=100.0, premium_date="forward"), SMILES)
    assert sold.npv - sold.best_coterminal == pytest.approx(-switch)
    callable_swap = priced(trade("callable_swap", notional=1e4, expiry="2Y", maturity="8Y"), SMILES)
    swap = priced(trade(notional=1e4, maturity="8Y"), SMILES)
    assert callable_swap.best_coterminal - swap.npv == pytest.approx(plain.best_coterminal, rel=2e-3)
    assert callable_swap.npv - swap.npv == pytest.approx(plain.npv, rel=3e-3)


def test_with_cap_quotes_alone_there_is_nothing_to_match():
    quotes = swap_quotes() | cap_quotes()
    found = priced(bermudan(), market(DAY, quotes))
    assert found == priced(bermudan(), market(DAY, quotes, **AT_THE_MONEY))
    assert found.best_coterminal is None


@pytest.mark.parametrize("strike", [0.01, 0.04, 0.07])
def test_a_single_exercise_date_gives_the_european(strike):
    european = europeans_of(bermudan(strike=strike))[0]
    single = replace(european, product="bermudan", exercise_dates=(european.expiry,))
    ours, expected = (sensitivities([each], SMILES)[each.trade_id] for each in (single, european))
    assert ours.npv == pytest.approx(expected.npv, rel=1e-12)
    assert buckets(ours, SMILES.quotes) == pytest.approx(buckets(expected, SMILES.quotes), abs=1e-9)


@pytest.mark.parametrize(
    "terms",
    [
        {"amortisation": "linear"},
        {"amortisation": ((date(2028, 8, 1), 2e4), (date(2030, 8, 1), 3e4))},
        {"fixed_frequency": "3M", "float_frequency": "3M", "spread": 0.003, "strike": 0.043},
        {"index": EURIBOR, "strike": 0.032},
        {"settlement": "cash"},
    ],
)
def test_matching_changes_little_where_the_lmm_already_fits(terms):
    index = terms.get("index", "USD-SOFR")
    quotes = (euribor_quotes() if index == EURIBOR else swap_quotes()) | volatility_quotes((0,), index=index)
    option = bermudan(**terms)
    matched, plain = (priced(option, market(DAY, quotes, **chosen)).npv for chosen in ({}, AT_THE_MONEY))
    assert matched == pytest.approx(plain, rel=0.02)


@settings(max_examples=40)
@given(
    st.sampled_from(["1D", "1M", "1Y", "10Y", "25Y"]),
    st.sampled_from(["2Y", "7Y", "15Y"]),
    st.integers(-60, 150),
    st.sampled_from(["1Y", "6M"]),
)
def test_any_strike_has_a_value_and_a_payer_gains_from_a_lower_one(expiry, maturity, strike, frequency):
    terms = {"expiry": expiry, "maturity": maturity, "fixed_frequency": frequency, "float_frequency": frequency}
    receiver, payer, lower = (
        priced(bermudan(type=kind, strike=at / 1000, **terms), SMILES)
        for kind, at in (("receiver", strike), ("payer", strike), ("payer", strike - 10))
    )
    assert receiver.npv >= receiver.best_coterminal - 1e-9
    assert payer.npv >= payer.best_coterminal - 1e-9
    assert lower.npv >= payer.npv - 0.01 or expiry == "25Y"  # whose extrapolated smile is all but an arbitrage


@pytest.mark.parametrize(("kind", "strike"), [("receiver", 0.03), ("payer", 0.05)])
def test_the_adjoint_is_the_change_in_value_and_has_vega_at_the_strike(kind, strike):
    option = bermudan(type=kind, strike=strike)
    ours = buckets(sensitivities([option], SMILES)["T"], SMILES.quotes)
    names = np.array([str(key) for key in SMILES.quotes.keys])
    own_side = np.char.endswith(names, "-100" if kind == "receiver" else "+100")
    moves = {
        "rates": np.char.find(names, "/swap/") > 0,
        "one rate": names == "USD-SOFR/swap/7Y",
        "volatilities": np.char.find(names, "swaption") > 0,
        "the money": np.char.endswith(names, "ATM"),
        "the wing": own_side,
    }
    for name, moved in moves.items():
        up, down = (priced(option, SMILES.moved(SMILES.quotes.moved(size * moved))).npv for size in (2e-5, -2e-5))
        assert ours @ moved == pytest.approx((up - down) / 0.4, rel=0.02), name
    assert ours @ own_side > 0.3 * ours @ moves["volatilities"]


@pytest.mark.parametrize("calibration", ["surface", "cascade", "caplets"])
def test_the_adjoint_holds_on_two_curves_with_a_falling_notional(calibration):
    quotes = euribor_quotes() | volatility_quotes((0,), index=EURIBOR) | cap_quotes(index=EURIBOR)
    on = market(DAY, quotes, lmm={"calibration": calibration})
    option = bermudan(index=EURIBOR, strike=0.028, amortisation="linear")
    ours = buckets(sensitivities([option], on)["T"], on.quotes)
    names = np.array([str(key) for key in on.quotes.keys])
    for part, tolerance in (("ESTR/swap/", 0.003), ("6M/swap/", 0.04), ("swaption", 0.02), ("cap_normal", 0.02)):
        moved = np.char.find(names, part) > 0
        up, down = (priced(option, on.moved(on.quotes.moved(size * moved))).npv for size in (2e-5, -2e-5))
        assert ours @ moved == pytest.approx((up - down) / 0.4, abs=tolerance), part


def test_the_controls_keep_their_means_on_every_exercise_date():
    on = market(simulation={"paths": 2**15})
    matched = BermudanPricer([resolve(bermudan(strike=0.035)).option], DAY)._matched(on)
    martingales = matched.payoff.martingales
    found = matched.simulation.average(lambda paths, _: exercise_values(martingales, paths).sum(axis=2).ravel())
    means, errors = (each.reshape(2, -1) for each in (found.values, found.std_errors))
    assert (np.abs(means - means[:, :1]) < 4 * errors + 2e-5).all()


def test_the_price_deviates_far_less_between_seeds():
    option = bermudan(expiry="1Y", maturity="9Y")
    matched, plain = (
        [priced(option, market(simulation={"seed": seed}, **chosen)) for seed in range(12)]
        for chosen in ({}, AT_THE_MONEY)
    )
    deviation = np.std([each.npv for each in matched], ddof=1)
    assert deviation < 0.5 * np.std([each.npv for each in plain], ddof=1)
    assert 0.5 < deviation / np.mean([each.std_error for each in matched]) < 2


@pytest.mark.parametrize("strike", [0.02, 0.04])
def test_the_exercise_rule_loses_little(strike):
    found = priced(bermudan(strike=strike), market(simulation={"upper_bound_paths": 256}))
    assert 0 < found.upper_bound - found.npv < 0.01 * found.npv


@pytest.mark.parametrize("frequency", ["term", "5Y", "2Y"])
def test_a_fixed_leg_that_pays_seldom_is_not_matched_to_standard_swaps(frequency):
    """Matched, the one with a single payment was 28% too low."""
    option = bermudan(fixed_frequency=frequency, maturity="20Y", strike=0.045)
    assert priced(option, SMILES) == priced(option, market(**AT_THE_MONEY))
    assert priced(option, SMILES).best_coterminal is None
    assert "not matched" in resolve(option).warnings[0]


def test_a_strike_that_the_lmm_at_the_money_never_reaches_is_matched():
    on = market(DAY, swap_quotes(0.05, 0) | volatility_quotes(range(-400, 401, 100), nu=0.5, scale=0.5))
    options = [bermudan(expiry="1Y", maturity="10Y", strike=strike) for strike in (0.01, 0.0, -0.01)]
    expected = [gaussian_price(option, on, 0.02) for option in options]
    assert [priced(option, on).npv for option in options] == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("factor", [0.7, 1.5])
@pytest.mark.parametrize("strike", [0.01, 0.04, 0.065])
def test_europeans_that_no_variance_can_match_still_give_a_value(factor, strike):
    quotes = swap_quotes() | volatility_quotes()
    quotes[volatility_id("5Y", "5Y")] *= factor
    found = priced(bermudan(expiry="1Y", maturity="9Y", strike=strike, type="payer"), market(DAY, quotes))
    assert found.best_coterminal <= found.npv < 2 * found.best_coterminal

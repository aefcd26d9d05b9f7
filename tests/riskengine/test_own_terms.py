"""Options, caps and premiums with terms of their own."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from riskengine import Fixings, History, MarketSet, Quotes, calibrate, price
from riskengine.dates.indices import INDICES
from riskengine.products.catalogue import resolve
from riskengine.risk import attribute, sensitivities
from tests.support.bumping import buckets, bumped, prices_of, worst_error
from tests.support.markets import (
    DAY,
    EURIBOR,
    cap_quotes,
    euribor_quotes,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_quotes,
    wavy_fixings,
)
from tests.support.oracle import Oracle, ql_date
from tests.support.quantlib_legs import Legs, present_value

THREE = "EUR-EURIBOR-3M"
FLAT = 0.009
EURO_FIXINGS = Fixings.of({day: rate - 0.011 for day, rate in wavy_fixings(index=INDICES[EURIBOR]).items()})
OWN = {"fixed_frequency": "6M", "fixed_day_count": "30/360", "float_frequency": "3M", "spread": 0.004, "gearing": 1.3}
DAILY = {"averaging": "simple", "lookback": 2, "lockout": 1}
BEFORE = date(2023, 11, 15)


def euro_market(**settings):
    flat = dict.fromkeys(volatility_quotes((0,), index=EURIBOR) | cap_quotes(index=EURIBOR), FLAT)
    return market(DAY, euribor_quotes() | flat, EURO_FIXINGS, **settings)


def sofr_market(**settings):
    return market(DAY, swap_quotes() | volatility_quotes() | cap_quotes(), **settings)


def value(one, on):
    return priced(one, on).npv


@pytest.mark.parametrize("terms", [OWN, DAILY, {"payment_lag": 10, "stub": "long_back", "maturity": "62M"}])
def test_a_payer_less_a_receiver_is_the_swap_and_their_sum_the_straddle(terms):
    on = sofr_market()
    option = trade("swaption", expiry="2Y", **terms)
    payer, receiver, straddle = (value(replace(option, type=side), on) for side in ("payer", "receiver", "straddle"))
    assert payer - receiver == pytest.approx(value(replace(option, product="swap"), on), abs=1e-14)
    assert straddle == pytest.approx(payer + receiver, abs=1e-14)


def test_a_swaption_on_its_own_fixed_leg_is_near_quantlibs_at_the_equivalent_volatility():
    on = euro_market()
    oracle = Oracle(on.quotes)
    option = trade("swaption", index=EURIBOR, expiry="2Y", fixed_frequency="3M", fixed_day_count="ACT/360", strike=0.03)
    standard = oracle.swap(option)
    own = ql.VanillaSwap(
        ql.Swap.Payer, 1.0, oracle.schedule(option, "3M"), 0.03, ql.Actual360(),
        standard.floatingSchedule(), oracle.index, 0.0, ql.Actual360(),
    )  # fmt: skip
    own.setPricingEngine(ql.DiscountingSwapEngine(oracle.handle))
    volatility = ql.QuoteHandle(ql.SimpleQuote(FLAT * standard.fixedLegBPS() / own.fixedLegBPS()))
    theirs = ql.Swaption(own, ql.EuropeanExercise(ql_date(resolve(option).expiry)))
    theirs.setPricingEngine(ql.BachelierSwaptionEngine(oracle.handle, volatility))
    assert value(option, on) == pytest.approx(theirs.NPV(), abs=1e-7)


@pytest.mark.parametrize("terms", [OWN, DAILY])
def test_the_simulation_sees_a_swaps_own_terms_as_the_formula_does(terms):
    on = market(DAY, swap_quotes() | volatility_quotes((0,)), simulation={"paths": 2**15})
    plain = trade("swaption", expiry="2Y", strike=0.038)
    own = replace(plain, strike=0.038 * terms.get("gearing", 1) + terms.get("spread", 0), **terms)
    by_formula, simulated = (
        value(replace(own, model=model), on) / value(replace(plain, model=model), on) for model in ("sabr", "lmm")
    )
    assert simulated == pytest.approx(by_formula, rel=0.01)


def test_cash_settlement_at_the_par_yield_agrees_with_quantlib():
    on = euro_market()
    oracle = Oracle(on.quotes)
    option = trade("swaption", index=EURIBOR, expiry="2Y", maturity="10Y", strike=0.03, settlement="cash_par_yield")
    exercise = ql.EuropeanExercise(ql_date(resolve(option).expiry))
    theirs = ql.Swaption(oracle.swap(option), exercise, ql.Settlement.Cash, ql.Settlement.ParYieldCurve)
    theirs.setPricingEngine(ql.BachelierSwaptionEngine(oracle.handle, ql.QuoteHandle(ql.SimpleQuote(FLAT))))
    assert value(option, on) == pytest.approx(theirs.NPV(), abs=1e-7)
    assert abs(value(option, on) - value(replace(option, settlement="cash"), on)) > 1e-4


def test_a_collar_on_its_own_terms_agrees_with_quantlib():
    on = euro_market()
    oracle = Oracle(on.quotes)
    dates = {"start": date(2025, 3, 19), "maturity": date(2029, 3, 21), "roll": "imm", "stub": "short_front"}
    terms = {
        "business_day": "following",
        "payment_lag": 2,
        "float_day_count": "ACT/365F",
        "gearing": 1.5,
        "spread": 0.002,
    }
    collar = trade("collar", index=EURIBOR, type=None, strike=None, lower=0.04, upper=0.06, **dates, **terms)
    schedule = Legs(collar, oracle.index).schedule("6M")
    leg = ql.IborLeg([1.0], schedule, oracle.index, ql.Actual365Fixed(), gearings=[1.5], spreads=[0.002], paymentLag=2)
    theirs = ql.Collar(leg, [0.06], [0.04])
    theirs.setPricingEngine(ql.BachelierCapFloorEngine(oracle.handle, ql.QuoteHandle(ql.SimpleQuote(FLAT))))
    assert value(collar, on) == pytest.approx(theirs.NPV(), abs=1e-7)


def test_a_cap_less_a_floor_is_the_swap_of_its_own_periods():
    on = sofr_market()
    terms = {"float_frequency": "1M", "gearing": 0.8, "spread": 0.005, "trade_date": BEFORE, **DAILY}
    cap, floor = (value(trade(product, type=None, **terms), on) for product in ("cap", "floor"))
    assert cap - floor == pytest.approx(value(trade(fixed_frequency="1M", **terms), on), abs=1e-14)


@pytest.mark.parametrize(
    ("terms", "paid_on"),
    [
        ({}, date(2024, 8, 7)),
        ({"premium_date": "forward"}, date(2026, 8, 7)),
        ({"premium_date": date(2025, 3, 1)}, date(2025, 3, 3)),
    ],
)
def test_a_premium_is_discounted_from_its_own_date(terms, paid_on):
    on = sofr_market()
    option = trade("swaption", expiry="2Y")
    cost = value(option, on) - value(replace(option, premium=0.03, **terms), on)
    assert cost == pytest.approx(
        0.03 * present_value([ql.SimpleCashFlow(1, ql_date(paid_on))], Oracle(on.quotes).handle)
    )


def test_a_callable_swap_is_the_swap_plus_the_bermudan_into_its_opposite():
    on = sofr_market(simulation={"paths": 1024})
    swap = trade(start=date(2024, 8, 7), maturity="6Y", **OWN)
    bermudan = replace(swap, product="bermudan", type="receiver", expiry=date(2026, 8, 5))
    callable_swap = replace(swap, product="callable_swap", expiry=bermudan.expiry)
    assert value(callable_swap, on) == pytest.approx(value(swap, on) + value(bermudan, on), abs=1e-14)


def test_a_bermudan_has_just_the_exercise_dates_that_it_lists():
    on = sofr_market()
    every = trade("bermudan", start=date(2026, 8, 7), expiry=date(2026, 8, 5))
    days = [exercise.day for exercise in resolve(every).exercises]
    assert value(replace(every, expiry=None, exercise_dates=tuple(days)), on) == value(every, on)
    first = value(replace(every, exercise_dates=(days[0],)), on)
    assert first == pytest.approx(value(replace(every, product="swaption"), on), rel=1e-12)
    assert first < value(replace(every, exercise_dates=tuple(days[::3])), on) < value(every, on)


def test_a_term_stub_has_no_jump_on_the_day_that_it_fixes():
    """Its forecast is the index's own rate, which is far from that over the stub on this steep curve."""
    swap = trade(index=EURIBOR, start=date(2024, 8, 7), maturity=date(2026, 9, 7))
    quotes = euribor_quotes() | {f"{EURIBOR}/deposit/1M": 0.035}
    fixings = Fixings.of({DAY: quotes[f"{EURIBOR}/deposit/6M"]})
    before, after = (market(day, quotes, fixings) for day in (DAY, date(2024, 8, 6)))
    parts = attribute([swap], before, after).pnl["T"]["waterfall"]
    assert abs(parts["time"]) + abs(parts.get("fixings", 0)) < 2e-5


RISKS = {
    "a daily leg": trade(trade_date=BEFORE, **OWN, **DAILY),
    "a shifted leg": trade(trade_date=BEFORE, lookback=5, observation_shift=True, lockout=2),
    "resets": trade(index=EURIBOR, trade_date=BEFORE, float_frequency="1Y", maturity="65M"),
    "fra": trade("fra", index=EURIBOR, start="4M", maturity="6M", gearing=2.0),
    "straddle": trade(
        "swaption", type="straddle", expiry="18M", strike=0.06, premium=0.05, premium_date="forward", **OWN
    ),
    "par yield": trade("swaption", index=EURIBOR, expiry="2Y", strike=0.035, settlement="cash_par_yield", spread=0.002),
    "collar": trade(
        "collar", type=None, strike=None, lower=0.03, upper=0.05, trade_date=BEFORE, gearing=-0.5, spread=0.06, **DAILY
    ),
    "a simulated swap": trade(model="lmm", **OWN, **DAILY),
}


@pytest.mark.parametrize("name", RISKS)
def test_sensitivities_match_bump_and_recalibrate(name):
    one = RISKS[name]
    on = (euro_market if one.index == EURIBOR else sofr_market)(simulation={"paths": 512})
    risk = sensitivities([one], on)["T"]
    rates = len(on.quotes.curve)
    sizes = np.abs(buckets(risk, on.quotes))
    rows = [*np.argsort(-sizes[:rates])[:4], *(rates + np.argsort(-sizes[rates:])[:2])]
    assert worst_error(risk, on.quotes, rows, bumped(prices_of([one]), on, rows, 2e-5)[:, 0]) < 1e-3


def test_a_basis_swap_has_deltas_to_both_curves_and_their_discount_curve():
    def markets(moves):
        return MarketSet(
            calibrate(
                Quotes.of(
                    DAY, {key: rate + moves.get(key, 0) for key, rate in euribor_quotes(index=name).items()}, name
                ),
                History(EURO_FIXINGS),
            )
            for name in (THREE, EURIBOR)
        )

    swap = trade("basis_swap", index=THREE, other_index=EURIBOR, strike=None, spread=0.01, trade_date=BEFORE)
    deltas = sensitivities([swap], markets({}))["T"].delta
    for key in (f"{THREE}/swap/5Y", f"{EURIBOR}/swap/3Y", "EUR-ESTR/swap/3Y"):
        up, down = (value(swap, markets({key: move})) for move in (1e-6, -1e-6))
        assert deltas[key] == pytest.approx(50 * (up - down), rel=1e-4)


@pytest.mark.parametrize(
    ("one", "words"),
    [
        (trade("swaption", expiry=date(2025, 8, 5), start=date(2025, 8, 4)), "starts on 2025-08-04, before the expiry"),
        (trade("cap", type=None, fixed_frequency="6M"), "a cap has no fixed_frequency"),
        (trade(exercise_dates=(date(2025, 8, 5),)), "a swap has no exercise_dates"),
        (trade(other_spread=0.001), "a swap has no other_spread"),
        (trade(settlement="cash"), "a swap has no settlement cash"),
        (trade(type="straddle"), "cannot be a straddle"),
        (trade(currency="JPY"), "currency is JPY, but USD-SOFR is in USD"),
        (trade(premium=0.01, premium_date="forward"), "no expiry for a forward premium"),
        (trade(index=EURIBOR, lookback=2), "lookback is a term of an overnight leg"),
        (trade(index=EURIBOR, float_frequency="9M"), "no whole number of the 6M periods"),
        (trade(observation_shift=True), "needs a lookback"),
        (trade(fixed_frequency="2"), "fixed_frequency: '2' is not a frequency"),
        (trade(float_day_count="BUS/252"), "float_day_count: 'BUS/252' is not a known day count"),
        (trade(fixed_frequency="1D", maturity="50Y"), "over 6,000 periods"),
        (trade(notional=1e99), "over the limit"),
        (trade("fra", index=EURIBOR, start="3M", maturity="3M"), "is not the 6M of"),
        (trade("basis_swap", strike=None, other_index=EURIBOR), "one currency"),
        (trade("collar", type=None, strike=None, lower=0.05, upper=0.03), "is above upper"),
        (trade("bermudan", expiry="1Y", settlement="cash_par_yield"), "has no settlement cash_par_yield"),
        (trade("swaption", expiry="1Y", settlement="cash_par_yield", model="lmm"), "settles at the par yield"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_term_that_cannot_be_honoured_fails_its_trade_by_name(one, words):
    assert words in price([one], market(DAY, swap_quotes())).failures["T"]


@pytest.mark.parametrize("listed", [False, True])
def test_an_exercise_on_a_periods_start_enters_it_although_that_is_a_saturday(listed):
    saturday = date(2026, 6, 13)
    dates = {"exercise_dates": (saturday, date(2027, 6, 13))} if listed else {"expiry": saturday}
    terms = {"start": date(2025, 6, 13), "maturity": date(2028, 6, 13), "business_day": "unadjusted", "strike": 0.04}
    contract = resolve(trade("callable_swap", **terms, **dates), INDICES)
    entries = [(each.day, each.start) for each in contract.exercises]
    assert entries == [(date(2026, 6, 15), saturday), (date(2027, 6, 14), date(2027, 6, 13))]
    assert contract.warnings == []
    friday = trade("callable_swap", **terms, exercise_dates=(date(2026, 6, 12), date(2027, 6, 11)))
    assert value(contract.trade, sofr_market()) == pytest.approx(value(friday, sofr_market()), rel=0.01)


def test_an_exercise_date_that_just_misses_a_period_is_warned_of():
    terms = {"start": date(2025, 6, 9), "maturity": "3Y", "strike": 0.04}
    (warning,) = resolve(trade("callable_swap", expiry=date(2026, 6, 10), **terms), INDICES).warnings
    assert "takes effect only from 2027-06-09" in warning
    assert resolve(trade("callable_swap", expiry=date(2026, 5, 8), **terms), INDICES).warnings == []


def test_a_notional_that_waits_for_the_next_period_is_warned_of():
    terms = {"index": EURIBOR, "start": date(2025, 6, 18), "maturity": "2Y", "strike": 0.025}
    midyear = trade("swap", amortisation=((date(2025, 12, 18), 0.5),), **terms)
    assert value(replace(midyear, float_frequency="6M"), euro_market()) == value(midyear, euro_market())
    assert "does not hold for the fixed leg's period from 2025-06-18" in resolve(midyear, INDICES).warnings[0]
    assert resolve(replace(midyear, amortisation=((date(2026, 6, 18), 0.5),)), INDICES).warnings == []

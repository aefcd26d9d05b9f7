from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from riskengine import Fixings, price
from riskengine.market.curve import Curve
from riskengine.market.instruments import instruments
from riskengine.market_set import MarketSet
from riskengine.pricing.book import Book, past_decisions
from riskengine.products.catalogue import resolve
from tests.support.markets import (
    DAY,
    SOFR,
    business_days,
    forward_and_annuity,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_quotes,
)  # fmt: skip

RATE = 0.04
ALL_DAYS = business_days(date(2023, 1, 3), date(2026, 1, 1))
STEADY_FIXINGS = Fixings.of(
    {a: np.expm1(RATE * (b - a).days / 365) * 360 / (b - a).days for a, b in pairwise(ALL_DAYS)}
)
VOLATILITIES = volatility_quotes([0])


def steady_market(day):
    """A world where every rate is always RATE, so that everything grows at just that."""
    keys = market(day, swap_quotes()).quotes.keys
    flat = Curve(day, np.array([day + timedelta(days=365)], dtype="datetime64[D]"), np.array([-RATE]))
    rates = instruments(market(day, swap_quotes()).quotes).implied(flat)
    return market(day, dict(zip(keys, rates, strict=True)) | VOLATILITIES, STEADY_FIXINGS)


def life(one, first, last):
    """By date: the trade's price, or None, and its cash flows."""
    contract = resolve(one)
    markets = [steady_market(day) for day in business_days(first, last)]
    story = {}
    decisions = past_decisions([contract], markets)
    for on in map(MarketSet.of, markets):
        book = Book([contract], on.day, decisions)
        values = book.portfolio.value(on)
        flows = book.cashflows(SOFR.calendar.advance(on.day, -1).item(), on, values)
        assert not book.valuation(values, on).failures
        story[on.day] = book.valuation(values, on).prices.get("T"), flows.get(0, [])
    return story


def largest_jump(story):
    """In value plus cash, after interest."""
    value = {day: price.npv if price else 0.0 for day, (price, _) in story.items()}
    return max(
        abs(value[b] + sum(flow.amount for flow in story[b][1]) - value[a] * np.exp(RATE * (b - a).days / 365))
        for a, b in pairwise(story)
    )


def test_a_swap_has_no_jump_on_any_day_of_its_life():
    story = life(
        trade(trade_date=date(2024, 3, 4), maturity="13M", strike=0.01, premium=0.03),
        date(2024, 3, 4),
        date(2025, 4, 14),
    )
    assert largest_jump(story) < 1e-12
    flows = [flow for _, paid in story.values() for flow in paid]
    assert [(flow.day, flow.kind) for flow in flows] == [
        (date(2024, 3, 6), "premium"), (date(2024, 4, 10), "coupon"), (date(2025, 4, 9), "coupon"),
    ]  # fmt: skip
    assert flows[0].amount == -0.03
    assert flows[1].amount == pytest.approx(np.expm1(RATE * 33 / 365) - 0.01 * 33 / 360)
    assert max(day for day, (price, _) in story.items() if price) == date(2025, 4, 8)


@pytest.mark.parametrize("settlement", ["physical", "cash"])
@pytest.mark.parametrize("position", ["long", "short"])
def test_a_swaption_in_the_money_has_no_jump_through_expiry(settlement, position):
    option = trade("swaption", expiry=date(2024, 8, 15), strike=0.02, settlement=settlement, position=position)
    story = life(option, date(2024, 8, 9), date(2024, 8, 22))
    assert largest_jump(story) < 1e-12
    swap = replace(option, product="swap")
    if settlement == "cash":
        amount = priced(swap, steady_market(date(2024, 8, 15))).npv
        assert story[date(2024, 8, 19)] == (None, [(date(2024, 8, 19), "settlement", pytest.approx(amount))])
    else:
        assert story[date(2024, 8, 22)][0] == priced(swap, steady_market(date(2024, 8, 22)))


def test_a_swaption_out_of_the_money_expires():
    story = life(trade("swaption", expiry=date(2024, 8, 15), strike=0.06), date(2024, 8, 14), date(2024, 8, 20))
    assert [price and round(price.npv, 12) for price, _ in story.values()] == [0, 0, None, None, None]


def test_a_trade_dated_later_has_no_price():
    valuation = price([trade(trade_date=DAY + timedelta(days=1))], market())
    assert (valuation.prices, valuation.failures) == ({}, {})


@pytest.mark.parametrize(
    ("expiry", "first_period"), [(date(2025, 3, 11), date(2025, 3, 12)), (date(2025, 3, 13), date(2026, 3, 12))]
)
def test_the_exercise_date_decides_which_coupons_are_entered(expiry, first_period):
    on = market()
    option = trade("swaption", start=date(2024, 3, 12), maturity=date(2030, 3, 12), expiry=expiry)
    parity = priced(option, on).npv - priced(replace(option, type="receiver"), on).npv
    assert parity == pytest.approx(priced(trade(start=first_period, maturity=date(2030, 3, 12)), on).npv, abs=1e-14)


def test_a_past_exercise_needs_its_market_or_the_field():
    option = trade("swaption", trade_date=date(2024, 1, 5), expiry=date(2024, 7, 1), strike=0.02)
    on = market()
    assert "2024-07-01 cannot be decided" in price([option], on).failures["T"]
    assert "exercised_on" in price([option], on).failures["T"]
    swap = priced(replace(option, product="swap"), on)
    assert priced(replace(option, exercised_on=date(2024, 7, 1)), on) == swap
    assert priced(option, on, past=[market(date(2024, 7, 1))]) == swap
    assert not price([replace(option, exercised_on="never")], on).prices


def test_a_stated_exercise_does_not_reach_earlier_dates():
    option = trade("bermudan", expiry=date(2025, 8, 5))
    assert priced(replace(option, exercised_on=date(2025, 8, 5)), market()) == priced(option, market())


def test_a_bermudan_keeps_its_notice():
    contract = resolve(trade("bermudan", expiry=date(2025, 6, 27), start=date(2025, 7, 7), maturity="3Y"))
    assert [exercise.day for exercise in contract.exercises] == [
        date(2025, 6, 27),
        date(2026, 6, 29),
        date(2027, 6, 29),
    ]


@pytest.mark.parametrize(("side", "strike"), [("payer", 0.04), ("receiver", 0.03), ("receiver", 0.06)])
def test_a_bermudan_is_worth_at_least_its_dearest_european_and_less_than_all(side, strike):
    on = market(simulation={"paths": 2**15})
    option = trade("bermudan", expiry="1Y", maturity="8Y", type=side, strike=strike)
    contract = resolve(option)
    start = contract.floating.periods.starts[0].item()
    europeans = [
        priced(replace(option, product="swaption", model="lmm", start=start, expiry=exercise.day), on).npv
        for exercise in contract.exercises
    ]
    bermudan = priced(option, on)
    assert max(europeans) - 3 * bermudan.std_error < bermudan.npv < sum(europeans)


def test_a_bermudan_with_one_date_is_the_european():
    option = trade("bermudan", expiry="2Y", maturity="1Y", settlement="cash")
    for calibration, model in (("strike", "sabr"), ("atm", "lmm")):
        on = market(bermudan={"calibration": calibration})
        assert priced(option, on).npv == priced(replace(option, product="swaption", model=model), on).npv


def test_a_bermudans_price_is_the_same_in_either_measure():
    option = trade("bermudan", expiry="2Y", maturity="10Y")
    markets = (
        market(simulation={"paths": 2**16, "measure": m}, bermudan={"calibration": "atm"}) for m in ("spot", "terminal")
    )
    spot, terminal = (priced(option, on) for on in markets)
    assert abs(spot.npv - terminal.npv) < 3 * np.hypot(spot.std_error, terminal.std_error)


@pytest.mark.parametrize(("strike", "model_after"), [(0.07, "curve"), (0.04, "lmm")])
def test_a_bermudan_passes_its_exercise_date_smoothly(strike, model_after):
    option = trade("bermudan", expiry=date(2024, 8, 15), maturity="6Y", type="receiver", strike=strike)
    story = life(option, date(2024, 8, 13), date(2024, 8, 20))
    assert story[date(2024, 8, 20)][0].model == model_after
    assert largest_jump(story) < 0.5e-4


def test_a_simulated_swap_is_worth_its_curve_value():
    on = market(simulation={"paths": 2**15})
    for start in (date(2024, 2, 1), date(2029, 2, 1)):
        swap = trade(start=start, maturity="10Y", strike=0.03)
        simulated = priced(replace(swap, model="lmm"), on)
        assert simulated.model == "lmm"
        assert simulated.npv == pytest.approx(priced(swap, on).npv, abs=4 * simulated.std_error + 2e-6)


def test_adding_trades_changes_no_other_price():
    on = market()
    trades = [
        trade(product, trade_id=f"{product}{years}", expiry=f"{years}Y", maturity=f"{2 * years}Y")
        for product in ("swap", "swaption", "bermudan")
        for years in (1, 4)
    ]
    together = price(trades, on).prices
    assert all(together[one.trade_id].npv == pytest.approx(priced(one, on).npv, abs=1e-15) for one in trades)


def test_options_fail_alone_without_volatilities():
    valuation = price([trade(trade_id="S"), trade("swaption", expiry="1Y")], market(quotes=swap_quotes()))
    assert list(valuation.prices) == ["S"]
    assert "no swaption volatilities" in valuation.failures["T"]


def test_a_european_has_the_value_of_its_quote():
    on = market()
    option = trade("swaption", expiry="1Y", maturity="10Y")
    forward, annuity = forward_and_annuity(option, on)
    volatility = on.quotes.values[[str(key).endswith("1Y/10Y/ATM") for key in on.quotes.keys]].item()
    assert priced(replace(option, strike=forward), on).npv == pytest.approx(annuity * volatility / np.sqrt(2 * np.pi))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"product": "swop"}, "product 'swop' is unknown"),
        ({"type": "call"}, "payer or receiver"),
        ({"notional": -5.0}, "not positive"),
        ({"maturity": date(2020, 1, 1)}, "later maturity"),
        ({"model": "sabr"}, "does not value a swap"),
        ({"index": "EUR-ESTR"}, "that index's market"),
        ({"trade_date": None}, "needs a trade_date"),
        ({"product": "swaption"}, "needs an expiry"),
        ({"product": "swaption", "expiry": date(2024, 1, 5)}, "before its trade_date"),
        ({"product": "swaption", "expiry": date(2035, 1, 5), "start": DAY}, "no period"),
        ({"product": "bermudan", "expiry": "1Y", "exercised_on": DAY}, "one of 2025-08-05"),
    ],
)
def test_bad_terms_fail_with_their_remedy(terms, message):
    assert message in price([trade(**terms)], market()).failures["T"]

from dataclasses import replace
from datetime import date
from itertools import pairwise, permutations

import numpy as np
import pytest
from pydantic import ValidationError

from riskengine import EngineError, Fixings, History, Quotes, Settings, calibrate, price
from riskengine.market_set import MarketSet
from riskengine.pricing.book import open_books
from riskengine.risk import attribute, sensitivities
from riskengine.risk.rolling import rolled
from riskengine.settings import ScreenSettings
from tests.support.markets import (
    DAY,
    FIXINGS,
    business_days,
    market,
    moving_curves,
    swap_quotes,
    trade,
    volatility_id,
    volatility_quotes,
)  # fmt: skip

FRIDAY = date(2024, 8, 2)
SWAP = trade(trade_id="swap", trade_date=date(2024, 1, 10), maturity="10Y")
OPTION = trade("swaption", trade_id="option", trade_date=date(2024, 1, 10), expiry="2Y", strike=0.045)
BERMUDAN = replace(OPTION, trade_id="bermudan", product="bermudan")
QUICK = {"paths": 1024, "training_paths": 1024}


def pair(before=None, after=None, days=(FRIDAY, DAY), **attribution):
    after = after or swap_quotes(0.0406, 0.009) | volatility_quotes(rho=0.25, scale=1.02)
    return [
        market(day, quotes, attribution=attribution, simulation=QUICK)
        for day, quotes in zip(days, (before, after), strict=True)
    ]


def totals(trades, previous, on, past=()):
    """The change in value plus cash, with no attribution involved."""
    before = price(trades, previous, past).prices
    after = price(trades, on, [*past, previous]).prices
    ((book, markets),), _ = open_books(trades, MarketSet([on]), [*past, previous])
    flows = book.cashflows(previous.day, markets, book.portfolio.value(markets))
    return {
        t.trade_id: sum(sign * side[t.trade_id].npv for sign, side in ((1, after), (-1, before)) if t.trade_id in side)
        + sum(flow.amount for flow in flows.get(position, []))
        for position, t in enumerate(trades)
    }


def assert_adds_up(trades, previous, on, past=()):
    result = attribute(trades, previous, on, past)
    assert not result.failures
    for trade_id, total in totals(trades, previous, on, past).items():
        assert total == 0 or len(result.pnl[trade_id]) == len(on.settings.attribution.methods)
        for method, factors in result.pnl.get(trade_id, {}).items():
            assert sum(factors.values()) == pytest.approx(total, abs=1e-13)
            assert method in ("bump_reset", "taylor") or "unexplained" not in factors
    return result.pnl


def test_every_event_of_a_trades_life_adds_up():
    early = date(2023, 7, 27)
    trades = [
        trade(trade_id="coupon", trade_date=early),
        trade(trade_id="matures", trade_date=early, maturity="1Y"),
        trade(trade_id="new", trade_date=date(2024, 8, 1), strike=0.03),
        trade("swaption", trade_id="premium", trade_date=date(2024, 7, 30), expiry="1Y", premium=0.02),
        trade("swaption", trade_id="cash", trade_date=early, expiry=date(2024, 7, 31), strike=0.03, settlement="cash"),
        trade("swaption", trade_id="lapses", trade_date=early, expiry=date(2024, 8, 1), strike=0.0425),
        trade("bermudan", trade_id="exercised", trade_date=early, expiry=date(2024, 8, 2), strike=0.02),
        trade("bermudan", trade_id="held", trade_date=early, expiry=date(2024, 8, 2), strike=0.045),
    ]
    markets = [
        market(day, swap_quotes(0.04 + 3e-4 * (-1) ** n) | volatility_quotes(scale=1 + n / 100), simulation=QUICK)
        for n, day in enumerate(business_days(date(2024, 7, 30), DAY))
    ]
    pnl = [assert_adds_up(trades, before, after, markets[:n]) for n, (before, after) in enumerate(pairwise(markets))]
    assert ["new" in each for each in pnl] == [False, True, True, True]
    assert list(pnl[1]["new"]["shapley"]) == ["new_trades"]
    assert "matures" not in pnl[-1]
    # Neither a payment nor an expiry day's market move is the passing of time.
    assert max(abs(methods["waterfall"].get("time", 0)) for each in pnl for methods in each.values()) < 3e-4
    assert abs(pnl[0]["cash"]["waterfall"]["rates"]) > 2e-3


def test_a_gap_with_a_fixing_and_a_payment_inside_adds_up():
    swap = trade(trade_date=date(2023, 7, 20))
    factors = assert_adds_up([swap], *pair(days=(date(2024, 7, 15), DAY)))["T"]["waterfall"]
    assert abs(factors["fixings"]) > 1e-5


def test_realised_forwards_leave_only_interest():
    previous = market(FRIDAY)
    quotes, history = rolled(previous, DAY)
    factors = assert_adds_up([SWAP], previous, calibrate(quotes, history))["swap"]["waterfall"]
    interest = price([SWAP], previous).prices["swap"].npv * (1 / previous.curve.discount([DAY])[0] - 1)
    assert factors == pytest.approx({"time": interest, "rates": 0, "atm_vol": 0, "smile": 0}, abs=3e-6)


def test_with_unchanged_quotes_as_the_base_they_move_nothing():
    pnl = assert_adds_up([OPTION, BERMUDAN], *pair(after=swap_quotes() | volatility_quotes(), base="unchanged"))
    for factors in (factors for methods in pnl.values() for factors in methods.values()):
        assert [name for name, value in factors.items() if abs(value) > 1e-15] == ["time"]


def test_time_is_the_previous_theta_and_taylor_uses_its_buckets():
    after = swap_quotes(0.0425) | volatility_quotes(scale=1.02)
    previous, on = (
        market(day, quotes, attribution={"base": "unchanged"}) for day, quotes in ((FRIDAY, None), (DAY, after))
    )
    pnl = attribute([SWAP, OPTION, BERMUDAN], previous, on).pnl
    risks = sensitivities([SWAP, OPTION, BERMUDAN], previous)
    moves = dict(zip(map(str, on.quotes.keys), 1e4 * (on.quotes.values - previous.quotes.values), strict=True))
    for trade_id, risk in risks.items():
        taylor = pnl[trade_id]["taylor"]
        predicted = taylor["rates"] + taylor["atm_vol"] + taylor["smile"]
        linear = (risk.delta | risk.vega).items()
        assert taylor["time"] == pytest.approx(risk.theta, rel=1e-5)
        second_order = predicted - sum(value * moves[quote] for quote, value in linear)
        assert abs(taylor["unexplained"]) < 0.3 * abs(second_order) < 0.05 * abs(predicted)


def test_shapley_is_the_mean_of_the_waterfalls_whatever_the_order():
    results = [
        assert_adds_up([OPTION], *pair(order=order))["option"] for order in permutations(["rates", "atm_vol", "smile"])
    ]
    assert list(results[-1]["waterfall"]) == ["time", "smile", "atm_vol", "rates"]
    assert results[0]["waterfall"]["rates"] != results[-1]["waterfall"]["rates"]
    mean = {name: np.mean([result["waterfall"][name] for result in results]) for name in results[0]["waterfall"]}
    for result in results:
        assert result["shapley"] == pytest.approx(mean, abs=1e-15)


def test_cross_terms_take_up_most_of_the_unexplained():
    after = swap_quotes(0.039) | volatility_quotes(rho=0.25, scale=1.05)
    plain, crossed = (
        assert_adds_up([OPTION], *pair(after=after, cross_terms=c))["option"]["bump_reset"] for c in (False, True)
    )
    assert {"rates x atm_vol", "rates x smile", "atm_vol x smile"} == crossed.keys() - plain.keys()
    assert abs(crossed["unexplained"]) < 0.05 * abs(plain["unexplained"])


def test_buckets_and_single_quotes():
    groups = [
        {"name": "short", "of": "rates", "tenors": ["0D", "2Y"]},
        {"of": "rates", "quotes": ["*/7Y", "*/10Y"]},
        {"name": "near", "of": "atm_vol", "expiries": ["0D", "1Y"]},
    ]
    pnl = assert_adds_up([SWAP, OPTION], *pair(groups=groups, methods=["waterfall", "taylor"], order=["atm_vol"]))
    assert list(pnl["option"]["waterfall"])[:6] == ["time", "near", "atm_vol", "short", "USD-SOFR/swap/7Y", "rates"]
    swap = pnl["swap"]["waterfall"]
    assert max(swap, key=swap.get) == "USD-SOFR/swap/10Y"
    assert pnl["swap"]["taylor"]["USD-SOFR/swap/10Y"] == pytest.approx(swap["USD-SOFR/swap/10Y"], rel=0.01)


@pytest.mark.parametrize("gone_from", [0, 1])
@pytest.mark.parametrize(("quote", "factor"), [("USD-SOFR/swap/7Y", "rates"), (volatility_id("2Y", "5Y"), "atm_vol")])
def test_a_quote_that_comes_or_goes_moves_its_own_factor(quote, factor, gone_from):
    quotes = [swap_quotes() | volatility_quotes((0,)) for _ in range(2)]
    quotes[1 - gone_from][quote] += 5e-4
    del quotes[gone_from][quote]
    factors = assert_adds_up([OPTION], *pair(*quotes, base="unchanged"))["option"]
    assert [name for name, value in factors["waterfall"].items() if abs(value) > 1e-15] == ["time", factor]
    if gone_from:
        assert factors["taylor"][factor] == pytest.approx(factors["waterfall"][factor], rel=0.1)


@pytest.mark.parametrize("drop", [None, True, False])
def test_the_predict_ignores_a_flagged_quote_where_the_model_does(drop):
    previous, on = pair(after=swap_quotes() | volatility_quotes(scale=1.02))
    spike = np.array([str(key) == volatility_id("2Y", "5Y") for key in on.quotes.keys])
    settings = on.settings.model_copy(update={"screen": ScreenSettings(drop_flagged_atm=drop)})
    previous = calibrate(previous.quotes, previous.history, settings)
    on = calibrate(replace(on.quotes.moved(0.002 * spike), flagged=spike), on.history, settings)
    simulated = replace(OPTION, trade_id="simulated", model="lmm")
    # A Bermudan follows both the cube and the LMM, so it has no exact predict where only the cube takes the quote.
    pnl = assert_adds_up([OPTION, simulated, *([] if drop is False else [BERMUDAN])], previous, on)
    # Once the quote is left out, its smile's level comes from the wings, and so moves with their group.
    factors = ["atm_vol"] if drop is False else ["atm_vol", "smile"]
    for methods in pnl.values():
        predicted = sum(methods["taylor"].get(name, 0) for name in factors)
        assert predicted == pytest.approx(sum(methods["waterfall"].get(name, 0) for name in factors), rel=0.05)
    if drop is False:
        for methods in pnl.values():
            assert methods["taylor"]["atm_vol"] == pytest.approx(methods["bump_reset"]["atm_vol"], rel=0.05)
    assert (pnl["option"]["taylor"]["atm_vol"] > 2 * pnl["simulated"]["taylor"]["atm_vol"]) == (drop is False)


def test_a_new_correlation_is_a_factor_of_its_own():
    curves = moving_curves()
    previous, on = (
        calibrate(
            Quotes.of(day, swap_quotes() | volatility_quotes()), History(FIXINGS, known), Settings(simulation=QUICK)
        )
        for day, known in ((FRIDAY, curves[:-1]), (DAY, curves))
    )
    pnl = assert_adds_up([OPTION, BERMUDAN], previous, on)
    assert ["correlation" in methods["shapley"] for methods in pnl.values()] == [False, True]


def test_a_trade_with_no_previous_value_has_no_pnl_and_says_why():
    result = attribute([SWAP, OPTION], *pair(before=swap_quotes()))
    assert list(result.pnl) == ["swap"]
    assert "no value on 2024-08-02" in result.failures["option"]


def test_a_mixed_market_that_cannot_be_calibrated_leaves_the_pnl_unexplained():
    money = volatility_quotes((0,))
    wings = volatility_quotes((-50, -25, 25, 50))
    previous, on = pair(swap_quotes() | money, swap_quotes() | wings)
    result = attribute([OPTION], previous, on)
    assert result.pnl["option"]["waterfall"] == pytest.approx({"unexplained": totals([OPTION], previous, on)["option"]})
    assert "no swaption volatilities" in result.failures["option"]


def test_markets_in_the_wrong_order_are_refused():
    with pytest.raises(EngineError, match="earlier one first"):
        attribute([SWAP], market(fixings=Fixings()), market(FRIDAY))


@pytest.mark.parametrize(
    ("attribution", "words"),
    [
        ({"groups": [{"of": "rates"}]}, "Leave shapley out"),
        ({"groups": [{"of": "rates", "name": "time"}]}, "is taken"),
        ({"groups": [{"of": "rates", "name": "x", "tenors": ["5Y", "2Y"]}]}, "shorter one first"),
        ({"order": ["vol"]}, "List each of rates, atm_vol"),
    ],
)
def test_unworkable_groups_are_refused(attribution, words):
    with pytest.raises(ValidationError, match=words):
        Settings(attribution=attribution)

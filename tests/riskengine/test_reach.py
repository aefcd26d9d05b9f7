"""Trades that reach beyond the quotes. Those of the synthetic market end at 30Y, and at 10Y into 20Y."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pytest

from riskengine import MarketSet, Quotes, calibrate
from riskengine.pricing.book import open_books
from riskengine.pricing.catalogue import PRICERS
from riskengine.pricing.linear import SwapPricer
from riskengine.pricing.reach import beyond_quotes, excesses
from riskengine.pricing.spans import SPANS
from riskengine.products.catalogue import resolve
from riskengine.products.claims import Swap
from tests.support.markets import (
    DAY,
    EURIBOR,
    business_days,
    cap_quotes,
    euribor_quotes,
    forward_and_annuity,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_id,
    volatility_quotes,
    years,
)

QUOTES = swap_quotes() | volatility_quotes() | cap_quotes(("2%", "3%", "4%", "5%"))
EURO = euribor_quotes() | volatility_quotes((0,), index=EURIBOR) | cap_quotes(index=EURIBOR)
LIVES = ((55, 1000), (70, 850), (110, 0))


def said(one, on):
    ((book, markets),), failures = open_books([one], MarketSet.of(on), ())
    assert not failures and not book.failures
    return beyond_quotes(book, markets).get(0, "")


def until(quotes, prefix, longest):
    """The quotes without those of this prefix whose tenor is longer."""
    return {k: v for k, v in quotes.items() if not k.startswith(prefix) or years(k.split("/")[2]) <= longest}


def test_a_long_swap_on_a_short_curve_is_told_the_forward_rate_that_values_it():
    on = market(date(2025, 3, 4), {"USD-SOFR/swap/1W": 0.0433, "USD-SOFR/swap/1M": 0.0432})
    words = said(trade(trade_date=on.day, maturity="30Y"), on)
    assert "needs rates to 2055-03-10, and the last quote, USD-SOFR/swap/1M, ends on 2025-04-09" in words
    near, far = on.curve.discount([date(2053, 3, 10), date(2054, 3, 10)])
    assert f"the forward rate there, {np.log(near / far):.2%}, is carried on" in words


@pytest.mark.parametrize(
    ("one", "words"),
    [
        (trade(maturity="31Y"), "needs rates to 2055-08-11, and the last quote, USD-SOFR/swap/30Y"),
        (trade(start="1M", maturity="30Y"), "USD-SOFR/swap/30Y"),
        (trade("swaption", expiry="40Y", maturity="40Y"), f"later than the last quote, {volatility_id('10Y', '20Y')}"),
        (trade("swaption", expiry="11Y"), f"later than the last quote, {volatility_id('10Y', '5Y')}"),
        (trade("swaption", expiry="11Y", model="lmm"), "later than the last"),
        (trade("swaption", expiry="11Y", type="straddle"), "later than the last"),
        (trade("swaption", expiry="11Y", settlement="cash_par_yield"), "later than the last"),
        (trade("swaption", expiry="2Y", maturity="21Y"), f"longer than the last quote, {volatility_id('2Y', '20Y')}"),
        (trade("swaption", expiry="1Y", start="12Y", maturity="10Y"), "longer than the last"),
        (trade("swaption", expiry="5Y", strike=0.07), f"the last quote, {volatility_id('5Y', '5Y', 100)}: the smile"),
        (trade("swaption", expiry="5Y", strike=0.01), f"the last quote, {volatility_id('5Y', '5Y', -100)}"),
        (trade("swaption", expiry="5Y", spread=0.03), "strike of 1.00% is far below"),
        (trade("bermudan", expiry="11Y"), "later than the last"),
        (trade("bermudan", expiry="10Y", maturity="10Y"), "option of 2037-08"),
        (trade("bermudan", expiry="2Y", maturity="20Y"), "option of 2045-08"),
        (trade("callable_swap", expiry="1Y", maturity="25Y"), "longer than the last"),
        (trade("zc_swaption", expiry="12Y"), "later than the last"),
        (trade("annuity_option", type=None, expiry="5Y", maturity="24Y", age=65, mortality=LIVES), "longer than"),
        (trade("cap", type=None, maturity="11Y"), "2035-08-07, and the last quote, USD-SOFR/cap_normal/10Y/4%"),
        (trade("floor", type=None, strike=0.005), "far below that of the last quote, USD-SOFR/cap_normal/10Y/2%"),
        (trade("collar", type=None, strike=None, lower=0.03, upper=0.07), "7.00% is far above"),
        (trade("ratchet_cap", type=None, maturity="12Y"), "USD-SOFR/cap_normal/10Y/"),
        (trade("cms_swap", maturity="5Y", cms_tenor="30Y"), "needs rates to 2059-08"),
        (trade("cms_swap", maturity="12Y", cms_tenor="2Y"), f"the last quote, {volatility_id('10Y', '2Y')}"),
        (trade("future", start=date(2055, 3, 17), maturity="3M"), "needs rates to 2055-06-16"),
    ],
    ids=lambda each: "" if isinstance(each, str) else each.product,
)  # fmt: skip
def test_the_last_quote_is_named(one, words):
    assert words in said(one, market(quotes=QUOTES))


@pytest.mark.parametrize(
    "one",
    [
        trade("arrears_cap", index=EURIBOR, type=None, maturity="10Y"),
        trade("arrears_swap", index=EURIBOR, maturity="10Y"),
        trade("range_accrual", index=EURIBOR, maturity="10Y", lower=0.02, upper=0.04),
    ],
    ids=lambda each: each.product,
)
def test_a_rate_that_runs_on_after_the_trade_counts(one):
    on = market(quotes=EURO)
    assert f"caplets to 2035-02-07, and the last quote, {EURIBOR}/cap_normal/10Y/ATM" in said(one, on)
    assert not said(replace(one, maturity="114M"), on)


def test_the_quoted_instruments_themselves_are_no_news_on_any_date():
    trades = [
        trade(maturity="30Y", payment_lag=5),
        trade("swaption", expiry="10Y", maturity="20Y"),
        trade("swaption", expiry="1W", maturity="1Y"),
        trade("bermudan", expiry="1Y", maturity="20Y"),
        trade("cap", type=None, maturity="10Y"),
        trade("cms_swap", maturity="10Y", cms_tenor="20Y"),
    ]
    for day in business_days(date(2024, 2, 22), date(2024, 4, 3)) + business_days(date(2024, 12, 19), date(2025, 1, 3)):
        on = market(day, QUOTES)
        assert [said(replace(one, trade_date=day), on) for one in trades] == [""] * len(trades)


def test_a_far_strike_is_news_only_beside_a_smile_and_with_time_value():
    on = market(quotes=QUOTES)
    option = trade("swaption", expiry="5Y")
    forward, _ = forward_and_annuity(option, on)
    assert not said(replace(option, strike=forward + 0.0197), on)
    assert said(far := replace(option, strike=forward + 0.0203), on)
    assert not said(far, market(quotes=swap_quotes() | volatility_quotes((0,))))
    assert not said(trade("cap", type=None, strike=0.08), market(quotes=swap_quotes() | cap_quotes()))
    assert not said(soon := replace(far, expiry="1M"), on)
    assert priced(soon, on).npv < 1e-7


def test_a_ragged_grid_and_a_lone_quote():
    on = market(quotes=swap_quotes() | {volatility_id(f"{n}Y", f"{10 - n}Y"): 0.01 for n in range(1, 10)})
    assert not said(trade("bermudan", expiry="18M", maturity="102M"), on)
    assert f"longer than the last quote, {volatility_id('5Y', '5Y')}" in said(
        trade("swaption", expiry="5Y", maturity="6Y"), on
    )
    on = market(quotes=swap_quotes() | {volatility_id("5Y", "10Y"): 0.01})
    assert "expires far sooner than the first quote" in said(trade("swaption", expiry="1Y", maturity="10Y"), on)
    assert "far shorter than the first quote" in said(trade("swaption", expiry="5Y", maturity="2Y"), on)
    assert not said(trade("swaption", expiry="4Y", maturity="9Y"), on)


def test_the_lmm_is_judged_by_the_kind_of_quote_that_it_has():
    only_caps = market(quotes=swap_quotes() | cap_quotes())
    assert "cap_normal/10Y" in said(trade("bermudan", expiry="5Y", maturity="6Y"), only_caps)
    assert not said(trade("bermudan", expiry="5Y", maturity="4Y"), only_caps)
    assert volatility_id("10Y", "1Y") in said(trade("sticky_cap", type=None, maturity="11Y"), market())


def test_each_curve_of_a_trade_counts():
    swap = trade(index=EURIBOR, maturity="20Y")
    assert not said(swap, market(quotes=euribor_quotes()))
    for short in ("EUR-ESTR/swap", f"{EURIBOR}/swap"):
        assert f"the last quote, {short}/10Y" in said(swap, market(quotes=until(euribor_quotes(), short, 10)))
    other = "EUR-EURIBOR-3M"
    both = MarketSet(
        [market(quotes=euribor_quotes()), market(quotes=until(euribor_quotes(index=other), f"{other}/s", 7))]
    )
    basis = trade("basis_swap", index=EURIBOR, other_index=other, strike=None, maturity="10Y")
    assert f"the last quote, {other}/swap/7Y" in said(basis, both)
    assert not said(replace(basis, maturity="7Y"), both)
    fra = trade("fra", index=EURIBOR, start="30Y", maturity="6M")
    assert f"the last quote, {EURIBOR}/swap/30Y" in said(fra, both)


def test_a_curve_of_spreads_ends_with_the_curve_under_it():
    other = "EUR-EURIBOR-3M"
    spreads = {f"{other}/basis/{tenor}/{EURIBOR}": 0.001 for tenor in ("2Y", "10Y", "30Y")}
    on = calibrate(Quotes.of(DAY, until(euribor_quotes(), f"{EURIBOR}/swap", 10) | spreads, index=other))
    assert f"the last quote, {EURIBOR}/swap/10Y" in said(trade(index=other, maturity="20Y"), on)
    assert not said(trade(index=other, maturity="10Y"), on)


def test_just_the_swaps_whose_value_a_later_quote_changes_are_named():
    short = market(quotes=until(swap_quotes(), "USD", 10))
    long = market(quotes=until(swap_quotes(), "USD", 10) | {"USD-SOFR/swap/30Y": 0.06})
    for months in range(114, 127):
        swap = trade(maturity=f"{months}M")
        moved = abs(priced(swap, long).npv - priced(swap, short).npv) > 1e-9
        assert bool(said(swap, short)) == moved == (months > 120)


def test_every_claim_with_a_pricer_says_how_far_it_reads():
    assert {claim for claim, _ in PRICERS} <= set(SPANS)


def test_a_new_kind_of_claim_does_not_pass_in_silence(monkeypatch):
    @dataclass(frozen=True, slots=True, eq=False)
    class Novel(Swap):
        pass

    monkeypatch.setitem(PRICERS, (Novel, "curve"), SwapPricer)
    contract = resolve(trade())
    ((excess,),) = excesses([(0, Novel(contract.index, contract.legs))], MarketSet.of(market())).values()
    assert "SPANS has no line for a Novel" in excess.need


def test_a_smile_that_is_carried_to_a_far_later_expiry_is_named():
    on = market(quotes={k: v for k, v in QUOTES.items() if "swaption" not in k or "/3M/" in k or k.endswith("ATM")})
    option = trade("swaption", expiry="5Y", strike=0.03)
    assert "far later than the last smile" in said(option, on)
    assert not said(replace(option, strike=forward_and_annuity(option, on)[0]), on)
    assert not said(replace(option, expiry="4M"), on)

"""Swaps and options on swap rates, by replication."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad

from riskengine import Fixings, MarketSet, price
from riskengine.formulas.replication import Replication
from riskengine.pricing.cms import CmsOptionPricer, CmsSpreadPricer
from riskengine.products.catalogue import resolve
from riskengine.risk import attribute, sensitivities
from tests.riskengine import test_lives as lives
from tests.support.bumping import buckets, bumped, prices_of, worst_error
from tests.support.cms_oracle import CmsOracle
from tests.support.markets import (
    DAY,
    EURIBOR,
    euribor_quotes,
    forward_and_annuity,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_quotes,
)

SOFR = "USD-SOFR"


def cms(product, **terms):
    tenor = "10Y-2Y" if "spread" in product else "10Y"
    usual = {"cms_tenor": tenor, "model": "replication", "type": "payer" if product == "cms_swap" else None}
    return trade(product, **usual | ({"strike": 0.0} if "spread" in product else {}) | terms)


def market_of(index, **settings):
    curve = swap_quotes() if index == SOFR else euribor_quotes()
    return market(quotes=curve | volatility_quotes(index=index), **settings)


def value(one, on, past=()):
    return priced(one, on, past).npv


@pytest.mark.parametrize(("index", "tenor", "start"), [(SOFR, "10Y", "9Y"), (EURIBOR, "2Y", "1Y")])
@pytest.mark.parametrize(("product", "strike"), [("cms_swap", 0.04), ("cms_cap", 0.045), ("cms_floor", 0.042)])
def test_the_convexity_is_quantlibs(index, tenor, start, product, strike):
    on = market_of(index)
    one = cms(product, index=index, cms_tenor=tenor, start=start, maturity="1Y", strike=strike)
    theirs, plain = CmsOracle(on).values(one)
    assert value(one, on) - plain == pytest.approx(theirs - plain, rel=0.003)


@pytest.mark.parametrize("product", ["cms_spread_cap", "cms_spread_floor"])
def test_a_spread_option_is_quantlibs_at_the_same_correlation(product):
    on = market_of(SOFR)
    one = cms(product, start="4Y", maturity="1Y", strike=0.001)
    correlations = CmsSpreadPricer([resolve(one).coupons], DAY).correlations.on(on)
    assert value(one, on) == pytest.approx(CmsOracle(on).values(one, correlations)[0], rel=1e-3)


@pytest.mark.parametrize("deviation", [1e-4, 0.003, 0.03])
@pytest.mark.parametrize("extent", [0.005, 0.5])
def test_a_flat_smile_gives_the_integral_of_the_tilted_normal_density(deviation, extent):
    offsets = deviation * np.array([-1.5, -0.2, 0.0, 0.7, 3.0])
    ones = np.ones(len(offsets))
    rates = Replication(lambda at: np.full(at.shape, deviation), -extent * ones, extent * ones, 4 * ones)

    def call(offset):
        def paid(z):
            return (deviation * z - offset) * (1 + 4 * deviation * z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

        return quad(paid, offset / deviation, 12)[0]

    assert rates.convexities() == pytest.approx(4 * deviation**2 * ones, rel=2e-3)
    assert rates.options(offsets, ones) == pytest.approx([call(each) for each in offsets], rel=1e-5)


def test_a_cap_less_a_floor_is_the_swap_and_neither_is_negative():
    on = market_of(SOFR)
    for strike in (-0.08, -0.03, 0.0, 0.04, 0.07, 0.2):
        terms = {"cms_tenor": "30Y", "start": "25Y", "strike": strike, "gearing": -0.5, "spread": 0.03}
        cap, floor, swap = (value(cms(name, **terms), on) for name in ("cms_cap", "cms_floor", "cms_swap"))
        assert cap - floor == pytest.approx(swap, abs=1e-14)
        assert min(cap, floor) >= 0
    assert "too little weight" in resolve(cms("cms_cap", **terms)).warnings[0]
    assert not resolve(cms("cms_floor", **terms)).warnings
    assert not resolve(cms("cms_floor", maturity="30Y")).warnings


def test_a_spread_cap_less_its_floor_is_the_difference_of_two_swaps():
    on = market_of(SOFR)
    cap, floor = (value(cms(name, strike=0.002), on) for name in ("cms_spread_cap", "cms_spread_floor"))
    long, short = (value(cms("cms_swap", cms_tenor=t, strike=k), on) for t, k in (("10Y", 0.002), ("2Y", 0.0)))
    assert cap - floor == pytest.approx(long - short, abs=1e-14)
    assert value(cms("cms_spread_floor", cms_tenor="2Y-10Y", strike=-0.002), on) == pytest.approx(cap, abs=1e-14)


def test_replication_and_simulation_agree_at_the_money():
    on = market(quotes=swap_quotes() | volatility_quotes((0,)), simulation={"paths": 2**15})
    for product in ("cms_cap", "cms_floor"):
        one = cms(product, cms_tenor="5Y", amortisation="linear", float_day_count="30/360")
        assert value(one, on) == pytest.approx(value(replace(one, model="lmm"), on), rel=0.02)


def test_wider_wings_and_fewer_factors_move_the_values_that_depend_on_them():
    swap = cms("cms_swap", maturity="10Y")
    assert value(swap, market_of(SOFR, cms={"smile_extent": 0.06})) > value(swap, market_of(SOFR)) + 0.001
    spread = cms("cms_spread_cap")
    assert value(spread, market_of(SOFR, lmm={"factors": 2})) < 0.95 * value(
        spread, market_of(SOFR, lmm={"factors": 6})
    )
    assert "Set lmm.factors to 2 or more" in price([spread], market_of(SOFR, lmm={"factors": 1})).failures["T"]


def test_a_smile_is_not_read_below_sabrs_reach():
    settings = {"sabr": {"beta": 0.5, "shift": 0.0}, "cms": {"smile_extent": 0.1}}
    assert value(cms("cms_floor", strike=-0.01), market_of(SOFR, **settings)) > 0


def test_a_caplet_a_day_from_its_fixing_is_nearly_a_swaption():
    on = market_of(SOFR)
    one = cms("cms_cap", trade_date=None, start=date(2023, 8, 8), maturity="1Y")
    swaption = trade("swaption", expiry=date(2024, 8, 6), maturity="10Y")
    forward, annuity = forward_and_annuity(swaption, on)
    periods = resolve(one).floating.periods
    size = periods.accruals[0] * on.curve.discount(periods.payments)[0]
    cap, option = (value(replace(each, strike=forward), on) for each in (one, swaption))
    assert cap / size == pytest.approx(option / annuity, rel=0.005)


RISKS = {
    "swap": cms("cms_swap", type="receiver", float_frequency="3M", amortisation="linear"),
    "cap": cms("cms_cap", gearing=2.0, spread=-0.045, payment_lag=20),
    "floor": cms("cms_floor", index=EURIBOR, strike=0.03, cms_tenor="5Y"),
    "spread cap": cms("cms_spread_cap", maturity="3Y"),
    "spread floor": cms("cms_spread_floor", index=EURIBOR, cms_tenor="20Y-5Y", start="2Y", maturity="2Y"),
}


@pytest.mark.parametrize("name", RISKS)
def test_sensitivities_match_bump_and_recalibrate(name):
    one = RISKS[name]
    on = market_of(one.index, sabr={"beta": 0.5 * (one.index == EURIBOR)})
    risk = sensitivities([one], on)["T"]
    rates = len(on.quotes.curve)
    sizes = np.abs(buckets(risk, on.quotes))
    rows = [*np.argsort(-sizes[:rates])[:4], *(rates + np.argsort(-sizes[rates:])[[0, 1, 4, 12]])]
    assert worst_error(risk, on.quotes, rows, bumped(prices_of([one]), on, rows)[:, 0]) < 2e-5


def test_trades_are_worth_the_same_together_as_alone():
    on = market_of(SOFR)
    last = cms("cms_cap", trade_date=None, start=date(2021, 3, 4), maturity="4Y", cms_tenor="2Y")
    claims = [resolve(one).coupons for one in (last, RISKS["cap"], cms("cms_floor", maturity="1Y"), last)]
    together = CmsOptionPricer(claims, DAY)
    for row, claim in enumerate(claims):
        alone = CmsOptionPricer([claim], DAY)
        assert together.value_on(on, map).values[row] == pytest.approx(alone.value_on(on, map).values[0], abs=1e-15)
        assert together.jacobian_on(on, map).curve[row] == pytest.approx(alone.jacobian_on(on, map).curve[0], abs=1e-9)


OWN = {"trade_date": lives.BOOKED, "maturity": "7M", "float_frequency": "3M", "cms_tenor": "2Y"}
SPREAD = OWN | {"cms_tenor": "2Y-1Y", "gearing": 3.0}
LIVES = {
    "swap": cms("cms_swap", **OWN, strike=0.02, amortisation="linear", float_day_count="30/360", payment_lag=0),
    "cap": cms("cms_cap", **OWN, strike=0.02, business_day="unadjusted", roll=7, premium=0.01),
    "floor": cms("cms_floor", **OWN, index=EURIBOR, strike=0.06, stub="long_back", gearing=0.5),
    "spread cap": cms("cms_spread_cap", **SPREAD, strike=-0.01),
    "spread floor": cms("cms_spread_floor", **SPREAD | {"float_frequency": "term"}, strike=0.01),
}


@pytest.mark.parametrize("name", LIVES)
def test_value_plus_cash_has_no_jump(name):
    one = LIVES[name]
    paid = 0.0
    for before, after, past in lives.steps(one):
        old, _ = lives.value_plus_cash(one, before.day, before, past)
        new, cash = lives.value_plus_cash(one, before.day, after, past)
        assert new == pytest.approx(old * np.exp(lives.RATE * (after.day - before.day).days / 365), abs=1e-9)
        paid += cash
    assert paid > 1e-3
    assert lives.value_plus_cash(one, after.day, after, past) == (0, 0)


@pytest.mark.parametrize("product", ["cms_swap", "cms_cap", "cms_spread_floor"])
def test_every_method_explains_the_pnl_through_a_fixing_and_a_payment(product):
    """The rate is set on 2024-08-06 and paid on 08-08, while the curve steepens and the volatilities rise."""
    one = cms(product, trade_date=None, start=date(2023, 8, 8), maturity="3Y", payment_lag=0)
    markets = [
        market(
            date(2024, 8, 5 + n), swap_quotes(0.04 + 2e-4 * n, 0.01 - 4e-4 * n) | volatility_quotes(scale=1 + n / 200)
        )
        for n in range(4)
    ]
    paid = 0.0
    for n in range(1, 4):
        before, after = (MarketSet([each]) for each in markets[n - 1 : n + 1])
        result = attribute([one], before, after, markets[: n - 1])
        new, cash = lives.value_plus_cash(one, before.day, after, markets[:n])
        change = new - value(one, before, markets[: n - 1])
        paid += cash
        assert not result.failures
        assert len(result.pnl["T"]) == 4
        for parts in result.pnl["T"].values():
            assert sum(parts.values()) == pytest.approx(change, abs=1e-13)
        assert abs(result.pnl["T"]["bump_reset"]["unexplained"]) < 1e-6
    # Sensitivities cannot foresee a fixing, so only the step over the payment is held to them.
    assert abs(result.pnl["T"]["taylor"]["unexplained"]) < 1e-6
    assert paid > 1e-4


def test_a_past_spread_comes_from_two_published_rates_or_from_the_curve():
    one = cms("cms_spread_floor", trade_date=None, start=date(2023, 8, 8), maturity="1Y", strike=0.01)
    fixed_on = date(2024, 8, 6)

    def later(**rates):
        published = {(fixed_on, tenor[1:]): rate for tenor, rate in rates.items()}
        return market(date(2024, 8, 7), fixings=Fixings(swap_rates=published))

    size = 366 / 360 * later().curve.discount([date(2024, 8, 12)])[0]
    quoted = swap_quotes()
    spread = quoted["USD-SOFR/swap/10Y"] - quoted["USD-SOFR/swap/2Y"]
    assert value(one, later(), [market(fixed_on)]) == pytest.approx(size * (0.01 - spread))
    assert value(one, later(t10Y=0.04, t2Y=0.037)) == pytest.approx(size * 0.007)
    assert "2Y swap rate of 2024-08-06 is unknown" in price([one], later(t10Y=0.04), [market(fixed_on)]).failures["T"]
    assert "or add that date's curve quotes" in price([one], later()).failures["T"]


@pytest.mark.parametrize(
    ("one", "words"),
    [
        (cms("cms_cap", cms_tenor="10Y-2Y"), "Give one tenor"),
        (cms("cms_spread_cap", cms_tenor="10Y"), "Give two that differ"),
        (cms("cms_spread_cap", cms_tenor="2Y-24M"), "Give two that differ"),
        (cms("cms_spread_cap", cms_tenor="10Y-"), "cms_tenor: '10Y-' is no tenor"),
        (cms("cms_spread_cap", cms_tenor="10Y-18M"), "18M is no whole number"),
        (cms("cms_spread_cap", model="lmm"), "Use one of replication"),
        (cms("cms_cap", model="formula"), "Use one of replication, lmm"),
        (cms("cms_cap", model="lmm", float_frequency="3M"), "Set model to replication"),
        (cms("cms_swap", model=None, roll="imm"), "Set model to replication"),
        (cms("cms_cap", lookback=2), "has no lookback"),
        (cms("cms_cap", fixed_frequency="6M"), "has no fixed_frequency"),
        (cms("cms_cap", type="receiver"), "has no type"),
        (cms("cms_cap", index="GBP-SONIA", payment_lag=0), "Give a longer payment_lag"),
        (trade("arrears_cap", index=EURIBOR, model="replication"), "does not value a arrears_cap"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_makes_no_sense_is_refused_by_name(one, words):
    assert words in price([one], market()).failures["T"]

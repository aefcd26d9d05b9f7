from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from riskengine import Fixings, price
from riskengine.dates.indices import INDICES
from riskengine.market_set import MarketSet
from riskengine.pricing.book import open_books
from riskengine.pricing.simulated import SimulatedSwaptionPricer
from riskengine.products.catalogue import resolve
from riskengine.risk import attribute, sensitivities
from tests.support.bumping import buckets, bumped, prices_of, unmatched, with_exercise_held, worst_error
from tests.support.markets import (
    DAY,
    EURIBOR,
    business_days,
    cap_quotes,
    euribor_quotes,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_quotes,
    wavy_fixings,
)  # fmt: skip
from tests.support.oracle import Oracle

INDEX = INDICES[EURIBOR]
FIXINGS = Fixings.of({day: rate - 0.011 for day, rate in wavy_fixings(index=INDEX).items()})
QUOTES = euribor_quotes() | {k: v for k, v in volatility_quotes((0,), index=EURIBOR).items() if "/20Y/" not in k}
MORTALITY = tuple((age, float(np.exp(-np.exp((age - 87) / 9.5)))) for age in range(30, 121))
BOOKED = date(2023, 2, 1)  # so that periods end on 2024-08-05


def euro(product, **terms):
    return trade(product, **{"index": EURIBOR, "strike": 0.034} | terms)


def euro_market(day=DAY, paths=8192, fixings=FIXINGS, quotes=QUOTES, **simulation):
    return market(day, quotes, fixings, simulation={"paths": paths} | simulation)


def value(one, on):
    return priced(one, on).npv


RANGE = {"strike": None, "spread": 0.01, "gearing": 0.9, "lower": 0.025, "upper": 0.04}
EXOTICS = {
    "arrears_swap": euro("arrears_swap"),
    "arrears_swap simulated": euro("arrears_swap", model="lmm"),
    "arrears_cap": euro("arrears_cap"),
    "arrears_cap simulated": euro("arrears_cap", model="lmm"),
    "cms_swap": euro("cms_swap", cms_tenor="5Y"),
    "cms_swap by formula": euro("cms_swap", cms_tenor="5Y", model="formula"),
    "ratchet_cap": euro("ratchet_cap", strike=None, spread=0.001),
    "sticky_cap": euro("sticky_cap", spread=0.001),
    **{f"range_accrual {m}": euro("range_accrual", method=m, **RANGE) for m in ("bridge", "drift", "interpolation")},
    "zc_swaption": euro("zc_swaption", expiry="2Y"),
    "zc_swaption simulated": euro("zc_swaption", expiry="2Y", model="lmm", type="receiver"),
    "annuity_option": euro("annuity_option", expiry="5Y", maturity="15Y", strike=0.1, age=65, mortality=MORTALITY),
    "amortising swap": euro("swap", amortisation="linear"),
    "amortising cap": euro("cap", amortisation="linear", model="lmm"),
}


@pytest.mark.parametrize("name", EXOTICS)
def test_sensitivities_match_bump_and_recalibrate(name):
    on = euro_market(paths=512)
    one = replace(EXOTICS[name], trade_date=date(2023, 11, 15))
    risk = sensitivities([one], on)["T"]
    rates = len(on.quotes.curve)
    sizes = np.abs(buckets(risk, on.quotes))
    rows = [*np.argsort(-sizes[:rates])[:4], *(rates + np.argsort(-sizes[rates:])[:3])]
    size = 1e-6 if "swap " in name else 1e-7  # within a payoff's kinks, and above the rounding of the drifts
    assert worst_error(risk, on.quotes, rows, bumped(prices_of([one]), on, rows, size)[:, 0]) < 1e-3


def test_an_amortising_bermudans_sensitivities():
    on = unmatched(euro_market(paths=512))
    one = euro("bermudan", expiry="1Y", amortisation="linear")
    risk = sensitivities([one], on)["T"]
    rows = range(0, len(on.quotes), 3)
    assert worst_error(risk, on.quotes, rows, bumped(with_exercise_held(one, on), on, rows)) < 1e-3


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize(("name", "tolerance"), [("arrears_swap", 2e-5), ("arrears_cap", 2e-5), ("zc_swaption", 1e-4)])
def test_formulas_agree_with_simulation(name, tolerance, measure):
    on = euro_market(paths=2**16, measure=measure)
    assert value(EXOTICS[name], on) == pytest.approx(value(replace(EXOTICS[name], model="lmm"), on), abs=tolerance)


def test_the_cms_approximation_understates_the_convexity_a_little():
    one = replace(EXOTICS["cms_swap"], start="5Y", cms_tenor="10Y")
    calm = {k: v / 1000 if "swaption" in k else v for k, v in QUOTES.items()}
    on = euro_market(paths=2**16)
    plain = value(one, euro_market(quotes=calm))
    assert 0.75 < (value(replace(one, model="formula"), on) - plain) / (value(one, on) - plain) < 0.95


def test_a_one_period_cms_is_the_arrears_swap():
    on = euro_market()
    assert value(euro("cms_swap", cms_tenor="6M"), on) == value(EXOTICS["arrears_swap simulated"], on)


@pytest.mark.parametrize("booked", [DAY, date(2023, 11, 15)])
@pytest.mark.parametrize("method", ["bridge", "drift", "interpolation"])
def test_an_unbounded_range_is_a_plain_leg(method, booked):
    on = euro_market()
    unbounded = euro("range_accrual", trade_date=booked, strike=None, method=method, gearing=1.0)
    assert value(unbounded, on) == pytest.approx(0, abs=2e-5)
    cap, floor = (
        value(
            euro(product, trade_date=None, start=resolve(unbounded).floating.periods.starts[0].item(), model="lmm"), on
        )
        for product in ("cap", "floor")
    )
    assert value(replace(unbounded, gearing=None, spread=0.034), on) == pytest.approx(cap - floor, abs=2e-5)


def test_the_bridge_agrees_with_digitals_on_each_day():
    """A period's chance of each day in range, from call spreads on caplets that start on those days."""
    on = euro_market(paths=2**15)
    terms = {"trade_date": None, "maturity": "6M"}
    start = date(2026, 8, 5)
    end = date(2027, 2, 5)
    chances = []
    for day in business_days(start, end, INDEX)[4::9]:
        annuity = resolve(euro("cap", start=day, **terms)).caps[0].leg.periods
        low, high = (value(euro("cap", start=day, model="lmm", strike=k, **terms), on) for k in (0.0345, 0.0355))
        chances.append((low - high) / 0.001 / (annuity.accruals * on.curve.discount(annuity.payments))[0])
    accruals = [
        euro("range_accrual", start=start, strike=None, spread=0.05, lower=lower, **terms)
        for lower in (0.9, 0.035, None)
    ]
    never, *others = (value(one, on) for one in accruals)
    assert (others[0] - never) / (others[1] - never) == pytest.approx(np.mean(chances), abs=0.01)
    for method in ("drift", "interpolation"):
        assert value(replace(accruals[1], method=method), on) == pytest.approx(others[0], abs=3e-4)


def test_an_annuity_that_is_certain_is_a_bond_option():
    """Which is a receiver swaption, struck at the annuity's rate, on a notional that is paid back as it goes."""
    on = market(simulation={"paths": 2**15})
    rate = 0.04
    years = 10
    swaption = trade("bermudan", expiry="2Y", maturity="10Y", type="receiver", strike=rate, settlement="cash")
    coupons = resolve(swaption).floating.periods
    discounts = np.cumprod(1 / (1 + rate * coupons.accruals))
    payment = 1 / discounts.sum()
    owed = np.cumsum(discounts[::-1])[::-1] / np.append(1, discounts[:-1])
    annuity = trade(
        "annuity_option", expiry="2Y", maturity="10Y", strike=payment, age=60, mortality=((0, 1), (60 + years, 1))
    )
    contract = resolve(replace(swaption, amortisation=tuple(zip(coupons.starts.tolist(), payment * owed, strict=True))))
    pricer = SimulatedSwaptionPricer([replace(contract.option, exercises=contract.exercises[:1])], DAY)
    assert value(annuity, on) == pytest.approx(pricer.value_on(on, map).values[0], rel=1e-3)
    dying = replace(annuity, mortality=((0, 1), (59, 1), (60, 0.9), (70, 0.9)))
    assert value(dying, on) == pytest.approx(0.9 * value(annuity, on))


def test_an_amortising_swap_and_cap_agree_with_their_parts():
    on = euro_market(quotes=QUOTES | cap_quotes(index=EURIBOR))
    schedule = ((date(2026, 8, 7), 0.4),)
    for product in ("swap", "cap"):
        parts = 0.6 * value(euro(product, maturity="2Y"), on) + 0.4 * value(euro(product), on)
        assert value(euro(product, amortisation=schedule), on) == pytest.approx(parts, abs=1e-14)
    oracle = Oracle(on.quotes)
    slices = [oracle.swap(euro("swap", maturity=f"{n}Y")).NPV() / 5 for n in range(1, 6)]
    assert value(EXOTICS["amortising swap"], on) == pytest.approx(sum(slices), abs=1e-8)


def test_the_upper_bound_lies_just_above_the_price():
    found = priced(
        euro("bermudan", expiry="1Y", position="short"), euro_market(upper_bound_paths=512, nested_paths=512)
    )
    assert 1 < found.upper_bound / found.npv < 1.02
    assert priced(euro("swaption", expiry="1Y", model="lmm"), euro_market(upper_bound_paths=512)).upper_bound is None


@pytest.mark.parametrize("name", EXOTICS)
def test_attribution_adds_up_through_a_fixing_and_a_payment(name):
    one = replace(EXOTICS[name], trade_date=BOOKED)
    if one.expiry:
        one = replace(one, expiry=date(2024, 8, 1), strike=0.13 if one.age else 0.02 if one.type == "payer" else 0.05)
    markets = [
        market(
            day,
            {k: v + 1e-4 * n * ("swaption" not in k) for k, v in QUOTES.items()},
            FIXINGS,
            simulation={"paths": 512},
            attribution={"methods": ["waterfall"]},
        )
        for n, day in enumerate(business_days(date(2024, 7, 31), date(2024, 8, 6), INDEX))
    ]
    paid = 0.0
    for n, (before, after) in enumerate(pairwise(markets), 1):
        ((book, own),), _ = open_books([one], MarketSet([after]), markets[:n])
        values = book.portfolio.value(own)
        flows = book.cashflows(before.day, own, values)
        old = price([one], before, markets[: n - 1]).prices.get("T")
        result = attribute([one], before, after, markets[: n - 1])
        pnl = result.pnl.get("T", {}).get("waterfall", {})
        paid = paid + abs(sum(flow.amount for flow in flows.get(0, [])))
        assert not result.failures
        assert sum(pnl.values()) == pytest.approx(
            book.value_plus_cash(values, flows)[0] - (old.npv if old else 0), abs=1e-13
        )
        assert abs(pnl.get("time", 0)) < 3e-4  # a missed coupon would be a hundred times that
    assert paid > 0 or name.startswith(("zc", "ratchet"))


def test_a_zero_coupon_swap_compounds_its_fixings():
    one = euro("zc_swaption", trade_date=None, expiry=date(2022, 8, 3), maturity="2Y", exercised_on=date(2022, 8, 3))
    contract = resolve(one)
    on = euro_market(date(2024, 8, 2))
    coupons = contract.floating.periods
    amount = np.prod(1 + coupons.accruals * FIXINGS.on(INDEX, coupons.fixings)) - 1 - 0.034 * 2
    assert contract.cashflows(on.day, DAY, {EURIBOR: FIXINGS}, {})[0].amount == pytest.approx(amount)
    assert value(one, on) == pytest.approx(amount * on.curve.discount([DAY])[0])


def test_a_past_swap_rate_is_the_published_one_or_that_of_its_curve():
    one = euro("cms_swap", trade_date=BOOKED, cms_tenor="5Y", maturity="18M")
    fixed_on = date(2024, 8, 1)
    on = euro_market(date(2024, 8, 2))
    assert "5Y swap rate of 2024-08-01 is unknown" in price([one], on).failures["T"]
    own = priced(one, on, [euro_market(fixed_on)]).npv
    published = euro_market(
        on.day, fixings=replace(FIXINGS, swap_rates={(fixed_on, "5Y"): QUOTES[f"{EURIBOR}/swap/5Y"] + 0.01})
    )
    assert value(one, published) - own == pytest.approx(0.01 * 182 / 360, rel=1e-3)


@pytest.mark.parametrize("product", ["ratchet_cap", "sticky_cap"])
def test_resetting_caps_on_an_overnight_rate(product):
    on = market(quotes=swap_quotes() | cap_quotes())
    one = trade(product, trade_date=date(2023, 11, 15), strike=0.03, maturity="3Y")
    assert 0 < value(replace(one, spread=0.002), on) < value(one, on)
    first = replace(one, maturity="3M", trade_date=date(2024, 7, 1))
    assert value(first, on) == pytest.approx(value(replace(first, product="cap", model="caplets"), on), abs=2e-7)


@pytest.mark.parametrize(
    ("one", "words"),
    [
        (trade("arrears_swap"), "arrears_swap needs a term rate, and USD-SOFR"),
        (trade("range_accrual"), "needs a term rate"),
        (trade("cms_swap"), "cms_tenor is empty"),
        (trade("swaption", expiry="1Y", amortisation="linear"), "has no amortisation"),
        (euro("range_accrual", lower=0.04, upper=0.03), "not below"),
        (replace(EXOTICS["annuity_option"], age=20), "runs from age 30"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)  # fmt: skip
def test_what_makes_no_sense_is_refused_by_name(one, words):
    assert words in price([one], euro_market() if one.index == EURIBOR else market()).failures["T"]

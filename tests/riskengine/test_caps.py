from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from riskengine import Fixings, Quotes, calibrate, price
from riskengine.dates.indices import INDICES
from riskengine.formulas.options import bachelier
from riskengine.market.keys import QuoteKey
from riskengine.market.stripping import Caps, strip
from riskengine.risk import attribute, sensitivities
from tests.support.bumping import bumped, prices_of, worst_error
from tests.support.markets import (
    DAY,
    EURIBOR,
    FIXINGS,
    business_days,
    cap_quotes,
    euribor_quotes,
    forward_and_annuity,
    market,
    priced,
    swap_quotes,
    trade,
    wavy_fixings,
)  # fmt: skip
from tests.support.oracle import Oracle

STRIKES = ("2%", "ATM", "3%", "5%")
EURO_FIXINGS = Fixings.of({day: rate - 0.012 for day, rate in wavy_fixings(index=INDICES[EURIBOR]).items()})
MARKETS = {
    "USD-SOFR": (swap_quotes() | cap_quotes(STRIKES), FIXINGS),
    EURIBOR: (euribor_quotes() | cap_quotes(STRIKES, EURIBOR), EURO_FIXINGS),
}


def market_of(index, day=DAY, **settings):
    return market(day, *MARKETS[index], **settings)


@pytest.mark.parametrize("index", MARKETS)
def test_stripped_caplets_reprice_their_caps(index):
    caplets = market_of(index).caplets
    quoted, fitted = caplets.flat_volatilities()
    assert not caplets.problems
    assert quoted == pytest.approx(caplets.quotes.values, abs=1e-12)
    assert fitted == pytest.approx(quoted, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "volatility", "shift"), [("normal", 0.009, None), ("black", 0.3, 0.0), ("black", 0.15, 0.03)]
)
@pytest.mark.parametrize(("product", "strike"), [("cap", 0.025), ("floor", 0.04)])
def test_term_caps_agree_with_quantlib(kind, volatility, shift, product, strike):
    flat = {
        QuoteKey.parse(f"{EURIBOR}/cap_{kind}/{n}Y/{k}", shift or 0): volatility * (1 - n / 50)
        for n in (2, 5, 9)
        for k in (0.025, 0.04)
    }
    on = calibrate(Quotes.of(DAY, {QuoteKey.parse(key): value for key, value in euribor_quotes().items()} | flat))
    cap = trade(product, index=EURIBOR, strike=strike, maturity="9Y")
    assert priced(cap, on).npv == pytest.approx(Oracle(on.quotes).cap(cap, volatility * (1 - 9 / 50), shift), abs=1e-9)


def test_a_running_term_cap_agrees_with_quantlib():
    on = market(DAY, euribor_quotes() | {f"{EURIBOR}/cap_normal/5Y/ATM": 0.01}, EURO_FIXINGS)
    cap = trade("cap", index=EURIBOR, trade_date=date(2023, 3, 1), strike=0.03)
    assert priced(cap, on).npv == pytest.approx(Oracle(on.quotes, EURO_FIXINGS).cap(cap, 0.01), abs=1e-9)


@pytest.mark.parametrize("booked", [DAY, date(2024, 3, 12)])
def test_overnight_caplets_are_quarterly_with_the_variance_of_a_compounded_rate(booked):
    """QuantLib's coupons, with each variance integrated here."""
    on = market(DAY, swap_quotes() | {"USD-SOFR/cap_normal/3Y/ATM": 0.01})
    cap = trade("cap", trade_date=booked, maturity="2Y", strike=0.048)
    oracle = Oracle(on.quotes, FIXINGS)
    expected = 0.0
    leg = ql.OvernightLeg(
        [1.0], oracle.schedule(cap, "3M"), oracle.index, paymentLag=2, paymentCalendar=oracle.calendar
    )
    for coupon in (ql.as_floating_rate_coupon(each) for each in leg if each.date() > oracle.today):
        start, end = ((day - oracle.today) / 365 for day in (coupon.accrualStartDate(), coupon.accrualEndDate()))
        times = (np.arange(20_000) + 0.5) / 20_000 * end
        variance = 1e-4 * end * np.mean(np.minimum((end - times) / (end - start), 1) ** 2)
        expected += (
            coupon.accrualPeriod()
            * oracle.handle.discount(coupon.date())
            * bachelier(coupon.rate(), 0.048, variance**0.5).price
        )
    assert len(leg) == 8
    assert priced(cap, on).npv == pytest.approx(expected, abs=1e-9)


def test_a_cap_less_a_floor_is_a_swap():
    on = market_of("USD-SOFR")
    cap, floor, swap = (
        priced(trade(product, maturity="3M", strike=0.045), on).npv for product in ("cap", "floor", "swap")
    )
    assert cap - floor == pytest.approx(swap, abs=1e-15)


def test_a_negative_caplet_is_named():
    times = np.array([1.0, 1, 2])
    caps = Caps(
        np.full(2, 0.03), np.array([0, 1, 1]), np.full(3, 0.03), np.ones(3), times, np.stack([times, times + 1])
    )
    _, _, faults = strip(caps, caps.flat(np.array([0.5, 0.15]), np.zeros(2))[0])
    assert list(faults) == [1]
    assert "expiry of 2.00 years, at a strike of 3.000%" in faults[1]
    on = market(quotes=swap_quotes() | cap_quotes() | {"USD-SOFR/cap_normal/3Y/ATM": 0.003})
    assert [problem.subject for problem in on.caplets.problems] == ["USD-SOFR/cap_normal/3Y/ATM"]
    assert len(on.caplets.sources) == 5


def test_caplet_quotes_are_used_as_they_are():
    quotes = {
        f"{EURIBOR}/caplet_normal/{expiry}/6M/3%": value
        for expiry, value in (("6M", 0.007), ("1Y", 0.009), ("3Y", 0.008))
    }
    assert market(quotes=euribor_quotes() | quotes).caplets.surface.values == pytest.approx(
        [0.007, 0.009, 0.008], abs=2e-5
    )


@pytest.mark.parametrize("index", MARKETS)
@pytest.mark.parametrize("measure", ["spot", "terminal"])
def test_simulated_caplets_agree_with_the_formula(index, measure):
    """With a shift so large that the LMM is nearly normal, as the formula is."""
    quotes = {
        key: 0.01 if "cap_" in key else value for key, value in MARKETS[index][0].items() if not key.endswith("%")
    }
    on = market(DAY, quotes, MARKETS[index][1], lmm={"shift": 0.25}, simulation={"paths": 2**15, "measure": measure})
    for terms in (
        {"start": "4Y", "maturity": "6M"},
        {"maturity": "8Y"},
        {"trade_date": date(2024, 3, 12), "maturity": "3Y"},
    ):
        cap = trade("cap", index=index, **terms)
        cap = replace(cap, strike=forward_and_annuity(replace(cap, trade_date=DAY), on)[0])
        assert priced(replace(cap, model="lmm"), on).npv == pytest.approx(priced(cap, on).npv, rel=0.005)


@pytest.mark.parametrize("index", MARKETS)
@pytest.mark.parametrize(
    ("model", "measure", "tolerance"), [("caplets", "spot", 1e-4), ("lmm", "spot", 2e-3), ("lmm", "terminal", 2e-3)]
)
def test_buckets_match_bump_and_recalibrate(index, model, measure, tolerance):
    on = market_of(index, simulation={"paths": 512, "measure": measure})
    floor = trade("floor", index=index, trade_date=date(2024, 3, 12), maturity="4Y", strike=0.036, model=model)
    rows = range(len(on.quotes))
    assert (
        worst_error(sensitivities([floor], on)["T"], on.quotes, rows, bumped(prices_of([floor]), on, rows, 1e-7)[:, 0])
        < tolerance
    )


@pytest.mark.parametrize("index", MARKETS)
def test_value_plus_cash_has_no_jump_through_a_fixing_and_a_payment(index):
    caps = [
        trade("cap", trade_id=m, index=index, trade_date=date(2023, 8, 1), maturity="3Y", strike=0.03, model=m)
        for m in ("caplets", "lmm")
    ]
    markets = [
        market_of(index, day, attribution={"methods": ["waterfall"]})
        for day in business_days(date(2024, 7, 30), date(2024, 8, 8))
    ]
    for before, after in pairwise(markets):
        for methods in attribute(caps, before, after).pnl.values():
            assert abs(methods["waterfall"]["time"]) < 5e-5
    assert priced(caps[0], markets[0]).npv - priced(caps[0], markets[-1]).npv > 0.003


def test_a_cap_with_no_cap_quotes_says_what_to_do():
    assert "set model to lmm" in price([trade("cap")], market()).failures["T"]

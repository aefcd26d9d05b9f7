"""The relatives of caps against the caplet surface, whose own plain caps replicate them."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from riskengine import price
from riskengine.products.catalogue import resolve
from riskengine.risk import attribute, sensitivities
from tests.riskengine.test_exotics import FIXINGS, INDEX, QUOTES, RANGE, euro, value
from tests.support.bumping import buckets, bumped, prices_of, worst_error
from tests.support.markets import DAY, EURIBOR, cap_quotes, market, swap_quotes, trade, volatility_quotes

STRIKES = ("0.5%", "1.5%", "2.5%", "3.5%", "4.5%", "5.5%", "6.5%")
CAPS = cap_quotes(STRIKES, EURIBOR, scale=1.25)  # well above the swaptions, and with a smile
START = date(2028, 8, 7)
END = date(2029, 2, 7)
RELATIVES = {
    "arrears_cap": euro("arrears_cap", strike=0.05),
    "arrears_cap simulated": euro("arrears_cap", strike=0.05, model="lmm"),
    "arrears floor": euro("arrears_cap", strike=-0.02, gearing=-1.0),
    "arrears_swap": euro("arrears_swap"),
    "ratchet_cap": euro("ratchet_cap", strike=None, spread=0.004),
    "sticky_cap": euro("sticky_cap", strike=0.021, spread=0.001),
    "range_accrual": euro("range_accrual", **RANGE),
    "range_accrual by drift": euro("range_accrual", method="drift", **RANGE | {"lower": None}),
}


def with_caps(day=DAY, quotes=QUOTES | CAPS, paths=8192, **settings):
    return market(day, quotes, FIXINGS, simulation={"paths": paths}, **settings)


def plain_options(on, product, strikes, start=START):
    """The values of one plain caplet or floorlet at each of these strikes."""
    terms = {"trade_date": None, "start": start, "maturity": "6M"}
    found = price([euro(product, trade_id=str(n), strike=k, **terms) for n, k in enumerate(strikes)], on)
    return np.array([each.npv for each in found.prices.values()])


@pytest.mark.parametrize("model", ["formula", "lmm"])
@pytest.mark.parametrize(
    ("side", "strike"), [(1, -0.04), (1, 0.01), (1, 0.034), (1, 0.06), (-1, 0.005), (-1, 0.03), (-1, 0.06)]
)
def test_an_arrears_option_is_its_replication_by_plain_ones(side, strike, model):
    on = with_caps(paths=2**15)
    one = euro("arrears_cap", trade_date=None, start=date(2028, 2, 7), maturity="6M", model=model)
    one = replace(one, strike=side * strike, gearing=float(side))
    accrual = (END - START).days / 360
    strikes = strike + side * np.linspace(0, 0.24, 241)
    plain = plain_options(on, "cap" if side > 0 else "floor", strikes)
    replicated = (1 + accrual * strike) * plain[0] + 2 * accrual * np.trapezoid(plain, strikes)
    # Plain options are discounted on ESTR from the period's end, and there is a spread between the curves.
    growth = np.exp(-np.diff(on.curve.log_projection(on.curve.times([START, END])))).item()
    carried = np.divide(*on.curve.discount([START, END])) / growth * (START - date(2028, 2, 7)).days / 360 / accrual
    tolerance = 0.004 if model == "lmm" else 5e-4
    assert value(one, on) == pytest.approx(carried * replicated, rel=tolerance)


def test_an_arrears_cap_far_out_of_the_money_follows_the_cap_smile():
    """The LMM as it stands gives three quarters of the plain cap."""
    arrears = euro("arrears_cap", trade_date=None, start=date(2025, 2, 7), strike=0.06)
    plain = value(replace(arrears, product="cap", start=date(2025, 8, 7)), with_caps())
    assert 1 < value(arrears, with_caps()) / plain < 1.06
    assert value(arrears, with_caps(caps={"calibration": "atm"})) < 0.8 * plain


def test_a_negative_gearing_makes_an_arrears_floor_by_formula_too():
    on = market(DAY, QUOTES, FIXINGS, simulation={"paths": 2**15})
    floor = euro("arrears_cap", strike=-0.03, gearing=-1.0)
    assert value(floor, on) == pytest.approx(value(replace(floor, model="lmm"), on), abs=2e-5)


@pytest.mark.parametrize("gearing", [None, 1.0])
@pytest.mark.parametrize(("lower", "upper"), [(0.02, 0.05), (None, 0.01), (0.06, None)])
def test_a_range_coupon_is_its_replication_by_spreads_of_caplets(lower, upper, gearing):
    """A geared coupon is compared as if it followed each day's rate, which costs the replication some accuracy."""
    on = with_caps(paths=2**15)
    one = euro("range_accrual", trade_date=None, start=START, maturity="6M", type="receiver", strike=None)
    one = replace(one, spread=0.05, gearing=gearing)
    annuity = (END - START).days / 360 * on.curve.discount([END])[0]

    def above(end, start):
        low, high = plain_options(on, "cap", (end - 1e-4, end + 1e-4), start)
        periods = resolve(euro("cap", trade_date=None, start=start, maturity="6M")).caps[0].leg.periods
        paid = (0.05 + (gearing or 0) * end) * (low - high) / 2e-4 + (gearing or 0) * (low + high) / 2
        return annuity * paid / (periods.accruals * on.curve.discount(periods.payments))[0]

    starts = INDEX.term_starts(resolve(one).range_leg.days[0][4::9]).tolist()
    expected = np.mean([above(lower or -0.2, start) - above(upper or 0.3, start) for start in starts])
    never = value(replace(one, lower=0.9), on)
    found = value(replace(one, lower=lower, upper=upper), on) - never
    assert found == pytest.approx(expected, abs=annuity * (6e-4 if gearing else 2e-4))


@pytest.mark.parametrize("strike", [0.02, 0.055])
@pytest.mark.parametrize("product", ["ratchet_cap", "sticky_cap"])
@pytest.mark.parametrize(("index", "length"), [(EURIBOR, "6M"), ("USD-SOFR", "3M")])
def test_the_first_period_of_a_resetting_cap_is_a_plain_caplet(index, length, product, strike):
    sofr = swap_quotes() | volatility_quotes((0,)) | cap_quotes(STRIKES, scale=1.25)
    on = with_caps() if index == EURIBOR else market(quotes=sofr)
    one = trade(product, index=index, trade_date=None, start=START, maturity=length, strike=strike)
    assert value(one, on) == pytest.approx(value(replace(one, product="cap"), on), rel=0.005)


@pytest.mark.parametrize("name", RELATIVES)
def test_atm_and_a_date_without_caps_keep_the_lmm_as_it_stands(name):
    one = RELATIVES[name]
    without = value(one, with_caps(quotes=QUOTES, paths=512))
    assert value(one, with_caps(paths=512, caps={"calibration": "atm"})) == without
    assert abs(value(one, with_caps(paths=512)) - without) > 1e-4


@pytest.mark.parametrize("name", RELATIVES)
def test_sensitivities_match_bump_and_recalibrate(name):
    on = with_caps(paths=512, sensitivities={"measures": ["delta", "vega"]})
    one = replace(RELATIVES[name], trade_date=date(2023, 11, 15))
    risk = sensitivities([one], on)["T"]
    sizes = np.abs(buckets(risk, on.quotes))
    edges = np.cumsum([0, len(on.quotes.curve), len(on.quotes.swaptions), len(on.quotes.caps)])
    rows = np.concatenate([a + np.argsort(-sizes[a:b])[:3] for a, b in pairwise(edges)])
    assert worst_error(risk, on.quotes, rows, bumped(prices_of([one]), on, rows, 1e-7)[:, 0]) < 2e-3


@pytest.mark.parametrize(
    ("one", "strikes"),
    [
        (euro("arrears_cap", strike=0.055), ["5.5%"]),
        (euro("ratchet_cap", strike=0.05, spread=0.018, start="2Y"), ["4.5%", "5.5%"]),
        (euro("sticky_cap", strike=0.015, spread=0.0, start="2Y"), ["1.5%"]),
    ],
    ids=["arrears", "ratchet", "sticky"],
)
def test_the_vega_to_caps_is_at_the_trades_own_strikes(one, strikes):
    vega = sensitivities([one], with_caps(paths=1024, sensitivities={"measures": ["vega"]}))["T"].vega
    sizes = {quote: abs(size) for quote, size in vega.items() if "cap_" in quote}
    assert sum(size for quote, size in sizes.items() if quote.split("/")[-1] in strikes) > 0.9 * sum(sizes.values())


@pytest.mark.parametrize("name", ["arrears_cap simulated", "sticky_cap", "range_accrual"])
def test_a_move_of_the_cap_quotes_alone_is_explained(name):
    settings = {"paths": 1024, "attribution": {"methods": ["waterfall", "taylor"]}}
    before = with_caps(**settings)
    after = with_caps(date(2024, 8, 6), QUOTES | cap_quotes(STRIKES, EURIBOR, scale=1.27), **settings)
    pnl = attribute([RELATIVES[name]], before, after).pnl["T"]
    assert sum(pnl["waterfall"].values()) == pytest.approx(
        value(RELATIVES[name], after) - value(RELATIVES[name], before)
    )
    moved = sum(pnl["waterfall"].get(group, 0) for group in ("volatility", "smile"))
    assert abs(pnl["taylor"]["unexplained"]) < 0.05 * abs(moved)


def test_a_smile_model_has_no_vega_to_caps_that_it_does_not_use():
    quotes = QUOTES | volatility_quotes(index=EURIBOR) | CAPS
    on = with_caps(quotes=quotes, paths=512, sensitivities={"measures": ["vega"]})
    vega = sensitivities([euro("arrears_cap", model="shifted_lmm")], on)["T"].vega
    assert vega
    assert not [quote for quote in vega if "cap_" in quote]


def test_a_floor_below_the_shift_is_refused():
    floor = euro("arrears_cap", strike=0.028, gearing=-1.0)
    assert "Raise lmm.shift" in price([floor], with_caps()).failures["T"]
    assert value(floor, with_caps(lmm={"shift": 0.08})) > 0


@pytest.mark.parametrize("middle", [0.01, 0.05, 0.06])
def test_a_quoted_strike_is_no_point_mass_for_a_narrow_range(middle):
    on = with_caps(quotes=QUOTES | cap_quotes(("1%", "2%", "3%", "4%", "5%", "6%"), index=INDEX.name))
    one = euro("range_accrual", maturity="8Y", type="receiver", strike=None, spread=0.05, lower=0.9)
    narrow, wide = (
        value(replace(one, lower=middle - half, upper=middle + half), on) - value(one, on) for half in (5e-4, 25e-4)
    )
    assert narrow == pytest.approx(wide / 5, rel=0.15)

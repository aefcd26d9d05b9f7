"""Options on swaps that start well after their expiry."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from riskengine import price
from riskengine.calibration import Market
from riskengine.formulas.options import bachelier
from riskengine.formulas.sabr import sabr_normal_volatility
from riskengine.pricing.catalogue import simulated_until
from riskengine.pricing.european import EuropeanPricer
from riskengine.products.catalogue import resolve
from riskengine.risk import attribute, sensitivities
from tests.support.bumping import buckets, bumped, prices_of, worst_error
from tests.support.markets import (
    DAY,
    EURIBOR,
    EXPIRIES,
    OFFSETS,
    SOFR,
    TENORS,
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


def mid_curve(expiry="1Y", start="2Y", maturity="5Y", **terms):
    return trade("swaption", expiry=expiry, start=start, maturity=maturity, **terms)


def value(one, on):
    return priced(one, on).npv


def steep_market():
    day = date(2025, 3, 4)
    quotes = {f"USD-SOFR/swap/{tenor}Y": 0.04 for tenor in (1, 2, 5, 10, 30)}
    by_tenor = {"1Y": 0.004, "2Y": 0.0055, "5Y": 0.008, "10Y": 0.009}
    return market(day, quotes | {volatility_id(e, t): v for e in ("1Y", "2Y", "5Y") for t, v in by_tenor.items()})


def test_a_mid_curve_is_worth_at_least_the_long_option_less_the_short():
    on = steep_market()
    long, short = (value(mid_curve("1Y", None, tenor, trade_date=on.day), on) for tenor in ("2Y", "1Y"))
    assert 1e4 * (long - short) == pytest.approx(25.3, abs=0.05)
    assert long - short < value(mid_curve("1Y", "1Y", "1Y", trade_date=on.day), on) < 1.1 * (long - short)


def rough_market(generator):
    """Each smile has a level, a skew and a curvature that owe nothing to its neighbours'."""
    quotes = swap_quotes(generator.uniform(0.01, 0.06), generator.uniform(-0.01, 0.01))
    for expiry in EXPIRIES:
        for tenor in TENORS:
            alpha, rho, nu = generator.uniform([0.007, -0.5, 0.05], [0.011, 0.5, 0.6])
            smile = sabr_normal_volatility(0.0, 1e-4 * np.array(OFFSETS), years(expiry), alpha, 0.0, rho, nu)
            quotes |= {volatility_id(expiry, tenor, o): v for o, v in zip(OFFSETS, smile.tolist(), strict=True)}
    return market(quotes=quotes)


@pytest.mark.parametrize("seed", range(4))
def test_mid_curves_keep_their_floor_and_their_parity(seed):
    generator = np.random.default_rng(seed)
    on = rough_market(generator)
    for _ in range(25):
        expiry = str(generator.choice(["1M", "6M", "1Y", "3Y", "10Y"]))
        gap, tenor = generator.integers(1, 11, 2).tolist()
        whole = mid_curve(expiry, None, f"{gap + tenor}Y")
        dates = resolve(whole).floating.periods.starts.tolist()
        roll = resolve(whole).life.roll
        own = replace(whole, start=dates[gap], maturity=resolve(whole).floating.periods.ends[-1].item(), roll=roll)
        strike = forward_and_annuity(own, on)[0] + generator.uniform(-0.03, 0.03)
        three = own, whole, replace(whole, maturity=f"{gap}Y")
        payers, receivers = (
            [value(replace(one, strike=strike, type=side), on) for one in three] for side in ("payer", "receiver")
        )
        for found, long, short in (payers, receivers):
            assert found >= max(long - short, 0) - 1e-12
        swap = replace(own, product="swap", expiry=None, strike=strike)
        assert payers[0] - receivers[0] == pytest.approx(value(swap, on), abs=1e-12)


@pytest.mark.parametrize("terms", [("1Y", "5Y", "5Y"), ("2Y", "10Y", "2Y"), ("5Y", "5Y", "5Y")])
def test_the_formula_gives_the_simulated_price_from_the_simulated_swaptions(terms):
    """On a cube that holds the LMM's own volatilities, only the correlation is left to differ."""
    fitted = market(quotes=swap_quotes() | volatility_quotes((0,)))
    expiry, gap, tenor = terms
    one = mid_curve(*terms)
    one = replace(one, strike=forward_and_annuity(one, fitted)[0])
    pricer = EuropeanPricer([resolve(one).option], DAY)
    paths = market(quotes=swap_quotes() | volatility_quotes((0,)), simulation={"paths": 2**15})
    deviations = []
    for length in (f"{years(gap) + years(tenor):.0f}Y", gap):
        spot = mid_curve(expiry, None, length, model="lmm")
        forward, _ = forward_and_annuity(spot, paths)
        deviations.append(value(replace(spot, strike=forward), paths))
    (correlation,) = pricer._mid_curves._correlations.on(fitted)
    long, short = deviations
    expected = np.sqrt(long**2 + short**2 - 2 * correlation * long * short)
    assert value(replace(one, model="lmm"), paths) == pytest.approx(expected, rel=0.01)
    assert expected > 1.02 * (long - short)


def test_the_value_is_the_formula_on_the_cubes_two_volatilities():
    on = market()
    one = mid_curve("1Y", "5Y", "5Y")
    forward, annuity = forward_and_annuity(one, on)
    pricer = EuropeanPricer([resolve(one).option], DAY)
    (correlation,) = pricer._mid_curves._correlations.on(on)
    spots = [forward_and_annuity(mid_curve("1Y", None, tenor), on) for tenor in ("10Y", "5Y")]
    rates, annuities = np.transpose(spots)

    def volatility(strikes):
        long, short = (
            annuities / annuity * on.cube.volatility(pricer.times.repeat(2), np.array([10, 5]), rates, strikes)
        )
        return np.sqrt(long**2 + short**2 - 2 * correlation * long * short)

    at_money = on.cube.volatility(pricer.times.repeat(2), np.array([10, 5]), rates, rates)
    strike = forward + 1.5 * volatility(rates)
    expected = annuity * bachelier(forward, strike, volatility(rates + 1.5 * at_money) * np.sqrt(pricer.times[0])).price
    assert value(replace(one, strike=strike), on) == pytest.approx(expected, rel=1e-6)


def test_the_value_has_no_jump_as_the_gap_shrinks():
    """The swap stays, and the expiry moves towards it. Scaled by the root of the time, the price is a volatility."""
    on = steep_market()
    start = date(2027, 3, 8)
    one = mid_curve(None, start, "2Y", trade_date=on.day)
    forward, annuity = forward_and_annuity(replace(one, product="swap"), on)
    expiries = SOFR.calendar.between(start - timedelta(days=100), start)
    prices = np.array([value(replace(one, expiry=day, strike=forward), on) for day in expiries.tolist()])
    volatilities = 1e4 * prices / annuity * np.sqrt(2 * np.pi / on.curve.times(expiries))
    assert volatilities[-5:] == pytest.approx(55)
    assert volatilities[0] > 58
    assert np.abs(np.diff(volatilities))[-30:].max() < 0.3
    assert np.abs(np.diff(volatilities)).max() < 1  # a month of tenor, which is the cube's own step


def test_a_months_notice_needs_no_lmm(monkeypatch):
    monkeypatch.setattr(Market, "lmm", property(lambda self: pytest.fail("the LMM was calibrated")))
    one = mid_curve(start="1M")
    assert simulated_until(resolve(one)) == date.min < simulated_until(resolve(mid_curve(start="2M")))
    assert sensitivities([one], market())["T"].vega


CASES = {
    "a year's gap": mid_curve(start="1Y", strike=0.045),
    "three weeks": mid_curve(start="3W", type="receiver"),
    "two months": mid_curve(start="2M", maturity="1Y"),
    "a straddle": mid_curve("6M", "5Y", type="straddle", settlement="cash"),
    "the par yield": mid_curve(settlement="cash_par_yield", strike=0.03, type="receiver"),
    "own terms": mid_curve(start="18M", fixed_frequency="6M", fixed_day_count="30/360", spread=0.004, gearing=1.3),
    "a term rate": mid_curve(index=EURIBOR, start="15M", strike=0.035),
}


@pytest.mark.parametrize("name", CASES)
def test_sensitivities_match_bump_and_recalibrate(name):
    one = CASES[name]
    on = (
        market(quotes=euribor_quotes() | volatility_quotes(index=EURIBOR), sabr={"beta": 0.5})
        if "rate" in name
        else market()
    )
    risk = sensitivities([one], on)["T"]
    rates = len(on.quotes.curve)
    sizes = np.abs(buckets(risk, on.quotes))
    rows = [*np.argsort(-sizes[:rates])[:3], *(rates + np.argsort(-sizes[rates:])[[0, 1, 4, 12]])]
    assert worst_error(risk, on.quotes, rows, bumped(prices_of([one]), on, rows)[:, 0]) < 1e-5


def test_one_pricer_takes_ordinary_options_and_mid_curves_together():
    on = market()
    claims = [
        resolve(one).option
        for one in (mid_curve(), mid_curve(start=None), *map(CASES.get, ("three weeks", "own terms")))
    ]
    together = EuropeanPricer(claims, DAY)
    jacobian = together.jacobian_on(on, map)
    for row, claim in enumerate(claims):
        alone = EuropeanPricer([claim], DAY)
        assert together.value_on(on, map).values[row] == pytest.approx(alone.value_on(on, map).values[0], abs=1e-15)
        own = alone.jacobian_on(on, map)
        assert jacobian.curve[row] == pytest.approx(own.curve[0], abs=1e-8)
        assert jacobian.volatilities.toarray()[row] == pytest.approx(own.volatilities.toarray()[0], abs=1e-8)


def test_a_par_yield_amount_is_discounted_over_the_gap():
    """On a flat curve the par yield is the curve's own, so both kinds of cash settlement pay the same."""
    on = market(quotes=swap_quotes(slope=0) | volatility_quotes())
    for one in (mid_curve(start="5Y"), mid_curve(DAY, "5Y", strike=0.03)):
        par_yield, cash = (value(replace(one, settlement=kind), on) for kind in ("cash_par_yield", "cash"))
        assert par_yield == pytest.approx(cash, rel=1e-3)


@pytest.mark.parametrize("settlement", ["physical", "cash_par_yield"])
def test_a_mid_curve_passes_its_expiry_with_no_jump(settlement):
    one = mid_curve(date(2024, 8, 7), strike=0.03, settlement=settlement)
    markets = [market(DAY + timedelta(days=n)) for n in range(1, 5)]
    for place in range(1, 4):
        result = attribute([one], markets[place - 1], markets[place], markets[: place - 1])
        assert not result.failures
        assert max(abs(sum(parts.values())) for parts in result.pnl["T"].values()) < 5e-5
    assert price([one], markets[1]).prices["T"].npv > 0.03

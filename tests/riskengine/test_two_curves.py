from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from riskengine import EngineError, Fixings, Quotes, calibrate, price
from riskengine.dates.calendar import as_dates
from riskengine.dates.day_counts import year_fractions
from riskengine.dates.indices import INDICES
from riskengine.hedging.simulated import Experiment
from riskengine.hedging.snapshot import Snapshot
from riskengine.hedging.terms import Backtest
from riskengine.risk import attribute, sensitivities
from tests.support.bumping import bumped, prices_of, unmatched, with_exercise_held, worst_error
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
    wavy_fixings,
)  # fmt: skip
from tests.support.oracle import Oracle, ql_date

THREE = "EUR-EURIBOR-3M"
FIXINGS = Fixings.of({day: rate - 0.012 for day, rate in wavy_fixings(index=INDICES[EURIBOR]).items()})
BASIS = {f"{THREE}/basis/{n}Y/{EURIBOR}": 0.0012 - 5e-5 * n for n in (1, 2, 5, 10, 30)} | {f"{THREE}/deposit/3M": 0.039}


@pytest.mark.parametrize("interpolation", ["log_linear", "log_cubic"])
@pytest.mark.parametrize(("index", "level"), [(EURIBOR, 0.03), (EURIBOR, -0.015), (THREE, 0.03)])
@pytest.mark.parametrize(
    "terms",
    [
        {"trade_date": date(2023, 2, 1)},
        {"trade_date": date(2024, 8, 2)},
        {"start": date(2026, 3, 31), "maturity": date(2040, 11, 15)},
    ],
)
def test_swaps_agree_with_quantlib(index, level, terms, interpolation):
    quotes = Quotes.of(DAY, euribor_quotes(level) | (BASIS if index == THREE else {}), index)
    on = market(fixings=FIXINGS, curve={"interpolation": interpolation})
    swap = trade(index=index, **terms)
    on = calibrate(quotes, on.history, on.settings)
    oracle = Oracle(quotes, FIXINGS, smooth=interpolation == "log_cubic")
    tolerance = 0.001 * abs(oracle.swap(swap).fixedLegBPS())
    assert priced(swap, on).npv == pytest.approx(oracle.swap_value(swap), abs=tolerance)


@pytest.mark.parametrize(("name", "theirs"), [("30/360", ql.Thirty360.BondBasis), ("30E/360", ql.Thirty360.European)])
def test_thirty_day_months(name, theirs):
    days = [date(2024, 1, 30), date(2024, 1, 31), date(2024, 2, 29), date(2024, 3, 15), date(2025, 3, 31)]
    pairs = [(a, b) for a in days for b in days if a < b]
    expected = [ql.Thirty360(theirs).yearFraction(ql_date(a), ql_date(b)) for a, b in pairs]
    assert year_fractions(name, *(as_dates(list(side)) for side in zip(*pairs, strict=True))) == pytest.approx(expected)


def test_zero_rates_discount_factors_and_futures():
    quotes = {"USD-SOFR/zero/6M": 0.05, "USD-SOFR/discount/2027-08-05/0D": 0.88, "USD-SOFR/future/2025-03-19/3M": 0.045}
    curve = market(quotes=quotes).curve
    half_year, three_years, march, june = curve.discount(
        [date(2025, 2, 5), date(2027, 8, 5), date(2025, 3, 19), date(2025, 6, 18)]
    )
    assert (half_year, three_years, (march / june - 1) * 360 / 91) == pytest.approx(
        (np.exp(-0.05 * 184 / 365), 0.88, 0.045)
    )


def test_gamma_is_the_same_whether_rates_or_discount_factors_are_quoted():
    by_rate = market(quotes={f"USD-SOFR/zero/{n}Y": 0.04 for n in (1, 3, 10)})
    factors = dict(
        zip((f"USD-SOFR/discount/{n}Y" for n in (1, 3, 10)), np.exp(by_rate.curve.log_discounts), strict=True)
    )
    first, second = (sensitivities([trade()], on)["T"] for on in (by_rate, market(quotes=factors)))
    assert (first.gamma, first.theta) == pytest.approx((second.gamma, second.theta), rel=1e-3)


@pytest.mark.parametrize("interpolation", ["log_linear", "log_cubic"])
def test_deltas_reach_every_curve(interpolation):
    values = euribor_quotes() | BASIS | {k: v for k, v in volatility_quotes((0,), index=THREE).items() if "/2Y/" in k}
    settings = market(curve={"interpolation": interpolation}, simulation={"paths": 512, "training_paths": 512}).settings
    on = unmatched(calibrate(Quotes.of(DAY, values, THREE), market(fixings=FIXINGS).history, settings))
    swap = trade(index=THREE, trade_date=date(2023, 2, 1), strike=0.02)
    option = trade("swaption", index=THREE, expiry="2Y")
    bermudan = replace(option, product="bermudan")
    rows = range(len(on.quotes.curve))
    for one, value in (
        (swap, prices_of([swap])),
        (option, prices_of([option])),
        (bermudan, with_exercise_held(bermudan, on)),
    ):
        risk = sensitivities([one], on)["T"]
        assert worst_error(risk, on.quotes, rows, bumped(value, on, rows).ravel()) < 5e-4
        assert {quote.split("/")[0] for quote in risk.delta} == {"EUR-ESTR", EURIBOR, THREE}


@pytest.mark.parametrize("level", [0.03, -0.012])
def test_options_on_a_term_rate(level):
    on = market(
        DAY, euribor_quotes(level) | volatility_quotes((0,), scale=0.6, index=EURIBOR), simulation={"paths": 2**15}
    )
    option = trade("swaption", index=EURIBOR, expiry="2Y")
    option = replace(option, strike=forward_and_annuity(option, on)[0])
    formula = priced(option, on).npv
    volatility = on.quotes.values[list(map(str, on.quotes.keys)).index(f"{EURIBOR}/swaption_normal/2Y/5Y/ATM")]
    assert formula == pytest.approx(Oracle(on.quotes).swaption(option, volatility).NPV(), rel=1e-7)
    assert priced(replace(option, model="lmm"), on).npv == pytest.approx(formula, rel=0.01)
    assert 1.05 * formula < priced(replace(option, product="bermudan"), on).npv < 1.5 * formula
    backtest = Backtest(
        name="a",
        index=EURIBOR,
        expiry="2Y",
        tenor="5Y",
        type="receiver",
        strategies=["none", "black", "lmm", "lmm_exact"],
        paths=1024,
    )
    outcome = Experiment.on(
        Snapshot(on.quotes.index, on.curve, on.cube, on.lmm.model), backtest, 50, on.settings.simulation
    ).run(range(4))
    assert outcome.samples["lmm"].option_value[0, 0] == pytest.approx(
        formula / on.curve.discount([date(2026, 8, 5)])[0], rel=0.01
    )
    assert (
        max(outcome.results[name][0].std() for name in backtest.strategies[1:])
        < 0.12 * outcome.results["none"][0].std()
    )


def test_a_term_fixing_is_needed_from_the_next_day_and_has_its_own_factor():
    swap = trade(index=EURIBOR)
    monday = market(DAY, euribor_quotes(), FIXINGS)
    tuesday = market(date(2024, 8, 6), euribor_quotes(), FIXINGS)
    assert not price([swap], market(DAY, euribor_quotes(), Fixings())).failures
    assert (
        "fixing of 2024-08-05 is missing"
        in price([swap], market(tuesday.day, euribor_quotes(), Fixings())).failures["T"]
    )
    surprise = FIXINGS.rates[FIXINGS.days == np.datetime64(DAY)][0] - 0.0405
    pnl = attribute([swap], monday, tuesday).pnl["T"]["waterfall"]
    assert pnl["fixings"] == pytest.approx(surprise * 184 / 360 * 0.98, rel=0.01)
    assert abs(pnl["time"]) < 3e-5


def test_a_basis_needs_its_other_curve():
    with pytest.raises(EngineError, match=f"needs the curve of {EURIBOR}"):
        _ = calibrate(Quotes.of(DAY, BASIS | swap_quotes(index="EUR-ESTR"))).curve

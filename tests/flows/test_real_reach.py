"""Extrapolation and the VaR near an exercise, on real quotes. They print the figures that docs/risk.md gives."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from flows.daily.calibrating import markets_of
from flows.daily.plan import Plan
from riskengine import MarketSet, calibrate
from riskengine.pricing.book import Book
from riskengine.pricing.reach import beyond_quotes
from riskengine.products.catalogue import resolve
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import SECOND_ORDER, greeks
from riskengine.risk.scenarios import historical_scenarios
from storage.project import load_project
from tests.support.markets import forward_and_annuity, priced, trade
from tests.support.projects import needs_real_data, real_project

pytestmark = [needs_real_data, pytest.mark.year]
# A product, its tenor, and its strike less the forward.
OPTIONS = [
    *(("bermudan", "10Y", offset) for offset in (0, 0.0075, 0.015)),
    *(("bermudan", "5Y", offset) for offset in (0.005, 0.008)),
    *(("bermudan", "2Y", offset) for offset in (0, 0.003)),
    *(
        (product, tenor, offset)
        for product, tenor in (("bermudan", "1Y"), ("swaption", "10Y"))
        for offset in (0, -0.0025)
    ),
]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return Plan.of(load_project(real_project(tmp_path_factory.mktemp("reach"), "[var]")))


def receiver(product, on, offset=0.0, **terms):
    one = trade(product, trade_date=on.day, type="receiver", model="lmm", **terms)
    return replace(one, strike=forward_and_annuity(one, on)[0] + offset)


def test_the_bermudans_that_pass_depend_less_on_the_missing_expiries(plan):
    errors = {False: [], True: []}
    for day in (date(2024, 2, 27), date(2024, 8, 5), date(2024, 11, 26)):
        (whole,) = markets_of(plan.inputs(day, {}).groups[0].markets, plan.settings)
        kept = np.array([key.expiry_years(day) <= 10 for key in whole.quotes.keys])
        short = calibrate(whole.quotes.where(kept), whole.history, whole.settings)
        for expiry, tenor in (("1Y", "19Y"), ("5Y", "15Y"), ("10Y", "10Y"), ("1Y", "29Y"), ("10Y", "20Y")):
            one = receiver("bermudan", whole, expiry=expiry, maturity=tenor)
            is_named = bool(beyond_quotes(Book([resolve(one)], day, {}), MarketSet.of(short)))
            errors[is_named].append(priced(one, short).npv / priced(one, whole).npv - 1)
    for is_named, each in errors.items():
        print(f"{'named' if is_named else 'passed'}: {min(each):.1%} to {max(each):.1%}")
    assert np.abs(errors[False]).max() < 0.02
    assert np.abs(errors[False]).mean() < np.abs(errors[True]).mean()


def test_the_var_by_sensitivities_is_sound_only_far_from_an_exercise(plan):
    """Of the 250 scenarios, those that the sensitivities put near either tail are revalued."""
    worst = dict.fromkeys((3, 7, 14, 21, 31, 62, 92), 0.0)
    for day in (date(2024, 5, 14), date(2024, 11, 12)):
        inputs = plan.inputs(day, {}).groups[0]
        markets = markets_of(inputs.markets, plan.settings)
        (on,) = markets
        scenarios = historical_scenarios(markets, inputs.past.days, markets.gathered(inputs.past.values))
        bumps = Bumps(markets)
        for (product, tenor, offset), days in ((option, days) for option in OPTIONS for days in worst):
            book = Book([resolve(receiver(product, on, offset, expiry=day + timedelta(days), maturity=tenor))], day, {})
            numbers = greeks(book, bumps, ("delta", "vega", *SECOND_ORDER))
            (predicted,) = scenarios.predicted(numbers)
            (linear,) = numbers.buckets @ np.nan_to_num(scenarios.moves).T
            tails = {n for each in (predicted, -predicted, linear, -linear) for n in np.argsort(each)[:7].tolist()}
            full = np.array([book.portfolio.value(scenarios.shifted(n)).values[0] for n in tails])
            for side in (1, -1):
                if (loss := -np.sort(side * (full - numbers.values.values[0]))[2]) > 1e-6:
                    worst[days] = max(worst[days], abs(-np.sort(side * predicted)[2] / loss - 1))
    print({days: f"{error:.0%}" for days, error in worst.items()})
    assert max(worst[62], worst[92]) < 0.1 < worst[14]

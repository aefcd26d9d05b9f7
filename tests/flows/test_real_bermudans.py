"""Bermudans on real USD-SOFR quotes. These print the figures that docs/validation.md gives."""

from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
import pytest

from flows.daily.plan import Plan
from riskengine import price
from riskengine.risk import sensitivities
from storage.project import load_project
from tests.flows.test_real_data import CONFIG, real_market
from tests.support.gaussian import europeans_of, gaussian_price
from tests.support.markets import forward_and_annuity, priced, trade
from tests.support.projects import needs_real_data

pytestmark = needs_real_data
DAY = date(2024, 8, 5)
SEEDS = range(1, 9)
SWEPT = {
    "at the money only": [date(2021, 6, 15), date(2022, 6, 15), date(2023, 3, 15)],
    "full smiles": [date(2024, 1, 24), DAY, date(2024, 11, 15)],
}


@pytest.fixture(scope="module")
def plan():
    return Plan.of(load_project(CONFIG))


def bermudan(on, expiry, maturity, kind, offset=0):
    """It is worth its basis points, and is struck so many of them from the money."""
    terms = {"expiry": expiry, "maturity": maturity, "type": kind, "trade_date": on.day, "notional": 1e4}
    option = trade("swaption", trade_id=f"{expiry} {maturity} {kind} {offset}", **terms)
    return replace(option, product="bermudan", strike=forward_and_annuity(option, on)[0] + offset / 1e4)


def test_a_far_receiver_with_quotes_at_the_money_only(plan):
    day = date(2023, 3, 15)
    option = bermudan(real_market(plan, day), "10Y", "10Y", "receiver", -200)
    matched, plain = (priced(option, real_market(plan, day, bermudan={"calibration": to})) for to in ("strike", "atm"))
    assert (plain.npv, plain.best_coterminal) == pytest.approx((144, 190), abs=2)
    assert 200 < matched.npv < gaussian_price(option, real_market(plan, day), 0.02)


@pytest.mark.year
@pytest.mark.parametrize("quotes", SWEPT)
def test_no_bermudan_is_below_its_best_european(plan, quotes):
    grid = ("3M", "1Y", "5Y", "10Y", "20Y"), ("2Y", "5Y", "10Y", "20Y"), ("payer", "receiver"), range(-300, 301, 100)
    found = []
    for day in SWEPT[quotes]:
        on = real_market(plan, day)
        options = [bermudan(on, *terms) for terms in product(*grid)]
        found += [priced(option, on) for option in options]
        for option in options:
            european = europeans_of(option)[0]
            single = replace(european, product="bermudan", exercise_dates=(european.expiry,))
            assert priced(single, on).npv == pytest.approx(priced(european, on).npv, rel=1e-9)
    premiums = np.array([each.npv - each.best_coterminal for each in found])
    print(f"{quotes}: {(premiums < 1e-9).sum()} of {len(found)} Bermudans are at their best co-terminal")
    assert premiums.min() > -1e-9
    assert (premiums < 1e-9).mean() < 0.05


@pytest.mark.year
def test_the_books_bermudans_deviate_a_third_as_much(plan):
    """With `atm`, the pricer is the one that has no control variates."""
    trades = [contract.trade for contract in plan.book.contracts if contract.trade.product == "bermudan"]
    notionals = np.array([each.notional for each in trades])
    medians = {}
    for to in ("strike", "atm"):
        markets = (real_market(plan, DAY, bermudan={"calibration": to}, simulation={"seed": seed}) for seed in SEEDS)
        risks = [sensitivities(trades, on).values() for on in markets]
        prices, thetas, gammas = np.transpose([[(r.npv, r.theta, r.gamma) for r in each] for each in risks], (2, 0, 1))
        spreads = [1e4 * each.std(axis=0, ddof=1) / notionals for each in (prices, thetas)]
        spreads.append(gammas.std(axis=0, ddof=1) / np.abs(gammas.mean(axis=0)))
        medians[to] = np.median(spreads, axis=1)
        print(f"{to}: price and theta in bp, gamma as a share: median {medians[to]}, worst {np.max(spreads, axis=1)}")
    assert medians["strike"][0] <= medians["atm"][0] / 3


@pytest.mark.year
@pytest.mark.parametrize("kind", ["payer", "receiver"])
@pytest.mark.parametrize(("maturity", "tolerance"), [("9Y", 0.02), ("29Y", 0.05)])
def test_revaluing_for_a_basis_point_gives_the_delta(plan, kind, maturity, tolerance):
    errors = []
    for seed in SEEDS:
        on = real_market(plan, DAY, simulation={"seed": seed})
        option = bermudan(on, "1Y", maturity, kind)
        risk = sensitivities([option], on)[option.trade_id]
        move = 1e-4 * (np.arange(len(on.quotes)) < len(on.quotes.curve))
        change = price([option], on.moved(on.quotes.moved(move))).prices[option.trade_id].npv - risk.npv
        errors.append(change / sum(risk.delta.values()) - 1)
    print(f"1Y into {maturity} {kind}: at worst {np.abs(errors).max():.1%} from the adjoint")
    assert np.abs(errors).max() < tolerance

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from riskengine import calibrate, price
from riskengine.diagnostics.checks import CHECKS, WARNINGS
from riskengine.formulas.options import black, implied_black_volatility, implied_normal_volatility
from riskengine.formulas.sabr import sabr_black_volatility
from riskengine.lmm.model import LiborModel
from riskengine.lmm.shapes import abcd
from riskengine.lmm.swaptions import Swaptions
from riskengine.market_set import MarketSet
from riskengine.pricing.book import open_books
from riskengine.risk import attribute, sensitivities
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import greeks
from riskengine.risk.shared_out import shared_out_warnings
from riskengine.settings import SMILE_MODELS, SimulationSettings
from riskengine.simulation.engine import Simulation
from riskengine.simulation.layout import Layout, Steps
from riskengine.smile.mixture import Mixture
from riskengine.smile.sabr_lmm import SabrLmm
from riskengine.smile.simulated import swaption_prices
from tests.support.bumping import buckets
from tests.support.markets import (
    DAY,
    EURIBOR,
    REFERENCE,
    cap_quotes,
    euribor_quotes,
    forward_and_annuity,
    market,
    priced,
    swap_quotes,
    trade,
    volatility_quotes,
)  # fmt: skip

CASES = pd.read_csv(REFERENCE / "computed_sabr_lmm_parameters.csv").set_index("case")
MANY = SimulationSettings(paths=2**17)


def reference_model(decay=0.05, count=10, cells=2000):
    times = np.linspace(0, 10, cells + 1)
    years = np.arange(count)
    left = np.maximum(years - (times[1:, None] + times[:-1, None]) / 2, 0)
    gaps = np.abs(years[:, None] - years)
    rates, levels = (np.linalg.cholesky(np.exp(-each * gaps)) for each in (0.1, decay + 1e-12))
    base = LiborModel(0.0, np.full(count, 0.05), times, abcd(left, 0.02, 0.6, 0.035, 0) / 0.05**0.5, rates)
    return SabrLmm(base, 0.5, abcd(left, 0, 0.5, 0.2, 0.25), np.full(count, -0.4), levels)


def yearly(first, end, expiry, numeraire=0):
    count = end - first
    return Layout.european(np.arange(first, end + 1.0), np.ones(count), np.full(count, 0.05), expiry)._replace(
        numeraire=numeraire
    )


def swaption(model, expiry, tenor):
    return Swaptions.yearly(model.base.forwards, np.array([expiry]), np.array([tenor]), model.base.shift)


@pytest.mark.parametrize("case", CASES.index)
def test_the_sabr_lmm_tables(case):
    row = CASES.loc[case]
    table = pd.read_csv(REFERENCE / "computed_sabr_lmm_vols.csv").query("case == @case")
    model = reference_model(row.b_y)
    expiry = int(row.expiry)
    tenor = int(row.n)
    strikes = table.K.to_numpy()
    alpha, rho, nu = model.sabr_parameters(swaption(model, expiry, tenor))
    assert np.ravel([alpha, rho, nu]) == pytest.approx([row.Sigma0, row.Phi, row.V], abs=1e-6)
    assert sabr_black_volatility(0.05, strikes, expiry, alpha, 0.5, rho, nu) == pytest.approx(
        table.approximation, abs=1e-6
    )
    sides = np.where(strikes >= 0.05, 1.0, -1.0)
    prices = swaption_prices(model, yearly(expiry, expiry + tenor, expiry), strikes, sides, MANY, 8)
    found = implied_black_volatility(prices.values, 0.05, strikes, expiry, sides)
    errors = prices.std_errors / (black(0.05, strikes, found * expiry**0.5).vega * expiry**0.5)
    assert (np.abs(found - table.mc_vol) / np.hypot(errors, table.mc_se)).max() < 3.5


def models():
    sabr = reference_model(cells=40)
    scales = np.tile([0.75, 1.75], (10, 1))
    mixture = Mixture(sabr.base, np.array([0.75, 0.25]), np.full(2, 0.01), scales)
    return {
        "sabr": sabr,
        "reverting": replace(sabr, kappa=0.5, theta=0.9, vol_of_vols=np.full((40, 10), 0.5), phis=np.full(10, 0.3)),
        "uncertain": replace(mixture, shifts=np.array([0.0, 0.04])),
        "local": replace(mixture, local=True),
    }


def caplet_and_bonds(model, numeraire):
    """In today's units: the caplet that fixes in five years, in its own annuity, and the bonds to years 2 to 10."""
    steps = Steps.through(np.arange(1.0, 10), 9)
    layout = Layout(np.arange(1.0, 11), np.ones(9), np.full(9, 0.05), steps, steps.rows, numeraire)
    total = 0
    for weight, dynamics in model.scenarios(layout, 4):

        def totals(paths, shocks, shift=dynamics.shift):
            def bond(end, row):
                growth = 1 + paths[np.minimum(np.arange(1, 10), row), np.arange(9)] - shift
                return growth[:numeraire].prod(axis=0) / growth[:end].prod(axis=0)

            caplet = np.maximum(paths[5, 4] - shift - 0.05, 0) * bond(5, 5) * 1.05**5
            return np.array([caplet, *(bond(end, end) * 1.05**end for end in range(1, 10))]).sum(axis=1)

        found = Simulation(dynamics, MANY).average(totals)
        total = total + weight * dynamics.numeraire_value * np.stack([found.values, found.std_errors])
    return total


@pytest.mark.parametrize("name", models())
def test_bonds_are_martingales_and_a_caplet_has_one_price(name):
    spot, own, terminal = (caplet_and_bonds(models()[name], numeraire) for numeraire in (0, 5, 9))
    for values, errors in (spot, own, terminal):
        assert (np.abs(values[1:] - 1) < 3 * errors[1:] + 1e-4).all()
        assert values[0] == pytest.approx(own[0, 0], abs=3 * np.hypot(errors[0], own[1, 0]) + 1e-5)
        assert name != "sabr" or values[0] == pytest.approx(87.56e-4, abs=3 * np.hypot(errors[0], 0.08e-4))


@pytest.mark.parametrize(
    ("name", "tenor", "bp"), [("uncertain", 1, 0.1), ("uncertain", 4, 0.7), ("local", 1, 0.4), ("reverting", 4, 2)]
)
def test_formulas_agree_with_simulation(name, tenor, bp):
    model = models()[name]
    offsets = np.array([-0.02, 0, 0.025])
    sides = np.where(offsets >= 0, 1.0, -1.0)
    prices = swaption_prices(model, yearly(5, 5 + tenor, 5), 0.05 + offsets, sides, MANY, 4).values
    expected = model.volatilities(swaption(model, 5, tenor), offsets[None])[0]
    assert implied_normal_volatility(prices, 0.0, offsets, 5, sides) == pytest.approx(expected, abs=bp * 1e-4)


def test_limits_give_the_lmm():
    sabr = reference_model(cells=40)
    strikes = np.array([0.03, 0.05, 0.08])
    sides = np.array([-1.0, 1, 1])
    lmm = Mixture(sabr.base, np.ones(1), np.zeros(1), np.ones((10, 1)))
    expected = swaption_prices(lmm, yearly(5, 10, 5), strikes, sides, MANY, 4).values
    for model in (replace(sabr, beta=1.0, vol_of_vols=0 * sabr.vol_of_vols), replace(lmm, local=True)):
        assert swaption_prices(model, yearly(5, 10, 5), strikes, sides, MANY, 4).values == pytest.approx(
            expected, abs=1.5e-5
        )
    variance = swaption(lmm, 5, 5).variances(sabr.base)
    assert expected == pytest.approx(black(0.05, strikes, np.sqrt(variance), sides).price, rel=0.02)


def test_slight_mean_reversion_is_nearly_none():
    sabr = reference_model(cells=40)
    offsets = np.array([[-0.02, 0, 0.02]])
    plain, slight = (replace(sabr, kappa=k).volatilities(swaption(sabr, 5, 5), offsets) for k in (0.0, 1e-7))
    assert slight == pytest.approx(plain, rel=1e-6)


QUOTES = swap_quotes() | volatility_quotes(nu=0.3)


@pytest.mark.parametrize(
    ("model", "smile"),
    [
        ("sabr_lmm", {}),
        ("lambda_sabr_lmm", {}),
        ("mixture", {"shifts": "each"}),
        ("mixture", {"dynamics": "local_volatility"}),
    ],
)
def test_a_calibrated_model_prices_europeans_within_2_bp_of_the_cube(model, smile):
    on = market(quotes=QUOTES, smile=smile, simulation={"paths": 2**15})
    for strike, kind in ((0.02, "receiver"), (0.038, "payer"), (0.056, "payer")):
        one = trade("swaption", expiry="5Y", strike=strike, type=kind)
        vega = sum(sensitivities([one], on)["T"].vega.values())
        assert priced(replace(one, model=model), on).npv == pytest.approx(priced(one, on).npv, abs=2 * vega)


def long_quotes():
    """The ten-year smiles again at twenty years, where Hagan's formula and frozen weights are far off."""
    return QUOTES | {
        key.replace("normal/10Y/", "normal/20Y/"): size for key, size in QUOTES.items() if "normal/10Y/" in key
    }


@pytest.mark.parametrize("model", ["mixture", "sabr_lmm"])
def test_long_payers_and_receivers_at_the_money_are_within_2_percent_of_the_cube(model):
    on = market(quotes=long_quotes(), simulation={"paths": 2**15})
    for kind in ("payer", "receiver"):
        one = trade("swaption", expiry="20Y", maturity="20Y", type=kind)
        one = replace(one, strike=forward_and_annuity(one, on)[0])
        assert priced(replace(one, model=model), on).npv == pytest.approx(priced(one, on).npv, rel=0.02)
    rows, fitted = on.smile_model(model).quoted_swaptions(on.cube)
    money = on.cube.grid.at_money[rows]
    assert fitted[money] == pytest.approx(on.cube.quoted.volatilities[rows][money], rel=0.005)


def test_the_calibration_follows_the_quotes_smoothly_from_any_start():
    on = market(quotes=QUOTES)
    move = np.pad(np.full(len(on.quotes.volatilities), 0.3e-4), (len(on.quotes.curve), 0))
    fresh = calibrate(on.quotes.moved(move), on.history, on.settings)
    down, middle, up, same = (
        each.smile_model("sabr_lmm").model.base.volatilities[:16, :30]
        for each in (on.nudged(-move), on, on.nudged(move), fresh)
    )
    size = np.linalg.norm(up - down)
    assert np.linalg.norm(up + down - 2 * middle) < 0.05 * size
    assert np.linalg.norm(up - same) < 0.02 * size


def test_shared_out_risk_is_said_of_the_trades_that_have_it():
    on = market(quotes=QUOTES, simulation={"paths": 512})
    trades = [
        trade("swaption", trade_id=str(model), expiry="2Y", model=model) for model in ("lmm", "shifted_lmm", None)
    ]
    ((book, markets),), _ = open_books(trades, MarketSet.of(on), ())
    numbers = greeks(book, Bumps(markets), ["delta"])
    warnings = book.by_id(shared_out_warnings(book, numbers))
    assert list(warnings) == ["shifted_lmm"]
    assert "only each group's total" in warnings["shifted_lmm"]
    assert not shared_out_warnings(book, greeks(book, Bumps(markets), ["theta"]))


def test_the_fitted_shift_is_that_of_shifted_lognormal_quotes():
    on = market()
    quotes = swap_quotes()
    grid = on.cube.grid
    forwards = on.cube.quoted.forwards
    terms = forwards[grid.nodes] + 0.015, grid.strikes(forwards) + 0.015
    times = grid.times[grid.nodes]
    sides = np.where(terms[1] > terms[0], 1.0, -1.0)
    normal = implied_normal_volatility(black(*terms, 0.17 * times**0.5, sides).price, *terms, times, sides)
    quotes |= dict(zip(map(str, grid.keys), normal.tolist(), strict=True))
    assert market(quotes=quotes).smile_model("shifted_lmm").model.shifts == pytest.approx(0.015, abs=0.002)


@pytest.mark.parametrize("model", SMILE_MODELS)
def test_caplet_smiles_serve_where_swaptions_have_none(model):
    quotes = euribor_quotes() | cap_quotes(("ATM", "1.5%", "2.5%", "4.5%", "5.5%"), EURIBOR)
    on = market(quotes=quotes)
    cap = trade("cap", index=EURIBOR, strike=0.045)
    assert priced(replace(cap, model=model), on).npv == pytest.approx(priced(cap, on).npv, rel=0.06)


def test_no_smile_is_refused():
    on = market(quotes=swap_quotes() | volatility_quotes((0,)))
    assert "has no smiles" in price([trade("bermudan", expiry="1Y", model="sabr_lmm")], on).failures["T"]


@pytest.mark.parametrize("model", ["mixture", "sabr_lmm"])
def test_sensitivities_and_attribution(model):
    one = trade("swaption", expiry="2Y", strike=0.045, model=model)
    settings = {"simulation": {"paths": 4096}}
    on = market(quotes=QUOTES, attribution={"methods": ["waterfall", "taylor"]}, **settings)
    risk, formula = (sensitivities([each], on)["T"] for each in (one, replace(one, model=None)))
    rates = slice(len(on.quotes.curve))
    ours = buckets(risk, on.quotes)
    theirs = buckets(formula, on.quotes)
    assert ours[rates] == pytest.approx(theirs[rates], abs=0.12 * np.abs(theirs[rates]).max())
    assert (sum(risk.vega.values()), risk.gamma) == pytest.approx((sum(formula.vega.values()), formula.gamma), rel=0.15)
    moved = swap_quotes(0.0405) | volatility_quotes(nu=0.31, scale=1.01)
    after = market(date(2024, 8, 6), moved, attribution={"methods": ["waterfall", "taylor"]}, **settings)
    pnl = attribute([one], on, after).pnl["T"]
    assert sum(pnl["waterfall"].values()) == pytest.approx(priced(one, after).npv - risk.npv, abs=1e-15)
    assert pnl["waterfall"]["smile"] != 0
    assert abs(pnl["taylor"]["unexplained"]) < 0.03 * sum(pnl["waterfall"].values())


def test_a_bermudan_does_not_jump_as_its_steps_pass():
    one = trade("bermudan", trade_date=date(2023, 8, 7), expiry="3Y", model="sabr_lmm")
    days = (date(2024, 8, 6), date(2024, 8, 7), date(2024, 8, 8))
    prices = [priced(one, market(day, QUOTES, simulation={"paths": 1024})) for day in days]
    assert np.abs(np.diff([each.npv for each in prices])).max() < 0.3 * prices[0].std_error


def test_the_checks():
    on = market(DAY, QUOTES, smile={"models": ["sabr_lmm"]})
    assert not list(CHECKS["density"](on, None))
    for check in ("sabr_simulation", "smile_simulation"):
        assert 0 < max(abs(found.value - found.reference) for found in CHECKS[check](on, None)) < 5e-4
    fitted = {found.name: found.value for found in CHECKS["lambda_sabr"](on, None) if found.tenor == 5}
    assert fitted["error"] < 1.5e-4
    wild = market(quotes=swap_quotes() | volatility_quotes(rho=-0.6, nu=0.9))
    assert "negative density" in WARNINGS["density"](list(CHECKS["density"](wild, None)))

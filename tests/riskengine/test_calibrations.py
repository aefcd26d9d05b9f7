"""Every calibration of the LMM, from quotes to prices, sensitivities and diagnostics."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from riskengine import EngineError, History, Quotes, Settings, calibrate
from riskengine.diagnostics.checks import CHECKS
from riskengine.risk import attribute, sensitivities
from tests.support.bumping import buckets, bumped, unmatched, with_exercise_held, worst_error
from tests.support.markets import (
    DAY,
    FIXINGS,
    cap_quotes,
    forward_and_annuity,
    moving_curves,
    priced,
    swap_quotes,
    trade,
    volatility_id,
    volatility_quotes,
)  # fmt: skip

HISTORY = History(FIXINGS, moving_curves(date(2024, 8, 2)))
SWAPTIONS = {key: value for key, value in volatility_quotes((0,)).items() if "/20Y/" not in key}
BERMUDAN = trade("bermudan", trade_date=date(2024, 2, 7), type="receiver", expiry="2Y", maturity="7Y")
METHODS = {
    "surface with caplets": {"fit_caplets": True},
    "surface on a form": {"correlation": "sc2", "reduction": "angles"},
    "cascade": {"calibration": "cascade"},
    "rectangular": {"calibration": "cascade", "cascade": "rectangular", "reduction": "iterated"},
    "triangular": {"calibration": "cascade", "cascade": "triangular"},
    "constant": {"calibration": "caplets", "volatility": "constant"},
    "homogeneous": {"calibration": "caplets", "volatility": "homogeneous"},
    "abcd": {"calibration": "caplets", "infra_correlation": 0.9},
    "abcd in time": {"calibration": "caplets", "volatility": "abcd_time"},
    "joint": {"calibration": "joint"},
    "joint separable": {"calibration": "joint", "volatility": "separable", "correlation": "angles"},
    "illiquid": {"calibration": "illiquid", "horizon": 20},
    "illiquid cascade": {"calibration": "illiquid", "horizon": 12, "after_smoothing": "cascade", "quote_weight": 100},
}


def market(lmm, quotes=None, day=DAY, paths=512):
    quotes = swap_quotes() | (SWAPTIONS | cap_quotes(scale=1.03) if quotes is None else quotes)
    settings = Settings(lmm={"fallback": False} | lmm, simulation={"paths": paths, "training_paths": 512})
    return calibrate(Quotes.of(day, quotes), HISTORY, settings)


CONSTANT_WEIGHTS = {"swaption_formula": "constant_weights"}
ON_SWAPTIONS = "surface with caplets", "cascade", "joint", "illiquid", "illiquid cascade"


@pytest.mark.parametrize(
    ("name", "formula"),
    [(name, "refined_weights") for name in METHODS] + [(name, "constant_weights") for name in (*ON_SWAPTIONS, "abcd")],
)
def test_sensitivities_match_bump_and_recalibrate(name, formula):
    on = unmatched(market(METHODS[name] | {"swaption_formula": formula}, SWAPTIONS if name == "homogeneous" else None))
    risk = sensitivities([BERMUDAN], on)["T"]
    rates = len(on.quotes.curve)
    sizes = np.abs(buckets(risk, on.quotes))
    rows = [*np.argsort(-sizes[:rates])[:2], *(rates + np.argsort(-sizes[rates:])[:3]), len(sizes) - 2]
    assert worst_error(risk, on.quotes, rows, bumped(with_exercise_held(BERMUDAN, on), on, rows, 1e-5)) < 0.01


@pytest.mark.parametrize(
    ("name", "expiry", "tenor", "tolerance_bp"),
    [
        ("cascade", "5Y", "5Y", 0.6), ("triangular", "2Y", "5Y", 0.6), ("homogeneous", "5Y", "1Y", 0.3),
        ("abcd in time", "10Y", "1Y", 0.3), ("joint", "2Y", "10Y", 1.5),
    ],
)  # fmt: skip
def test_simulation_reprices_what_was_fitted(name, expiry, tenor, tolerance_bp):
    on = market(METHODS[name], SWAPTIONS, paths=2**15)
    option = trade("swaption", expiry=expiry, maturity=tenor)
    option = replace(option, strike=forward_and_annuity(option, on)[0])
    ratio = priced(replace(option, model="lmm"), on).npv / priced(option, on).npv
    assert 1e4 * SWAPTIONS[volatility_id(expiry, tenor)] * abs(ratio - 1) < tolerance_bp


@pytest.mark.parametrize("name", ON_SWAPTIONS)
def test_the_swaption_formula_moves_every_fit_to_swaptions(name):
    refined, constant = (market(METHODS[name] | formula).lmm.model for formula in ({}, CONSTANT_WEIGHTS))
    assert np.abs(constant.volatilities - refined.volatilities).mean() > 1e-5


def test_a_fit_is_reported_by_its_own_swaption_formula():
    steep = swap_quotes(0.05, -0.04) | volatility_quotes()
    fitted = []
    for formula in ({}, CONSTANT_WEIGHTS):
        on = market(formula, steep)
        fitted.append([on.lmm.atm_volatilities(on.cube), on.smile_model("shifted_lmm").quoted_swaptions(on.cube)[1]])
    for refined, constant in zip(*fitted, strict=True):
        assert constant == pytest.approx(refined, abs=0.3e-4)


def test_caplets_pull_the_surface_towards_the_caps():
    def gap(lmm):
        on = market(lmm, SWAPTIONS | cap_quotes(scale=1.2), paths=4096)
        cap = trade("cap", maturity="7Y")
        return abs(priced(replace(cap, model="lmm"), on).npv / priced(cap, on).npv - 1)

    assert gap({"fit_caplets": True}) < 0.01 < 0.05 < gap({})


BROKEN = SWAPTIONS | {volatility_id("2Y", "2Y"): 0.0058}


def test_a_fallback_is_never_silent():
    lmm = market({"calibration": "cascade", "fallback": True}, BROKEN).lmm
    assert lmm.method == "surface"
    assert "root at the 2Y into 2Y swaption. The LMM falls back" in lmm.problems[0].message.replace(" of -", "")
    with pytest.raises(EngineError, match=r"2Y into 2Y swaption\. Choose another"):
        _ = market({"calibration": "cascade"}, BROKEN).lmm


def test_a_change_of_method_is_a_factor_of_its_own():
    lmm = {"calibration": "cascade", "fallback": True}
    previous = market(lmm, BROKEN, date(2024, 8, 2))
    on = market(lmm, SWAPTIONS)
    pnl = attribute([BERMUDAN], previous, on).pnl["T"]["waterfall"]
    assert pnl["time"] == pytest.approx(sensitivities([BERMUDAN], previous)["T"].theta, rel=1e-4)
    assert abs(pnl["calibration"]) > 1e-6
    assert sum(pnl.values()) == pytest.approx(priced(BERMUDAN, on).npv - priced(BERMUDAN, previous).npv)


def test_the_illiquid_calibration_needs_history():
    on = calibrate(Quotes.of(DAY, swap_quotes() | SWAPTIONS), None, Settings(lmm={"calibration": "illiquid"}))
    assert "needs a curve that has moved" in on.lmm.problems[0].message


def findings(check, on, previous=None, name=None):
    return [finding for finding in CHECKS[check](on, previous) if name in (None, finding.name)]


def test_a_homogeneous_model_keeps_its_term_structure():
    found = findings("term_structure", market(METHODS["homogeneous"], SWAPTIONS))
    today, later = ([f.value for f in found if f.expiry == horizon][:8] for horizon in (0, 5))
    assert later == pytest.approx(today)


def test_constant_volatilities_leave_the_terminal_correlation_instantaneous():
    on = market(METHODS["constant"])
    correlation = on.lmm.model.factors @ on.lmm.model.factors.T
    for f in findings("terminal_correlation", on):
        assert f.reference == pytest.approx(correlation[f.expiry + f.tenor, f.expiry + f.point])
        assert f.value == pytest.approx(f.reference, abs=0.04)


def test_dearer_caps_lower_the_infra_correlation():
    cheap, dear = (findings("infra_correlation", market({}, SWAPTIONS | cap_quotes(scale=scale))) for scale in (1, 1.2))
    assert cheap[0].value > 1 > dear[0].value
    assert len(cheap) == 9


def test_stability():
    on = market({}, SWAPTIONS)
    previous = market({}, {key: value / 1.02 for key, value in SWAPTIONS.items()}, date(2024, 8, 2))
    for finding in findings("stability", on, previous, "mean_change") + findings(
        "shifted_quotes", on, name="mean_change"
    ):
        assert finding.value == pytest.approx(finding.reference, rel=0.15)
    left_out = findings("leave_one_out", on, name="normal_volatility")
    assert len(left_out) == len(SWAPTIONS)
    assert 1e-6 < max(abs(f.value - f.reference) for f in left_out) < 3e-4


def test_the_paths_agree_with_the_formulas():
    on = market({}, SWAPTIONS, paths=2**15)
    for f in findings("simulation", on) + findings("swap_market_model", on):
        assert abs(f.value - f.reference) < 4 * f.std_error + (2e-5 if f.name == "bond" else 0.004)

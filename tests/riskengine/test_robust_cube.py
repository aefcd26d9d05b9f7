"""One poor quote cannot bend a smile, and a stress that the cube does not follow says so."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize

from riskengine import MarketSet, calibrate
from riskengine.formulas.sabr import sabr_normal_volatility
from riskengine.risk.scenarios import stress_scenarios
from riskengine.settings import Stress
from tests.support.bumping import bumped
from tests.support.markets import market, priced, swap_quotes, trade, volatility_id, volatility_quotes

OFFSETS = -200, -100, -50, -25, 0, 25, 50, 100, 200
WINGS = np.array(OFFSETS) != 0
POOR = 60, 78, 80, 80, 80, 80, 81, 84, 100
DAY = date(2025, 3, 4)
RECEIVER = trade("swaption", trade_date=DAY, type="receiver", expiry="10Y", maturity="20Y", strike=0.03)


def one_smile(volatilities, offsets=OFFSETS, **settings):
    swaps = {f"USD-SOFR/swap/{years}Y": 0.04 for years in (1, 2, 5, 10, 30)}
    smile = {volatility_id("10Y", "20Y", o): 1e-4 * v for o, v in zip(offsets, volatilities, strict=True)}
    return market(DAY, swaps | smile, **settings)


def fitted(on):
    cube = on.cube
    nodes = cube.grid.nodes
    forwards = cube.quoted.forwards
    return 1e4 * cube.smile(
        cube.parameters[nodes], cube.grid.times[nodes], forwards[nodes], cube.grid.strikes(forwards)
    )


def test_poor_outer_quotes_leave_an_inner_strike_at_its_own_quote_flagged_or_not():
    own = 1e4 * priced(RECEIVER, one_smile([78], [0])).npv
    assert own == pytest.approx(519.7, abs=0.05)
    on = one_smile(POOR)
    outer = np.array([str(key).endswith("200") for key in on.quotes.keys])
    flagged = calibrate(replace(on.quotes, flagged=outer))
    assert [1e4 * priced(RECEIVER, each).npv for each in (on, flagged)] == pytest.approx([own, own], rel=0.01)


@pytest.mark.parametrize("error", [-70, -10, 10, 350])
@pytest.mark.parametrize("poor", np.flatnonzero(WINGS))
def test_one_poor_quote_moves_a_smile_by_little_however_poor(poor, error):
    sound = 1e4 * sabr_normal_volatility(0.0, 1e-4 * np.array(OFFSETS), 10.0, 0.0078, 0.0, 0.2, 0.3)
    on = one_smile(sound + error * (np.arange(len(OFFSETS)) == poor))
    assert on.cube.has_shape.all()
    gaps = np.abs(fitted(on) - sound)
    assert gaps.max() < 4.5
    assert gaps[1:-1].max() < 1.7


@pytest.mark.parametrize("beta", [0.0, 0.5])
def test_the_fit_has_the_least_of_the_documented_loss(beta):
    """The loss is integrated here from the pull that docs/models.md describes, and SciPy minimises it."""
    quotes = np.array([75, 81, 80.5, 76, 80, 80.5, 82, 85, 110])
    on = one_smile(quotes, sabr={"beta": beta})
    offsets = np.array(OFFSETS)[WINGS]
    tolerances = 3 / (1 + (offsets / 45) ** 2)
    forward = on.cube.quoted.forwards[0]

    def errors(x):
        terms = forward, forward + 1e-4 * offsets, on.cube.grid.times[0]
        return 1e4 * sabr_normal_volatility(*terms, 0.008 * x[0] / 0.07**beta, beta, x[1], x[2], 0.03) - quotes[WINGS]

    def loss(x):
        sizes = np.abs(errors(x)) / tolerances
        beyond = [quad(lambda u: 1 + u / np.hypot(1, u), 0, max(size - 1, 0))[0] for size in sizes]
        return tolerances**2 @ (np.minimum(sizes, 1) ** 2 / 2 + beyond)

    bounds = (0.5, 2), (-0.99, 0.99), (0, 1)
    best = minimize(loss, [1, 0, 0.2], method="Nelder-Mead", bounds=bounds, options={"xatol": 1e-7, "fatol": 1e-12})
    assert (np.abs(errors(best.x)) > tolerances).sum() >= 2
    assert 1e4 * on.cube.fit.errors[0] == pytest.approx(errors(best.x), abs=1e-3)


@pytest.mark.parametrize("beta", [0.0, 0.5])
@pytest.mark.parametrize("kept", [OFFSETS, (-200, -50, 0, 100), (-200, -100, -50, 25, 100, 200)])
def test_the_jacobian_is_exact_where_quotes_are_beyond_their_tolerance(beta, kept):
    quotes = dict(zip(OFFSETS, (75, 81, 80.5, 76, 80, 80.5, 82, 85, 110), strict=True))
    on = one_smile([quotes[offset] for offset in kept], kept, sabr={"beta": beta})
    assert (on.cube.quoted.smiles(on.cube.fitted_nodes, on.cube.sabr).pulls(on.cube.fit.unknowns)[1] < 0.9).any()
    jacobian = on.cube_jacobian
    ours = 1e-4 * np.hstack([jacobian.curve @ on.curve_jacobian, jacobian.volatilities.toarray()])
    expected = bumped(lambda each: each.cube.parameters.ravel(), on, range(len(on.quotes)), size=1e-8).T
    assert (np.abs(ours - expected).max(axis=1) < 1e-5 * np.abs(expected).max(axis=1)).all()


def test_a_price_has_no_kink_as_a_quote_crosses_its_tolerance():
    values = np.linspace(77, 81, 201)
    prices = [fitted(one_smile([85, value, 79, 79.3, 80, 81, 82.2, 85.5, 94]))[1] for value in values]
    slopes = np.diff(prices) / np.diff(values)
    assert slopes.max() > 3 * slopes[0] > 0
    assert np.abs(np.diff(slopes)).max() < 0.1 * slopes.max()


def test_a_fit_from_a_distant_cube_is_the_fit_from_nothing():
    on = one_smile(POOR)
    distant = one_smile([200, 130, 95, 84, 80, 79, 85, 110, 170])
    assert distant.moved(on.quotes).cube.parameters == pytest.approx(on.cube.parameters, rel=1e-7)


def stress_warnings(*moves):
    on = MarketSet.of(market(quotes=swap_quotes() | volatility_quotes()))
    return stress_scenarios(on, [Stress(name="wings", moves=moves)])[1]


def test_a_stress_of_the_smile_alone_says_what_it_does():
    (warning,) = stress_warnings({"of": "smile", "bp": 20})
    assert "'wings' moves 150 of USD-SOFR's swaption quotes away from the money by a mean 20.0 bp" in warning
    before = market()
    wings = np.array([key.strike is not None and key.strike.value != 0 for key in before.quotes.keys])
    change = (fitted(before.moved(before.quotes.moved(0.002 * wings))) - fitted(before))[~before.cube.grid.at_money]
    assert abs(change.mean()) < 1
    assert f"the cube follows them by {change.mean():.1f} bp" in warning
    assert len(stress_warnings({"of": "volatilities", "bp": 100}, {"of": "smile", "bp": 20})) == 1
    assert len(stress_warnings({"of": "volatilities", "quotes": ["*/ATM+100"], "bp": 20})) == 1


def test_a_stress_that_the_cube_follows_has_no_warning():
    tilt = [{"of": "smile", "quotes": [f"*/ATM{o:+d}"], "bp": o / 20} for o in (-100, -50, -25, 25, 50, 100)]
    assert stress_warnings(*tilt) == []
    assert stress_warnings({"of": "volatilities", "factor": 2}, {"of": "rates", "bp": 100}) == []
    assert stress_warnings({"of": "atm_vol", "bp": 20}, {"of": "smile", "bp": 20}) == []

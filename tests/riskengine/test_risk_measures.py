from datetime import date

import numpy as np
import pytest
from scipy import stats

from riskengine import EngineError, Quotes, calibrate
from riskengine.market_set import MarketSet
from riskengine.risk.measures import attribution_test, kupiec_p_value, traffic_light, value_at_risk
from riskengine.risk.scenarios import historical_scenarios, stress_scenarios
from riskengine.settings import Stress
from tests.support.markets import DAY, market


def test_the_tail_of_250_results():
    pnl = np.random.default_rng(0).permutation(np.arange(250.0) - 200)
    assert value_at_risk(pnl, 0.99) == pytest.approx((198, (200 + 199 + 0.5 * 198) / 2.5))
    assert value_at_risk(pnl[pnl < -100], 0.99) == (200, 200)  # 100 times 0.01 is above one in floating point


@pytest.mark.parametrize(("exceptions", "zone"), [(0, "green"), (4, "green"), (5, "amber"), (9, "amber"), (10, "red")])
def test_the_traffic_light(exceptions, zone):
    assert traffic_light(exceptions, 250, 0.99) == zone


def test_kupiec():
    for exceptions in range(12):
        ratio = 2 * (stats.binom.logpmf(exceptions, 250, exceptions / 250) - stats.binom.logpmf(exceptions, 250, 0.01))
        assert kupiec_p_value(exceptions, 250, 0.99) == pytest.approx(stats.chi2.sf(ratio, 1))


def test_the_attribution_statistics_are_scipys():
    full, noise = np.random.default_rng(1).standard_normal((2, 250)).round(1)
    found = attribution_test(full, full + noise)
    predicted = full + noise
    assert found[:2] == pytest.approx((stats.spearmanr(full, predicted)[0], stats.ks_2samp(full, predicted)[0]))
    assert attribution_test(0 * full, full).zone is None


@pytest.mark.parametrize(("shift", "zone"), [(8, "green"), (9, "amber"), (12, "amber"), (13, "red")])
def test_the_zones_of_the_distance(shift, zone):
    assert attribution_test(np.arange(100.0), np.arange(100.0) + shift) == (1, shift / 100, zone)


@pytest.mark.parametrize(
    ("ranks", "correlation", "zone"),
    [
        ((1, 0, 2, 3, 4), 0.9, "green"),
        ((1, 0, 3, 2, 4), 0.8, "amber"),
        ((1, 2, 0, 3, 4), 0.7, "amber"),
        ((2, 1, 0, 3, 4), 0.6, "red"),
    ],
)
def test_the_zones_of_the_correlation(ranks, correlation, zone):
    assert attribution_test(np.arange(5.0), np.array(ranks, dtype=float)) == (pytest.approx(correlation), 0, zone)


def test_gaps_in_the_history():
    names = ["swap/2Y", "swap/4Y", "swap/10Y", "swaption_normal/1Y/5Y/ATM", "swaption_normal/2Y/5Y/ATM"]
    on = calibrate(Quotes.of(DAY, {f"USD-SOFR/{name}": 0.01 for name in names}))
    past = 1e-4 * np.array([[400, 400, 400, np.nan, np.nan], [400, 400, 400, 90, 95], [408, np.nan, 400, 93, np.nan]])
    moves = historical_scenarios(MarketSet([on]), np.array([date(2024, 8, day) for day in (1, 2, 5)]), past).moves
    assert 1e4 * moves == pytest.approx(np.array([[0, 0, 0, np.nan, np.nan], [8, 6, 0, 3, 0]]), nan_ok=True)


def test_stresses():
    on = market()
    short = {"of": "rates", "tenors": ["0D", "2Y"], "bp": -50}
    entry = Stress(
        name="twist",
        moves=[short, {"of": "volatilities", "factor": 1.5}, {"of": "rates", "quotes": ["*/99Y"], "bp": 1}],
    )
    scenarios, warnings = stress_scenarios(MarketSet([on]), [entry])
    moves = dict(zip(map(str, on.quotes.keys), scenarios.moves[0], strict=True))
    assert (moves["USD-SOFR/swap/2Y"], moves["USD-SOFR/swap/3Y"]) == (-0.005, 0)
    assert scenarios.moves[0, -1] == on.quotes.values[-1] / 2
    assert warnings == ["move 3 of the stress 'twist' takes no quote of USD-SOFR."]
    with pytest.raises(EngineError, match="to zero or below"):
        stress_scenarios(MarketSet([on]), [Stress(name="calm", moves=[{"of": "smile", "bp": -200}])])

"""Mid-curve swaptions and CMS on real USD-SOFR quotes. The tests print the figures that docs/validation.md gives."""

from dataclasses import replace
from datetime import date

import pytest

from flows.daily.plan import Plan
from storage.project import load_project
from tests.flows.test_real_data import CONFIG, DAYS, real_market
from tests.support.cms_oracle import CmsOracle
from tests.support.markets import forward_and_annuity, priced, trade
from tests.support.projects import needs_real_data

pytestmark = needs_real_data


@pytest.fixture(scope="module")
def plan():
    return Plan.of(load_project(CONFIG))


def test_a_mid_curve_is_near_the_lmms_price(plan):
    on = real_market(plan, date(2023, 3, 15))
    one = trade("swaption", trade_date=on.day, expiry="1Y", start="5Y", maturity="5Y")
    one = replace(one, strike=forward_and_annuity(one, on)[0])
    formula, simulated = (1e4 * priced(replace(one, model=model), on).npv for model in ("sabr", "lmm"))
    print(f"1Y into the 5Y swap that starts 5Y later: {formula:.1f} bp, and {simulated:.1f} in the LMM")
    assert formula == pytest.approx(171, rel=0.02)
    assert formula == pytest.approx(simulated, rel=0.02)


@pytest.mark.parametrize("tenor", ["2Y", "10Y", "30Y"])
@pytest.mark.parametrize("day", DAYS, ids=str)
def test_the_convexity_is_within_a_hundredth_of_quantlibs(plan, day, tenor):
    on = real_market(plan, day)
    oracle = CmsOracle(on)
    for product, strike in (("cms_swap", 0.035), ("cms_cap", 0.035), ("cms_cap", 0.06), ("cms_floor", 0.03)):
        one = trade(product, trade_date=day, cms_tenor=tenor, maturity="10Y", strike=strike, model="replication")
        theirs, plain = 1e4 * oracle.values(one)
        ours = 1e4 * priced(one, on).npv
        error = (ours - theirs) / (theirs - plain)
        print(f"{day}, {product} on {tenor} at {strike:.1%}: convexity {ours - plain:.1f} bp, {error:.2%} off QuantLib")
        assert abs(error) < 0.01

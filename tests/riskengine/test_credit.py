import numpy as np
import pytest
import QuantLib as ql

from riskengine import EngineError
from riskengine.credit import CreditCurve

TODAY = ql.Date(20, 3, 2024)
SPREADS = {4: 0.006, 12: 0.009, 20: 0.012, 40: 0.015}
DATES = [TODAY + ql.Period(3 * n, ql.Months) for n in range(41)]
TIMES = np.array([(day - TODAY) / 365 for day in DATES[1:]])
PERIODS = TIMES, np.diff(TIMES, prepend=0) * 365 / 360, np.exp(-0.04 * TIMES)
CURVE = CreditCurve.bootstrap(*PERIODS, SPREADS, 0.4)


@pytest.mark.parametrize(("first", "end"), [(0, 4), (0, 20), (0, 28), (8, 40)])
def test_spreads_agree_with_quantlib(first, end):
    ql.Settings.instance().evaluationDate = TODAY
    survival = ql.SurvivalProbabilityCurve(DATES, [1.0, *CURVE.survivals], ql.Actual365Fixed())
    discount = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.04, ql.Actual365Fixed()))
    schedule = ql.Schedule(DATES[first : end + 1])
    swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.01, schedule, ql.Unadjusted, ql.Actual360(), False, False)
    swap.setPricingEngine(ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(survival), 0.4, discount))
    assert CURVE.spread(first, end) == pytest.approx(swap.fairSpread(), abs=1e-5)
    assert CURVE.spread(first, end) == pytest.approx(
        np.average(CURVE.one_period_spreads[first:end], weights=CURVE.annuities[first:end])
    )


def test_the_bootstrap_reprices_or_names_the_spread():
    assert {end: CURVE.spread(0, end) for end in SPREADS} == pytest.approx(SPREADS)
    with pytest.raises(EngineError, match=r"spread to 3(\.\d+)? years"):
        CreditCurve.bootstrap(*PERIODS, {4: 0.05, 12: 0.005}, 0.4)


def test_options():
    payer, receiver = (CURVE.option(4, 24, 0.014, 0.5, side) for side in (True, False))
    annuity = CURVE.annuities[4:24].sum()
    spread = CURVE.spread(4, 24)
    assert payer == pytest.approx(annuity * ql.blackFormula(ql.Option.Call, 0.014, spread, 0.5 * TIMES[3] ** 0.5))
    assert payer - receiver == pytest.approx(annuity * (spread - 0.014))
    assert CURVE.implied_volatility(4, 24, 0.014, receiver, payer=False) == pytest.approx(0.5)

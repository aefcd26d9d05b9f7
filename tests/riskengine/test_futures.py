"""Futures and swaps between two dates as curve quotes, and the product `future`."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from riskengine import EngineError, Fixings, History, Quotes, Settings, Trade, calibrate, price
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import INDICES
from riskengine.market.convexity import quote_convexity
from riskengine.market_set import MarketSet
from riskengine.products.catalogue import resolve
from riskengine.risk import attribute, sensitivities
from riskengine.risk.rolling import rolled
from riskengine.risk.scenarios import historical_scenarios, stress_scenarios
from riskengine.settings import Stress
from tests.support.bumping import buckets, bumped, prices_of
from tests.support.markets import DAY, FIXINGS, SOFR, business_days, market, priced, trade, wavy_fixings
from tests.support.oracle import ql_date

EURIBOR = "EUR-EURIBOR-3M"
MODEL = {"convexity": [{"volatility": 0.0105, "mean_reversion": 0.03}]}
JUNE = "USD-SOFR/future/2024-06-19/3M"
FAR = "USD-SOFR/future/2026-06-17/3M"
STRIP = {
    "USD-SOFR/future/2024-08-01/1M": 0.0505,
    JUNE: 0.0495,
    "USD-SOFR/future/2024-09-01/1M": 0.0498,
    "USD-SOFR/future/2024-09-18/3M": 0.047,
    "USD-SOFR/future/2024-12-18/3M": 0.043,
    "USD-SOFR/future/2025-03-19/3M": 0.04,
    FAR: 0.036,
    "USD-SOFR/swap/5Y": 0.037,
}


def future(start, maturity="3M", **terms):
    usual = {"trade_id": f"{start}/{maturity}", "index": "USD-SOFR", "notional": 1e6, "strike": 95.0}
    return Trade(product="future", start=date.fromisoformat(start), maturity=maturity, **(usual | terms))


def their_sofr(day, curve=None):
    """QuantLib's index on that date with the fixings before it, and forecasting from our `curve` if one is given."""
    ql.Settings.instance().evaluationDate = ql_date(day)
    handle = ql.YieldTermStructureHandle()
    if curve:
        days = [day, *curve.pillars.tolist()]
        theirs = ql.DiscountCurve(list(map(ql_date, days)), curve.discount(days).tolist(), ql.Actual365Fixed())
        theirs.enableExtrapolation()
        handle = ql.YieldTermStructureHandle(theirs)
    index = ql.Sofr(handle)
    index.clearFixings()
    for fixed_on, rate in wavy_fixings(date(2024, 3, 1), day - timedelta(days=1)).items():
        index.addFixing(ql_date(fixed_on), rate)
    return index


@pytest.fixture(autouse=True)
def no_fixings_left_in_quantlib():
    yield
    ql.IndexManager.instance().clearHistories()


def assert_same_curve(curve, helpers, tolerance):
    theirs = ql.PiecewiseLogLinearDiscount(ql_date(curve.day), helpers, ql.Actual365Fixed())
    days = curve.pillars.tolist()
    assert [ql_date(day) for day in days] == list(theirs.dates()[1:])
    assert curve.discount(days) == pytest.approx([theirs.discount(ql_date(day)) for day in days], abs=tolerance)


@pytest.mark.parametrize("day", [date(2024, 8, 5), date(2024, 8, 30)])
def test_a_strip_under_way_gives_quantlibs_curve(day):
    quotes = {key: rate for key, rate in STRIP.items() if "future" in key and "08-01" not in key}
    convexities = {FAR: 2.5e-4}
    curve = calibrate(Quotes.of(day, quotes, convexities=convexities), History(FIXINGS)).curve
    their_sofr(day)
    helpers = []
    for key, rate in quotes.items():
        start = date.fromisoformat(key.split("/")[2])
        frequency = ql.Monthly if key.endswith("1M") else ql.Quarterly
        helpers.append(
            ql.SofrFutureRateHelper(100 - 100 * rate, start.month, start.year, frequency, convexities.get(key, 0.0))
        )
    assert_same_curve(curve, helpers, 1e-10)


@pytest.mark.parametrize("day", [date(2024, 3, 5), date(2024, 6, 3), date(2024, 6, 18)])
@pytest.mark.parametrize(
    ("start", "end", "tenor"),
    [
        ("2024-03-20", "2024-06-19", "3M"),  # ends on a holiday
        ("2024-06-19", "2024-09-18", "3M"),  # starts on one
        ("2024-09-18", "2024-12-18", "3M"),
        ("2024-06-01", "2024-07-01", "1M"),  # starts on a Saturday
        ("2024-08-01", "2024-09-01", "1M"),  # ends within a long weekend
    ],
)
def test_a_futures_price_is_quantlibs(day, start, end, tenor):
    on = market(day, {"USD-SOFR/swap/1Y": 0.05})
    averaging = ql.RateAveraging.Simple if tenor == "1M" else ql.RateAveraging.Compound
    ends = (ql_date(date.fromisoformat(each)) for each in (start, end))
    theirs = ql.OvernightIndexFuture(their_sofr(day, on.curve), *ends, ql.QuoteHandle(), averaging)
    point = {"3M": 2500, "1M": 2500 / 3}[tenor]  # CME's $25 a basis point; its one-month contract is five times this
    # QuantLib discounts to a holiday at either end, where the exchange takes simple interest at the fixing before it.
    tolerance = 1e-5 if "2024-06-19" in (start, end) else 1e-10
    assert 95 + priced(future(start, tenor), on).npv / point == pytest.approx(theirs.NPV(), abs=tolerance)


def test_euribor_futures_give_quantlibs_curve():
    starts = {date(2024, 9, 18): 0.034, date(2024, 12, 18): 0.031, date(2025, 3, 19): 0.028, date(2025, 6, 18): 0.026}
    quotes = {f"{EURIBOR}/future/{start}/3M": rate for start, rate in starts.items()}
    curve = calibrate(Quotes.of(DAY, quotes, convexities=dict.fromkeys(quotes, 1e-4))).curve
    ql.Settings.instance().evaluationDate = ql_date(DAY)
    helpers = [
        ql.FuturesRateHelper(100 - 100 * rate, ql_date(start), ql.Euribor3M(), 1e-4) for start, rate in starts.items()
    ]
    assert_same_curve(curve, helpers, 1e-11)


def test_septembers_one_month_contract_is_the_calendar_months_average():
    rates = {day: 0.0533 if day < date(2024, 9, 19) else 0.0483 for day in business_days(DAY, date(2024, 10, 1))}
    contract = resolve(future("2024-09-01", "1M", notional=5e6, strike=94.86))
    (paid,) = contract.cashflows(DAY, date(2024, 10, 1), {"USD-SOFR": Fixings.of(rates)}, {})
    assert paid == (date(2024, 10, 1), "settlement", pytest.approx(41.67, abs=0.005))  # one basis point from 5.13%
    curve = market(date(2024, 9, 19), {"USD-SOFR/future/2024-09-01/1M": 0.0513}, Fixings.of(rates)).curve
    assert (1 / curve.discount(date(2024, 9, 20)) - 1) * 360 == pytest.approx(0.0483, abs=5e-6)


@pytest.mark.parametrize(
    ("start", "maturity"), [("2024-06-19", "3M"), ("2024-06-20", "3M"), ("2024-06-19", date(2024, 9, 18))]
)
def test_junes_three_month_contract_starts_on_the_holiday(start, maturity):
    period = resolve(future(start, maturity)).period
    assert (period.first_fixing, period.start, period.end) == (date(2024, 6, 18), date(2024, 6, 19), date(2024, 9, 18))


def adjustment(key, **model):
    quotes = Quotes.of(DAY, {key: 0.04})
    return (
        0.04
        - quote_convexity(quotes, Settings(curve={"convexity": [model]}).curve.convexity).forward_rates(0.04).item()
    )


def test_a_term_rates_convexity_is_quantlibs_hull_white_bias():
    start, end = ((day - DAY).days / 365 for day in (date(2029, 6, 20), date(2029, 9, 20)))
    # QuantLib's rate accrues on ACT/365, and fixes on its start.
    theirs = ql.HullWhite.convexityBias(100 - 4 * 365 / 360, start, end, 0.0105, 0.03) * 360 / 365
    assert adjustment(f"{EURIBOR}/future/2029-06-20/3M", **MODEL["convexity"][0]) == pytest.approx(theirs, rel=3e-4)


@pytest.mark.parametrize("reversion", [0.0, 0.2])
@pytest.mark.parametrize(("start", "days", "tenor"), [(date(2027, 6, 16), 91, "3M"), (date(2027, 6, 1), 30, "1M")])
def test_an_overnight_convexity_is_that_of_a_daily_gaussian_short_rate(reversion, start, days, tenor):
    first = (start - DAY).days
    times = (np.arange(first + days) + 0.5) / 365
    decay = np.tril(np.exp(-reversion * np.subtract.outer(times, times)), -1) + np.eye(len(times)) / 2
    loadings = 0.01 * decay / 365**1.5  # of each day's interest on each day's shock
    before = loadings[:first].sum(axis=0)
    within = loadings[first:].sum(axis=0)
    drift = ((before + within) @ (before + within) - before @ before) / 2  # which reprices both bonds
    accrual = days / 360
    expected = drift / accrual if tenor == "1M" else -np.expm1(-drift - within @ within / 2) * (1 / accrual + 0.04)
    ours = adjustment(f"USD-SOFR/future/{start}/{tenor}", volatility=0.01, mean_reversion=reversion)
    assert ours == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("curve", [{}, MODEL, MODEL | {"interpolation": "log_cubic"}])
def test_a_quoted_future_has_its_quotes_price_and_all_its_delta_there(curve):
    on = calibrate(Quotes.of(DAY, STRIP, convexities={JUNE: 1e-5}), History(FIXINGS), Settings(curve=curve))
    for key in (key for key in STRIP if "future" in key):
        risk = sensitivities([future(*key.split("/")[2:], trade_id="F")], on)["F"]
        basis_point = 25 if key.endswith("3M") else 25 / 3
        assert risk.npv == pytest.approx(1e4 * basis_point * (0.05 - STRIP[key]), abs=1e-6)
        assert buckets(risk, on.quotes) == pytest.approx(
            [-basis_point * (each == key) for each in map(str, on.quotes.keys)], abs=1e-8
        )


def test_deltas_are_those_of_bumping():
    on = market(quotes=STRIP, curve=MODEL)
    trades = [
        future("2024-07-17"),
        future("2025-11-01", "1M"),
        future("2027-03-17"),
        trade(notional=1e6, maturity="30M"),
    ]
    risks = sensitivities(trades, on)
    expected = dict(zip(price(trades, on).prices, bumped(prices_of(trades), on, range(len(STRIP))).T, strict=True))
    for each in trades:
        assert buckets(risks[each.trade_id], on.quotes) == pytest.approx(expected[each.trade_id], abs=1e-5)


def test_directions_and_strikes():
    on = market(quotes=STRIP)
    ways = [{}, {"strike": 0.05}, {"type": "receiver"}, {"position": "short"}, {"type": "payer"}]
    assert [priced(future("2024-09-18", **way), on).npv for way in ways] == pytest.approx([750, 750, 750, -750, -750])
    assert "long future" in resolve(future("2024-09-18", position="short", type="payer")).warnings[0]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (future("2024-09-17"), "Give a third Wednesday and 3M, or the first of a month and 1M"),
        (future("2024-09-18", "1M"), "no future on USD-SOFR"),
        (future("2024-09-18", "6M", index=EURIBOR), "Give a third Wednesday and 3M."),
        (replace(future("2024-09-18"), start="3M"), "first day of its contract"),
        (future("2024-09-18", strike=4.5), "strike 4.5 reads as 450%"),
        (future("2024-09-18", averaging="simple"), "only a one-month future"),
        (future("2024-09-18", lookback=2), "a future has no lookback"),
        (trade(strike=96.0), "strike 96 reads as"),
    ],
)
def test_wrong_terms_are_refused(wrong, message):
    with pytest.raises(EngineError, match=message):
        resolve(wrong)


def test_a_missing_fixing_and_an_expired_contract_are_named():
    gap = Fixings.of({day: rate for day, rate in wavy_fixings().items() if day != date(2024, 6, 18)})
    with pytest.raises(
        EngineError, match=f"{JUNE} is under way on {DAY}, and the USD-SOFR fixing of 2024-06-18 is missing"
    ):
        _ = market(quotes=STRIP, fixings=gap).curve
    with pytest.raises(EngineError, match=f"{JUNE} has no fixing left"):
        _ = market(date(2024, 9, 18), {JUNE: 0.05}).curve


@pytest.mark.parametrize(
    ("index", "start", "tenor", "settles"),
    [
        ("USD-SOFR", "2024-03-20", "3M", date(2024, 6, 20)),
        ("USD-SOFR", "2024-06-01", "1M", date(2024, 7, 1)),
        (EURIBOR, "2024-06-19", "3M", date(2024, 6, 18)),
    ],
)
def test_value_plus_cash_has_no_jump_through_the_fixings_and_the_settlement(index, start, tenor, settles):
    conventions = INDICES[index]
    quotes = {f"{index}/future/{start}/{tenor}": 0.052, f"{index}/future/2024-12-18/3M": 0.048}
    on = market(date(2024, 3, 15), quotes, Fixings())
    one = future(start, tenor, index=index)
    for day in business_days(date(2024, 3, 18), settles, conventions):
        assert priced(one, on).npv == pytest.approx(-2000 * int(tenor[0]) / 12, abs=1e-5)
        on = calibrate(*rolled(on, day))
    assert not price([one], on).prices
    (paid,) = resolve(one).cashflows(date(2024, 3, 15), settles, {index: on.history.fixings}, {})
    assert paid == (settles, "settlement", pytest.approx(-2000 * int(tenor[0]) / 12, abs=1e-5))


def test_a_surprise_in_a_fixing_is_no_move_of_rates():
    before = market(quotes=STRIP, curve=MODEL)
    quotes, history = rolled(before, date(2024, 8, 6))
    real = history.fixings.updated(Fixings.of({DAY: history.fixings.rates[-1] + 0.002}))
    carried = before.moved(quotes, history)
    after = calibrate(
        replace(quotes, values=carried.implied(quotes, {"USD-SOFR": real})), History(real), before.settings
    )
    trades = [future("2024-08-01", "1M", trade_id="F"), trade(notional=1e8, start=date(2024, 8, 20), maturity="1Y")]
    pnl = attribute(trades, before, after).pnl
    assert len(pnl["F"]) == 4
    for method, parts in pnl["F"].items():
        assert parts["fixings"] == pytest.approx(-1e6 / 12 * 0.002 / 31)
        others = [
            parts["rates"],
            parts.get("unexplained", 0),
            pnl["T"][method]["rates"],
            pnl["T"][method].get("fixings", 0),
        ]
        assert others == pytest.approx([0] * 4, abs=1e-4)


def test_a_new_convexity_moves_a_swap_and_not_the_quoted_future():
    before = calibrate(Quotes.of(DAY, STRIP, convexities={FAR: 2e-4}), History(FIXINGS))
    quotes, history = rolled(before, date(2024, 8, 6))
    after = calibrate(replace(quotes, convexities=dict.fromkeys(quotes.convexities, 3e-4)), History(history.fixings))
    swap = trade(notional=1e6, start=date(2026, 6, 17), maturity=date(2026, 9, 16))
    pnl = attribute([future("2026-06-17", trade_id="F"), swap], before, after).pnl
    for method, parts in pnl["T"].items():
        assert parts["calibration"] == pytest.approx(
            -100 * 91 / 360 * after.curve.discount(date(2026, 9, 18)), rel=1e-2
        )
        assert [parts["rates"], parts.get("unexplained", 0), *pnl["F"][method].values()] == pytest.approx(
            [0] * (2 + len(pnl["F"][method])), abs=1e-5
        )


def test_futures_under_way_on_the_discount_index_take_its_fixings():
    estr = Fixings.of(wavy_fixings(index=INDICES["EUR-ESTR"]))
    quotes = {"EUR-ESTR/future/2024-06-19/3M": 0.049, "EUR-ESTR/swap/5Y": 0.03}
    history = History(curve_fixings={"EUR-ESTR": estr})
    on = calibrate(Quotes.of(DAY, quotes | {f"{EURIBOR}/swap/5Y": 0.032}), history)
    alone = market(quotes=quotes, fixings=estr)
    days = [date(2024, 9, 2), date(2027, 1, 4)]
    assert on.curve.discount(days) == pytest.approx(alone.curve.discount(days), abs=1e-12)
    later = [calibrate(*rolled(each, date(2024, 8, 7))).curve.discount(days) for each in (on, alone)]
    assert later[0] == pytest.approx(later[1], abs=1e-12)


def test_scenarios_move_only_the_unfixed_part_of_a_contract():
    day = date(2024, 9, 16)
    markets = MarketSet.of(market(day, {JUNE: 0.0485, "USD-SOFR/swap/1Y": 0.045}))
    stress = Stress(name="up", moves=[{"of": "rates", "bp": 100, "expiries": ["0D", "1Y"]}])
    shifted = markets.shifted(stress_scenarios(markets, [stress])[0].moves[0])
    before, after = (-360 * np.log(each["USD-SOFR"].curve.discount(date(2024, 9, 17))) for each in (markets, shifted))
    assert after - before == pytest.approx(0.01, rel=0.02)
    # Rates rose by 10 bp when the whole contract was still to come.
    days = as_dates([date(2024, 6, 13), date(2024, 6, 14)])
    moves = historical_scenarios(markets, days, np.array([[0.05, 0.05], [0.051, 0.051]])).moves
    assert moves[0] == pytest.approx([0.001 * 2 / 91, 0.001])


def test_theta_survives_a_swap_that_comes_to_end_with_a_future():
    on = market(date(2024, 9, 11), {"USD-SOFR/future/2024-09-18/3M": 0.047, "USD-SOFR/swap/3M": 0.0471})
    assert [str(key) for key in rolled(on, date(2024, 9, 12))[0].keys] == ["USD-SOFR/swap/3M"]
    assert not sensitivities([future("2024-09-18")], on).failures


MEETINGS = [date(2024, 8, 1), date(2024, 9, 19), date(2024, 11, 8), date(2024, 12, 19), date(2025, 1, 30)]


@pytest.mark.parametrize("day", [MEETINGS[0], date(2024, 8, 20)])
def test_forwards_step_at_meetings_as_in_quantlib(day):
    periods = dict(zip(pairwise([*MEETINGS, date(2026, 7, 30)]), [0.051, 0.049, 0.046, 0.043, 0.039], strict=True))
    on = market(day, {f"USD-SOFR/swap/{start}/{end}": rate for (start, end), rate in periods.items()})
    for start, end in pairwise(MEETINGS):
        logs = np.log(on.curve.discount(np.arange(np.datetime64(max(start, day)), np.datetime64(end) + 1)))
        assert np.ptp(np.diff(logs)) < 1e-15
    index = their_sofr(day, on.curve)
    for (start, end), rate in periods.items():
        swap = ql.MakeOIS(
            ql.Period("1Y"),
            index,
            rate,
            effectiveDate=ql_date(start),
            terminationDate=ql_date(end),
            paymentLag=SOFR.payment_lag,
        )
        assert swap.fairRate() == pytest.approx(rate, abs=1e-12)

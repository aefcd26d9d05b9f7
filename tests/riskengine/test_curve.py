from datetime import date

import numpy as np
import pytest

from riskengine import EngineError, Fixings, Quotes, price
from riskengine.dates.indices import INDICES
from riskengine.market.bootstrap import implied_quotes
from tests.support.markets import DAY, FIXINGS, SOFR, market, priced, swap_quotes, trade, wavy_fixings
from tests.support.oracle import Oracle, ql_date


@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-ESTR", "GBP-SONIA"])
@pytest.mark.parametrize(("day", "level"), [(DAY, 0.04), (date(2024, 4, 30), 0.08), (date(2021, 12, 23), -0.012)])
def test_curves_agree_with_quantlibs_bootstrap(index, day, level):
    on = market(day, swap_quotes(level, index=index))
    oracle = Oracle(on.quotes)
    days = [*on.curve.pillars.tolist(), date(2030, 3, 3), date(2070, 1, 1)]
    assert on.curve.discount(days) == pytest.approx([oracle.curve.discount(ql_date(each)) for each in days], rel=1e-9)
    repriced = implied_quotes(on.quotes, on.curve, on.quotes)
    assert np.abs(repriced - on.quotes.values).max() < 1e-10


@pytest.mark.parametrize("index", ["USD-SOFR", "EUR-ESTR"])
@pytest.mark.parametrize(
    ("start", "maturity"),
    [
        (date(2021, 3, 15), "10Y"),
        (date(2023, 8, 2), "2Y"),
        (date(2024, 8, 5), "18M"),
        (date(2027, 1, 15), date(2061, 5, 4)),
    ],
)
def test_swaps_agree_with_quantlib(index, start, maturity):
    fixings = Fixings.of(wavy_fixings(index=INDICES[index]))
    on = market(quotes=swap_quotes(index=index), fixings=fixings)
    swap = trade(index=index, start=start, maturity=maturity, type="receiver", notional=1e6)
    assert priced(swap, on).npv == pytest.approx(Oracle(on.quotes, fixings).swap(swap).NPV(), abs=1e-3)


def test_a_forward_starting_quote_is_repriced():
    on = market(quotes={"USD-SOFR/swap/1Y": 0.04, "USD-SOFR/swap/1Y/2Y": 0.05})
    assert priced(trade(start="1Y", maturity="2Y", strike=0.05), on).npv == pytest.approx(0, abs=1e-12)


def test_a_one_period_forward_swap_has_its_payment_in_its_annuity():
    on = market(date(2026, 1, 15))
    terms = {"start": date(2027, 1, 15), "maturity": date(2028, 1, 15)}
    annuity = priced(trade(strike=0.0, **terms), on).npv / 0.01 - priced(trade(strike=0.01, **terms), on).npv / 0.01
    assert annuity == pytest.approx(368 / 360 * on.curve.discount(date(2028, 1, 20)))


def test_quotes_that_no_curve_fits_are_named():
    with pytest.raises(EngineError, match=r"USD-SOFR/swap/30Y at 25"):
        _ = market(quotes=swap_quotes() | {"USD-SOFR/swap/30Y": 0.25}).curve
    with pytest.raises(EngineError, match="both end on"):
        _ = market(quotes={"USD-SOFR/swap/5D": 0.04, "USD-SOFR/swap/1W": 0.04}).curve


def test_quotes_in_percent_and_holidays_are_refused():
    with pytest.raises(EngineError, match="Give decimals"):
        Quotes.of(DAY, {"USD-SOFR/swap/1Y": 4.25})
    with pytest.raises(EngineError, match="not a business day"):
        market(date(2024, 7, 4))


def test_a_missing_fixing_fails_only_the_trades_that_need_it():
    fixings = Fixings.of({day: rate for day, rate in wavy_fixings().items() if day != date(2024, 3, 12)})
    trades = [trade(trade_id=str(month), start=date(2024, month, 15)) for month in (2, 3, 4)]
    valuation = price(trades, market(fixings=fixings))
    assert list(valuation.failures) == ["2"]
    assert "USD-SOFR fixing of 2024-03-12 is missing" in valuation.failures["2"]
    assert valuation.prices["4"].npv == pytest.approx(priced(trades[2], market()).npv, abs=1e-15)


@pytest.mark.parametrize("closed", [date(2021, 4, 2), date(2023, 4, 7), date(2024, 6, 19)])
def test_no_fixing_is_demanded_for_a_day_without_sofr(closed):
    assert closed not in FIXINGS.days.tolist()
    start = SOFR.calendar.advance([closed], -1)
    end = SOFR.calendar.advance([closed], 1)
    rate = wavy_fixings()[start.item()]
    assert FIXINGS.growth(SOFR, start, end) == pytest.approx(1 + rate * (end - start).item().days / 360, abs=1e-15)


def test_todays_fixing_is_never_used():
    swap = trade(start=date(2024, 2, 1))
    rates = wavy_fixings(last=DAY)
    without = priced(swap, market(fixings=Fixings.of({day: rates[day] for day in rates if day < DAY})))
    assert priced(swap, market(fixings=Fixings.of(rates | {DAY: 0.2}))) == without

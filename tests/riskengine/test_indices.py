"""The opt-in indices against QuantLib, whose conventions are written out here from the published sources."""

from dataclasses import replace
from datetime import date
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import root

from riskengine import EngineError, Fixings, History, Quotes, Settings, calibrate
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import INDICES
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.lmm.levels import AtmVolatilities
from riskengine.lmm.sources import Frame, YearlyCaplets
from riskengine.products.catalogue import resolve
from tests.support import markets
from tests.support.markets import forward_and_annuity, priced, wavy_fixings
from tests.support.oracle import ql_date

DAY = date(2024, 7, 23)
trade = partial(markets.trade, trade_date=DAY)
TENORS = ("6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y")
VOLATILITY = 0.009
A360 = ql.Actual360()
A365 = ql.Actual365Fixed()
BOND = ql.Thirty360(ql.Thirty360.BondBasis)
SOFR_DAYS = ql.UnitedStates(ql.UnitedStates.SOFR)
TIIE = "MXN-TIIE-28D"


def warsaw():
    calendar = ql.BespokeCalendar("Christmas Eve")
    for year in range(2025, 2060):
        calendar.addHoliday(ql.Date(24, 12, year))
    return ql.JointCalendar(ql.Poland(), calendar)


def term(tenor, lag, calendar, day_count, rule=ql.ModifiedFollowing):
    return lambda curve: ql.IborIndex(
        "term", ql.Period(tenor), lag, ql.USDCurrency(), calendar, rule, False, day_count, curve
    )


class Convention(NamedTuple):
    make: Any
    spot_lag: int
    payment_lag: int
    fixed_tenor: str
    fixed_day_count: Any
    discount: str | None = None


CONVENTIONS = {
    "USD-SOFR": Convention(ql.Sofr, 2, 2, "1Y", A360),
    "USD-FEDFUNDS": Convention(ql.FedFunds, 2, 2, "1Y", A360, "USD-SOFR"),
    "USD-TERMSOFR-1M": Convention(term("1M", 2, SOFR_DAYS, A360), 2, 0, "1M", A360, "USD-SOFR"),
    "USD-TERMSOFR-3M": Convention(term("3M", 2, SOFR_DAYS, A360), 2, 0, "3M", A360, "USD-SOFR"),
    "JPY-TONA": Convention(ql.Tonar, 2, 2, "1Y", A365),
    "CHF-SARON": Convention(ql.Saron, 2, 2, "1Y", A360),
    "CAD-CORRA": Convention(ql.Corra, 1, 1, "6M", A365),
    "AUD-AONIA": Convention(ql.Aonia, 1, 2, "1Y", A365),
    "AUD-BBSW-3M": Convention(term("3M", 0, ql.Australia(), A365), 1, 0, "3M", A365, "AUD-AONIA"),
    "AUD-BBSW-6M": Convention(term("6M", 0, ql.Australia(), A365), 1, 0, "6M", A365, "AUD-AONIA"),
    "SEK-STIBOR-3M": Convention(term("3M", 2, ql.Sweden(), A360), 2, 0, "1Y", BOND),
    "NOK-NIBOR-6M": Convention(term("6M", 2, ql.Norway(), A360), 2, 0, "1Y", BOND),
    "PLN-WIBOR-6M": Convention(term("6M", 2, warsaw(), A365), 2, 0, "1Y", ql.ActualActual(ql.ActualActual.ISDA)),
    TIIE: Convention(term("4W", 1, ql.Mexico(), A360, ql.Following), 1, 0, "4W", A360),
}
OPT_IN = [name for name, index in INDICES.items() if index.is_opt_in]


def par_rates(name):
    level = 0.045 if CONVENTIONS[name].discount else 0.04
    return {tenor: level + 0.01 * np.exp(-Tenor.parse(tenor).years / 2) for tenor in TENORS}


def market_of(name, more=None, **settings):
    names = filter(None, (name, CONVENTIONS[name].discount))
    quotes = {f"{each}/swap/{tenor}": rate for each in names for tenor, rate in par_rates(each).items()}
    quotes |= {f"{name}/swaption_normal/{e}/{t}/ATM": VOLATILITY for e in ("1Y", "5Y") for t in ("1Y", "5Y", "10Y")}
    quotes |= {f"{name}/cap_normal/{tenor}/ATM": VOLATILITY for tenor in ("2Y", "5Y", "10Y")}
    fixings = Fixings.of(wavy_fixings(date(2023, 1, 2), DAY, INDICES[name]))
    return calibrate(Quotes.of(DAY, quotes | (more or {}), name), History(fixings), Settings(**settings))


class Reference:
    """QuantLib's instruments on an index, on the curve on which its quoted swaps are worth nothing to QuantLib."""

    def __init__(self, name):
        ql.Settings.instance().evaluationDate = ql_date(DAY)
        ql.IndexManager.instance().clearHistories()
        self.name = name
        self.terms = CONVENTIONS[name]
        self.curve = ql.RelinkableYieldTermStructureHandle()
        self.discount = Reference(self.terms.discount).curve if self.terms.discount else self.curve
        self.index = self.terms.make(self.curve)
        self.calendar = self.index.fixingCalendar()
        self.rule = ql.Following if name == TIIE else ql.ModifiedFollowing
        for day, rate in wavy_fixings(date(2023, 1, 2), date(2024, 7, 22), INDICES[name]).items():
            self.index.addFixing(ql_date(day), rate)
        self._bootstrap()

    def _bootstrap(self):
        swaps = [self.swap(ql_date(DAY), tenor, rate) for tenor, rate in par_rates(self.name).items()]
        pillars = [ql_date(DAY), *(swap.leg(0)[-1].date() for swap in swaps)]

        def values(logs):
            curve = ql.DiscountCurve(pillars, [1.0, *np.exp(logs)], A365)
            curve.enableExtrapolation()
            self.curve.linkTo(curve)
            return [swap.NPV() for swap in swaps]

        values(root(values, [-0.04 * Tenor.parse(tenor).years for tenor in TENORS], tol=1e-13).x)

    def schedule(self, traded, tenor, frequency):
        start = self.calendar.advance(traded, self.terms.spot_lag, ql.Days)
        length = ql.Period(tenor)
        if self.name == TIIE:
            length = ql.Period(4 * int(tenor[:-1]) * (13 if tenor.endswith("Y") else 1), ql.Weeks)
        backward = ql.DateGeneration.Backward
        return ql.Schedule(start, start + length, frequency, self.calendar, self.rule, self.rule, backward, False)

    def swap(self, traded, tenor, rate):
        fixed = self.schedule(traded, tenor, ql.Period(self.terms.fixed_tenor))
        first = ql.Swap.Payer, 1.0, fixed, rate, self.terms.fixed_day_count
        if isinstance(self.index, ql.OvernightIndex):
            lag = self.terms.payment_lag
            swap = ql.OvernightIndexedSwap(*first, self.index, 0.0, lag, ql.Following, self.calendar)
        else:
            floating = self.schedule(traded, tenor, self.index.tenor())
            swap = ql.VanillaSwap(*first, floating, self.index, 0.0, self.index.dayCounter())
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.discount, False))
        return swap

    def cap(self, tenor, strike):
        if not isinstance(self.index, ql.OvernightIndex):
            leg = ql.IborLeg([1.0], self.schedule(ql_date(DAY), tenor, self.index.tenor()), self.index)
            cap = ql.Cap(leg[1:], [strike])
            cap.setPricingEngine(ql.BachelierCapFloorEngine(self.discount, ql.makeQuoteHandle(VOLATILITY)))
            return cap.NPV()
        value = 0.0  # a compounded rate's variance grows through its period by a third of the period's length
        for start, end in pairwise(self.schedule(ql_date(DAY), tenor, ql.Period("3M"))):
            accrual = self.index.dayCounter().yearFraction(start, end)
            forward = (self.curve.discount(start) / self.curve.discount(end) - 1) / accrual
            deviation = VOLATILITY * np.sqrt((start - ql_date(DAY) + (end - start) / 3) / 365)
            paid = self.discount.discount(self.calendar.advance(end, self.terms.payment_lag, ql.Days))
            value += accrual * ql.bachelierBlackFormula(ql.Option.Call, strike, forward, deviation, paid)
        return value


@pytest.mark.parametrize("name", OPT_IN)
def test_curves_swaps_and_options_agree_with_quantlib(name):
    market = market_of(name)
    reference = Reference(name)
    days = [date(year, 3, 11) for year in range(2025, 2039)]
    expected = [reference.discount.discount(ql_date(day)) for day in days]
    assert market.curve.discount(as_dates(days)) == pytest.approx(expected, abs=1e-10)

    for traded, tenor in ((DAY, "4Y"), (DAY, "12Y"), (date(2023, 4, 27), "6Y"), (date(2023, 12, 20), "9Y")):
        npv = priced(trade(index=name, trade_date=traded, maturity=tenor), market).npv
        assert npv == pytest.approx(reference.swap(ql_date(traded), tenor, 0.04).NPV(), abs=1e-10)

    expiry = reference.calendar.advance(ql_date(DAY), ql.Period("2Y"), ql.ModifiedFollowing)
    swaption = ql.Swaption(reference.swap(expiry, "5Y", 0.04), ql.EuropeanExercise(expiry))
    swaption.setPricingEngine(ql.BachelierSwaptionEngine(reference.discount, ql.makeQuoteHandle(VOLATILITY)))
    assert priced(trade("swaption", index=name, expiry="2Y"), market).npv == pytest.approx(swaption.NPV(), abs=1e-10)

    cap = trade("cap", index=name, type=None, maturity="4Y")
    assert priced(cap, market).npv == pytest.approx(reference.cap("4Y", 0.04), abs=1e-10)


@pytest.mark.parametrize("name", [TIIE, "AUD-BBSW-3M"])
def test_the_lmm_reprices_the_quoted_options(name):
    market = market_of(name, simulation={"paths": 8192})
    for one in (trade("swaption", index=name, expiry="5Y"), trade("cap", index=name, type=None)):
        at_money = replace(one, strike=forward_and_annuity(one, market)[0])  # the model has a skew, and the quotes none
        simulated = priced(replace(at_money, model="lmm"), market).npv
        assert simulated == pytest.approx(priced(at_money, market).npv, rel=0.01)


def test_a_year_of_tiie_is_thirteen_caplets():
    atm = AtmVolatilities.of(INDICES[TIIE], (market := market_of(TIIE)).curve, market.cube, market.caplets)
    rows = YearlyCaplets(Frame(atm, atm.reach, market.settings.lmm.shift, market.settings.lmm.swaption_formula), 1).rows
    assert rows.shape[1] == 13
    assert (atm.periods.starts[rows[-1, 0]].item() - DAY).days / 365 == pytest.approx(len(rows), abs=0.08)


@pytest.mark.parametrize(("tenor", "count"), [("3M", 3), ("1Y", 13), ("5Y", 65), ("1820D", 65), ("104W", 26)])
def test_tiies_lengths_count_periods(tenor, count):
    periods = resolve(trade(index=TIIE, trade_date=DAY, maturity=tenor)).floating.periods
    assert len(periods) == count
    assert (periods.ends[-1].item() - date(2024, 7, 24)).days == 28 * count


@pytest.mark.parametrize("tenor", ["28D", "4W", "1M"])
def test_tiies_deposits_and_fras_count_calendar_days(tenor):
    curve = market_of(TIIE, {f"{TIIE}/deposit/{tenor}": 0.05, f"{TIIE}/fra/28D/{tenor}": 0.048}).curve
    factors = curve.discount(as_dates([date(2024, 7, 24), date(2024, 8, 21), date(2024, 9, 18)]))
    assert (factors[:-1] / factors[1:] - 1) * 360 / 28 == pytest.approx([0.05, 0.048], abs=1e-11)


@pytest.mark.parametrize("tenor", ["20Y", "7280D"])
def test_a_tiie_swaption_gets_its_own_quote(tenor):
    more = {f"{TIIE}/swap/35Y": 0.04, f"{TIIE}/swaption_normal/1Y/{tenor}/ATM": 0.006}
    flat = {f"{TIIE}/swaption_normal/1Y/{each}/ATM": 0.006 for each in ("10Y", "30Y")}
    swaption = trade("swaption", index=TIIE, trade_date=DAY, expiry="1Y", maturity="20Y")
    alone = market_of(TIIE, more | dict.fromkeys(flat, 0.012))
    assert priced(swaption, alone).npv == pytest.approx(priced(swaption, market_of(TIIE, more | flat)).npv, rel=1e-12)


def test_what_tiie_cannot_do_is_refused_by_name():
    with pytest.raises(EngineError, match=f"26M may count months or the 28-day periods of {TIIE}.* 728D"):
        resolve(trade(index=TIIE, maturity="26M"))
    with pytest.raises(EngineError, match=f"{TIIE} has them in days"):
        resolve(trade("cms_swap", index=TIIE, cms_tenor="5Y"))
    with pytest.raises(EngineError, match="which are one tenor"):
        _ = market_of(TIIE, {f"{TIIE}/swaption_normal/1Y/1820D/ATM": 0.01}).cube


def test_bbsw_fixes_on_the_day_that_its_rate_starts():
    swap = resolve(trade(index="AUD-BBSW-3M", trade_date=DAY, calendar="AUSY+USNY")).floating.periods
    assert swap.starts[0].item() == date(2024, 7, 24)
    assert swap.fixings.tolist() == swap.rate_starts.tolist() == swap.starts.tolist()
    accrual = trade("range_accrual", index="AUD-BBSW-3M", lower=-0.02, upper=0.5, maturity="1Y")
    market = market_of("AUD-BBSW-3M", simulation={"paths": 256})
    always_in_range = priced(trade(index="AUD-BBSW-3M", maturity="1Y"), market).npv
    assert priced(accrual, market).npv == pytest.approx(always_in_range, abs=1e-5)
    arrears = resolve(trade("arrears_swap", index="AUD-BBSW-3M"))
    assert arrears.last_fixings.tolist() == arrears.floating.periods.ends.tolist()


@pytest.mark.parametrize("day_count", ["ACT/ACT ICMA", "30E/360 ISDA", "ACT/ACT ISDA"])
def test_quotes_accrue_as_quantlibs_fixed_legs_do(day_count):
    index = replace(INDICES["EUR-EURIBOR-6M"], fixed_day_count=day_count)
    start = ql.Date(28, 8, 2024)
    tenors = ["6M", "9M", "18M", "2Y", "27M", "5Y"]
    swaps = standard_swaps(index, as_dates([start.to_date()] * len(tenors)), [Tenor.parse(each) for each in tenors])
    for number, tenor in enumerate(tenors):
        dates = ql.MakeSchedule(
            start, start + ql.Period(tenor), ql.Period("1Y"), calendar=ql.TARGET(), convention=ql.ModifiedFollowing
        )
        counter = {
            "ACT/ACT ICMA": ql.ActualActual(ql.ActualActual.ISMA),
            "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
            "30E/360 ISDA": ql.Thirty360(ql.Thirty360.ISDA, dates.endDate()),
        }[day_count]
        accruals = swaps.fixed_accruals[swaps.owners == number]
        expected = [coupon.amount() for coupon in ql.FixedRateLeg(dates, counter, [1.0], [1.0])]
        assert accruals[accruals > 0] == pytest.approx(expected, abs=1e-13)

"""Futures and swaps between two dates, from files through the daily run."""

from datetime import date, timedelta

import numpy as np
import pytest

from flows.daily.calibrating import market_of
from riskengine import Fixings
from storage.errors import Refusal
from tests.support.markets import business_days
from tests.support.projects import PNL_GAPS, SmallProject, computed, database

CUT = date(2024, 9, 19)
DAYS = business_days(date(2024, 9, 12), date(2024, 9, 20))
RATES = {day: 0.0533 if day < CUT else 0.0483 for day in business_days(date(2024, 3, 1), date(2024, 12, 31))}
SETTINGS = """trades = "book.csv"
market = [
    { path = "quotes.csv", index = "USD-SOFR", unit = "%" },
    { path = "fixings.csv", index = "USD-SOFR", kind = "fixing" },
]
tables = { projected_cashflows = true }
var = { window = 3 }
stress = [{ name = "up", moves = [{ of = "rates", bp = 100 }] }]
"""
BOOK = """trade_id,product,index,position,type,notional,trade_date,start,maturity,strike
JUNE,future,USD-SOFR,long,,1000000,2024-06-03,2024-06-19,3M,5.3%
SEPTEMBER,future,USD-SOFR,long,,5000000,2024-06-03,2024-09-01,1M,5.14%
FAR,future,USD-SOFR,short,,1000000,2024-06-03,2026-06-17,3M,3.5%
SWAP,swap,USD-SOFR,long,payer,1000000,2024-06-03,,3Y,4%
"""
MODEL = "[[curve.convexity]]\nvolatility = 0.0105"


def daily_rates(start, end):
    """The rate that holds on each calendar day, with the date of its fixing."""
    days = [start + timedelta(days=number) for number in range((end - start).days)]
    return [max((fixed, rate) for fixed, rate in RATES.items() if fixed <= day) for day in days]


def compounded(start, end):
    rates = daily_rates(start, end)
    return (np.prod([1 + each[1] * rates.count(each) / 360 for each in set(rates)]) - 1) * 360 / len(rates)


JUNE = compounded(date(2024, 6, 19), date(2024, 9, 18))


def write(project, days):
    """A market that foresees the cut."""
    rows = ["date,kind,expiry,tenor,value,convexity"]
    meeting = compounded(CUT, date(2024, 11, 8))
    for number, day in enumerate(days):
        rows += [
            f"{day},future,2024-06-19,3M,{100 - 100 * JUNE:.10f},",
            f"{day},future,2024-09-01,1M,94.87,",
            f"{day},swap,{CUT},2024-11-08,{100 * meeting:.10f},",
            f"{day},future,2026-06-17,3M,{96.4 + number / 100:.2f},{2 + number / 10:.1f}bp",
            f"{day},future,2026-09-16,3M,96.5,",
            f"{day},future,2026-12-16,3M,96.5,",
            f"{day},swap,,5Y,{3.6 + (number % 3) / 50},",
        ]
    project.write("quotes.csv", "\n".join(rows) + "\n")


@pytest.fixture
def project(tmp_path):
    made = SmallProject(tmp_path / "project")
    write(made, DAYS)
    made.write("fixings.csv", "\n".join(["date,value", *(f"{day},{rate}" for day, rate in RATES.items())]))
    made.write("book.csv", BOOK)
    made.write("riskengine.toml", SETTINGS)
    return made


def test_a_run_across_an_expiry_and_a_meeting(project):
    result = project.backfill(first=DAYS[0], last=DAYS[-1])
    assert result.returncode == 0, result.stderr
    sql = database(project.store)
    assert max(gap for _, gap in sql(PNL_GAPS)) < 1e-6
    assert sql("select count(distinct method) from pnl where trade_id = 'JUNE'") == [(4,)]
    rest = "select max(abs(value)) from pnl where factor = 'unexplained' and product = 'future'"
    assert sql(rest)[0][0] < 1e-3
    assert sql("select max(abs(error_bp)) from fit")[0][0] < 1e-8
    assert sql("select distinct tenor from quotes where expiry = '2024-09-19'") == [("2024-11-08",)]
    prices = np.array(sql("select npv from prices where trade_id = 'SEPTEMBER'"))
    assert prices.ravel() == pytest.approx([41.6667] * len(DAYS), abs=1e-4)
    settled = [(date(2024, 9, 18), "JUNE", pytest.approx(250_000 * (0.053 - JUNE), abs=1e-6))]
    assert sql("select date, trade_id, amount from cashflows") == settled
    gaps = "select abs(sum(present_value) - any_value(npv)) from projected_cashflows join prices using (date, trade_id)"
    assert max(sql(f"{gaps} group by date, trade_id"))[0] < 1e-6
    stressed = dict(sql(f"select trade_id, pnl from stress where date = '{DAYS[-1]}'"))
    assert (stressed["FAR"], stressed["SEPTEMBER"]) == pytest.approx((2500, -4166.667 * 11 / 30))
    assert sql("select count(distinct date) from var") == [(len(DAYS) - 3,)]
    used = sql(f"select value from parameters where date = '{DAYS[1]}' and model = 'futures' and value <> 0")
    assert used == [(pytest.approx(2.1e-4),)]
    (convexity, expired) = sql(f"select subject, message from problems where date = '{DAYS[-1]}' order by 1")
    assert "no convexity adjustment" in convexity[1]
    assert expired == ("USD-SOFR/future/2024-06-19/3M", "it has expired, so it is not used.")
    assert project.run("report").returncode == 0


def test_the_one_month_contract_gives_the_rate_after_the_cut(project):
    plan = project.plan()
    curve = market_of(plan.markets["USD-SOFR"].inputs(CUT, Fixings()), plan.settings).curve
    assert (1 / curve.discount(date(2024, 9, 20)) - 1) * 360 == pytest.approx(0.0483, abs=5e-6)


def warnings(project, day=DAYS[0]):
    return [text for text in computed(project.plan(), day)["problems"]["message"] if "value at risk" not in text]


def test_one_warning_tells_of_absent_convexity_in_quotes_and_trades(project):
    project.append("book.csv", "UNQUOTED,future,USD-SOFR,long,,1000000,2024-06-03,2028-06-21,3M,3.5%")
    (warning,) = warnings(project)
    assert "no convexity adjustment" in warning
    project.drop("quotes.csv", lambda line: "96.5," in line and "bp" not in line)
    assert warnings(project) == [warning]
    project.append("riskengine.toml", MODEL)
    assert warnings(project) == []


def test_an_unlisted_future_and_a_long_swap_that_has_begun_are_told_of(project):
    project.append("riskengine.toml", MODEL)
    project.append("quotes.csv", f"{DAYS[0]},future,2025-03-18,3M,96,\n{DAYS[0]},swap,2024-08-01,2026-02-02,4,")
    begun, unlisted = warnings(project)
    assert "has begun and is no overnight swap of one period" in begun
    assert "no listed contract" in unlisted


def test_locked_fixings_and_convexities_are_in_the_fingerprint(project):
    project.write("book.csv", BOOK.splitlines()[0] + "\nNEW,swap,USD-SOFR,long,payer,1000000,2024-09-20,,3Y,4%")
    project.replace("riskengine.toml", "var = { window = 3 }", "")

    def changed(name, old, new):
        before = project.plan()
        project.replace(name, old, new)
        after = project.plan()
        return [day for day in DAYS if before.fingerprint(day) != after.fingerprint(day)]

    assert changed("fixings.csv", "2024-06-17,0.0533", "2024-06-17,0.0534") == []
    assert changed("fixings.csv", "2024-06-18,0.0533", "2024-06-18,0.0534") == DAYS[:4]
    assert changed("quotes.csv", "2.1bp", "2.15bp") == [DAYS[1]]


def test_a_missing_fixing_is_an_error_that_names_it(project):
    project.drop("fixings.csv", lambda line: line.startswith("2024-09-04"))
    problem = project.plan().inputs(DAYS[-1], {}).problems[0]
    assert problem.severity == "error"
    assert (
        "2024-09-01/1M is under way on 2024-09-20, and the USD-SOFR fixing of 2024-09-04 is missing" in problem.message
    )


def test_past_curves_have_their_own_fixings(project):
    days = business_days(date(2024, 6, 3), DAYS[-1])
    write(project, days)
    project.append("quotes.csv", f"{days[-1]},swaption_normal,1Y,5Y,1,")
    plan = project.plan()
    past = market_of(plan.markets["USD-SOFR"].inputs(days[-1], Fixings()), plan.settings).history.curves
    own = market_of(plan.markets["USD-SOFR"].inputs(days[30], Fixings()), plan.settings).curve
    assert [curve.day for curve in past] == days
    assert past[30].log_discounts.tolist() == own.log_discounts.tolist()


def test_convexities_and_end_dates_survive_the_cache(project):
    project.replace("quotes.csv", "2.0bp", "2")
    project.replace("riskengine.toml", 'unit = "%"', 'unit = "%", convexity_unit = "bp"')
    first, second = (project.plan().markets["USD-SOFR"].curves.at(0) for _ in range(2))
    assert (first.keys, first.convexities) == (second.keys, second.convexities)
    assert list(first.convexities.values()) == [2e-4]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("quotes.csv", "2.0bp", "2", "row 5: the convexity 2 has no unit"),
        ("quotes.csv", "2.0bp", "-2bp", "reads as -2 bp. Give the futures rate less the forward rate"),
        ("quotes.csv", "2.0bp", f"2bp\n{DAYS[0]},future,2026-06-17,3M,96.40,3bp", "has two convexities"),
        ("quotes.csv", f"{CUT},2024-11-08", f"2024-11-08,{CUT}", "an earlier date, as its expiry"),
        ("riskengine.toml", "0.0105", "105", "0.0105 for 105 bp"),
        ("riskengine.toml", "0.0105", '0.0105\nindex = "USD-SOFT"', "names USD-SOFT, which has no quotes"),
    ],
)
def test_bad_input_is_refused(project, name, old, new, message):
    project.append("riskengine.toml", MODEL)
    project.replace(name, old, new)
    with pytest.raises(Refusal, match=message):
        project.plan()


def test_a_euribor_future_settles_on_a_curve_discounted_with_futures_under_way(project):
    rows = ["date,index,kind,expiry,tenor,value"]
    for number, day in enumerate(DAYS):
        rows += [
            f"{day},EUR-ESTR,future,2024-09-01,1M,96.45",
            f"{day},EUR-ESTR,swap,,5Y,2.3%",
            f"{day},EUR-EURIBOR-3M,future,2024-09-18,,{96.5 + number / 100:.2f}",
            f"{day},EUR-EURIBOR-3M,future,2024-12-18,,96.9",
            f"{day},EUR-EURIBOR-3M,fixing,,,3.485%",
        ]
    rows += [f"{date(2024, 8, 30) + timedelta(days=number)},EUR-ESTR,fixing,,,3.66%" for number in range(22)]
    project.write("euro.csv", "\n".join(rows))
    project.write("riskengine.toml", 'trades = "book.csv"\nmarket = [{ path = "euro.csv" }]')
    project.write(
        "book.csv", BOOK.splitlines()[0] + "\nF,future,EUR-EURIBOR-3M,long,,1000000,2024-06-03,2024-09-18,3M,3.5%"
    )
    plan = project.plan()
    last_traded, settled = (computed(plan, day) for day in DAYS[2:4])
    assert last_traded["problems"].empty
    assert list(last_traded["prices"]["npv"]) == pytest.approx([50])
    assert list(settled["cashflows"]["amount"]) == pytest.approx([37.5])
    pnl = settled["pnl"]
    assert list(pnl[pnl["value"].abs() > 1e-6]["factor"]) == ["fixings"] * 4
    assert list(pnl.groupby("method")["value"].sum()) == pytest.approx([-12.5] * 4)

from datetime import date

import pytest

from riskengine import EngineError
from tests.support.markets import euribor_quotes
from tests.support.projects import DAYS, database


def test_a_sound_project_is_listed_and_nothing_is_written(project):
    result = project.run("check")
    assert result.returncode == 0
    assert ["vols.csv", "USD-SOFR", "swaption_normal", "bp", str(DAYS[0]), str(DAYS[-1]), "8", "1400"] in map(
        str.split, result.stdout.split("\n")
    )
    assert "5 sound trades in 3 books.\n0 errors, 0 warnings." in result.stdout
    assert not project.store.exists()


def test_gaps_stale_days_outliers_and_what_trades_lack(project):
    swaps = project.read("swaps.csv").split("\n")
    project.replace("swaps.csv", swaps[2], f"{DAYS[1]}{swaps[1][10:]}")
    project.set_last_cell("swaps.csv", str(DAYS[5]), 6)
    project.set_last_cell("vols.csv", f"{DAYS[5]},5Y,5Y,ATM,", 300)
    project.drop("swaps.csv", lambda line: line.startswith("2024-06-20"))
    project.drop("fixings.csv", lambda line: line.startswith("2024-06-17"))
    project.append(
        "book.csv",
        "CAP,rates,cap,USD-SOFR,long,,1m,2024-06-25,,,5Y,4%,,\nEURO,rates,swap,EUR-ESTR,long,payer,1m,2024-06-14,,,5Y,3%,,",
    )
    result = project.run("check")
    assert result.returncode == 1
    for words in (
        "no curve quotes on 2024-06-20", "stale curve quotes, all the same as the day before, on 2024-06-14",
        "swap/30Y: it jumps by over 50 bp and back on 2024-06-21", "outliers: 1 swaption quote on 1 date",
        "no fixing on 2024-06-17",
        "error: 007: book.csv row 2: it lacks the USD-SOFR fixings of 2024-06-17",
        "error: CAP: book.csv row 7: it lacks cap volatilities",
        "error: BERM: book.csv row 6: there is no market to decide its exercise on 2024-06-20",
        "error: EURO: book.csv row 8: EUR-ESTR has no",
    ):  # fmt: skip
        assert words in result.stdout


@pytest.mark.parametrize("command", ["check", "run"])
def test_all_refusals_come_at_once(project, command):
    project.replace("swaps.csv", "2024-06-14,", "2024-06-31,")
    project.replace("riskengine.toml", 'unit = "bp"', 'unit = "%"')
    project.replace("book.csv", "3.9%", "4.25")
    project.replace("book.csv", "LONG", "CASH")
    result = project.run(command)
    assert result.returncode == 2
    places = [line.split(" row ")[0] for line in result.stderr.split("\n") if line.startswith("error")]
    assert sorted(places) == ["error: book.csv", "error: book.csv", "error: swaps.csv", "error: vols.csv"]


def with_euribor(project, missing=None, more=""):
    rows = [
        ",".join([str(day), index, kind, *([""] * (2 - len(terms))), *terms, str(rate)])
        for day in DAYS[:3]
        for key, rate in euribor_quotes().items()
        for index, kind, *terms in [key.split("/")]
        if (day, index) != missing
    ]
    project.write("eur.csv", "\n".join(["date,index,kind,expiry,tenor,value", *rows]))
    project.append("riskengine.toml", f'[[market]]\npath = "eur.csv"\n{more}')
    project.append("book.csv", "EURO,rates,swap,EUR-EURIBOR-6M,long,payer,1m,2024-06-03,,1Y,5Y,3%,,")


def test_a_term_rate_is_discounted_overnight_once_that_is_quoted(project):
    with_euribor(project, missing=(DAYS[0], "EUR-ESTR"))
    assert project.backfill(last=DAYS[2]).returncode == 0
    sql = database(project.store)
    found = sql("select distinct date, discount_index from curves where rate_index = 'EUR-EURIBOR-6M' order by 1")
    assert [name for _, name in found] == ["EUR-EURIBOR-6M", "EUR-ESTR", "EUR-ESTR"]
    assert sql("select distinct currency from prices where book = 'rates' order by 1") == [("EUR",), ("USD",)]
    assert sql("select count(distinct date) from pnl where trade_id = 'EURO' and factor = 'rates'") == [(2,)]


def test_a_gap_in_the_discount_curve_is_an_error_and_no_fallback(project):
    with_euribor(project, missing=(DAYS[1], "EUR-ESTR"))
    plan = project.plan()
    assert plan.markets["EUR-EURIBOR-6M"].curves.days.tolist() == [DAYS[0], DAYS[2]]
    assert "is built on EUR-ESTR, which has no curve quotes" in plan.inputs(DAYS[1], {}).problems[0].message


def test_an_index_takes_the_users_conventions_and_holidays(project):
    with_euribor(
        project,
        more='[[index]]\nname = "EUR-EURIBOR-6M"\nholidays = [2024-06-14]\n'
        'fixed_tenor = "6M"\ndiscount = "EUR-EURIBOR-6M"',
    )
    plan = project.plan()
    market = plan.markets["EUR-EURIBOR-6M"]
    swap = next(c for c in plan.book.contracts if c.trade.trade_id == "EURO")
    assert not market.has(date(2024, 6, 14))
    assert market.curves.others == ()
    assert len(swap.legs[0].periods) == len(swap.legs[1].periods)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('name = "X"', "give currency, calendar"),
        ('name = "X"\nlike = "USD-SOFR"\ncalendar = "Narnia"', "'Narnia' is unknown"),
        ('name = "X"\nlike = "EUR-EURIBOR-6M"\nfixed_tenor = "3M"', "whole number"),
        ('name = "USD-SOFR"\ndiscount = "EUR-ESTR"', "cannot be discounted"),
    ],
)  # fmt: skip
def test_a_faulty_index_is_refused(project, entry, message):
    project.append("riskengine.toml", f"[[index]]\n{entry}")
    with pytest.raises(EngineError, match=message):
        project.load()

"""The VaR's backtest on days with P&L and no VaR on the date before."""

from datetime import date

import pytest

from tests.support.markets import business_days
from tests.support.projects import SmallProject, database, stored

DAYS = business_days(date(2024, 6, 13), date(2024, 7, 19))
WINDOW = 4
BOOK = """trade_id,book,product,index,type,notional,trade_date,maturity,strike
SOUND,sound,swap,USD-SOFR,payer,10m,2024-06-03,5Y,4%
TWIN,holed,swap,USD-SOFR,payer,10m,2024-06-03,5Y,4%
LONG,holed,swap,USD-SOFR,payer,1,2024-06-03,25Y,4%
OTHER,never,swap,USD-SOFR,payer,10m,2024-06-03,5Y,4%
BAD,never,swop,USD-SOFR,payer,10m,2024-06-03,5Y,4%
HOME,two,swap,USD-SOFR,payer,10m,2024-06-03,5Y,4%
AWAY,two,swap,USD-AWAY,payer,10m,2024-06-03,5Y,4%
"""
AWAY = f"""[[index]]
name = "USD-AWAY"
like = "USD-SOFR"
holidays = [{DAYS[-5]}]
[[market]]
path = "swaps.csv"
index = "USD-AWAY"
kind = "swap"
unit = "%"
[[market]]
path = "fixings.csv"
index = "USD-AWAY"
kind = "fixing"
unit = "%"
"""
HOLES = [DAYS[1], *DAYS[-8:-3]]  # on these the trade LONG fails, and its book has no VaR


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    project = SmallProject(tmp_path_factory.mktemp("backtest") / "desk", DAYS)
    project.write("book.csv", BOOK)
    project.drop("vols.csv", lambda line: line[0].isdigit() and not line.startswith(str(DAYS[0])))
    project.append("riskengine.toml", f"[var]\nwindow = {WINDOW}\ntest_days = 10\n[pricing]\nbeyond_quotes = 'error'")
    project.append("riskengine.toml", AWAY)
    for day in HOLES:
        project.set_last_cell("swaps.csv", str(day), "")
    assert project.backfill(last=DAYS[-1]).returncode == 1
    return project


def series(store, book):
    """By date, the previous VaR with its sign turned, the days and exceptions so far, and the zone."""
    sql = f"select date, predicted, days, exceptions, zone from risk_tests where confidence = 0.99 and book = '{book}'"
    return {day: rest for day, *rest in sorted(database(store)(sql))}


def test_each_of_five_days_with_no_var_is_an_exception(desk):
    holed = series(desk.store, "holed")
    unmeasured = [day for day, (predicted, *_) in holed.items() if predicted is None]
    assert unmeasured == DAYS[-7:-2]
    measured = [day for day in DAYS[-10:] if day not in unmeasured]
    losses = database(desk.store)(
        "select date from risk_tests where book = 'holed' and confidence = 0.99 and pnl < predicted"
    )
    assert holed[DAYS[-1]][1:] == [10, 5 + sum((day,) in losses for day in measured), "red"]


def test_the_dates_before_the_window_is_full_do_not_count_even_if_a_trade_fails(desk):
    for book in ("sound", "holed", "never"):
        assert list(series(desk.store, book)) == DAYS[WINDOW + 1 :]


def test_a_book_whose_var_always_fails_is_red(desk):
    assert series(desk.store, "never")[DAYS[-1]] == [None, 10, 10, "red"]


def test_a_holiday_of_one_of_a_books_indices_is_no_exception(desk):
    """The book has no VaR on the holiday, and the next date's P&L is held against the one before."""
    two = series(desk.store, "two")
    assert list(two) == DAYS[WINDOW + 1 :]
    assert two[DAYS[-4]][0] == two[DAYS[-5]][0] < 0


def test_a_date_that_was_not_run_counts_until_it_is(desk):
    other = desk.folder / "other"
    for first, last in ((DAYS[12], DAYS[-1]), (DAYS[6], DAYS[10])):
        desk.backfill("--store", other, first=first, last=last)
    sound = series(other, "sound")
    assert min(sound) == DAYS[7]  # the first stored date has no VaR before it, and is no exception
    assert [day for day, (predicted, *_) in sound.items() if predicted is None] == [DAYS[12]]
    assert sound[DAYS[12]][2] == sound[DAYS[10]][2] + 1
    desk.backfill("--store", other, last=DAYS[11])
    assert stored(other) == stored(desk.store)


def test_the_report_shows_such_days(desk):
    assert desk.run("report", "--out", "report.html").returncode == 0
    page = desk.read("report.html")
    assert "VaR against P&amp;L: never" in page and "no VaR on the date before counts as an exception" in page

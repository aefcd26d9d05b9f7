"""A changing book and the curve screen on real USD-SOFR quotes. These print the figures of docs/history.md."""

import csv
from datetime import date

import pytest

from flows.daily.plan import Plan
from storage.project import load_project
from tests.flows.test_real_data import CONFIG
from tests.support.desk import BOOK_GAPS, Desk, changing_books
from tests.support.projects import needs_real_data, real_project, run

pytestmark = needs_real_data
CHANGES = "('new_trades', 'amended', 'terminated', 'removed', 'moved')"


@pytest.fixture(scope="module")
def plan():
    return Plan.of(load_project(CONFIG))


def test_the_curve_screen_seldom_warns(plan):
    days = [day for day in plan.days if day.year >= 2021]
    warned = {day: found for day in days if (found := plan.markets["USD-SOFR"].screened(day))}
    print(
        f"{len(warned)} of {len(days)} dates:", *(f"{day} {each[0].message}" for day, each in warned.items()), sep="\n"
    )
    assert len(days) > 1000
    assert len(warned) <= 0.01 * len(days)


@pytest.mark.year
def test_a_year_of_changing_books_has_no_break(plan, tmp_path):
    days = [day for day in plan.days if date(2023, 12, 29) <= day <= date(2025, 1, 10)]
    opening = CONFIG.with_name("book.csv")
    settings = real_project(tmp_path, "[var]").read_text()
    desk = Desk(tmp_path, settings.replace(f'"{opening}"', '{ path = "books/*.csv", history = "dated" }'))
    for day, book in changing_books(csv.DictReader(opening.read_text().splitlines()), days, seed=1).items():
        desk.write(f"books/{day}.csv", book)
    result = run("backfill", "--from", days[1], "--to", days[-1], "--direct", "--workers", 2, cwd=tmp_path)
    print(result.stdout, desk.sql("select event, count(*) from events group by all order by all"))
    assert result.returncode == 0, result.stderr
    assert desk.sql(BOOK_GAPS) == desk.sql("from reconciliation") == []
    assert desk.sql("select count(distinct date), count(distinct method) from pnl") == [(257, 4)]
    ((tested, gap, left_out),) = desk.sql(f"""
        select count(*), max(abs(pnl - market)), max(abs(changes)) from risk_tests join (
            select date, book, coalesce(sum(value) filter (factor not in {CHANGES} and factor != 'time'), 0) as market,
                sum(value) filter (factor in {CHANGES}) as changes
            from pnl where method = 'waterfall' group by all
        ) using (date, book)
    """)
    verdicts = desk.sql(f"select book, test, confidence, exceptions, zone from risk_tests where date = '{days[-1]}'")
    print(f"{tested} rows of risk_tests within {gap:.2g} of the market's P&L; left out up to {left_out:,.0f}", verdicts)
    assert tested > 1000
    assert gap < 1e-5 < 1e5 < left_out

"""A book that changes from day to day: its P&L, its events and its reconciliation."""

import csv
import io
from datetime import date

import pytest

from tests.support.desk import BOOK_GAPS, CURVE, FIRST_BOOK, HEADER, KEEP, QUOTES, SECOND_BOOK, Desk, changing_books
from tests.support.markets import business_days
from tests.support.projects import DAYS, SETTINGS, SmallProject, stored

DATED = 'trades = { path = "books/*.csv", history = "dated" }\n'
ARCHIVED = 'trades = { path = "book.csv", history = "archive" }\n'
VALUES = "select day(date), round(sum(npv)) from prices group by all order by all"
CHANGES = """select trade_id, factor, round(value) from pnl
    where date = '2025-03-05' and method = '{}' and value != 0
        and factor in ('amended', 'removed', 'terminated', 'new_trades', 'moved') order by all"""


def two_nights(folder, trades):
    desk = Desk(folder, trades + CURVE, swaps_csv=QUOTES[:3], book_csv=FIRST_BOOK)
    desk.succeed("backfill", "--from", "2025-03-03", "--to", "2025-03-04")
    desk.write("swaps.csv", QUOTES[:4])
    desk.write("book.csv", SECOND_BOOK)
    return desk, desk.succeed("run")


def test_an_overwritten_book_is_noticed_with_no_setting(tmp_path):
    desk, printed = two_nights(tmp_path, 'trades = "book.csv"\n')
    breaks = desk.sql("select trade_id, round(difference) from reconciliation order by 1")
    assert breaks == [("AMEND", 224_022), ("GONE", -3_493_238), ("NEW", 565_272)]
    for cause in ("strike changed", "left the book", "not in the stored book", "-3,493,237.94", 'history = "archive"'):
        assert cause in printed
        assert cause in desk.warnings()
    assert "2 dates restated" in desk.succeed("backfill", "--from", "2025-03-03", "--to", "2025-03-05")
    assert desk.sql("from reconciliation") == []
    assert "a break" not in desk.warnings()


def test_an_archived_book_ties_and_a_backfill_leaves_it(tmp_path):
    desk, _ = two_nights(tmp_path, ARCHIVED)
    assert desk.sql(VALUES) == [(3, 3_477_833), (4, 3_519_709), (5, 763_936)]
    assert desk.sql(BOOK_GAPS) == desk.sql("from reconciliation") == []
    ((new,),) = desk.sql("select round(npv) from prices where trade_id = 'NEW'")
    for method in ("waterfall", "bump_reset", "shapley", "taylor"):
        amended, removed, booked = desk.sql(CHANGES.format(method))
        assert amended == ("AMEND", "amended", pytest.approx(0.005 * 10e6 * 4.47, rel=0.01))  # 50 bp on its annuity
        assert (removed, booked) == (("GONE", "removed", -3_846_790), ("NEW", "new_trades", new))
    events = desk.sql("select trade_id, event from events where date = '2025-03-05' order by all")
    assert events == [("AMEND", "amended"), ("GONE", "removed"), ("NEW", "new")]
    assert "0 dates stored" in desk.succeed("backfill", "--from", "2025-03-03", "--to", "2025-03-05")


def test_todays_book_does_not_replace_yesterdays_while_the_quotes_are_late(tmp_path):
    desk = Desk(tmp_path, ARCHIVED + CURVE, swaps_csv=QUOTES[:3], book_csv=FIRST_BOOK)
    desk.succeed("run")
    desk.write("book.csv", SECOND_BOOK)
    assert "wait for its quotes" in desk.succeed("run")
    assert desk.sql(VALUES) == [(4, 3_519_709)]
    assert "restated" in desk.succeed("run", "--restate", "the export was wrong")
    assert desk.sql(VALUES) == [(4, 815_765)]


def test_a_past_book_is_corrected_from_a_file(tmp_path):
    desk, _ = two_nights(tmp_path, ARCHIVED)
    desk.write("corrected.csv", HEADER + KEEP)
    desk.succeed("run", "--date", "2025-03-04", "--book", tmp_path / "corrected.csv")
    assert desk.sql("select trade_id from prices where date = '2025-03-04'") == [("KEEP",)]
    assert "restated after this date was stored" in desk.warnings()
    desk.succeed("run")
    assert desk.sql(BOOK_GAPS) == desk.sql("from reconciliation") == []


def test_an_empty_book_is_warned_of(tmp_path):
    desk = Desk(tmp_path, swaps_csv=QUOTES, book_csv=HEADER)
    desk.succeed("run")
    assert "the book is empty" in desk.warnings()


@pytest.mark.parametrize("archive", ["false", "true"])
def test_a_quote_file_that_holds_only_today(tmp_path, archive):
    desk = Desk(tmp_path, f'trades = "book.csv"\n{CURVE}archive = {archive}', book_csv=FIRST_BOOK)
    for row in (2, 3):
        desk.write("swaps.csv", [QUOTES[0], QUOTES[row]])
        printed = desk.succeed("run")
    pnl = desk.sql("select round(sum(value)) from pnl where method = 'waterfall' and trade_id = 'GONE'")
    assert pnl == [(3_846_790 - 3_493_238 if archive == "true" else None,)]
    assert ("the quotes of 2025-03-04 are gone" in printed) == (archive == "false")


def test_a_matured_trade_that_leaves_the_export_is_paid_its_last_coupon(tmp_path):
    fixings = [f"{day},4.3\n" for day in business_days(date(2024, 2, 1), date(2025, 3, 5))]
    more = CURVE.replace("swaps", "fixings").replace("swap", "fixing")
    desk = Desk(tmp_path, DATED + CURVE + more, swaps_csv=QUOTES, fixings_csv=["date,value\n", *fixings])
    desk.write(
        "books/2025-03-03.csv", f"{HEADER}{KEEP}MATURES,rates,swap,USD-SOFR,payer,100m,2024-03-04,2025-03-04,3.5%\n"
    )
    desk.write("books/2025-03-05.csv", HEADER + KEEP)
    desk.succeed("backfill", "--from", "2025-03-03", "--to", "2025-03-06")
    paid = desk.sql("select payment_date, sum(amount) from cashflows group by all")
    assert paid == [(date(2025, 3, 6), pytest.approx(907_000.20, abs=0.01))]
    assert desk.sql("select event from events where trade_id = 'MATURES'") == [("matured",)]
    assert desk.sql(BOOK_GAPS) == desk.sql("from reconciliation") == []


@pytest.mark.parametrize("history", ["single", "dated"])
def test_an_unwind_pays_its_fee_and_is_not_foreseen(tmp_path, history):
    header = HEADER.replace("\n", ",terminated_on,termination_fee\n")
    desk = Desk(tmp_path, DATED.replace("dated", history) + CURVE, swaps_csv=QUOTES)
    desk.write("books/2025-03-03.csv", header + FIRST_BOOK.splitlines()[2] + ",2025-03-05,3800000\n")
    desk.succeed("backfill", "--from", "2025-03-03", "--to", "2025-03-06")
    assert desk.sql(VALUES) == [(3, 3_445_181), (4, 3_493_238)]
    assert desk.sql("select day(date), kind, amount from cashflows") == [(5, "termination", 3_800_000)]
    assert desk.sql(CHANGES.format("taylor")) == [("GONE", "terminated", 3_800_000 - 3_846_790)]
    assert desk.sql(BOOK_GAPS) == desk.sql("from reconciliation") == []


def test_one_file_holds_every_dates_book_by_a_column(tmp_path):
    rows = [f"{day},{row}\n" for day, book in (("2025-03-04", FIRST_BOOK), ("2025-03-05", SECOND_BOOK))
            for row in book.splitlines()[1:]]  # fmt: skip
    desk = Desk(tmp_path, DATED + CURVE, swaps_csv=QUOTES[:4])
    desk.write("books/all.csv", [f"as_of,{HEADER}", *rows])
    assert "passed over 1 date" in desk.succeed("backfill", "--from", "2025-03-03", "--to", "2025-03-05")
    assert desk.sql(VALUES) == [(4, 3_519_709), (5, 763_936)]
    desk.write("books/undated.csv", FIRST_BOOK)
    refused = desk.command("run")
    assert (refused.status, "undated.csv has no date" in refused.text) == (2, True)


def test_a_night_reads_no_book_but_its_own_and_the_last(tmp_path):
    desk = Desk(tmp_path, DATED + CURVE, swaps_csv=QUOTES[:4])
    for day, book in {"03": "not a book", "04": FIRST_BOOK, "05": SECOND_BOOK, "06": "nor is this"}.items():
        desk.write(f"books/2025-03-{day}.csv", book)
    desk.succeed("run")
    assert desk.sql(VALUES) == [(5, 763_936)]


@pytest.mark.parametrize("first", [DAYS[0], DAYS[-1]])
def test_an_exercise_that_is_assumed_is_an_event_once(project, first):
    project.replace("book.csv", "6Y,4%", "6Y,7%")
    desk = Desk(project.folder, SETTINGS)
    desk.succeed("backfill", "--from", first, "--to", DAYS[-1])
    events = desk.sql("select event, event_date, assumed from events where trade_id = 'BERM'")
    assert events == [("exercised", date(2024, 6, 20), True)]


SEASONED = "X,swap,USD-SOFR,payer,100m,{traded},2023-06-14,{maturity},3%,{premium},{ended},{fee}\n"
USUAL = {"traded": "2023-06-12", "maturity": "2026-06-14", "premium": "", "ended": "", "fee": ""}
UNWOUND = {"ended": "2024-06-14", "fee": "5000000"}


def seasoned_swap(project, books):
    """A swap that pays on 18 June. `books` has, by the day of June from which each holds, its terms or else None."""
    desk = Desk(project.folder, DATED + SETTINGS.removeprefix('trades = "book.csv"\n'))
    header = (
        "trade_id,product,index,type,notional,trade_date,start,maturity,strike,premium,terminated_on,termination_fee"
    )
    for day, terms in books.items():
        rows = "" if terms is None else SEASONED.format(**USUAL | terms)
        desk.write(f"books/2024-06-{day}.csv", f"{header}\nK,swap,USD-SOFR,payer,1m,,2025-06-18,5Y,4%,,,\n{rows}")
    desk.succeed("backfill", "--from", DAYS[0], "--to", DAYS[-1])
    assert desk.sql(BOOK_GAPS) == desk.sql("from reconciliation") == []
    return desk


@pytest.mark.parametrize(
    ("books", "warning"),
    [
        ({13: {}, 20: UNWOUND}, "X from 2024-06-14"),
        ({13: UNWOUND, 20: {}}, "X from 2024-06-14"),
        ({13: UNWOUND, 20: UNWOUND | {"ended": "2024-06-21"}}, "X from 2024-06-14"),
        ({13: {}, 14: None, 17: UNWOUND}, "X from 2024-06-14"),
        ({13: {"premium": "100k"}, 20: {"premium": "1m"}}, "X from 2023-06-14"),
        ({13: {"maturity": "2024-06-14"}, 21: {"maturity": "2024-06-13"}}, "X from 2024-06-18"),
        ({13: {"maturity": "2024-06-14"}, 14: None, 17: {"maturity": "2024-06-14"}}, "now count twice"),
    ],
)
def test_a_change_that_bears_on_past_payments_is_warned_of(project, books, warning):
    assert warning in seasoned_swap(project, books).warnings()


@pytest.mark.parametrize("change", [{"maturity": "2027-06-14"}, {"ended": "2024-06-18", "fee": "0"}])
def test_a_change_that_leaves_past_payments_alone_is_not(project, change):
    assert seasoned_swap(project, {13: {}, 21: change}).sql("from problems where scope != 'index'") == []


def test_an_id_that_is_used_again_is_a_new_trade(project):
    desk = seasoned_swap(project, {13: UNWOUND, 17: {"traded": "2024-06-17"}})
    assert desk.sql("select amount from cashflows where kind = 'termination'") == [(5e6,)]
    assert desk.sql("select event from events where trade_id = 'X' order by date") == [("terminated",), ("new",)]


def test_an_overwritten_book_is_noticed_across_a_missed_night(tmp_path):
    desk = Desk(tmp_path, swaps_csv=QUOTES[:2], book_csv=FIRST_BOOK)
    desk.succeed("run")
    desk.write("swaps.csv", QUOTES[:4])
    desk.write("book.csv", SECOND_BOOK)
    assert "2 trades changed or left the book since 2025-03-03" in desk.succeed("run")


def test_turning_the_archive_on_leaves_the_stored_dates(tmp_path):
    desk, _ = two_nights(tmp_path, 'trades = "book.csv"\n')
    desk.write("riskengine.toml", ARCHIVED + CURVE)
    assert desk.command("backfill", "--from", "2025-03-03", "--to", "2025-03-04").status == 2
    desk.succeed("backfill", "--from", "2025-03-03", "--to", "2025-03-05")
    assert desk.sql(VALUES) == [(3, 3_477_833), (4, 3_519_709), (5, 763_936)]


def test_restating_a_past_date_keeps_its_archived_book(tmp_path):
    desk = Desk(tmp_path, ARCHIVED + CURVE, swaps_csv=QUOTES[:3], book_csv=FIRST_BOOK)
    desk.succeed("run")
    desk.write("swaps.csv", QUOTES[:4])
    desk.write("book.csv", SECOND_BOOK)
    assert "--book" in desk.succeed("run", "--date", "2025-03-04", "--force", "--restate", "a quote")
    assert desk.sql(VALUES) == [(4, 3_519_709)]


def test_a_quote_that_was_put_right_again_stays_so_in_the_archive(tmp_path):
    desk = Desk(tmp_path, f'trades = "book.csv"\n{CURVE}archive = true', book_csv=FIRST_BOOK)
    wrong = [QUOTES[0], QUOTES[1].replace("3.85", "3.95")]
    for quotes in (QUOTES[:3], wrong, QUOTES[:3], [QUOTES[0], QUOTES[3]]):
        desk.write("swaps.csv", quotes)
        desk.succeed("run", "--date", "2025-03-03")
    assert desk.sql(VALUES) == [(3, 3_477_833)]


MONTH = business_days(date(2024, 6, 13), date(2024, 7, 15))
OPENING = """trade_id,book,product,index,position,type,notional,trade_date,expiry,start,maturity,strike
S1,rates,swap,USD-SOFR,long,payer,10m,2023-06-12,,,5Y,3.9%
S2,rates,swap,USD-SOFR,long,receiver,30m,2023-06-28,,,7Y,3.6%
S3,hedges,swap,USD-SOFR,short,payer,20m,2023-07-05,,,3Y,4.4%
M1,hedges,swap,USD-SOFR,long,payer,50m,2023-06-21,,2023-06-26,2024-06-26,4.8%
M2,rates,swap,USD-SOFR,long,receiver,40m,2023-06-29,,2023-07-03,2024-07-03,4.5%
M3,rates,swap,USD-SOFR,long,payer,40m,2023-06-14,,2023-06-20,2024-06-20,4.5%
E1,options,swaption,USD-SOFR,long,payer,20m,2024-03-18,2024-06-25,,5Y,3%
E2,options,swaption,USD-SOFR,long,receiver,20m,2024-03-18,2024-07-02,,5Y,2%
E3,options,swaption,USD-SOFR,short,receiver,20m,2024-06-03,2026-06-15,,10Y,3.75%
B1,exotics,bermudan,USD-SOFR,long,receiver,10m,2023-06-20,2024-06-27,,3Y,4.6%
"""


@pytest.mark.parametrize("seed", [1, 2])
def test_a_month_of_changes_ties_and_is_the_same_night_by_night(tmp_path, seed):
    books = changing_books(csv.DictReader(io.StringIO(OPENING)), MONTH, seed)
    markets = SETTINGS.removeprefix('trades = "book.csv"\n')
    quotes = SmallProject(tmp_path / "dated", MONTH)
    dated = Desk(quotes.folder, DATED + markets)
    for day, book in books.items():
        dated.write(f"books/trades_{day:%Y%m%d}.csv", book)
    dated.succeed("backfill", "--from", MONTH[0], "--to", MONTH[-1])
    assert dated.sql(BOOK_GAPS) == dated.sql("from reconciliation") == []
    assert dated.sql("select count(distinct date), count(distinct method) from pnl") == [(len(MONTH) - 1, 4)]
    events = {event for (event,) in dated.sql("select event from events")}
    assert {"new", "amended", "terminated", "removed", "moved", "matured"} <= events

    nightly = Desk(tmp_path / "nightly", ARCHIVED + markets.replace('unit = "', 'archive = true\nunit = "'))
    for day, book in books.items():
        nightly.write("book.csv", book)
        for name in ("swaps.csv", "vols.csv"):
            header, *rows = quotes.read(name).splitlines(keepends=True)
            nightly.write(name, [header, *(row for row in rows if row.startswith(str(day)))])
        header, *rows = quotes.read("fixings.csv").splitlines(keepends=True)
        nightly.write("fixings.csv", [header, *(row for row in rows if row[:10] < str(day))])
        nightly.succeed("run")
    ours, theirs = stored(nightly.store), stored(dated.store)
    assert ours.keys() == theirs.keys()
    assert [name for name in ours if ours[name] != theirs[name] and not name.startswith("problems")] == []
    problems = r"select date, subject, regexp_replace(message, '^\S+\.csv', 'FILE') from problems order by all"
    assert nightly.sql(problems) == dated.sql(problems)

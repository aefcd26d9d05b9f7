"""Files that are cut short, and curve quotes or fixings that are out of line."""

from datetime import date
from pathlib import Path

import pytest

from flows.daily.plan import Plan
from flows.schedule.night import missing_market_data
from storage.errors import Refusal
from storage.project import load_project
from tests.support.desk import CURVE, FIRST_BOOK, HEADER, KEEP, QUOTES, Desk

DAY = date(2025, 3, 5)
LONG = "date,tenor,value\n" + "".join(
    f"{row[:10]},{tenor},{value}\n"
    for row in QUOTES[1:4]
    for tenor, value in zip(("1Y", "2Y", "5Y", "10Y"), row.strip().split(",")[1:], strict=True)
)


def plan_of(desk):
    return Plan.of(load_project(desk.folder / "riskengine.toml"))


def warnings_of(desk):
    return [problem.message for problem in plan_of(desk).inputs(DAY, {}).problems]


def unseen_cuts(desk, name, whole, read):
    """The last rows, cut at each character, that change what is `read` with no refusal, warning or failed trade."""
    desk.write(name, whole)
    right = read(plan_of(desk))
    assert warnings_of(desk) == []
    start = whole.rindex("\n", 0, -1) + 1
    unseen = []
    for end in range(start + 1, len(whole)):
        desk.write(name, whole[:end])
        try:
            if not warnings_of(desk) and read(plan_of(desk)) != right:
                unseen.append(whole[start:end])
        except Refusal as error:
            assert name in str(error)
    return unseen


@pytest.mark.parametrize("quotes", ["".join(QUOTES[:4]), LONG], ids=["wide", "long"])
def test_every_cut_of_a_quote_file_is_seen(tmp_path, quotes):
    desk = Desk(tmp_path, book_csv=FIRST_BOOK)
    assert unseen_cuts(desk, "swaps.csv", quotes, lambda plan: plan.dependencies(DAY)) == []


@pytest.mark.parametrize(
    ("book", "unseen"),
    [
        (FIRST_BOOK, []),
        (
            "trade_id,product,index,type,start,maturity,strike,notional\n"
            "A,swap,USD-SOFR,payer,2025-06-18,5Y,3.75%,10000000\nB,swap,USD-SOFR,payer,2025-06-18,5Y,3.75%,2500\n",
            ["2", "25", "250"],  # nothing shows that these are not the notional
        ),
    ],
)
def test_every_cut_of_a_trades_file_is_seen_but_for_a_shorter_number(tmp_path, book, unseen):
    desk = Desk(tmp_path, swaps_csv=QUOTES)
    found = unseen_cuts(desk, "book.csv", book, lambda plan: [each.trade for each in plan.book.contracts])
    assert [row.rpartition(",")[2] for row in found] == unseen


def test_a_whole_last_row_needs_no_line_end(tmp_path):
    assert warnings_of(Desk(tmp_path, swaps_csv="".join(QUOTES[:4]).strip(), book_csv=FIRST_BOOK.strip())) == []


def test_a_file_that_grows_while_it_is_read_is_refused(tmp_path, monkeypatch):
    desk = Desk(tmp_path, swaps_csv=QUOTES[:3], book_csv=FIRST_BOOK)
    read = Path.read_bytes

    def read_before_the_writer_ends(file):
        data = read(file)
        if file.name == "swaps.csv":
            desk.write("swaps.csv", QUOTES)
        return data

    monkeypatch.setattr(Path, "read_bytes", read_before_the_writer_ends)
    with pytest.raises(Refusal, match=r"swaps\.csv changed while it was being read"):
        plan_of(desk)


def test_a_lone_jump_is_warned_of_unless_it_is_accepted(tmp_path):
    desk = Desk(tmp_path, swaps_csv=[*QUOTES[:3], "2025-03-05,4.12,3.95,3.90,3.00\n"], book_csv=HEADER + KEEP)
    (message,) = warnings_of(desk)
    assert "-86 bp" in message
    desk.write("riskengine.toml", f'trades = "book.csv"\n{CURVE}[[screen.accept]]\nquotes = ["*/swap/10Y"]')
    assert warnings_of(desk) == []


def test_a_large_move_of_the_whole_curve_is_no_jump(tmp_path):
    desk = Desk(tmp_path, swaps_csv=[*QUOTES[:3], "2025-03-05,3.48,3.27,3.34,3.56\n"], book_csv=HEADER + KEEP)
    assert warnings_of(desk) == []


def test_a_curve_that_lacks_quotes_is_warned_of_and_waited_for(tmp_path):
    desk = Desk(tmp_path, swaps_csv=[*QUOTES[:3], "2025-03-05,4.12,3.95,,\n"], book_csv=HEADER + KEEP)
    (message,) = warnings_of(desk)
    assert "USD-SOFR/swap/5Y, USD-SOFR/swap/10Y" in message
    assert missing_market_data(plan_of(desk), DAY) == ([], ["the rest of the USD-SOFR curve quotes"])


def test_a_stray_fixing_is_warned_of(project):
    project.set_last_cell("fixings.csv", "2024-06-20", "0.53")
    problems = [each.message for each in project.plan().inputs(date(2024, 6, 21), {}).problems]
    assert len(problems) == 1
    assert "the fixing of 2024-06-20, 0.53%" in problems[0]

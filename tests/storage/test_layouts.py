"""A table of quotes reads the same in every layout, format and spelling."""

import csv
import io
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riskengine.dates.indices import INDICES
from storage.errors import Refusal
from storage.inputs import limits, market
from storage.inputs.grids import read_grids
from storage.inputs.ore import read_ore
from storage.inputs.quote_file import read_quote_table
from storage.project import MarketSource
from tests.support.projects import read_trades

DAYS = [date(2024, 3, 4), date(2024, 3, 13), date(2024, 12, 2)]
SPELLINGS = {
    "1W": ["1W", "1 WK", "1wk"],
    "3M": ["3M", "3Mo", "3 months"],
    "1Y": ["1Y", "12M", "1Yr"],
    "10Y": ["10Y", "10 YR"],
}
DATE_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%d 17:00:00"]


def read(data, name="quotes.csv", **entry):
    source = MarketSource(path=name, **{"index": "USD-SOFR", "kind": "swap", "unit": "%"} | entry)
    data = data.encode() if isinstance(data, str) else data
    return flat(read_quote_table(grid, name, source, INDICES) for grid in read_grids(data, name, source))


def flat(tables):
    return {
        (day, str(table.keys[number]).removeprefix("USD-SOFR/")): value
        for table in tables
        for day, number, value in zip(table.days.tolist(), table.key_numbers, table.values, strict=True)
    }


def as_workbook(**sheets):
    book = openpyxl.Workbook()
    data = io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


@st.composite
def saved_tables(draw):
    """Quotes in thousandths of a percent, and the bytes and settings of one way to save them."""
    quotes = {
        (day, tenor): draw(st.integers(-900, -200) | st.integers(200, 9000)) for day in DAYS for tenor in SPELLINGS
    }
    words = {tenor: draw(st.sampled_from(each)) for tenor, each in SPELLINGS.items()}
    entry = {}
    entry["unit"], size = draw(st.sampled_from([("%", 1000), ("bp", 10), ("decimal", 100_000)]))
    layout = draw(st.sampled_from(["long", "wide", "sides", "transposed", "tickers"]))
    if layout == "long":
        rows = [["date", "tenor", "value"], *([day, words[t], number / size] for (day, t), number in quotes.items())]
    elif layout == "sides":
        rows = [
            ["term", "date", "bid", "ask"],
            *([words[t], day, (n - 1) / size, (n + 1) / size] for (day, t), n in quotes.items()),
        ]
    elif layout == "transposed":
        rows = [["tenor", *map(str, DAYS)], *([words[t], *(quotes[d, t] / size for d in DAYS)] for t in words)]
        entry["across"] = "date"
    else:
        names = {tenor: f"SWAP{tenor} Curncy" for tenor in words} if layout == "tickers" else words
        rows = [["date", *names.values()], *([day, *(quotes[day, tenor] / size for tenor in words)] for day in DAYS)]
        entry |= {"headers": {name: {"tenor": tenor} for tenor, name in names.items()}} if layout == "tickers" else {}
    rows = [list(map(draw(st.sampled_from([str.upper, str.title, str])), rows[0])), *draw(st.permutations(rows[1:]))]
    above = draw(st.sampled_from([[], [["Closing rates"], []]]))
    form = draw(st.sampled_from(["text", "text", "xlsx", "parquet"]))
    if form == "parquet":
        return quotes, pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(), entry
    if form == "xlsx":
        return quotes, as_workbook(Rates=above + rows), entry
    spelling = draw(st.sampled_from(DATE_FORMATS))
    mark = draw(st.sampled_from(".,"))
    text = io.StringIO()
    cells = [[c.strftime(spelling) if isinstance(c, date) else str(c).replace(".", mark) for c in row] for row in rows]
    padding = draw(st.sampled_from([[], ["", ""]]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    csv.writer(text, delimiter=draw(st.sampled_from(",;\t|")), lineterminator=end).writerows(
        [r + padding for r in above + cells + [[]]]
    )
    return quotes, text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), entry


@pytest.mark.parametrize("part", range(4))
@given(data=st.data())
def test_a_table_saved_in_any_form_reads_back_the_same(part, data):
    data.draw(st.lists(st.booleans(), min_size=part, max_size=part))  # so that each part draws other tables
    quotes, saved, entry = data.draw(saved_tables())
    assert read(saved, **entry) == {(day, f"swap/{tenor}"): number / 100_000 for (day, tenor), number in quotes.items()}


def test_matrices():
    terms = {"kind": "swaption_normal", "unit": "bp"}
    day = date(2024, 3, 28)
    expected = {
        (day, f"swaption_normal/{e}/{t}/ATM"): v
        for e, t, v in [("1M", "2Y", 0.009), ("1M", "5Y", 0.008), ("1Y", "2Y", 0.011), ("1Y", "5Y", 0.01)]
    }
    for corner in ("", "expiry", "Expiry\\Tenor"):
        assert read(f"{corner},2Y,5Y\n1Mo,90,80\n1Yr,110,100", "vols_20240328.csv", **terms) == expected
    assert read("tenor,1M,1Y\n2Y,90,110\n5Y,80,100", across="expiry", date=day, **terms) == expected
    sheets = as_workbook(
        ATM=[["expiry", "2Y", "5Y"], ["1M", 90, 80], ["1Y", 110, 100]], **{"ATM+25": [["expiry", "2Y"], ["1M", 95]]}
    )
    assert read(sheets, sheet="*", sheet_gives="strike", date=day, **terms) == expected | {
        (day, "swaption_normal/1M/2Y/ATM+25"): 0.0095
    }
    smile = read("expiry,tenor,-5E+01,0,50\n1Y,2Y,112,110,115", strike_unit="bp", date=day, **terms)
    assert [key.rpartition("/")[2] for _, key in smile] == ["ATM-50", "ATM", "ATM+50"]


def test_every_kind_of_curve_quote():
    rows = ["deposit,,ON,4.3", "fra,,3x6,4.2", "future,2025-03-19,,96.25", "zero,,2026-06-30,3.9", "basis,,5Y,0.1"]
    text = "\n".join(["kind,expiry,tenor,value", *rows])
    found = read(text, kind=None, date=DAYS[0], other_index="USD-LIBOR-3M")
    assert {key: value for (_, key), value in found.items()} == {
        "deposit/1D": 0.043, "fra/3M/3M": 0.042, "future/2025-03-19/3M": 0.0375, "zero/2026-06-30/0D": 0.039,
        "basis/5Y/USD-LIBOR-3M": 0.001,
    }  # fmt: skip


@pytest.mark.parametrize(
    ("data", "entry", "message"),
    [
        ("date,1Y\n03/04/2024,4", {}, "row 2, date: .* Set date_format"),
        ("tenor,value\n1Y,4", {}, "no column headed date"),
        ("maturity,value\n1.5,4", {"date": DAYS[0]}, "row 2, tenor: .* tenor_unit"),
        ("tenor,1,2\n1Y,20,21", {"date": DAYS[0], "kind": "cap_black"}, "column '1', strike: .* strike_unit"),
        ("date,1Y,2Y\n2024-03-04,x,4\n2024-13-01,4,y", {}, "(?s)row 2, 1Y.*row 3, 2Y.*row 3, date"),
        ("date,A\n2024-03-04,4", {"headers": {"B": {"tenor": "1Y"}}}, "one column 'B'"),
        (as_workbook(a=[[1]], b=[[2]]), {}, 'the sheets a, b. Name one with sheet = "'),
        (b"PK\x03\x04broken", {}, "cannot be read as a workbook"),
        (b"PAR1broken", {}, "cannot be read as Parquet"),
        ("date,101Y\n2024-03-04,4", {}, "100 years at most"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_is_unclear_is_refused_with_the_setting_that_resolves_it(data, entry, message):
    with pytest.raises(Refusal, match=message):
        read(data, **entry)


def test_a_file_past_the_limits_is_refused_before_it_is_parsed(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(Refusal, match="bytes, and the limit is"):
        limits.read_bytes(tmp_path / "huge.csv", "huge.csv")
    with pytest.raises(Refusal, match="rows, and the limit is"):
        read("\n" * (limits.MAX_ROWS + 1))
    book = openpyxl.Workbook()
    data = io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(data)
    with pytest.raises(Refusal, match="cells up to its last"):
        read(data.getvalue())


ORE = """# invented numbers
20240304 IR_SWAP/RATE/EUR/2D/1D/5Y 0.025
20240304 IR_SWAP/RATE/EUR/2D/6M/5Y 0.027
20240304 MM/RATE/EUR/2D/6M 0.039
20240304 FRA/RATE/EUR/3M/6M 0.036
20240304 FRA/RATE/EUR/3M/6M 0.016
20240304 MM_FUTURE/PRICE/EUR/2024-06/XICE:FEI/3M 96.4
20240304 BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/5Y 0.0006
20240304 SWAPTION/RATE_NVOL/EUR/1Y/5Y/ATM 0.009
20240304 SWAPTION/RATE_LNVOL/EUR/1Y/5Y/ATM 0.33
20240304 SWAPTION/RATE_NVOL/EUR/1Y/5Y/Smile/-0.005 0.0092
20240304 CAPFLOOR/RATE_SLNVOL/EUR/5Y/6M/0/0/0.03 0.2
20240304 CAPFLOOR/SHIFT/EUR/6M 0.02
20240304 FX/RATE/EUR/USD 1.08
2024-03-01,EUR-ESTER,0.039
"""


def test_ores_format():
    table = read_ore(ORE.encode(), "ore.txt", MarketSource(path="ore.txt", format="ore"), INDICES)
    six = "EUR-EURIBOR-6M"
    three = "EUR-EURIBOR-3M"
    assert {key: value for (_, key), value in flat([table]).items()} == {
        "EUR-ESTR/swap/5Y": 0.025, f"{six}/swap/5Y": 0.027, f"{six}/deposit/6M": 0.039,
        f"{three}/basis/5Y/{six}": 0.0006,
        f"{three}/future/2024-06-19/3M": 0.036, f"{six}/swaption_normal/1Y/5Y/ATM": 0.009, "EUR-ESTR/fixing/1D": 0.039,
        f"{six}/swaption_normal/1Y/5Y/ATM-50": 0.0092, f"{six}/cap_black/5Y/3%": 0.2,
    }  # fmt: skip
    assert [key.shift for key in table.keys if key.is_black] == [0.02]
    assert "rows 5 and 6" in table.notes[0]
    assert "5 of 14 lines are not used" in table.notes[1]


@pytest.mark.parametrize("form", ["xlsx", "parquet"])
def test_trades_from_typed_cells(project, form):
    project.append("book.csv", "17,rates,swaption,USD-SOFR,long,payer,1m,2024-06-14,1Y,,5Y,0.035,1.2340,")
    clean = [contract.trade for contract in read_trades(project.load()).contracts]
    fields = [name for name in project.read("book.csv").partition("\n")[0].split(",") if name != "expiry"]
    frame = pd.DataFrame([{name: getattr(t, name) for name in fields} | {"expiry": str(t.expiry or "")} for t in clean])
    frame["trade_date"] = [datetime.combine(day, datetime.min.time()) for day in frame.trade_date]
    frame.to_excel(project.folder / "book.xlsx", index=False) if form == "xlsx" else frame.to_parquet(
        project.folder / "book.parquet"
    )
    project.replace("riskengine.toml", "book.csv", f"book.{form}")
    assert [contract.trade for contract in read_trades(project.load()).contracts] == clean


def test_only_a_changed_file_is_parsed_again(project, monkeypatch):
    before = project.plan()
    parsed = []
    real = market.read_grids
    monkeypatch.setattr(
        market, "read_grids", lambda data, name, source: parsed.append(name) or real(data, name, source)
    )
    assert project.plan().fingerprint(before.days[-1]) == before.fingerprint(before.days[-1])
    project.set_last_cell("swaps.csv", str(before.days[-1]), 4.2)
    assert project.plan().fingerprint(before.days[-1]) != before.fingerprint(before.days[-1])
    assert parsed == ["swaps.csv"]

from datetime import date

import pytest

from storage.errors import Refusal
from storage.inputs.market import read_market
from tests.support.projects import DAYS, read_trades


def contents(project):
    data = read_market(project.load()).indices["USD-SOFR"]
    quotes = [history.at(day) for history in (data.curves, data.swaptions) for day in range(len(history.days))]
    trades = read_trades(project.load())
    assert not trades.bad
    return (
        [(q.day, q.keys, q.values.tolist()) for q in quotes],
        data.fixings.rates.tolist(),
        [c.trade for c in trades.contracts],
    )


FORMS = {
    "byte-order mark and Windows line ends": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title in a code page": lambda text: ("Données du marché\n\n" + text).encode("cp1252"),
    "blank rows and trailing separators": lambda text: text.replace("\n", ",,\n,,,\n").encode(),
    "padding": lambda text: text.replace(",", " , ").encode(),
    "reversed rows": lambda text: "\n".join([text.splitlines()[0].upper(), *text.splitlines()[:0:-1]]).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_the_same_however_it_was_saved(project, form):
    clean = contents(project)
    for file in project.folder.glob("*.csv"):
        file.write_bytes(FORMS[form](file.read_text()))
    assert contents(project) == clean


def test_a_long_table_with_every_field_reads_as_the_wide_one(project):
    clean = contents(project)
    header, *rows = (line.split(",") for line in project.read("swaps.csv").splitlines())
    lines = [
        f"{row[0]},usd-sofr,Swap,{tenor.replace('1Y', '12M')},bp,{100 * float(value):.2f},mid"
        for row in rows
        for tenor, value in zip(header[1:], row[1:], strict=True)
    ]
    other = f"{DAYS[0]},USD-SOFR,swap,1Y,bp,1,bid"
    project.write("swaps.csv", "\n".join(["As Of,index,kind,tenor,unit,Rate,Side", *lines, other]))
    entry = 'columns = { date = "As Of", value = "Rate" }\nwhere = { Side = "mid" }'
    project.replace("riskengine.toml", 'index = "USD-SOFR"\nkind = "swap"\nunit = "%"', entry)
    assert contents(project) == clean


def test_quote_ids_and_trade_ids(project):
    quotes, _, trades = contents(project)
    assert {"USD-SOFR/swap/10Y", "USD-SOFR/swaption_normal/1Y/10Y/ATM+25"} <= {
        str(k) for _, keys, _ in quotes for k in keys
    }
    assert (trades[0].trade_id, trades[0].strike) == ("007", 0.039)


@pytest.mark.parametrize("blank", ["", ".", "N/A"])
def test_a_blank_is_no_quote(project, blank):
    project.set_last_cell("swaps.csv", str(DAYS[0]), blank)
    assert [len(keys) for _, keys, _ in contents(project)[0][:2]] == [13, 14]


def test_rows_on_a_holiday_are_skipped_with_a_note(project):
    project.append("swaps.csv", "2024-06-19,5.0")
    data = read_market(project.load())
    assert data.indices["USD-SOFR"].curves.days.tolist() == DAYS
    assert "2024-06-19" in data.notes[0]


def test_a_quote_may_repeat_only_with_the_same_value(project):
    clean = contents(project)
    project.append("swaps.csv", project.read("swaps.csv").splitlines()[1])
    assert contents(project) == clean
    project.append("swaps.csv", f"{DAYS[0]},5.5")
    with pytest.raises(Refusal, match=r"swap/1W is quoted twice.*swaps.csv row 10 .*swaps.csv row 11"):
        contents(project)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("riskengine.toml", '"swaps.csv"', '"swops.csv"', "no file matches 'swops.csv'"),
        ("riskengine.toml", 'kind = "swap"\nunit = "%"', 'kind = "swap"', r'swaps.csv row 2: .* set unit = "%"'),
        ("riskengine.toml", 'unit = "bp"', 'unit = "%"', r'vols.csv row 2: .* set unit = "bp"'),
        ("riskengine.toml", 'kind = "swap"\nunit = "%"', 'kind = "swap"\nunit = "bp"', 'set unit = "%"'),
        ("riskengine.toml", 'kind = "swap"', 'kind = "swapp"', "swaps.csv, kind: 'swapp' is not a kind"),
        ("riskengine.toml", 'kind = "swap"\n', "", "swaps.csv row 2 has no kind"),
        (
            "riskengine.toml",
            'unit = "bp"',
            'unit = "bp"\nstrike = "ATM"',
            "vols.csv row 2, strike: 'ATM-100' contradicts",
        ),
        ("fixings.csv", "date,", "day,", "fixings.csv has no header"),
        ("swaps.csv", "2024-06-14,", "2024-06-31,", "swaps.csv row 3, date: '2024-06-31' is not a date"),
        ("swaps.csv", "2024-06-14,", "2024-06-14,x", "swaps.csv row 3, 1W: 'x.*' is not a number"),
        ("swaps.csv", "2024-06-14,", "2024-06-14,1,", "swaps.csv row 3 has 16 cells under 15 headers"),
        ("swaps.csv", "2024-06-14,", "2024-06-14,42", "swaps.csv row 3: USD-SOFR/swap/1W 42.* looks to be in bp"),
        ("vols.csv", "ATM-100,", "ATM-100,-", "vols.csv row 2: .* leave the cell empty"),
        ("book.csv", "3.9%", "4.25", r"book.csv row 2: strike 4.25 reads as 425%. Write 4.25% or 0.0425."),
        ("book.csv", "3.9%", "425%", "book.csv row 2: strike 425% reads as 425%"),
        ("book.csv", "LATE", "007", "book.csv row 3: the trade_id '007' is also that of book.csv row 2"),
        ("book.csv", "LATE", "", "book.csv row 3 has no trade_id"),
        ("book.csv", "LATE", '"LATE', "book.csv row 3 is not valid CSV"),
        ("book.csv", "settlement", "setlement", "column 'setlement' and none for settlement"),
        ("book.csv", "notional", "size", "no column for notional"),
        ("book.csv", "2023-06-12", "06/12/2023", "book.csv row 2: .* Set date_format"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place_and_remedy(project, file, old, new, message):
    project.replace(file, old, new)
    with pytest.raises(Refusal, match=message):
        project.plan()


def test_a_name_in_an_unknown_code_page_needs_the_setting(project):
    (project.folder / "book.csv").write_bytes(project.read("book.csv").replace("rates", "Zürich").encode("cp1252"))
    with pytest.raises(Refusal, match=r"book.csv row 2 .* encoding"):
        project.plan()
    project.replace("riskengine.toml", '"book.csv"', '{ path = "book.csv", encoding = "cp1252" }')
    assert contents(project)[2][0].book == "Zürich"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5000000", "lots", "notional: 'lots' is not an amount"),
        ("10Y,4.1%", ",4.1%", "maturity is empty"),
        ("receiver", "put", "type"),
    ],
)
def test_a_faulty_row_fails_that_trade_from_its_trade_date(project, old, new, message):
    project.replace("book.csv", old, new)
    trades = read_trades(project.load())
    (bad,) = trades.bad
    assert (bad.trade_id, bad.first_day, len(trades.contracts)) == ("LATE", date(2024, 6, 21), 4)
    assert bad.message.startswith(f"book.csv row 3: {message}")

"""No term of a trade is lost: each cell is read, fails its trade, or is warned of."""
# ruff: noqa: E501

import csv
import re
from dataclasses import replace
from datetime import date

import pytest

from riskengine import Trade
from storage.errors import Refusal
from storage.inputs import trade_cells, trade_headers
from storage.project import load_project
from tests.support.manual import blocks, follow, text
from tests.support.projects import read_trades

SWAP = {
    "trade_id": "A", "product": "swap", "index": "USD-SOFR", "type": "payer", "notional": "100m",
    "trade_date": "2025-03-03", "start": "2025-06-18", "maturity": "10Y", "strike": "4%",
}  # fmt: skip
PLAIN = Trade(
    trade_id="A", product="swap", index="USD-SOFR", type="payer", notional=1e8, trade_date=date(2025, 3, 3),
    start=date(2025, 6, 18), maturity="10Y", strike=0.04,
)  # fmt: skip
CAP = {"product": "cap", "type": None}
SWAPTION = {"product": "swaption", "expiry": "2025-06-16"}
CMS = {"product": "cms_cap", "type": None, "cms_tenor": "10Y"}
SPREAD = CMS | {"product": "cms_spread_floor", "cms_tenor": "10Y-2Y"}
FRA = {"product": "fra", "index": "EUR-EURIBOR-6M", "maturity": "6M"}
EXERCISES = (date(2025, 6, 16), date(2026, 6, 16))


@pytest.fixture
def read(tmp_path):
    """Reads a book whose rows are the plain swap with some cells changed. None removes a column."""

    def read_rows(*changes, settings=""):
        rows = [{key: cell for key, cell in (SWAP | each).items() if cell is not None} for each in changes]
        with (tmp_path / "book.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)
        (tmp_path / "project.toml").write_text(f'[[market]]\npath = "none"\n[trades]\npath = "book.csv"\n{settings}')
        return read_trades(load_project(tmp_path / "project.toml"))

    return read_rows


def only(trades):
    assert (trades.bad, trades.warnings) == ([], [])
    (contract,) = trades.contracts
    return contract.trade


def test_every_field_has_a_parser():
    assert set(trade_cells.field_parsers(str, None, str)) == set(trade_headers.FIELDS)


@pytest.mark.parametrize(
    ("cells", "terms"),
    [
        ({"type": "Rec", "product": "IRS", "position": "Buy"}, {"type": "receiver"}),
        ({"type": "Pay Fixed", "product": "OIS", "currency": "usd"}, {"currency": "USD"}),
        ({"business_day": "ModFollow"}, {"business_day": "modified_following"}),
        ({"business_day": "Modified Following", "stub": "ShortInitial"}, {"business_day": "modified_following", "stub": "short_front"}),
        ({"business_day": "F", "stub": "Long Final", "roll": "IMM"}, {"business_day": "following", "stub": "long_back", "roll": "imm"}),
        ({"roll": "18th", "payment_lag": "2.0", "lockout": "2BD"}, {"roll": 18, "payment_lag": 2, "lockout": 2}),
        ({"lookback": "5D", "observation_shift": "Y"}, {"lookback": 5, "observation_shift": True}),
        ({"observation_shift": "0.0", "averaging": "Average"}, {"observation_shift": False, "averaging": "simple"}),
        ({"fixed_frequency": "Semi-Annual", "fixed_day_count": "Act/365"}, {"fixed_frequency": "6M", "fixed_day_count": "ACT/365F"}),
        ({"spread": "-12.5 bps", "counterparty": "Total"}, {"spread": -0.00125, "counterparty": "Total"}),
        (SWAPTION | {"premium": "1m", "premium_date": "Fwd", "position": "SELL"}, {"product": "swaption", "expiry": EXERCISES[0], "premium": 1e6, "premium_date": "forward", "position": "short"}),
        ({"product": "Bermudan Swaption", "Call Dates": "16/06/2025 | 16/06/2026"}, {"product": "bermudan", "exercise_dates": EXERCISES}),
        ({"product": "Basis Swap", "strike": "", "index": "EUR-ESTR", "other_index": "eur-euribor-6m", "other_spread": "0.1%"}, {"product": "basis_swap", "strike": None, "index": "EUR-ESTR", "other_index": "EUR-EURIBOR-6M", "other_spread": 0.001}),
        ({"counterparty": "Cre\u0301dit\u00a0 A"}, {"counterparty": "Cr\u00e9dit A"}),
        # Usual names
        ({"Day Count (Fixed)": "30/360"}, {"fixed_day_count": "30/360"}),
        ({"trade_id": None, "TradeId": "A", "notional": None, "Nominal": "100m", "strike": None, "FixedRate": "4%"}, {}),
        ({"start": None, "Effective Date": "2025-06-18", "maturity": None, "END_DATE": "2035-06-18"}, {"maturity": date(2035, 6, 18)}),
        ({"type": None, "Pay/Receive": "R", "Buy/Sell": None, "CCY": "USD"}, {"type": "receiver", "currency": "USD"}),
        ({"float_spread": "26bp", "PayLag": "0", "compounding": "Compounded"}, {"spread": 0.0026, "payment_lag": 0, "averaging": "compound"}),
        ({"Margin (bp)": "26", "Fixed Leg Pay Freq": "Q"}, {"spread": 0.0026, "fixed_frequency": "3M"}),
        ({"strike": None, "Fixed Rate (%)": "4"}, {}),
        ({"Notional Schedule": "2027-06-18: 8m"}, {"amortisation": ((date(2027, 6, 18), 8e6),)}),
        (CAP | {"strike": None, "cap_rate": "4%", "frequency": "M", "Direction": "Sell"}, {"product": "cap", "type": None, "float_frequency": "1M", "position": "short"}),
        (CAP | {"product": "collar", "strike": None, "cap_rate": "5%", "floor_rate": "0"}, {"product": "collar", "type": None, "strike": None, "upper": 0.05, "lower": 0.0}),
        (FRA | {"type": None, "buy_sell": "Sell"}, FRA | {"type": "receiver"}),
        ({"product": "swaption", "Expiry Date": "2025-06-16", "Option Type": "European"}, {"product": "swaption", "expiry": EXERCISES[0]}),
        (CMS | {"product": "CMS Cap", "strike": None, "cap_rate": "4%", "frequency": "Q", "Cap/Floor": "Cap"}, CMS | {"float_frequency": "3M"}),
        (SPREAD | {"cms_tenor": "10 yr \u2013 24M", "strike": "-25bp", "buy_sell": "Sell"}, SPREAD | {"strike": -0.0025, "position": "short"}),
        # Columns that agree with the trade
        (CMS | {"In Arrears": "Y", "reset_frequency": "Annual"}, CMS),
        ({"fixed_rate": "0.04", "end_date": "2035-06-18", "Expiration Date": "2035-06-18", "buy_sell": "Buy"}, {}),
        ({"day_count": "A/360", "frequency": "Annual", "reset_frequency": "Daily", "status": "Live", "active": "Y"}, {}),
        ({"position": "short", "buy_sell": "Sell", "upfront": "5k", "premium": "5000"}, {"position": "short", "premium": 5e3}),
        ({"upfront": "0", "callable": "N", "stub_rate": "n/a", "comment": ""}, {}),
        ({"termination_fee": "0.00"}, {"termination_fee": 0}),
        ({"Unwind Date": "2025-03-04", "unwind_fee": "-5k"}, {"terminated_on": date(2025, 3, 4), "termination_fee": -5e3}),
    ],
)  # fmt: skip
def test_terms_as_desks_write_them(read, cells, terms):
    assert only(read(cells)) == replace(PLAIN, **terms)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"day_count": "30/360"}, "'day_count' holds '30/360'.*which leg.*columns.*tags or ignore"),
        ({"Frequency": "6M"}, "'Frequency' holds '6M'.*which leg"),
        ({"ResetFrequency": "3M"}, "'ResetFrequency' holds '3M'"),
        (CMS | {"type": "", "ResetFrequency": "Daily"}, "'ResetFrequency' holds 'Daily'.*float_frequency"),
        (CMS | {"type": "", "In Arrears": "N"}, "'In Arrears'.*always set in arrears"),
        (CMS | {"type": "", "floor_rate": "1%"}, "a cms_cap has no floor rate"),
        (SPREAD | {"type": "", "strike": "0.25"}, "reads as 25%"),
        (SPREAD | {"type": "", "cms_tenor": "10Y-5Y-2Y"}, "cms_tenor.*like 10Y-2Y"),
        ({"buy_sell": "Sell"}, "'buy_sell' holds 'Sell'.*values"),
        ({"position": "Sell", "type": "receiver"}, "'position' holds 'Sell'"),
        (FRA | {"type": "", "position": "short", "buy_sell": "Sell"}, "disagree on position"),
        (CAP | {"type": "", "pay_receive": "Pay"}, "'pay_receive'.*bought or sold"),
        (SWAPTION | {"put_call": "P"}, "'put_call'.*no position or type"),
        (SWAPTION | {"exercise_style": "Bermudan"}, "'exercise_style'"),
        ({"pay_receive": "Receive"}, "'type' and 'pay_receive' disagree"),
        ({"fixed_rate": "4.1%"}, "'strike' and 'fixed_rate' disagree"),
        ({"end_date": "2035-07-18"}, "'maturity' and 'end_date' disagree"),
        ({"expiry_date": "2025-06-16"}, "'expiry_date'.*has no expiry"),
        ({"upfront": "250k"}, "'upfront'.*columns"),
        ({"floor_rate": "0"}, "'floor_rate'.*a swap has no floor"),
        ({"call_dates": "2026-06-16"}, "a swap has no exercise_dates.*'call_dates'"),
        ({"Stub Rate": "0"}, "'Stub Rate'.*not read"),
        ({"RecLegDayCount": "30/360"}, "'RecLegDayCount'.*not read"),
        ({"Mandatory Break Date": "2030-06-18"}, "'Mandatory Break Date'"),
        ({"fixed_frequncy": "6M"}, "'fixed_frequncy'"),
        ({"terminated_on": "2025-03-01"}, "before the trade_date"),
        ({"termination_fee": "-5k"}, "termination_fee needs the date"),
        ({"Status": "Cancelled"}, "'Status'.*live trade"),
        ({"is_live": "N"}, "'is_live'.*live trade"),
        # No unit is guessed, and none of these refuses the file
        ({"margin": "125000"}, "'margin'.*reads as"),
        ({"other_spread": "26"}, "other_spread 26 reads as"),
        ({"spread": "0.26"}, "reads as 26%"),
        ({"Spread (%)": "0.26"}, "may be in % or a decimal"),
        ({"premium_date": "06/07/2025"}, "premium_date.*date_format"),
        ({"payment_lag": "2W"}, "payment_lag.*business days"),
        ({"lookback": "2.5"}, "lookback.*business days"),
        ({"observation_shift": "-1"}, "observation_shift.*true or false"),
        ({"stub": "Short"}, "stub.*short_front"),
        ({"business_day": "NONE"}, "unadjusted"),
        ({"float_frequency": "4"}, "float_frequency.*not a frequency"),
        ({"position": "#N/A"}, "cell J2, under 'position', holds the error #N/A"),
        ({"margin": "#DIV/0!"}, "cell J2, under 'margin', holds the error #DIV/0!"),
    ],
)
def test_a_term_that_is_not_sure_fails_only_its_trade(read, cells, message):
    trades = read(cells, {"trade_id": "B"})
    assert [contract.trade for contract in trades.contracts] == [replace(PLAIN, trade_id="B")]
    (bad,) = trades.bad
    assert re.match(f"book.csv row 2: .*{message}", bad.message), bad.message


def test_a_futures_bare_strike_is_a_price(read, monkeypatch):
    seen = []
    monkeypatch.setattr("storage.inputs.trade_rows.Trade", lambda **terms: seen.append(terms["strike"]) or PLAIN)
    read({"product": "Future", "strike": "96.125"}, {"trade_id": "B", "product": "future", "strike": "3.9%"})
    assert seen == [96.125, 0.039]
    with pytest.raises(Refusal, match=r"row 3: strike 96\.125 reads as"):
        read({"product": "future", "strike": "96.125"}, {"trade_id": "B", "strike": "96.125"})


def test_a_further_column_of_dates_does_not_unsettle_the_others(read):
    trades = read({"start": "18/06/2025"}, {"trade_id": "B", "premium_date": "06/20/2025"})
    assert ([each.trade for each in trades.contracts], [bad.trade_id for bad in trades.bad]) == ([PLAIN], ["B"])


@pytest.mark.parametrize(
    "header", ["trader", "role", "payment_flag", "calendar_year", "credit_spread", "currency_name", "Deal ID", "as_of"]
)
def test_an_unknown_column_is_one_warning_until_it_is_listed(read, header):
    rows = [{header: "x"}, {"trade_id": "B", header: "y"}]
    trades = read(*rows)
    (warning,) = trades.warnings
    assert (warning.severity, repr(header) in warning.message, len(trades.contracts)) == ("warning", True, 2)
    assert only(read(rows[0], settings=f'ignore = ["{header.upper()}"]')) == PLAIN
    assert only(read(rows[0], settings=f'tags = ["{header}"]')) == replace(PLAIN, tags=((header, "x"),))


@pytest.mark.parametrize("header", ["setlement", "margin", "status", "day_count", "termination_date"])
@pytest.mark.parametrize("key", ["tags", "ignore"])
def test_a_listed_column_is_no_term(read, header, key):
    assert replace(only(read({header: "1%"}, settings=f'{key} = ["{header}"]')), tags=()) == PLAIN


def test_a_fields_own_column_is_read_as_a_tag_too_but_not_if_ignored(read):
    assert only(read({"spread": "1%"}, settings='tags = ["spread"]')).spread == 0.01
    assert only(read({"model": "desk", "currency": "$"}, settings='ignore = ["model", "currency"]')) == PLAIN


def test_the_remedies_work(read):
    cells = {"day_count": "30/360", "buy_sell": "SELL", "termination_date": "2030-06-18", "maturity": None}
    settings = """columns = { fixed_day_count = "day_count", maturity = "termination_date" }
values = { position = { Sell = "short" }, status = { VER = "live" }, index = { sofr = "USD-SOFR" }, \
payment_lag = { same = 0 }, premium = { "#N/A" = "" } }"""
    cells |= {"status": "ver", "index": "SOFR", "pay_lag": "Same", "premium": "#N/A"}
    expected = replace(PLAIN, fixed_day_count="30/360", position="short", maturity=date(2030, 6, 18), payment_lag=0)
    assert only(read(cells, settings=settings)) == expected


def test_an_error_cell_does_not_filter_a_trade_out(read):
    rows = [{"desk": "x"}, {"trade_id": "B", "desk": "#REF!"}, {"trade_id": "C", "desk": "y"}]
    trades = read(*rows, settings='where = { desk = "x" }')
    assert (list(trades.places), [bad.trade_id for bad in trades.bad], trades.warnings) == (["A", "B"], ["B"], [])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('tags = "trader"', r"tags in \[trades\]: 'trader' is no list"),
        ('tags = ["tradr"]', "tags lists 'tradr'.*no such column. Did you mean 'trader'"),
        ('tags = ["trader"]\nignore = ["Trader"]', "ignore lists 'Trader', which is among the tags"),
        ('ignore = ["notional"]', "ignore lists 'notional', which gives notional"),
        ('columns = { tags = "trader" }', "columns maps the unknown field 'tags'"),
        ('values = { Buy = "long" }', "each field needs a table of words"),
        ('values = { postion = { Buy = "long" } }', "unknown field 'postion'. Did you mean 'position'"),
        ('values = { position = { Buy = "lng" } }', "maps 'Buy' to a wrong position.*long or short"),
        ('values = { position = { S = "sell" } }', "maps 'S' to a wrong position"),
        ('values = { position = { B = "long", b = "short" } }', "maps 'b' twice"),
        ('values = { product = { X = "swop" } }', "wrong product"),
        ('values = { index = { X = "SOFT" } }', "wrong index"),
        ('values = { status = { X = "dead" } }', "wrong status"),
    ],
)
def test_wrong_settings_are_refused(read, settings, message):
    with pytest.raises(Refusal, match=f"project.toml: .*{message}"):
        read({"trader": "x"}, settings=settings)


BLANK = dict.fromkeys(SWAP, "") | {"notional": "200m"}


@pytest.mark.parametrize(
    "cells",
    [{"trade_id": "Total"}, {"strike": "Grand Total:"}, {"product": "SUM"}, {"trade_id": "12", "book": "rates Total"},
     {"trade_id": "Sub-total", "index": "USD-SOFR"}, {"counterparty": "Total"}],
)  # fmt: skip
def test_a_total_is_passed_over_with_a_note(read, cells):
    trades = read({}, BLANK | cells, BLANK | cells)
    assert only(trades) == PLAIN
    assert trades.notes == [f"book.csv row {line} is a total, and is passed over." for line in (3, 4)]


def test_a_trade_is_no_total(read):
    sound = [{"trade_id": "TOTAL-1"}, {"trade_id": "Total"}, {"counterparty": "Total", "book": "Total"}]
    trades = read(*sound, BLANK | {"trade_id": "7", "counterparty": "Total"}, BLANK | {"trade_id": "TOTAL-2"})
    assert (len(trades.contracts), [bad.trade_id for bad in trades.bad], trades.notes) == (3, ["7", "TOTAL-2"], [])


def test_repeated_and_unnamed_columns(read, tmp_path):
    read({})
    header, row = (tmp_path / "book.csv").read_text().splitlines()
    (tmp_path / "book.csv").write_text(f",{header},,currency,Currency\n0,{row},short,USD,usd")
    trades = read_trades(load_project(tmp_path / "project.toml"))
    assert [each.trade.currency for each in trades.contracts] == ["USD"]
    assert [warning.message[:21] for warning in trades.warnings] == ["the column 'column K'"]


def test_each_distinct_cell_is_parsed_once(read, monkeypatch):
    parsed = []
    real = trade_cells.parse_amount
    monkeypatch.setattr(trade_cells, "parse_amount", lambda cell, mark: parsed.append(cell) or real(cell, mark))
    assert (
        len(read(*({"trade_id": str(number), "notional": f"{1 + number % 2}m"} for number in range(9))).contracts) == 9
    )
    assert parsed == ["1m", "2m"]


def test_the_manual_has_every_field_and_its_example_is_read(tmp_path):
    assert [field for field in trade_headers.FIELDS if f"`{field}`" not in text("trades")] == []
    follow("trades", tmp_path)
    (entry,) = (body for language, _, body in blocks("trades") if language == "toml")
    (tmp_path / "project.toml").write_text(f'[[market]]\npath = "none"\n{entry}')
    trades = read_trades(load_project(tmp_path / "project.toml"))
    assert (trades.bad, trades.warnings, [each.trade.position for each in trades.contracts]) == (
        [],
        [],
        ["long", "short"],
    )


def test_the_manuals_usual_names_have_the_meaning_that_it_gives():
    table = text("trades").partition("| Field | Also headed |")[2].partition("\n\n")[0]
    rows = [re.findall("`(.+?)`", line) for line in table.splitlines()[2:]]
    assert len(rows) > 20
    assert [
        (name, field) for field, *names in rows for name in names if trade_headers.meaning_of(name).name != field
    ] == []


def test_a_futures_price_is_no_rate_and_shows_no_unit(read):
    future = {"trade_id": "F", "product": "future", "type": None, "maturity": "3M", "strike": None}
    trades = read({"strike": None, "Fixed Rate (%)": "0.045"}, future | {"Fixed Rate (%)": "95.6"})
    assert "may be in % or a decimal" in trades.bad[0].message
    assert trades.contracts[0].trade.strike == only(read(future | {"strike": "95.6%"})).strike == 95.6


def test_a_sold_fra_stays_a_receiver_when_sell_is_mapped_for_swaps(read):
    mapping = 'values = { position = { Sell = "short" } }'
    fra = FRA | {"Buy/Sell": "Sell", "type": "Rec"}
    assert only(read(fra, settings=mapping)) == only(read(fra))
    assert only(read({"Buy/Sell": "Sell"}, settings=mapping)).position == "short"


def test_a_mapped_header_keeps_its_unit(read):
    mapping = 'columns = { notional = "Notional (mm)", premium = "Premium (bp)", strike = "Rate (%)" }'
    row = {"notional": None, "strike": None, "Notional (mm)": "10", "Premium (bp)": "", "Rate (%)": "4"}
    assert only(read(row, settings=mapping)) == replace(PLAIN, notional=1e7)
    assert only(read(row | {"Notional (mm)": "100m"}, settings=mapping)) == PLAIN
    assert "reads as 10,000,000,000,000" in read(row | {"Notional (mm)": "1e7"}, settings=mapping).bad[0].message
    assert "amount of money" in read(row | {"Premium (bp)": "185"}, settings=mapping).bad[0].message
    assert "0.25 is 25%" in read(row | {"Rate (%)": "0.25"}, settings=mapping).warnings[0].message
    assert "reads as 5%" in read({"spread": "0.05"}).bad[0].message


def test_no_compounding_is_not_compounded(read):
    euribor = {"index": "EUR-EURIBOR-3M", "Compounding": "None"}
    assert "no compounding" in read(euribor | {"float_frequency": "1Y"}).bad[0].message
    assert only(read(euribor)).averaging is None
    assert only(read({"Compounding": "None"})) == PLAIN

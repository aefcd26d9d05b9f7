"""A book with terms under a desk's own headers, from the file to the stored tables."""

from datetime import date

import pytest

from flows.commands.check import check
from flows.daily.fingerprint import changes
from flows.daily.plan import Plan
from storage.project import load_project
from tests.support.projects import computed

DAY = date(2025, 3, 4)
PROJECT = '[[market]]\npath = "swaps.csv"\nindex = "USD-SOFR"\nkind = "swap"\nunit = "%"\n[trades]\npath = "book.csv"\n'
SWAP = "swap,USD-SOFR,payer,100m,2025-03-03,2025-06-18,10Y,4%"
BOOK = f"""trade_id,product,index,type,notional,trade_date,start,maturity,strike,\
fixed_frequency,day_count,currency,float_spread,termination_date,status,buy_sell,settlement,trader
plain,{SWAP},,,,,,,,,
semiannual,{SWAP},6M,30/360,,,,,,,
yen,{SWAP},,,JPY,,,,,,
spread,{SWAP},,,,0.26%,,,,,
ended,{SWAP},,,,,2025-03-03,TERMINATED,,,
sold,{SWAP},,,,,,,SELL,,
cash,{SWAP},,,,,,,,cash,
tagged,{SWAP},,,,,,,,,desk 4
"""


def plan_of(folder, settings=""):
    (folder / "swaps.csv").write_text(f"date,1Y,2Y,5Y,10Y\n{DAY},4.08,3.87,3.79,3.86")
    (folder / "book.csv").write_text(BOOK)
    (folder / "riskengine.toml").write_text(PROJECT + settings)
    return Plan.of(load_project(folder / "riskengine.toml"))


def test_each_term_is_honoured_or_fails_its_trade_by_name(tmp_path):
    tables = computed(plan_of(tmp_path), DAY)
    values = tables["prices"].set_index("trade_id").npv
    assert set(values.index) == {"plain", "tagged", "spread"}
    assert values["tagged"] == values["plain"]
    # Both legs are annual on ACT/360, so a spread is a lower strike.
    (tmp_path / "book.csv").write_text(BOOK.replace("4%", "3.74%"))
    lower = computed(Plan.of(load_project(tmp_path / "riskengine.toml")), DAY)["prices"].set_index("trade_id").npv
    assert values["spread"] == pytest.approx(lower["plain"], abs=1e-4)
    errors = tables["problems"].query("severity == 'error'").set_index("subject").message
    named = {
        "semiannual": "day_count",
        "yen": "currency",
        "ended": "termination_date",
        "sold": "buy_sell",
        "cash": "settlement",
    }
    assert {trade_id: named[trade_id] in message for trade_id, message in errors.items()} == dict.fromkeys(named, True)


def test_an_unknown_column_is_warned_of_until_it_is_a_tag(tmp_path, capsys):
    before = plan_of(tmp_path)
    problems = computed(before, DAY)["problems"]
    assert problems[problems.message.str.contains("'trader'")].severity.tolist() == ["warning"]
    check(tmp_path / "riskengine.toml")
    assert "warning: book.csv: the column 'trader' is not used" in "".join(capsys.readouterr())
    ignoring = plan_of(tmp_path, 'ignore = ["trader"]')
    assert changes(before.dependencies(DAY), ignoring.dependencies(DAY)) == [
        "the warnings about the trades file changed"
    ]
    tables = computed(plan_of(tmp_path, 'tags = ["trader"]'), DAY)
    assert not tables["problems"].message.str.contains("'trader'").any()
    assert tables["trades"].set_index("trade_id").tags.dropna().to_dict() == {"tagged": '{"trader": "desk 4"}'}

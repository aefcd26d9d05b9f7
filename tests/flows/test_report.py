"""The demo and its report, the manual's recipes on its store, and text that is not what it seems."""

import csv
import io
import json
from datetime import date

import pytest

from storage import read_table
from storage.errors import Refusal
from tests.support.browser import needs_browser, opened
from tests.support.manual import follow
from tests.support.processes import Watched
from tests.support.projects import DAYS, database, run

MARKS = ".scatterlayer .js-line, .scatterlayer .point, .barlayer .point, .waterfalllayer .point, .heatmaplayer image"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    demo = Watched("demo", cwd=folder).watch()
    output, messages = demo.printed()
    assert demo.process.returncode == 0, messages
    assert all(words in output for words in ("20 dates stored", "synthetic", "bachelier"))
    assert output.splitlines()[-1] == "riskengine-demo/report.html"
    assert "Traceback" not in messages
    assert any("prefect_server" in command for command in demo.commands)
    assert demo.addresses == {"127.0.0.1"}
    assert not demo.survivors()
    return folder / "riskengine-demo"


def test_the_demos_dates_are_up_to_date(demo):
    assert "20 done" in run("status", cwd=demo).stderr


def test_the_demo_fills_every_table_and_has_no_problem(demo):
    sql = database(demo / "store")
    empty = [
        path.name for path in (demo / "store").glob("[a-z]*") if sql(f"select count(*) from {path.name}") == [(0,)]
    ]
    assert empty == ["reconciliation", "problems"]


@needs_browser
def test_the_report_is_drawn_and_agrees_with_the_store(demo):
    sql = database(demo / "store")
    last = "date = '2025-06-30'"
    ((count, value),) = sql(f"select count(*), sum(npv) from prices where {last}")
    ((pnl,),) = sql(f"select sum(value) from pnl where {last} and method = 'shapley'")
    ((dv01,),) = sql(f"select sum(value) from sensitivities where {last} and measure = 'delta'")
    with opened(demo / "report.html") as page:
        assert f"Total DV01: {dv01:,.0f} USD" in page.locator("article", has_text="DV01 ladder: USD-SOFR").inner_text()
        assert page.locator("tr.total td").all_inner_texts()[:4] == [
            "Total",
            str(count),
            f"{value:,.0f}",
            f"{pnl:,.0f}",
        ]
        charts = page.locator(".chart").all()
        assert len(charts) == 21
        assert all(each.locator(MARKS).count() and each.locator(".xtitle, .ytitle").count() == 2 for each in charts)
        assert "synthetic" in page.inner_text("h1")
        assert f"{pnl:,.0f}" in page.locator(".waterfalllayer text").all_text_contents()


def test_the_recipes(demo, monkeypatch):
    monkeypatch.chdir(demo)
    _, names = follow("tables", demo)
    totals = [
        names["prices"].npv.sum(),
        names["by_duckdb"].npv.sum(),
        names["by_polars"]["npv"].sum(),
        names["by_pandas"].npv.sum(),
    ]
    assert totals == pytest.approx([totals[0]] * 4)


def test_reading_a_table(demo):
    frame = read_table(demo / "store", "pnl", "2025-06-27", date(2025, 7, 31))
    assert [frame[name].dtype.kind for name in ("date", "as_of", "previous_date")] == ["M"] * 3
    assert sorted(frame.date.dt.day.unique()) == [27, 30]
    with pytest.raises(Refusal, match="no table"):
        read_table(demo / "store", "prices; drop table x")


NAMES = [
    "</script><img src=x onerror=alert(1)>",
    "<b>x</b>'); drop table prices; --",
    "=HYPERLINK(1)",
    "[red]{{ 7*7 }}\x1b[2J",
]


@needs_browser
def test_names_stay_plain_text(project):
    rows = [f"{name},{name},swap,USD-SOFR,long,payer,1b,2024-06-13,,,5Y,3.9%,," for name in NAMES]
    project.append("book.csv", "\n".join([*rows, f"bad {NAMES[0]},,swop,USD-SOFR,long,payer,1m,,,,5Y,3.9%,,"]))
    project.append(
        "riskengine.toml", f"[var]\nwindow = 3\n[[stress]]\nname = '{NAMES[0]}'\nmoves = [{{ of = 'rates', bp = 1 }}]"
    )
    assert project.backfill(first=DAYS[-2]).returncode == 1
    sql = "select trade_id from prices where trade_id = book and date = '2024-06-25'"
    table, text, data = (project.run("query", sql, "--format", style).stdout for style in ("table", "csv", "json"))
    assert all(name.replace("\x1b", r"\x1b") in table for name in NAMES)
    assert {row[0] for row in csv.reader(io.StringIO(text))} == {"trade_id", *NAMES[:2], "'=HYPERLINK(1)", NAMES[3]}
    assert {row["trade_id"] for row in json.loads(data)} == set(NAMES)
    assert project.run("report", "--out", "page.html").stdout == "page.html\n"
    with opened(project.folder / "page.html") as page:
        assert set(NAMES[:3]) <= set(page.locator("td").all_text_contents()) & set(
            page.locator(".legendtext").all_text_contents()
        )
        assert page.locator("img, b").count() == 0
        assert page.get_attribute("#health", "class") == "error"


def test_a_report_says_when_it_is_stale_and_refuses_a_date_not_run(project):
    project.write("book.csv", "\n".join(project.read("book.csv").splitlines()[:2]))
    project.drop("vols.csv", lambda line: line.startswith("2024-06-1"))
    assert project.run("run", "--date", DAYS[0], "--direct").returncode == 0  # with no volatilities and no P&L
    project.replace("book.csv", "3.9%", "3.8%")
    result = project.run("report")
    assert "stale" in result.stderr and "7 later dates" in project.read(f"report-{DAYS[0]}.html")
    assert project.run("report", "--date", DAYS[1]).returncode == 2

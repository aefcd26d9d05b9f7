"""The installed command, with real Dask workers and Parquet files."""

import csv
import io
import json
from datetime import date

import duckdb
import pandas as pd
import polars as pl
import pytest

from riskengine import price
from storage.store.schema import DAILY_TABLES, SCHEMAS
from tests.support.markets import FIXINGS, business_days, market, swap_quotes
from tests.support.projects import DAYS, PNL_GAPS, SmallProject, database, read_trades, run, stored

HISTORY = business_days(date(2024, 2, 1), DAYS[-1])  # long enough to estimate the correlation


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    project = SmallProject(tmp_path_factory.mktemp("done") / "project", HISTORY)
    result = project.backfill("--workers", 2)
    assert result.returncode == 0, result.stderr
    assert "8 dates stored" in result.stdout
    assert "8/8" in result.stderr
    return project


def test_the_tables_tell_each_trades_story(done):
    prices = done.table("prices")
    flows = done.table("cashflows")
    assert prices.groupby("trade_id").size().to_dict() == {"007": 8, "BERM": 8, "CASH": 5, "LATE": 3, "LONG": 7}
    assert (prices.std_error > 0).tolist() == (prices.model == "lmm").tolist()
    assert sorted(zip(flows.trade_id, flows.kind, flows.payment_date, strict=True)) == [
        ("007", "coupon", date(2024, 6, 18)), ("CASH", "settlement", date(2024, 6, 21)),
        ("LONG", "premium", date(2024, 6, 18)),
    ]  # fmt: skip
    assert flows.set_index("trade_id").amount["LONG"] == 300_000
    fit = done.table("fit")
    assert fit.error_bp.abs().groupby(fit.model).max().lt(pd.Series({"curve": 1e-6, "lmm": 1, "sabr": 0.05})).all()
    assert set(done.table("parameters").model) == {"sabr", "surface", "lmm", "correlation"}


def test_the_stored_pnl_adds_up_to_the_stored_prices_and_cash(done):
    sql = database(done.store)
    gaps = dict(sql(PNL_GAPS))
    assert gaps.keys() == {"007", "BERM", "CASH", "LATE", "LONG"}
    assert max(gaps.values()) < 1e-6
    assert sql("select count(distinct date), count(distinct method) from pnl") == [(8, 4)]
    assert sql("select distinct previous_date from pnl where date = '2024-06-20'") == [(date(2024, 6, 18),)]
    assert sql("select distinct trade_id from pnl where factor = 'correlation'") == [("BERM",)]


def test_the_stored_sensitivities_are_the_next_days_predict(done):
    sql = database(done.store)
    assert sql("select distinct measure from sensitivities where quote_id is not null order by 1") == [
        ("delta",),
        ("vega",),
    ]
    assert sql("select count(distinct measure), count(*) filter (value = 0) from sensitivities") == [(6, 0)]
    vega = sql(f"""
        select sum(s.value * (later.value - quotes.value)) / 1e-4 from sensitivities s
        join quotes using (date, quote_id)
        join quotes later on later.quote_id = s.quote_id and later.date = '{DAYS[-1]}'
        where s.date = '{DAYS[-2]}' and trade_id = 'BERM' and measure = 'vega'
    """)
    predicted = sql(f"""
        select sum(value - second_order) from pnl
        where date = '{DAYS[-1]}' and trade_id = 'BERM' and method = 'taylor' and factor in ('atm_vol', 'smile')
    """)
    assert predicted[0] == pytest.approx(vega[0])


def test_stored_prices_are_those_of_the_stored_quotes(done):
    quotes, prices = (done.table(name).query("as_of == @DAYS[0]") for name in ("quotes", "prices"))
    trades = [contract.trade for contract in read_trades(done.load()).contracts if contract.model != "lmm"]
    expected = price(trades, market(DAYS[0], dict(zip(quotes.quote_id, quotes.value, strict=True)), FIXINGS)).prices
    assert prices.set_index("trade_id").npv.drop("BERM").to_dict() == pytest.approx(
        {k: v.npv for k, v in expected.items()}
    )


@pytest.mark.parametrize("table", DAILY_TABLES)
def test_duckdb_polars_and_pandas_read_every_table_plainly(done, table):
    folder = done.store / table
    assert {file.name for file in folder.rglob("*") if file.is_file()} == {"data.parquet"}
    frames = duckdb.sql(f"from read_parquet('{folder}')").df(), pl.read_parquet(folder), pd.read_parquet(folder)
    assert len({frame.shape for frame in frames}) == 1
    assert set(frames[1].columns) == {"date", *SCHEMAS[table].names}


def test_results_depend_on_neither_workers_nor_order_nor_later_data(done, tmp_path):
    other = SmallProject(tmp_path / "other", HISTORY)
    assert other.backfill("--workers", 1, first=DAYS[-3]).returncode == 0
    for name in ("swaps.csv", "vols.csv", "fixings.csv"):
        other.drop(name, lambda line: line[0] == "2" and line[:10] > str(DAYS[-4]))
    assert other.run("run", "--direct").returncode == 0
    assert other.backfill("--workers", 1, last=DAYS[-5]).returncode == 0
    assert stored(other.store) == stored(done.store)


def test_a_large_trade_is_spread_over_workers_with_the_same_result(project):
    project.replace("riskengine.toml", "paths = 1024", "paths = 6_000_000\n[sensitivities]\nmeasures = ['delta']")
    for workers in (1, 2):
        assert (
            project.run("run", "--date", DAYS[0], "--direct", "--workers", workers, "--store", workers).returncode == 0
        )
    assert stored(project.folder / "1") == stored(project.folder / "2")


def test_a_rerun_skips_what_is_up_to_date(project):
    def states():
        return [row["state"] for row in json.loads(project.run("status", "--format", "json").stdout)]

    project.backfill(last=DAYS[2])
    before = project.table("runs").run_id.tolist()
    assert "0 dates stored" in project.backfill(last=DAYS[2]).stdout
    project.replace("book.csv", "3.75%", "3.8%")
    assert states() == ["done", "stale", "stale"] + ["missing"] * 5
    assert "2 dates stored" in project.backfill(last=DAYS[2]).stdout
    assert [a == b for a, b in zip(before, project.table("runs").run_id, strict=True)] == [True, False, False]
    assert "2024-06-13  2024-06-17      3  done" in project.run("status").stdout
    assert "1 date stored" in project.backfill("--force", last=DAYS[0]).stdout


def test_query_formats(done):
    sql = "select date, count(*) as trades, sum(npv) as npv from prices group by 1 order by 1"
    rows = list(csv.DictReader(io.StringIO(done.run("query", sql, "--format", "csv").stdout)))
    records = json.loads(run("query", sql, "--format", "json", "--store", done.store).stdout)
    totals = done.table("prices").groupby("as_of").npv.sum().tolist()
    assert [float(row["npv"]) for row in rows] == pytest.approx(totals)
    assert records[0] == {"date": "2024-06-13", "trades": 3, "npv": pytest.approx(totals[0])}
    assert f"{totals[0]:,.2f}" in done.run("query", sql).stdout
    assert done.run("query", "select * from nowhere").returncode == 2


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("riskengine.toml", "vols.csv", "gone.csv"), ("riskengine.toml", "paths", "path"), ("book.csv", "LATE", "007"),
        ("book.csv", "3.9%", "4.25"),
    ],
)  # fmt: skip
def test_a_refusal_exits_2_and_leaves_the_store_as_it_was(done, project, file, old, new):
    def snapshot():
        return {path: path.stat().st_mtime_ns for path in done.store.rglob("*")}

    before = snapshot()
    project.replace(file, old, new)
    result = project.backfill("--force", "--store", done.store)
    assert (result.returncode, result.stdout) == (2, "")
    assert file in result.stderr
    assert snapshot() == before


@pytest.mark.parametrize(
    "arguments", [("run", "--date", "2024-06-19"), ("backfill", "--from", "2024-07-01", "--to", "2024-06-01")]
)
def test_dates_that_cannot_run_are_refused(project, arguments):
    assert project.run(*arguments).returncode == 2
    assert not project.store.exists()


def test_a_failure_stays_with_its_trade_or_its_date(project):
    project.drop("fixings.csv", lambda line: line.startswith("2024-02-01"))
    project.append("book.csv", "BAD,rates,swap,USD-SOFR,long,payer,1m,,,2024-05-01,2023-05-01,4%,,")
    project.set_last_cell("swaps.csv", str(DAYS[2]), 29)
    result = project.backfill(last=DAYS[2])
    assert result.returncode == 1
    assert "book.csv row 2: the USD-SOFR fixing of 2024-02-01 is missing" in result.stderr
    assert "book.csv row 7: a swap would end" in result.stderr
    prices = project.table("prices")
    errors = project.table("problems").query("severity == 'error'")
    assert prices.groupby("as_of").trade_id.agg(set).tolist() == [{"BERM", "CASH"}, {"BERM", "CASH", "LONG"}]
    assert set(errors.query("as_of == @DAYS[0]").subject) == {"007", "BAD"}
    assert "USD-SOFR/swap/30Y" in errors.query("scope == 'index'").message.item()
    assert project.backfill(last=DAYS[2]).returncode == 1
    assert "failed" in project.run("status").stdout


def test_several_indices_keep_their_own_calendars(project):
    days = ["2024-06-18", "2024-06-19", "2024-06-20"]
    rows = [f"{day},{key.split('/')[-1]},{rate}" for day in days for key, rate in swap_quotes(0.03).items()]
    project.write("estr.csv", "\n".join(["date,tenor,value", *rows]))
    project.append("riskengine.toml", '[[market]]\npath = "estr.csv"\nindex = "EUR-ESTR"\nkind = "swap"')
    project.append("book.csv", "EURO,rates,swap,EUR-ESTR,long,payer,1m,2024-06-18,,,5Y,3%,,")
    assert project.backfill(first=days[0], last=days[-1]).returncode == 0
    currencies = project.table("prices").groupby("as_of").currency.agg(set).tolist()
    assert currencies == [{"EUR", "USD"}, {"EUR"}, {"EUR", "USD"}]

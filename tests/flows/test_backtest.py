"""`riskengine backtest`, with real Dask workers and Parquet files."""

import shutil
from datetime import date

import pandas as pd
import polars as pl
import pytest

from tests.support.projects import DAYS, SmallProject, database, stored

ENTRIES = """
[[backtest]]
name = "week"
index = "USD-SOFR"
expiry = "1W"
tenor = "5Y"
strategies = ["none", "black", "bartlett", "lmm"]
frequencies = [1, 2]
rebalances = [4, 400]
paths = 3000
cost = 0.2

[[backtest]]
name = "vega"
index = "USD-SOFR"
expiry = "1W"
tenor = "2Y"
type = "receiver"
paths = 100
vega_hedge = { expiry = "3M", tenor = "2Y", cost = 0.5 }
"""


def backtest(project, *options, last=DAYS[-1]):
    span = () if "--simulate" in options else ("--from", DAYS[0], "--to", last)
    return project.run("backtest", *span, "--direct", *options)


def with_entries(folder):
    project = SmallProject(folder)
    project.append("riskengine.toml", ENTRIES)
    return project


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    project = with_entries(tmp_path_factory.mktemp("done") / "project")
    project.history, project.simulation = (backtest(project, *more, "--workers", 2) for more in ((), ("--simulate",)))
    assert project.history.returncode == project.simulation.returncode == 0, project.history.stderr
    return project


def test_a_hedge_starts_on_each_date_and_the_late_ones_are_open(done):
    sql = database(done.store)
    starts = sql("select distinct date, status, end_date from hedge_summary where backtest = 'week' order by 1")
    assert [start for start, _, _ in starts] == DAYS
    assert [status for _, status, _ in starts] == ["expired"] * 4 + ["open"] * 4
    assert (starts[0][2], starts[-1][2]) == (date(2024, 6, 20), DAYS[-1])
    assert sql("select distinct pnl from hedge_summary where backtest = 'week' and date = end_date") == [(0,)]
    assert "4 start dates are open" in done.history.stdout
    assert "0 calibrations reused from the store, 8 computed" in done.history.stderr


def test_the_summary_is_the_last_rebalance_and_the_comparison_is_the_summarys(done):
    sql = database(done.store)
    ((rows, gap),) = sql("""
        select count(*), max(abs(h.pnl - s.pnl) + abs(h.cost - s.cost) + abs(h.cash - h.option_value - s.pnl))
        from hedges h join hedge_summary s using (backtest, date, strategy, rebalances)
        where step = rebalances and h.path is not distinct from s.path and h.frequency is not distinct from s.frequency
    """)
    assert (rows, gap) == (8 * 8 + 8 * 4 + 8 * 8 + 8 * 16, pytest.approx(0, abs=1e-9))
    ((paths, deviation),) = sql("""
        select count(*), stddev(pnl) from hedge_summary
        where backtest = 'week-simulated' and strategy = 'lmm' and rebalances = 4
    """)
    assert paths == 3000
    assert any(
        line.split()[:2] == ["lmm", "4"] and f"{deviation:.2f}" in line for line in done.simulation.stdout.split("\n")
    )


@pytest.mark.parametrize("table", ["hedges", "hedge_summary"])
def test_plain_readers_and_query_see_every_backtest(done, table):
    frames = pd.read_parquet(done.store / table), pl.read_parquet(done.store / table)
    assert frames[0].shape == frames[1].shape
    names = done.run("query", f"select distinct backtest from {table} order by 1", "--format", "csv").stdout.split()
    assert names[1:] == sorted(set(frames[0].backtest)) == ["vega", "vega-simulated", "week", "week-simulated"]


def test_results_depend_on_neither_workers_nor_stored_calibrations(done, tmp_path):
    other = with_entries(tmp_path / "other")
    other.write("book.csv", other.read("book.csv").splitlines()[0])
    other.backfill(last=DAYS[4])
    assert "5 calibrations reused from the store, 3 computed" in backtest(other, "--workers", 1).stderr
    backtest(other, "--simulate", "--workers", 1)
    assert {name: rows for name, rows in stored(other.store).items() if "hedge" in name} == stored(done.store)
    other.set_last_cell("vols.csv", f"{DAYS[1]},5Y,5Y,ATM,", 93)
    assert "4 calibrations reused" in backtest(other).stderr


def test_no_decision_uses_later_data_and_no_other_backtest_is_erased(done, tmp_path):
    other = with_entries(tmp_path / "other")
    shutil.copytree(done.store, other.store)
    for name in ("swaps.csv", "vols.csv", "fixings.csv"):
        other.drop(name, lambda line: line[0] == "2" and line[:10] > str(DAYS[3]))
    assert backtest(other, "--name", "week", last=DAYS[3]).returncode == 0
    trades = f"""
        select date, strategy, frequency, step, hedge, cash from hedges
        where backtest = 'week' and step < rebalances and rebalance_date < '{DAYS[3]}' order by all
    """
    assert database(other.store)(trades) == database(done.store)(trades)
    before = stored(done.store)
    after = stored(other.store)
    assert {name.split("/")[1] for name in before if before[name] != after[name]} == {"backtest=week"}


def test_with_no_entry_there_is_a_default_and_gaps_are_reported(project):
    project.drop("vols.csv", lambda line: "2024-06-14" <= line[:10] <= "2024-06-20")
    result = backtest(project)
    assert result.returncode == 0
    assert "usd-sofr-payer-3m10y" in result.stdout
    assert "no swaption volatilities: 1, the first 2024-06-20" in result.stderr


@pytest.mark.parametrize("options", [(), ("--simulate", "--from", "2024-06-13"), ("--simulate", "--name", "none")])
def test_a_wrong_request_is_refused(project, options):
    assert project.run("backtest", *options).returncode == 2
    assert not project.store.exists()

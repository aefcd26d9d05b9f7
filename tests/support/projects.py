"""Projects on disk, and the installed command."""

import os
import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest

from flows.daily.graph import whole_day
from flows.daily.plan import Plan
from flows.daily.valuing import decide_exercises
from storage.inputs.books import find_books
from storage.project import load_project
from storage.store.archive import Archive
from storage.store.formats import from_parquet
from storage.store.store import Store
from tests.support.markets import business_days, swap_quotes, volatility_quotes, wavy_fixings

COMMAND = str(Path(sys.executable).with_name("riskengine"))
MARKET_DATA = Path(os.environ.get("RISKENGINE_MARKET_DATA") or Path(__file__).parents[3] / "shared" / "market")
needs_real_data = pytest.mark.skipif(
    not MARKET_DATA.is_dir(), reason="real market data cannot be shipped; set RISKENGINE_MARKET_DATA to its folder"
)

DAYS = business_days(date(2024, 6, 13), date(2024, 6, 25))
SETTINGS = """trades = "book.csv"

[[market]]
path = "swaps.csv"
index = "USD-SOFR"
kind = "swap"
unit = "%"

[[market]]
path = "fixings.csv"
index = "USD-SOFR"
kind = "fixing"
unit = "%"

[[market]]
path = "vols.csv"
index = "USD-SOFR"
kind = "swaption_normal"
unit = "bp"

[simulation]
paths = 1024
"""
BOOK = """trade_id,book,product,index,position,type,notional,trade_date,expiry,start,maturity,strike,premium,settlement
007,rates,swap,USD-SOFR,long,payer,10000000,2023-06-12,,,5Y,3.9%,,
LATE,rates,swap,USD-SOFR,long,receiver,5000000,2024-06-21,,,10Y,4.1%,,
CASH,options,swaption,USD-SOFR,long,payer,20000000,2024-03-18,2024-06-18,,5Y,3.5%,400000,cash
LONG,options,swaption,USD-SOFR,short,receiver,20000000,2024-06-14,2026-06-15,,10Y,3.75%,300000,
BERM,exotics,bermudan,USD-SOFR,long,receiver,10000000,2023-06-20,2024-06-20,,6Y,4%,,
"""


def run(*arguments, cwd=None, **options):
    command = [COMMAND, *map(str, arguments)]
    if "--direct" in command and not {"--workers", "--scheduler"} & set(command):
        command += ["--workers", "1"]  # each takes seconds to start
    result = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=3000, check=False, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def computed(plan, day):
    """A date's tables, worked out in this process by the tasks that a run submits."""
    decisions = {}
    for markets, chunk in plan.exercise_inputs([day]):
        for key, decision in decide_exercises(markets, plan.settings, chunk).items():
            decisions.setdefault(key, {})[markets[0].quotes.day] = decision
    files = whole_day(plan.inputs(day, decisions), plan.book_on(day).shared, "run").files
    return {table: from_parquet(data).to_pandas() for table, data in files.items()}


def read_trades(project):
    """The project's newest book, as it is read."""
    return find_books(project, Archive(lambda: Store(project.store_location))).latest()


def stored(store):
    """Each file's rows by its place in the store, lineage aside."""
    files = sorted(file for file in Path(store).glob("*/**/data.parquet") if "runs" not in file.parts[-3:])
    return {str(file.relative_to(store)): pq.ParquetFile(file).read().drop_columns("run_id") for file in files}


class SmallProject:
    """Eight dates of synthetic quotes around a holiday, with a coupon, a booking, an expiry and an exercise date."""

    def __init__(self, folder, days=DAYS):
        self.folder = folder
        self.config = folder / "riskengine.toml"
        self.store = folder / "store"
        folder.mkdir(parents=True)
        generator = np.random.default_rng(3)
        swaps = ["date," + ",".join(key.split("/")[-1] for key in swap_quotes())]
        vols = ["date,expiry,tenor,strike,value"]
        for day in days:
            level, slope, scale = np.array([0.04, 0.01, 1]) + generator.standard_normal(3) * [5e-4, 5e-4, 0.01]
            swaps.append(",".join([str(day), *(f"{100 * rate:.4f}" for rate in swap_quotes(level, slope).values())]))
            for key, value in volatility_quotes(scale=scale).items() if day >= DAYS[0] else ():
                vols.append(",".join([str(day), *key.split("/")[2:], f"{1e4 * value:.3f}"]))
        fixings = [f"{day},{100 * rate:.2f}" for day, rate in wavy_fixings(date(2023, 1, 3), days[-1]).items()]
        self.write("swaps.csv", "\n".join(swaps) + "\n")
        self.write("vols.csv", "\n".join(vols) + "\n")
        self.write("fixings.csv", "\n".join(["date,SOFR", *fixings]) + "\n")
        self.write("book.csv", BOOK)
        self.write("riskengine.toml", SETTINGS)

    def read(self, name):
        return (self.folder / name).read_text()

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def append(self, name, text):
        self.write(name, self.read(name) + text + "\n")

    def replace(self, name, old, new):
        assert old in self.read(name)
        self.write(name, self.read(name).replace(old, new, 1))

    def drop(self, name, unwanted):
        self.write(name, "".join(line for line in self.read(name).splitlines(True) if not unwanted(line)))

    def set_last_cell(self, name, start, value):
        line = next(line for line in self.read(name).splitlines() if line.startswith(start))
        self.replace(name, line, f"{line.rpartition(',')[0]},{value}")

    def load(self):
        return load_project(self.config)

    def plan(self):
        return Plan.of(self.load())

    def run(self, *arguments):
        return run(*arguments, cwd=self.folder)

    def backfill(self, *options, first=DAYS[0], last=DAYS[-1]):
        return self.run("backfill", "--from", first, "--to", last, "--direct", *options)

    def table(self, name):
        return pq.read_table(self.store / name).to_pandas()


def database(store):
    """Runs SQL on a store, read plainly."""
    connection = duckdb.connect()
    for folder in Path(store).glob("[a-z]*"):
        connection.read_parquet(f"{folder}/**/data.parquet", hive_partitioning=True).create_view(folder.name)
    return lambda sql: connection.sql(sql).fetchall()


# For each trade, date and method: the P&L's parts less the change in value plus cash. Those with no P&L are in it too.
PNL_GAPS = """
    with steps as (select distinct date, previous_date, method from pnl where previous_date in (from runs select date)),
    amounts as (
        select date, method, trade_id, value from pnl semi join steps using (date)
        union all select date, method, trade_id, -npv from steps join prices using (date)
        union all select steps.date, method, trade_id, npv from steps join prices on prices.date = previous_date
        union all select date, method, trade_id, -amount from steps join cashflows using (date)
    )
    select trade_id, max(abs(gap)) from (select date, method, trade_id, sum(value) as gap from amounts group by all)
    group by all
"""


def real_project(folder, more, book=None):
    """The real USD-SOFR project's file with more settings, and perhaps another book."""
    source = MARKET_DATA / "usd-sofr"
    text = re.sub(r'(path|trades) = "', rf'\1 = "{source}/', (source / "riskengine.toml").read_text())
    if book:
        (folder / "book.csv").write_text(book)
        text = text.replace(f"{source}/book.csv", "book.csv")
    (folder / "riskengine.toml").write_text(f"{text}\n{more.replace('SOURCE', str(source))}")
    return folder / "riskengine.toml"

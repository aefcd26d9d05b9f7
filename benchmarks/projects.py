"""Projects with a synthetic book of any size, on the real year if that is at hand, and their runs."""

import csv
import json
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import psutil

from storage.example.project import write_example
from tests.support.projects import COMMAND, MARKET_DATA, database, real_project

IS_REAL = MARKET_DATA.is_dir()
MARKET = "real" if IS_REAL else "synthetic"
FIRST_DAY = date(2024, 1, 2)


def make_project(folder: Path, trades: int, simulated: int, settings: str = "") -> Path:
    """Swaps and Europeans by turns, in ten books, and so many Bermudans. All are live throughout 2024."""
    folder.mkdir(parents=True)
    config = folder / "riskengine.toml"
    generator = np.random.default_rng(2)
    if IS_REAL:
        real_project(folder, settings, "to come")
    else:
        write_example(config)
        config.write_text(config.read_text().partition("[sabr]")[0] + settings)
    with (folder / "book.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["trade_id", "book", "product", "index", "type", "notional", "trade_date", "expiry", "maturity", "strike"]
        )
        for number in range(trades):
            product = "bermudan" if number < simulated else ("swap", "swaption")[number % 2]
            expiry = "" if product == "swap" else f"{generator.integers(13, 61 if product == 'bermudan' else 121)}M"
            terms = generator.choice(["payer", "receiver"]), "10m", FIRST_DAY, expiry, f"{generator.integers(2, 21)}Y"
            writer.writerow(
                [number, f"B{number % 10}", product, "USD-SOFR", *terms, f"{generator.uniform(3, 4.5):.3f}%"]
            )
    return config


@dataclass(frozen=True, slots=True)
class Run:
    """`computing` is the seconds that the stages took on the workers. Memory is the peak of one process, in GB."""

    seconds: float
    computing: float
    dates: int
    value: float
    swaps_value: float
    worker_memory: float
    coordinator_memory: float


def backfill(config: Path, first: str, last: str, *options: object, command: tuple[str, ...] = ()) -> Run:
    """The installed command or another, from its start to its end, into a new store."""
    store = config.parent / f"store-{time.time_ns()}"
    peaks = dict[int, int]()
    start = time.perf_counter()
    arguments = "backfill", "--config", config, "--store", store, "--from", first, "--to", last, *options
    with (config.parent / "log").open("w") as log:
        process = psutil.Popen([*(command or [COMMAND]), *map(str, arguments)], stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error, psutil.TimeoutExpired):
                for each in (process, *(child for child in process.children() if "spawn_main" in str(child.cmdline()))):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
                process.wait(0.5)
    seconds = time.perf_counter() - start
    sql = database(store)
    if process.returncode:
        raise AssertionError((config.parent / "log").read_text())
    timings = [sum(json.loads(text).values()) for (text,) in sql("select timings from runs")]
    total = "sum(npv order by date, trade_id)"
    (values,) = sql(f"select {total}, {total} filter (product = 'swap') from prices")
    own = peaks.pop(process.pid)
    return Run(seconds, sum(timings), len(timings), *values, max(peaks.values()) / 1e9, own / 1e9)

"""The memory needed to plan 2,500 dated books of 10,000 trades, against that for a tenth of them."""

import random
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context
from pathlib import Path

from benchmarks.harness import Ratio, require_same
from flows.daily.plan import Plan
from riskengine.dates.indices import INDICES
from storage.project import load_project

_TRADES = 10_000
_BOOKS = 2500
_NEW_A_DAY = 20
_PROJECT = """trades = { path = "books/*.csv", history = "dated" }
[[market]]
path = "swaps.csv"
index = "USD-SOFR"
kind = "swap"
unit = "%"
"""


def _write(folder: Path, days: list[date]) -> None:
    """Synthetic swaps that start after the last date. Each day some are booked, and as many leave."""
    draw = random.Random(1)
    rows = [
        f"{number},swap,USD-SOFR,payer,10m,2026-{draw.randint(1, 12):02}-15,{draw.randint(1, 9)}Y,"
        f"{draw.uniform(3, 5):.3f}%\n"
        for number in range(_TRADES + _NEW_A_DAY * len(days))
    ]
    (folder / "books").mkdir()
    for place, day in enumerate(days):
        held = "".join(rows[_NEW_A_DAY * place :][:_TRADES])
        (folder / f"books/{day}.csv").write_text(f"trade_id,product,index,type,notional,start,maturity,strike\n{held}")
    (folder / "swaps.csv").write_text("date,1Y,10Y,30Y\n" + "".join(f"{day},4,4,4\n" for day in days))
    (folder / "riskengine.toml").write_text(_PROJECT)


def _planned(config: Path, count: int) -> tuple[int, float, float]:
    """The number of fingerprints of the first dates, the seconds that they took, and this process's peak GB."""
    start = time.perf_counter()
    plan = Plan.of(load_project(config))
    fingerprints = {plan.fingerprint(day) for day in plan.days[:count]}
    return len(fingerprints), time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run() -> Iterator[Ratio]:
    found = []
    with tempfile.TemporaryDirectory() as name:
        _write(Path(name), INDICES["USD-SOFR"].calendar.between(date(2015, 1, 2), date(2025, 12, 31))[:_BOOKS])
        for count in (_BOOKS // 10, _BOOKS):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                found.append(pool.submit(_planned, Path(name) / "riskengine.toml", count).result())
    (_, _, small), (dates, seconds, large) = found
    require_same("the number of dates", dates, _BOOKS, 0)
    evidence = f"{large:.2f} against {small:.2f} GB, and {seconds / dates:.2f} seconds a book"
    yield Ratio("memory for ten times the books", large / small, 1.2, evidence, at_most=True)

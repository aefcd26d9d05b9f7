"""One date of 10,000 swaps and Europeans, standard and with terms of their own, against the released commit."""

import csv
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Ratio, require_same
from benchmarks.projects import MARKET, backfill, make_project
from benchmarks.released import released_command

_TRADES = 10_000
_DAY = "2024-08-05"
_REPEATS = 3
_TERMS = {
    "fixed_frequency": ("1Y", "6M", "3M", "1M"),
    "float_frequency": ("1Y", "6M", "3M", "1M"),
    "fixed_day_count": ("ACT/360", "30/360", "ACT/365F", "ACT/ACT ISDA"),
    "spread": ("", "11.448bp", "26.161bp"),
    "stub": ("", "short_front", "long_back"),
    "roll": ("", "", "", "imm", "eom"),
    "payment_lag": ("", "0", "5"),
    "averaging": ("", "", "simple"),
    "lookback": ("", "", "2", "5"),
}


def _give_own_terms(book: Path) -> None:
    draw = random.Random(1)
    with book.open(newline="") as file:
        header, *rows = csv.reader(file)
    with book.open("w", newline="") as file:
        csv.writer(file).writerows([[*header, *_TERMS], *([*row, *map(draw.choice, _TERMS.values())] for row in rows)])


def run() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        standard, own = (make_project(folder / kind, _TRADES, 0) for kind in ("standard", "own"))
        _give_own_terms(own.with_name("book.csv"))
        cases = [(standard, released_command(folder / "released")), (standard, ()), (own, ())]
        rounds = [
            [backfill(config, _DAY, _DAY, "--direct", "--workers", 1, command=command) for config, command in cases]
            for _ in range(_REPEATS)
        ]
    released, *runs = (min(each, key=lambda run: run.seconds) for each in zip(*rounds, strict=True))
    require_same("the swaps' value", runs[0].swaps_value, released.swaps_value, 1.0)
    require_same("the book's value", runs[0].value, released.value, 0.02 * released.value)  # its cube is another fit
    for what, found, target in zip(("standard trades", "trades with their own terms"), runs, (1.2, 2), strict=True):
        evidence = (
            f"{found.seconds:.1f} against {released.seconds:.1f} seconds for the command, of which the stages took "
            f"{found.computing:.1f} against {released.computing:.1f}, on {MARKET} quotes"
        )
        yield Ratio(f"time for {what}, against the release", found.seconds / released.seconds, target, evidence, True)

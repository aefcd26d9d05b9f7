"""Reading ten times the quotes, and reading them again unchanged."""

import os
import tempfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks import synthetic
from benchmarks.harness import Ratio, require_same, timed
from riskengine.dates.indices import INDICES
from storage.inputs.market import read_market
from storage.project import load_project

_PROJECT = 'trades = "none"\n[[market]]\npath = "cube.csv"\nindex = "USD-SOFR"\nkind = "swaption_normal"\nunit = "bp"'


def _seconds(folder: Path, count: int) -> tuple[float, float]:
    """With nothing cached, and with everything."""
    generator = np.random.default_rng(0)
    lines = [",".join(["date", "expiry", "strike", *synthetic.TENORS])]
    for day in INDICES["USD-SOFR"].calendar.between(date(2015, 1, 2), date(2025, 1, 1))[:count]:
        for label in (
            f"{day},{expiry},ATM{offset:+d}" for expiry in synthetic.EXPIRIES for offset in synthetic.OFFSETS_BP
        ):
            lines.append(",".join([label, *map(str, generator.uniform(70, 130, len(synthetic.TENORS)).round(2))]))
    (folder / "cube.csv").write_text("\n".join(lines))
    (folder / "riskengine.toml").write_text(_PROJECT)

    def read(fresh: bool) -> int:
        if fresh:
            os.environ["RISKENGINE_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
        return len(read_market(load_project(folder / "riskengine.toml")).indices["USD-SOFR"].swaptions.values)

    cold, quotes = timed(lambda: read(True), 3)
    warm, again = timed(lambda: read(False), 3)
    require_same("the number of quotes", quotes + again, 2 * (len(lines) - 1) * len(synthetic.TENORS), 0)
    return cold, warm


def run() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ):
        (small, _), (large, again) = (_seconds(Path(folder), count) for count in (100, 1000))
    evidence = f"{large:.2f} against {small:.2f} seconds for 2.8 million quotes; {again:.2f} when unchanged"
    yield Ratio("time for ten times the data", large / small, 11, evidence, at_most=True)

"""A year of 1,000 trades, 20 of them Bermudans, with all sensitivities and attributions, through Prefect and Dask."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Ratio, require_same
from benchmarks.projects import MARKET, backfill, make_project


def run() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        config = make_project(Path(folder) / "desk", 1000, 20)
        backfill(config, "2024-01-03", "2024-01-03", "--direct")  # so that neither run compiles or parses
        one, two = (backfill(config, "2024-01-02", "2025-01-10", "--workers", workers) for workers in (1, 2))
    require_same("the sum of all prices", two.value, one.value, 0)
    evidence = (
        f"{two.seconds:.0f} s for {two.dates} {MARKET} dates; the stages took {two.computing:.0f} s on two workers"
    )
    yield Ratio("time over that of the computation", 2 * two.seconds / two.computing, 1.2, evidence, at_most=True)
    evidence = f"{two.seconds:.0f} against {one.seconds:.0f} s; the stages took {one.computing:.0f} s on one worker"
    yield Ratio("speed of two workers over one", one.seconds / two.seconds, 1.8, evidence)

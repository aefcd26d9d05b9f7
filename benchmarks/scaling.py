"""Ten times the trades, the dates or the paths, on one worker.

Times leave out the start-up, which would flatter them.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Ratio
from benchmarks.projects import Run, backfill, make_project


def run() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:

        def measure(trades: int, simulated: int, last: str, paths: int = 8192) -> Run:
            config = make_project(
                Path(tempfile.mkdtemp(dir=folder)) / "desk", trades, simulated, f"[simulation]\npaths = {paths}"
            )
            return backfill(config, "2024-04-01", last, "--direct", "--workers", 1)

        measure(2, 1, "2024-04-01")  # so that no later run compiles
        small = measure(1000, 20, "2024-04-04")
        large = measure(10_000, 200, "2024-04-04")
        yield from _compared("trades", small, large, None)
        yield Ratio(
            "a worker's GB with 10,000 trades", large.worker_memory, 1, "200 of them are Bermudans", at_most=True
        )
        yield from _compared("dates", measure(100, 1, "2024-04-24"), measure(100, 1, "2024-12-17"), 1.2)
        yield from _compared("paths", measure(1, 1, "2024-04-01", 2**17), measure(1, 1, "2024-04-01", 10 * 2**17), 1.2)


def _compared(what: str, small: Run, large: Run, memory: float | None) -> Iterator[Ratio]:
    evidence = (
        f"{large.computing:.1f} against {small.computing:.1f} s of stages, on {large.dates} and {small.dates} dates"
    )
    yield Ratio(
        f"time for ten times the {what}",
        large.computing / small.computing,
        11,
        f"{evidence}; {large.seconds:.0f} and {small.seconds:.0f} s in all",
        at_most=True,
    )
    pairs = (large.worker_memory, small.worker_memory), (large.coordinator_memory, small.coordinator_memory)
    evidence = "a worker {:.2f} against {:.2f} GB, the coordinator {:.2f} against {:.2f}".format(*pairs[0], *pairs[1])
    yield Ratio(f"memory for ten times the {what}", max(a / b for a, b in pairs), memory, evidence, at_most=True)

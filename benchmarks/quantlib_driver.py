"""Building and running the C++ driver of QuantLib's market model."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.harness import MissingPeer
from riskengine.simulation.evolution import Dynamics

_FOLDER = tempfile.TemporaryDirectory(prefix="riskengine-benchmark-")


@cache
def _executable() -> Path:
    source = Path(__file__).with_name("market_model.cpp")
    target = Path(_FOLDER.name) / "market_model"
    try:
        subprocess.run(["g++", "-O3", "-march=native", source, "-o", target, "-lQuantLib"], check=True)
    except (OSError, subprocess.CalledProcessError):
        raise MissingPeer("QuantLib's C++ driver does not build. Run: apt-get install g++ libquantlib0-dev") from None
    return target


def run_driver(dynamics: Dynamics, *arguments: object) -> tuple[float, float, float]:
    """Seconds, value and standard error, from the quickest of three runs. Forward k must fix at the end of step k."""
    steps, _, factors = dynamics.loadings.shape
    alive = dynamics.lifetimes > np.arange(steps)[:, None]
    times = [*dynamics.times, dynamics.times[-1] + dynamics.accruals[-1]]
    numbers = [steps, factors, dynamics.shift, *times, *dynamics.forwards, *(dynamics.loadings * alive[..., None]).flat]
    command = [str(_executable()), *map(str, arguments)]
    model = " ".join(map(str, numbers))
    outputs = [subprocess.check_output(command, input=model, text=True).split() for _ in range(3)]
    return min((float(seconds), float(value), float(error)) for seconds, value, error in outputs)

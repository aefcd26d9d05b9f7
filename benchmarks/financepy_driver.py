"""Running FinancePy. Its licence is the GPL, so it has an environment of its own, which `make benchmark` sets up."""

import json
import os
import subprocess
from pathlib import Path

from benchmarks.harness import MissingPeer
from riskengine.simulation.evolution import Dynamics


def run_financepy(dynamics: Dynamics, paths: int) -> tuple[float, float, float]:
    """Seconds, and the last caplet at the money with its standard error, from the first step's loadings."""
    python = Path(os.environ.get("FINANCEPY_PYTHON", ".venv-financepy/bin/python"))
    if not python.exists():
        raise MissingPeer(
            "FinancePy has no environment. Run `make benchmark`, or set FINANCEPY_PYTHON to its interpreter."
        )
    accrual = dynamics.accruals[0]
    model = json.dumps([dynamics.forwards.tolist(), (dynamics.loadings[0] / accrual**0.5).tolist(), accrual, paths])
    output = subprocess.check_output(
        [python, "-I", Path(__file__).with_name("financepy_peer.py")], input=model, text=True
    )
    seconds, value, error = map(float, output.split()[-3:])
    return seconds, value, error

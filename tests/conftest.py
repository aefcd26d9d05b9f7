import os
from pathlib import Path

# Before anything imports NumPy, Numba or Prefect.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("RISKENGINE_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "riskengine"))
os.environ.pop("PREFECT_API_URL", None)

import pytest
from hypothesis import settings

from flows.runtime.prefect_server import NO_TELEMETRY
from tests.support.projects import SmallProject

os.environ.update(NO_TELEMETRY)
settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def project(tmp_path):
    return SmallProject(tmp_path / "project")

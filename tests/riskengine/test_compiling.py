import os
import subprocess
import sys

import pytest

SCRIPT = """
from riskengine.compiling import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 40), ("nbc", 40)])
def test_a_damaged_cache_file_is_replaced(tmp_path, suffix, kept):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)

    def result_and_cache_hits():
        environment = os.environ | {"RISKENGINE_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, script], env=environment, text=True).split()

    assert result_and_cache_hits() == ["42", "0"]
    (file,) = (tmp_path / "cache").rglob(f"script.*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert result_and_cache_hits() == ["42", "0"]
    assert result_and_cache_hits() == ["42", "1"]

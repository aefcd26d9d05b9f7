"""Speed, as ratios measured side by side in one run: `python -m benchmarks [NAME ...]`."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: every comparison is of one core with one core

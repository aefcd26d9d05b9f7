"""Run by FinancePy's own interpreter, with no riskengine.

Reads a model as JSON; prints seconds, a value and its error.
"""

import json
import sys
import time

import numpy as np
from financepy.models.lmm_mc import lmm_simulate_fwds_mf


def main() -> None:
    forwards, loadings, accrual, paths = json.load(sys.stdin)
    # It counts the period that has already fixed, and takes volatilities by the number of periods left.
    forwards = np.array([forwards[0], *forwards])
    loadings = np.array([np.zeros(len(loadings[0])), *loadings]).T.copy()
    count = len(forwards)
    seconds = []
    for sobol in (0, 1, 1, 0):
        start = time.perf_counter()
        rates = lmm_simulate_fwds_mf(
            count, len(loadings), paths, 0, forwards, loadings, np.full(count, accrual), sobol, 1
        )
        seconds.append(time.perf_counter() - start)
    fixings = rates[:, np.arange(1, count), np.arange(1, count)]
    values = np.maximum(fixings[:, -1] - forwards[-1], 0) / (1 + accrual * fixings).prod(axis=1)
    print(min(seconds), values.mean(), values.std() / paths**0.5)


if __name__ == "__main__":
    main()

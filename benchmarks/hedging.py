"""A simulated backtest of 10,000 paths with 640 rebalances, beside the same experiment in plain NumPy.

A 2-year payer on eight quarterly forwards, with two factors, is hedged by Black's delta and by the LMM formula.
"""

import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from benchmarks.harness import Ratio, require_same, timed
from riskengine import Settings
from riskengine.arrays import Matrix, Vector
from riskengine.hedging.simulated import Experiment
from riskengine.hedging.terms import Backtest
from riskengine.lmm.correlation import exponential_correlation
from riskengine.lmm.rank import reduce_by_zeroing
from riskengine.simulation.evolution import Dynamics

_PATHS = 10_000
_COUNT = 640
_ACCRUAL = 0.25
_STRIKE = 0.05
_FORWARDS = np.linspace(0.048, 0.052, 8)
_LOADINGS = 0.2 * (2 / _COUNT) ** 0.5 * reduce_by_zeroing(exponential_correlation(np.arange(8) / 4, 0.5, 0.3), 2)


def _weights(forwards: Matrix) -> Matrix:
    return _ACCRUAL * forwards / (1 + _ACCRUAL * forwards)


def _tails(values: Matrix) -> Matrix:
    return np.cumsum(values[::-1], axis=0)[::-1]


def _bgm(forwards: Matrix, roots: Matrix, guess: Vector) -> tuple[Matrix, Matrix]:
    """The floating and the fixed coupons to hold."""
    drifts = np.cumsum(roots.T[:, :, None] * _weights(forwards), axis=1)
    centre = forwards * np.exp(np.einsum("jf,fjp->jp", roots, drifts) - 0.5 * (roots**2).sum(axis=1)[:, None])
    flows = _ACCRUAL * _STRIKE + np.eye(8)[:, -1:]
    place = guess / roots[:, 0].mean()
    while True:
        moved = centre * np.exp(roots[:, :1] * place)
        tails = _tails(flows / np.cumprod(1 + _ACCRUAL * moved, axis=0))
        normal = roots.T @ (_weights(moved) * tails)
        step = (1 - tails[0]) / normal[0]
        place = place - step
        if np.abs(step).max() * roots[:, 0].mean() < 1e-4:
            break
    normal /= np.linalg.norm(normal, axis=0)
    below = -place * normal[0] - np.einsum("fp,fjp->jp", normal, drifts)
    return ndtr(below + roots @ normal), -_STRIKE * ndtr(below)


def plain_numpy() -> Matrix:
    """All paths at once, a step at a time. Returns the results `[strategy, path]`."""
    generator = np.random.default_rng(1)
    covariance = _LOADINGS @ _LOADINGS.T
    values, vectors = np.linalg.eigh(covariance)
    roots = (vectors * np.sqrt(np.abs(values)))[:, :-3:-1]
    roots *= np.sign(roots.sum(axis=0))
    forwards = np.repeat(_FORWARDS[:, None], _PATHS, axis=1)
    lower = np.tril(covariance)
    fixed = _ACCRUAL / np.cumprod(1 + _ACCRUAL * forwards, axis=0)
    for left in range(_COUNT, 0, -1):
        floating = fixed * forwards
        annuity = fixed.sum(axis=0)
        rate = floating.sum(axis=0) / annuity
        weights = _weights(forwards)
        elasticities = (floating - weights * _tails(floating - rate * fixed)) / (rate * annuity)
        deviation = np.sqrt(left * ((_LOADINGS.T @ elasticities) ** 2).sum(axis=0))
        log = np.log(rate / _STRIKE)
        black = ndtr(log / deviation + deviation / 2), -_STRIKE * ndtr(log / deviation - deviation / 2)
        if left == _COUNT:
            wealth = np.tile(annuity * (black[0] * rate + black[1]), (2, 1))
        bgm = _bgm(forwards, roots * left**0.5, -log)
        shock = _LOADINGS @ generator.standard_normal((2, _PATHS)) - 0.5 * np.diag(covariance)[:, None]
        predicted = _weights(forwards * np.exp(shock + lower @ weights))
        forwards = forwards * np.exp(shock + lower @ (weights + predicted) / 2)
        after = _ACCRUAL / np.cumprod(1 + _ACCRUAL * forwards, axis=0)
        gains = after * forwards - floating, after - fixed
        fixed = after
        wealth[0] += black[0] * gains[0].sum(axis=0) + black[1] * gains[1].sum(axis=0)
        wealth[1] += (bgm[0] * gains[0] + bgm[1] * gains[1]).sum(axis=0)
    return wealth - np.maximum((fixed * (forwards - _STRIKE)).sum(axis=0), 0)


def run() -> Iterator[Ratio]:
    grid = np.linspace(0, 2, _COUNT + 1)[1:], np.arange(_COUNT), np.tile(_LOADINGS, (_COUNT, 1, 1)), np.full(8, _COUNT)
    dynamics = Dynamics(_FORWARDS, np.full(8, _ACCRUAL), 0.0, *grid)
    settings = Settings()
    backtest = Backtest(name="benchmark", index="USD-SOFR", strategies=("black", "lmm"), paths=_PATHS)

    def here() -> dict[str, Matrix]:
        experiment = Experiment(
            backtest, _COUNT, dynamics, *np.ones((2, 8)), _STRIKE, settings.simulation, settings.sabr
        )
        return experiment.run(range(experiment.block_count)).results

    ours, results = timed(here, repeats=3)
    theirs, expected = timed(plain_numpy, repeats=2)
    for name, plain in zip(results, expected, strict=True):
        require_same(f"the deviation of {name}", results[name][0].std(), plain.std(), 0.05 * plain.std())
    evidence = (
        f"{ours:.2f} against {theirs:.2f} seconds; "
        f"deviations {1e4 * results['lmm'][0].std():.2f} and {1e4 * expected[1].std():.2f} bp"
    )
    yield Ratio("speed over plain NumPy", theirs / ours, 5, evidence)
    tracemalloc.start()
    here()
    peak = tracemalloc.get_traced_memory()[1] / 2**30
    tracemalloc.stop()
    yield Ratio("gigabytes of arrays", peak, 1, "the peak while one process runs all the blocks", at_most=True)

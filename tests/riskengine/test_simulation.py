import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from riskengine import EngineError
from riskengine.compiling import LANES
from riskengine.formulas.options import black
from riskengine.lmm.correlation import exponential_correlation
from riskengine.lmm.rank import reduce_by_zeroing
from riskengine.settings import SimulationSettings
from riskengine.simulation import elementary, engine, sobol
from riskengine.simulation.bridge import Bridge, bisection_slots
from riskengine.simulation.duality import duality_gap
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.numbers import REPLICATES, Shocks, Stream
from riskengine.simulation.regression import train
from riskengine.simulation.swap_option import SwapOption
from tests.support.markets import REFERENCE


def regular(forwards, accrual, volatility, factors, shift=0.0, numeraire=0):
    """Forward k fixes after k + 1 periods."""
    count = len(forwards)
    steps = np.arange(1, count + 1)
    loadings = np.tile(volatility * accrual**0.5 * factors, (count, 1, 1))
    accruals = np.full(count, accrual)
    return Dynamics(forwards, accruals, shift, accrual * steps, bisection_slots(count), loadings, steps, numeraire)


def deflated_bonds(dynamics):
    """Each bond at its maturity over the numeraire, in units of today's first bond.

    Independent of the payoff kernels.
    """
    count = len(dynamics.forwards)
    numeraire = dynamics.numeraire

    def totals(paths, shocks):
        bonds = []
        for bond in range(1, count + 1):
            rates = paths[np.minimum(dynamics.lifetimes, bond + 1), np.arange(count)] - dynamics.shift
            growth = 1 + dynamics.accruals[:, None] * rates
            bonds.append((growth[bond:numeraire].prod(axis=0) / growth[numeraire:bond].prod(axis=0)).sum())
        return dynamics.numeraire_value * np.array(bonds)

    return totals


THREE_FACTORS = reduce_by_zeroing(exponential_correlation(np.arange(12.0), 0.4, 0.2), 3)
SLOPED = regular(np.linspace(-0.005, 0.04, 12), 1.0, 0.16, THREE_FACTORS, shift=0.03)


def test_the_exponentials_are_as_accurate_as_they_say():
    for x in np.random.default_rng(0).uniform(-30, 30, 2000):
        assert elementary.exp(x) == pytest.approx(math.exp(x), rel=2e-14, abs=0)
        assert elementary.rough_exp(x) == pytest.approx(math.exp(x), rel=4e-6, abs=0)


def test_the_normal_quantile_agrees_with_scipy():
    for q in np.linspace(-0.475, 0.475, 200):
        assert sobol.central_quantile(q) == pytest.approx(ndtri(0.5 + q), rel=2e-9)
    for tail in np.geomspace(2.0**-33, 0.0242, 100):
        assert sobol.tail_quantile(0.5 - tail) == pytest.approx(-ndtri(tail), rel=3e-8)


def test_the_tables_give_scipys_sobol_points():
    points, directions = sobol.sobol_tables(9, 2)
    words = np.hstack([points, points ^ directions[:, :1]])
    ours = sum(((words >> bit) & 1) * 2.0 ** -(bit + 1) for bit in range(32)).T
    assert sorted(map(tuple, ours)) == sorted(map(tuple, qmc.Sobol(9, scramble=False).random_base2(9)))


def test_scrambling_keeps_one_point_in_every_stratum():
    shocks = Shocks(np.ones(1), np.zeros(1, dtype=int), 2, "sobol", 3, Stream.PRICING, 64)
    draws = np.empty((4, 1, 2, LANES))
    for turn in range(4):
        shocks.fill(5 + turn * REPLICATES, draws[turn])
    first = ndtr(draws[:, 0, 0].ravel())
    second = ndtr(draws[:, 0, 1].ravel())
    assert len(set(np.floor(first * 1024))) == 1024
    assert len(set(zip(np.floor(first * 32), np.floor(second * 32), strict=True))) == 1024


def test_the_bridge_is_orthogonal():
    times = np.array([0.1, 0.7, 1.7, 2.0, 5.0, 5.5, 9.0])
    matrix = np.eye(7, LANES)[:, None].copy()
    Bridge(times, bisection_slots(7)).apply(matrix)
    assert matrix[:, 0] @ matrix[:, 0].T == pytest.approx(np.eye(7), abs=1e-14)


@pytest.mark.parametrize("kind", ["sobol", "pseudo", "antithetic"])
def test_later_shocks_stay_put_when_the_first_step_vanishes(kind):
    times = np.array([1e-14, 1, 2, 3, 4])
    slots = np.array([4, 3, 1, 2, 0])
    before = np.empty((5, 3, LANES))
    after = np.empty((4, 3, LANES))
    Shocks(times, slots, 3, kind, 1, Stream.PRICING, 4).fill(2, before)
    Shocks(times[1:], slots[1:], 3, kind, 1, Stream.PRICING, 4).fill(2, after)
    assert after == pytest.approx(before[1:], abs=1e-6)


@pytest.mark.parametrize("numbers", ["sobol", "pseudo", "antithetic"])
@pytest.mark.parametrize("numeraire", [0, 5, 12])
def test_deflated_bonds_are_martingales(numbers, numeraire):
    dynamics = replace(SLOPED, numeraire=numeraire)
    estimate = Simulation(dynamics, SimulationSettings(paths=2**16, numbers=numbers)).average(deflated_bonds(dynamics))
    today = np.cumprod(1 / (1 + dynamics.forwards))
    assert (np.abs(estimate.values - today) <= 4 * estimate.std_errors + 1e-5).all()
    assert estimate.std_errors.max() < (2e-4 if numbers == "sobol" else 2e-3)


@pytest.mark.parametrize("correlation", ["one_factor", "sc_0.5_0.2_rank2"])
@pytest.mark.parametrize(("scheme", "prefix"), [("log_euler", "euler"), ("predictor_corrector", "pc")])
def test_each_scheme_has_its_reference_bias(correlation, scheme, prefix):
    table = pd.read_csv(REFERENCE / "computed_scheme_bias.csv").query("corr == @correlation")
    i, j = np.ogrid[1:20, 1:20]
    matrix = np.exp(-np.abs(i - j) / 18 * (-np.log(0.5) + 0.2 * (20 - i - j) / 17))
    factors = np.ones((19, 1)) if correlation == "one_factor" else reduce_by_zeroing(matrix, 2)
    dynamics = regular(table.F0.to_numpy(), 2.0, 0.2, factors)

    def totals(paths, shocks):
        return np.cumprod(1 / (1 + 2 * paths[np.arange(1, 20), np.arange(19)]), axis=0).sum(axis=1)

    bonds = Simulation(dynamics, SimulationSettings(paths=2**20, scheme=scheme)).average(totals).values
    bias = 1e4 * ((np.append(1, bonds[:-1]) / bonds - 1) / 2 - dynamics.forwards)
    errors = table["se" if prefix == "euler" else "se.1"].to_numpy()
    print(
        correlation,
        scheme,
        f"40-year bias {bias[-1]:.1f} bp",
        np.abs((bias - table[f"{prefix}_fwd_err_bp"]) / errors).max(),
    )
    assert (np.abs(bias - table[f"{prefix}_fwd_err_bp"]) < 3 * errors).all()


def andersen(first, end, volatility, exercises, dual=False, **settings):
    """Half-year forwards of 6% from `first` to `end`, and a payer at 6% on them. In basis points."""
    count = 2 * (end - first)
    times = np.arange(0.5, first + exercises / 2, 0.5)
    rows = 2 * first + np.arange(exercises)
    lifetimes = np.minimum(2 * first + np.arange(count), len(times))
    loadings = np.full((len(times), count, 1), volatility * 0.5**0.5)
    ones = np.ones(count)
    dynamics = Dynamics(0.06 * ones, 0.5 * ones, 0.0, times, bisection_slots(len(times)), loadings, lifetimes)
    option = SwapOption(
        dynamics, ones, 1.03 * ones, rows, np.arange(exercises), np.full(exercises, 1e4 / 1.03 ** (2 * first))
    )
    simulation = Simulation(dynamics, SimulationSettings(**settings))
    rule = train(option, simulation)
    estimate = duality_gap(rule, simulation) if dual else simulation.average(rule.totals)
    return estimate.values[0], estimate.std_errors[0]


@pytest.mark.parametrize(
    ("first", "end", "volatility", "european", "bermudan", "half_width"),
    [(1, 4, 0.2, 122.0, 157.1, 1.7), (2, 5, 0.2, 162.4, 188.4, 2.3), (5, 10, 0.15, 253.6, 283.6, 3.3)],
)
def test_andersens_bermudans_are_inside_their_published_intervals(
    first, end, volatility, european, bermudan, half_width
):
    value, error = andersen(first, end, volatility, 2 * (end - first), paths=2**17)
    print(f"{first} into {end}: {value:.2f} +- {error:.2f}")
    assert abs(value - bermudan) < half_width
    gap, gap_error = andersen(first, end, volatility, 2 * (end - first), dual=True, upper_bound_paths=512)
    print(f"gap to the upper bound {gap / value:.2%} +- {gap_error / value:.2%}")
    assert 0 < gap < 0.02 * value
    assert andersen(first, end, volatility, 1, paths=2**17)[0] == pytest.approx(european, rel=0.005)


def test_a_caplet_has_blacks_price():
    expected = 1e4 * 0.5 / 1.03**8 * black(0.06, 0.06, 0.2 * 3.5**0.5).price
    dynamics = regular(np.full(7, 0.06), 0.5, 0.2, np.ones((7, 1)))
    option = SwapOption(dynamics, np.ones(7), np.full(7, 1.03), np.array([7]), np.array([6]), np.array([1e4 / 1.03]))
    simulation = Simulation(dynamics, SimulationSettings(paths=2**16))
    assert simulation.average(train(option, simulation).totals).values[0] == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize("numbers", ["sobol", "pseudo", "antithetic"])
def test_the_standard_error_is_the_spread_over_seeds(numbers):
    values, errors = np.array([andersen(2, 5, 0.2, 1, seed=seed, paths=5000, numbers=numbers) for seed in range(80)]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(ddof=1), rel=0.25)


def test_each_seed_repeats_exactly_and_they_differ():
    first, again = ([andersen(1, 4, 0.2, 6, seed=seed) for seed in (0, 7, 1234)] for _ in range(2))
    assert first == again
    assert len(set(first)) == 3


def test_the_result_does_not_depend_on_the_order_that_batches_run_in(monkeypatch):
    monkeypatch.setattr(engine, "_BATCH_WORK", 1e5)
    simulation = Simulation(SLOPED, SimulationSettings())
    seen = []

    def backwards(work, batches):
        seen.extend(batches)
        return [work(batch) for batch in batches[::-1]][::-1]

    totals = deflated_bonds(SLOPED)
    assert np.array_equal(simulation.average(totals, backwards).values, simulation.average(totals).values)
    assert len(seen) > 5


def test_memory_does_not_grow_with_the_number_of_paths():
    def peak(paths):
        andersen(1, 4, 0.2, 6, paths=paths)
        tracemalloc.start()
        andersen(1, 4, 0.2, 6, paths=paths)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(2**19) < 1.1 * peak(2**13)


def test_volatilities_in_percent_are_refused():
    with pytest.raises(EngineError, match="too large"):
        regular(np.full(10, 0.04), 1.0, 20.0, np.ones((10, 1)))

"""The simulation of SABR and lambda-SABR at beta 0, where the forward is normal given the path of its volatility."""

import numpy as np
from scipy.special import exprel

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES
from riskengine.errors import EngineError
from riskengine.formulas.lambda_sabr import LambdaSabr
from riskengine.formulas.options import bachelier
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Estimate
from riskengine.simulation.numbers import REPLICATES, Shocks, Stream


def normal_sabr_prices(
    sabr: LambdaSabr, offsets: Vector, time: float, sides: Vector, paths: int, steps_a_year: int, seed: int
) -> Estimate:
    """Return undiscounted prices at strikes that lie `offsets` above the forward. `simulate_sabr` has the arguments.

    Only the volatility is simulated. A long option owes much of its value to rare paths on which that grows large, so
    most lanes give it an upward drift until a time of their own, and count for less in return.

    Raises:
        EngineError: If the volatility overflows.
    """
    count = max(int(np.ceil(time - 1e-6)), 1) * steps_a_year
    times = np.linspace(0, time, count + 1)[1:]
    rounds = -(-paths // (LANES * REPLICATES))
    source = Shocks(times, bisection_slots(count), 1, "sobol", seed, Stream.PRICING, rounds * REPLICATES)
    # A quarter of the lanes have no drift, and a quarter have it to the end.
    stops = np.tile(np.round(count * np.clip(np.linspace(-0.5, 1.5, LANES), 0, 1)).astype(np.int64), REPLICATES)
    shocks = np.empty((REPLICATES, *source.shape))
    means = np.zeros((len(offsets), REPLICATES))
    for turn in range(rounds):
        for replicate, block in enumerate(shocks):
            source.fill(turn * REPLICATES + replicate, block)
        with np.errstate(over="ignore", invalid="ignore"):
            moves, variances, weights = _volatility_paths(sabr, time / count, np.hstack(list(shocks[:, :, 0])), stops)
        if not np.isfinite(variances + weights).all():
            raise EngineError("the SABR volatility overflows in the simulation. Lower nu, or shorten the time.")
        deviations = np.sqrt((1 - sabr.rho**2) * variances)
        prices = bachelier(sabr.rho * moves, offsets[:, None], deviations, sides[:, None]).price
        means += (weights * prices).reshape(-1, REPLICATES, LANES).mean(axis=2) / rounds
    return Estimate(means.mean(axis=1), means.std(axis=1, ddof=1) / np.sqrt(REPLICATES))


def _volatility_paths(sabr: LambdaSabr, step: float, shocks: Matrix, stops: Ints) -> tuple[Vector, Vector, Vector]:
    """Evolve the volatility by `shocks [step, path]`, each path with a drift of nu for as many steps as its `stops`.

    Returns:
        The integral of the volatility against its own Brownian motion, that of its square over time, and the weight
        that undoes the drifts.
    """
    size = max(sabr.nu, 1e-6) * np.sqrt(step)
    decay = np.exp(-sabr.kappa * step)
    mean_decay = exprel(-sabr.kappa * step)
    unbiased = step * exprel(size**2) / (1 + np.exp(size**2))
    shares = np.bincount(stops, minlength=len(shocks) + 1) / len(stops)
    level = np.full(len(stops), sabr.alpha)
    likelihood = np.ones(len(stops))
    density = np.full(len(stops), shares[0])
    moves, variances = np.zeros((2, len(stops)))
    for number, shock in enumerate(shocks):
        growth = np.exp(size * (shock + size * ((number < stops) - 0.5)))
        mean_level = sabr.theta + (level - sabr.theta) * mean_decay
        moves += mean_level * (growth - 1) * (np.sqrt(step) / size)
        variances += mean_level**2 * unbiased * (1 + growth**2)
        level = growth * decay * level + 0.5 * sabr.theta * (1 - decay) * (1 + growth)
        likelihood *= growth
        density += shares[number + 1] * likelihood
    return moves, variances, 1 / density

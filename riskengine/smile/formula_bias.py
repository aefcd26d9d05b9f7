"""How far a smile model's simulated prices at the money lie from those of its formula.

The formula freezes the swap rate's weights, and Hagan's expansion overstates long options. Together they can be a
tenth off at twenty years, so a calibration measures the gap on paths of its own.
"""

from typing import NamedTuple

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES
from riskengine.errors import EngineError
from riskengine.formulas.options import ROOT_TWO_PI
from riskengine.lmm.approximations import ForwardSwap
from riskengine.lmm.model import LiborModel
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.grid import hat_weights
from riskengine.settings import SimulationSettings, SwaptionFormula
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout, Steps
from riskengine.simulation.numbers import REPLICATES, Stream
from riskengine.simulation.stochastic_volatility import SabrDynamics
from riskengine.smile.mixture import Mixture
from riskengine.smile.model import SmileModel

_EXPIRIES = np.array([2, 5, 10, 15, 20, 30, 50])
_TENORS = np.array([1, 2, 5, 10, 15, 20])
_PATHS = 2048  # for each expiry
_FEWER_AFTER = 20  # years, after which an expiry takes half the paths
_SEED = 7_919  # fixed, so that a calibration depends on the quotes alone, and apart from the seeds that users choose


class FormulaBias(NamedTuple):
    """The ratios of simulated prices at the money to those by formula, on a grid of swaptions.

    Attributes:
        expiries: The grid's expiries, in whole years.
        reaches: The mean distance `[expiry, tenor]` in years from each expiry to the forwards of its swap.
        ratios: The ratios `[expiry, tenor]`.
        vanishes: Whether the gap closes as the expiry goes to zero. Under a local volatility it does not, since a
            mixture has the same shape at every expiry, and a swap rate averages forwards of unlike volatility.
    """

    expiries: Ints
    reaches: Matrix
    ratios: Matrix
    vanishes: bool

    def at(self, swaptions: Swaptions) -> Vector:
        """Interpolate the ratio for any swaptions.

        If the gap vanishes, the ratio is one at an expiry of zero. Otherwise it is flat outside the grid's expiries.
        Past the longest tenor it keeps its rate of change.
        """
        reaches = _reaches(swaptions)
        rows = []
        for axis, ratios in zip(self.reaches, self.ratios, strict=True):
            before = max(len(axis) - 2, 0)
            slope = np.log(ratios[-1] / ratios[before]) / max(axis[-1] - axis[before], 0.5)
            rows.append(np.interp(reaches, axis, ratios) * np.exp(slope * np.maximum(reaches - axis[-1], 0)))
        weights = hat_weights(np.append(0.0, self.expiries), swaptions.expiries)
        return (weights * np.column_stack([np.ones(len(reaches)) if self.vanishes else rows[0], *rows])).sum(axis=1)


def measure_bias(
    model: SmileModel, quoted: Swaptions, formula: SwaptionFormula, substeps: int, effort: float
) -> FormulaBias:
    """Simulate a grid of swaptions at the money on the model's own years, and compare them with its formula.

    Args:
        model: The smile model.
        quoted: The swaptions that the grid has to cover.
        formula: The weights with which the formula values swaptions, as in `lmm.swaption_formula`.
        substeps: The number of parts that each step is cut into.
        effort: The share of the usual number of paths to simulate.

    Raises:
        EngineError: If the formula or the simulation gives no positive price.
    """
    base = model.base
    count = len(base.forwards)
    vanishes = not (isinstance(model, Mixture) and model.local)
    wanted = _EXPIRIES if vanishes else np.append(1, _EXPIRIES)
    expiries = np.unique(np.minimum(wanted, np.clip(round(quoted.expiries.max()), 1, count - 1)))
    longest = max(round(2 * _reaches(quoted).max()) + 1, 1)
    tenors = np.minimum(_TENORS[: np.searchsorted(_TENORS, longest) + 1], (count - expiries)[:, None])
    swaptions = _yearly_swaptions(base, expiries.repeat(tenors.shape[1]), tenors.ravel(), formula)
    prices = np.zeros(tenors.shape)
    for row, (expiry, own) in enumerate(zip(expiries.tolist(), tenors, strict=True)):
        length = own[-1]
        steps = Steps.through(np.arange(1.0, expiry + 1), expiry)
        edges = expiry + np.arange(length + 1.0)
        layout = Layout(edges, np.ones(length), base.forwards[expiry:][:length], steps, np.full(length, expiry))
        for weight, dynamics in model.scenarios(layout, substeps):
            paths = effort * _paths_for(dynamics)
            prices[row] += weight * _prices(dynamics, own, round(paths / 2 if expiry > _FEWER_AFTER else paths))
    by_formula = model.volatilities(swaptions, np.zeros((tenors.size, 1)))[:, 0] * np.sqrt(swaptions.expiries)
    ratios = ROOT_TWO_PI * prices / by_formula.reshape(tenors.shape)
    if not (np.isfinite(ratios) & (ratios > 0)).all():
        raise EngineError("the smile model gives no volatility for the longest expiries. Check their smile quotes.")
    return FormulaBias(expiries, _reaches(swaptions).reshape(tenors.shape), ratios, vanishes)


def _paths_for(dynamics: Dynamics) -> int:
    """A stochastic volatility needs more paths, and one that reverts, whose own volatility is higher, more again."""
    if isinstance(dynamics, SabrDynamics):
        return _PATHS * (12 if dynamics.kappa else 4)
    return _PATHS


def _reaches(swaptions: Swaptions) -> Vector:
    """Return the mean years from each expiry to the start of the forwards that its swap rate depends on."""
    sizes = np.abs(swaptions.exposures)
    return sizes @ np.arange(sizes.shape[1]) / sizes.sum(axis=1) - swaptions.expiries


def _yearly_swaptions(base: LiborModel, expiries: Ints, tenors: Ints, formula: SwaptionFormula) -> Swaptions:
    """Return options on swaps over the model's own years, with the weights of `formula`."""
    swaptions = Swaptions.yearly(base.forwards, expiries, tenors, base.shift)
    if formula == "refined_weights":
        for row, first, tenor in zip(swaptions.exposures, expiries, tenors, strict=True):
            own = slice(first, first + tenor)
            row[own] = ForwardSwap(base.forwards[own], np.ones(tenor), base.shift).refined_weights
    return swaptions


def _prices(dynamics: Dynamics, tenors: Ints, paths: int) -> Vector:
    """Return the prices, in annuities, of options at the money on swaps over the first `tenors` yearly periods.

    Each swap and its annuity have known means, and serve as control variates.
    """

    def legs(forwards: Matrix) -> tuple[Matrix, Matrix]:
        bonds = np.cumprod(1 / (1 + forwards), axis=0, dtype=np.float64)
        return 1 - bonds[tenors - 1], bonds.cumsum(axis=0)[tenors - 1]

    # No standard error is needed, so all the paths come from one scramble of the Sobol numbers, which is the more even.
    simulation = Simulation(dynamics, SimulationSettings(paths=REPLICATES * max(paths, LANES), seed=_SEED))
    blocks = simulation.blocks(Stream.PRICING, range(0, simulation.block_count(Stream.PRICING), REPLICATES))
    floating, annuities = legs(np.hstack([block[-1, : tenors[-1]] - dynamics.shift for block, _ in blocks]))
    floating_today, annuities_today = legs(dynamics.forwards[:, None])
    growth = annuities / annuities_today
    swaps = (floating - floating_today * growth) / annuities_today
    return _controlled_mean(np.maximum(swaps, 0), np.stack([swaps, growth - 1], axis=1))


def _controlled_mean(values: Matrix, controls: Matrix) -> Matrix:
    """Return the mean of `values [..., path]`, regressed on `controls [..., control, path]` whose mean is zero."""
    misses = controls.mean(axis=-1)
    centred = controls - misses[..., None]
    # Over a single period some controls are nearly the same, so their covariance needs a slightly heavier diagonal.
    covariances = centred @ centred.swapaxes(-1, -2) * (1 + 1e-4 * np.eye(controls.shape[-2]))
    slopes = np.linalg.solve(covariances, centred @ values[..., None])[..., 0]
    return values.mean(axis=-1) - (slopes * misses).sum(axis=-1)

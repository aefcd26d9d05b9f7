"""Checks of the LMM's simulation against its formulas, on the model's own yearly periods."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from riskengine.arrays import Matrix, Vector
from riskengine.calibration import Market
from riskengine.diagnostics.finding import Finding
from riskengine.formulas.options import black, implied_black_volatility
from riskengine.lmm.approximations import ForwardSwap, constant_weights_variance, refined_weights_variance
from riskengine.lmm.model import LiborModel, growth_weights
from riskengine.settings import Settings, SimulationSettings
from riskengine.simulation.bridge import bisection_slots
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics

_YEARS = 20
_PROBABILITIES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_VARIANCES = {"refined_weights": refined_weights_variance, "constant_weights": constant_weights_variance}


def _simulation(model: LiborModel, settings: SimulationSettings, first: int, end: int, steps: int) -> Simulation:
    """Simulate the forwards from `first` to before `end` for `steps` years.

    The numeraire is the bond that matures when the first of them fixes, and is rolled over from then on.
    """
    forwards = model.forwards[first:end]
    times = np.arange(1.0, steps + 1)
    loadings = model.loadings(np.arange(first, end + 1.0), growth_weights(forwards, 1.0, model.shift), times)
    grid = times, bisection_slots(steps), loadings, np.minimum(np.arange(first, end), steps)
    return Simulation(Dynamics(forwards, np.ones(len(forwards)), model.shift, *grid), settings)


class _Swaption:
    """A simulated swaption on whole years.

    Paths are weighted by the deflated annuity, which gives the swap rate's law under the annuity measure. `rate`
    includes the shift, and `deviation` is the root of its total variance by `lmm.swaption_formula`.
    """

    def __init__(self, model: LiborModel, settings: Settings, expiry: int, tenor: int) -> None:
        self.simulation = _simulation(model, settings.simulation, expiry, expiry + tenor, expiry)
        self.expiry = expiry
        dynamics = self.simulation.dynamics
        self.swap = ForwardSwap(dynamics.forwards, dynamics.accruals, model.shift)
        covariance = np.einsum("sif,sjf->ij", dynamics.loadings, dynamics.loadings)
        self.rate = self.swap.rate + model.shift
        self.deviation = _VARIANCES[settings.lmm.swaption_formula](self.swap, covariance) ** 0.5

    def at(self, strikes: Vector) -> tuple[Matrix, Matrix]:
        """Return the chances that the shifted rate ends below these shifted strikes, and the Black volatilities there.

        Each result is `[2, strike]`: the values, and their standard errors.
        """
        sides = np.where(strikes >= self.rate, 1.0, -1.0)
        shift = self.swap.shift

        def totals(paths: Matrix, shocks: Matrix) -> Vector:
            bonds = np.cumprod(1 / (1 + paths[-1] - shift), axis=0)
            gaps = (1 - bonds[-1]) / bonds.sum(axis=0) + shift - strikes[:, None]
            return np.vstack([gaps < 0, np.maximum(sides[:, None] * gaps, 0)]) @ bonds.sum(axis=0) / self.swap.annuity

        estimate = self.simulation.average(totals)
        chances, prices = estimate.values.reshape(2, -1)
        chance_errors, price_errors = estimate.std_errors.reshape(2, -1)
        volatilities = implied_black_volatility(prices, self.rate, strikes, self.expiry, sides)
        vegas = black(self.rate, strikes, self.deviation).vega * self.expiry**0.5
        return np.stack([chances, chance_errors]), np.stack([volatilities, price_errors / vegas])


def _swaptions(market: Market) -> Iterator[tuple[int, int, _Swaption]]:
    model = market.lmm.model
    for expiry, tenor in ((1, 2), (1, 10), (5, 5), (5, 10), (10, 10)):
        if expiry + tenor <= len(model.forwards):
            yield expiry, tenor, _Swaption(model, market.settings, expiry, tenor)


def check_simulation(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Yield simulated bonds beside the curve's, and at-the-money shifted Black volatilities beside the formula's."""
    model = market.lmm.model
    count = min(len(model.forwards), _YEARS)
    simulation = _simulation(model, market.settings.simulation, 1, count, count - 1)
    today = np.cumprod(1 / (1 + model.forwards))

    def bonds(paths: Matrix, shocks: Matrix) -> Vector:
        fixings = paths[np.arange(1, count), np.arange(count - 1)] - model.shift
        return today[0] * np.cumprod(1 / (1 + fixings), axis=0).sum(axis=1)

    estimate = simulation.average(bonds)
    for year, (value, error) in enumerate(zip(estimate.values, estimate.std_errors, strict=True), 2):
        yield Finding("bond", value, year, reference=today[year - 1], std_error=error)
    for expiry, tenor, option in _swaptions(market):
        ((value,), (error,)) = option.at(np.array([option.rate]))[1]
        yield Finding("volatility", value, expiry, tenor, reference=option.deviation / expiry**0.5, std_error=error)


def check_swap_market_model(market: Market, previous: Market | None) -> Iterator[Finding]:
    """Compare simulated swap rates with the shifted lognormal law that has the same at-the-money volatility.

    At each of that law's quantiles, whose strike is the `point`, it yields the chance of ending below the strike and
    the shifted Black volatility.
    """
    for expiry, tenor, option in _swaptions(market):
        atm = option.at(np.array([option.rate]))[1][0, 0]
        strikes = option.rate * np.exp(atm * expiry**0.5 * ndtri(_PROBABILITIES) - 0.5 * atm**2 * expiry)
        chances, volatilities = option.at(strikes)
        for place, strike in enumerate(strikes - option.swap.shift):
            yield Finding(
                "probability", chances[0, place], expiry, tenor, strike, _PROBABILITIES[place], chances[1, place]
            )
            yield Finding("volatility", volatilities[0, place], expiry, tenor, strike, atm, volatilities[1, place])

"""The relatives of caps in an LMM whose forwards are each scaled to agree with the caplet surface."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.optimize.elementwise import find_root

from riskengine.arrays import BASIS_POINT, Mask, Matrix, Vector
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.formulas.options import OptionValue, bachelier, black
from riskengine.market.caplet_surface import CapletSurface
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.pricing.paths import PathPricer
from riskengine.pricing.pricer import Values
from riskengine.simulation.engine import BlockExecutor
from riskengine.simulation.evolution import Dynamics

_STEP = 1e-8
_FARTHEST = 5.0  # deviations from its forward, beyond which a caplet has too little time value to be matched
_LOWEST = 0.1  # of a shifted forward: the lowest shifted strike that is matched
_NEGLIGIBLE = 0.1 * BASIS_POINT
_DEVIATIONS = 1e-7, 4.0  # the least and the most that the logarithm of a shifted forward may have
_REMEDY = 'or set caps.calibration = "atm"'


@dataclass(frozen=True, slots=True, eq=False)
class CapletPortfolios:
    """For each of some rates, a portfolio of the caplets and floorlets on it that are out of the money.

    Attributes:
        spans: The `caplet_spans` `[2, rate]`.
        times: The `caplet_times`, all above zero.
        rates: The forward rates, as decimals.
        strikes: The strikes `[rate, option]`.
        amounts: How much of each option is held, with the same axes.
    """

    spans: Matrix
    times: Vector
    rates: Vector
    strikes: Matrix
    amounts: Matrix

    def values(self, surface: CapletSurface) -> Vector:
        """Each portfolio's undiscounted value on a caplet surface."""
        return (self.amounts * self._options(surface).price).sum(axis=1)

    def lognormal_values(self, levels: Vector, deviations: Vector) -> Vector:
        """The same if each rate is shifted to its `levels`, and is then lognormal with these `deviations`."""
        gaps = self.strikes - self.rates[:, None]
        strikes = np.maximum(levels[:, None] + gaps, 1e-12)
        options = black(levels[:, None], strikes, deviations[:, None], np.where(gaps < 0, -1.0, 1.0))
        return (self.amounts * options.price).sum(axis=1)

    def jacobian(self, market: Market, by_value: Vector) -> MarketJacobian:
        """The derivatives through the market's caplet surface of a number that has these derivatives to `values`."""
        surface = market.caplets.surface
        vegas = (by_value * np.sqrt(self.times))[:, None] * self.amounts * self._options(surface).vega
        by_knot = vegas.ravel() @ surface.weights(*self._flattened)
        return market.caplet_jacobian.combined(sparse.csr_array(by_knot[None]))

    @property
    def _flattened(self) -> tuple[Matrix, Vector]:
        return self.spans.repeat(self.strikes.shape[1], axis=1), self.strikes.ravel()

    def _options(self, surface: CapletSurface) -> OptionValue:
        deviations = surface.volatilities(*self._flattened).reshape(self.strikes.shape) * np.sqrt(self.times)[:, None]
        rates = self.rates[:, None]
        return bachelier(rates, self.strikes, deviations, np.where(self.strikes < rates, -1.0, 1.0))


@dataclass(frozen=True, slots=True, eq=False)
class Match:
    """What some simulated forwards have to reprice: each the value of a portfolio of options on its own rate.

    Attributes:
        portfolios: The options.
        in_model: Gives their values in the LMM from the deviation of each `ln(forward + shift)` up to its fixing.
    """

    portfolios: CapletPortfolios
    in_model: Callable[[Vector], Vector]

    @classmethod
    def of_caplets(
        cls, surface: CapletSurface, spans: Matrix, times: Vector, rates: Vector, levels: Vector, strikes: Vector
    ) -> "Match":
        """One caplet on each rate, whose shifted value is its `levels`. A strike out of reach is moved within it."""
        lowest = lowest_strikes(surface, spans, times, rates, levels, strikes)
        strikes = np.clip(strikes, lowest, rates + reach(surface, spans, times, rates, strikes))
        portfolios = CapletPortfolios(spans, times, rates, strikes[:, None], np.ones((len(rates), 1)))
        return cls.lognormal(portfolios, levels)

    @classmethod
    def lognormal(cls, portfolios: CapletPortfolios, levels: Vector) -> "Match":
        """Any portfolios, on rates whose shifted values are their `levels`."""
        return cls(portfolios, partial(portfolios.lognormal_values, levels))

    def deviations(self, surface: CapletSurface) -> Vector:
        """The deviations at which the LMM agrees with the surface. Raises `EngineError` if there are none."""
        targets = self.portfolios.values(surface)
        low, high = (np.full(len(targets), end) for end in _DEVIATIONS)
        if (missed := (self.in_model(high) < targets) | (self.in_model(low) > targets)).any():
            raise EngineError(
                f"the LMM cannot reach the price of the caplet that fixes in {self.portfolios.times[missed][0]:.1f} "
                f"years. Raise lmm.shift, {_REMEDY}."
            )

        def misses(deviations: Vector, rows: Vector) -> Vector:
            every = high.copy()
            every[rows.astype(np.int64)] = deviations
            return (self.in_model(every) - targets)[rows.astype(np.int64)]

        return find_root(misses, (low, high), args=(np.arange(len(targets)),), tolerances={"xrtol": 1e-14}).x

    def misses(self, surface: CapletSurface, deviations: Vector) -> Vector:
        """Each portfolio's value on the surface, less that in the model."""
        return self.portfolios.values(surface) - self.in_model(deviations)

    def slopes(self, deviations: Vector) -> Vector:
        """The derivatives of the values in the model to the logarithms of their `deviations`."""
        return (self.in_model(deviations * np.exp(1e-4)) - self.in_model(deviations * np.exp(-1e-4))) / 2e-4


class Remainder(NamedTuple):
    """Options within a claim whose value on the caplet surface takes the place of their value in the LMM.

    Attributes:
        held: The options, in discounted amounts.
        fitted: What sets the LMM's deviation of each of their rates.
    """

    held: Match
    fitted: Match


def reach(surface: CapletSurface, spans: Matrix, times: Vector, rates: Vector, strikes: Vector) -> Vector:
    """How far from its rate, towards its strike, each caplet still has enough time value to be matched."""
    return _FARTHEST * np.sqrt(times) * np.minimum(*(surface.volatilities(spans, at) for at in (rates, strikes)))


def lowest_strikes(
    surface: CapletSurface, spans: Matrix, times: Vector, rates: Vector, levels: Vector, strikes: Vector
) -> Vector:
    """The lowest strike at which each rate can be matched, given that it cannot fall by more than its `levels`.

    Raises:
        EngineError: If one of the `strikes` is near or below that bound, and its floorlet still has a value.
    """
    bounds = rates - (1 - _LOWEST) * levels
    if (below := strikes < bounds).any():
        floorlets = CapletPortfolios(spans, times, rates, strikes[:, None], below[:, None].astype(np.float64))
        if (lost := floorlets.values(surface) > _NEGLIGIBLE).any():
            raise EngineError(
                f"the caplets give weight to rates below the strike of {strikes[lost][0]:.2%}, which the LMM hardly "
                f"reaches. Raise lmm.shift, {_REMEDY}."
            )
    return np.maximum(bounds, rates - reach(surface, spans, times, rates, strikes))


class CapletMatchedPricer(PathPricer):
    """Values a claim with each forward's loadings scaled so that the options of its `match` are repriced.

    The LMM still gives the correlations, and how each forward's variance is spread over time. It is used as it stands
    if the date has no cap quotes, or `caps.calibration` is "atm".

    Attributes:
        matched: Which forwards are scaled. A subclass sets it, and leaves out those that fix today.
    """

    matched: Mask
    _through_scales: MarketJacobian  # the derivatives to the cap quotes that `_differentiated` last found

    @abstractmethod
    def match(self, market: Market, forwards: Vector, terms: tuple[Vector, ...]) -> Match:
        """What the `matched` forwards have to reprice, given all the forwards and the `terms` on some curve."""

    def remainder(self, market: Market, curve: Curve) -> Remainder | None:
        """What one volatility for each forward cannot match, on the market's curve or one near it."""
        return None

    def unmatched(self) -> Self:
        """A pricer of the same claim that uses the LMM as it stands."""
        pricer = copy(self)
        pricer.matched = np.zeros_like(self.matched)
        return pricer

    def surface(self, market: Market) -> CapletSurface | None:
        """The caplet surface to match, if there is one. Raises `EngineError` if no cap quote can be used."""
        if market.settings.caps.calibration == "atm" or not len(market.quotes.caps) or not self.matched.any():
            return None
        try:
            return market.caplets.surface
        except EngineError as error:
            raise EngineError(f"{error} This trade is matched to them: mend them, {_REMEDY}.") from None

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The value in the scaled LMM, plus what that misses of the `remainder`."""
        found = super().value_on(market, executor)
        if (surface := self.surface(market)) is None or (remainder := self.remainder(market, market.curve)) is None:
            return found
        misses = remainder.held.misses(surface, remainder.fitted.deviations(surface))
        return found._replace(values=found.values + misses.sum())

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the LMM's calibration, and through the scales and the remainder to the caplets."""
        jacobian = super().jacobian_on(market, executor)
        if (surface := self.surface(market)) is None:
            return jacobian
        jacobian += self._through_scales
        if (remainder := self.remainder(market, market.curve)) is None:
            return jacobian
        held, fitted = remainder
        deviations = fitted.deviations(surface)
        by_target = -held.slopes(deviations) / fitted.slopes(deviations)

        def on(curve: Curve) -> float:
            """The remainder's value on a nearby curve, to first order in the deviations that it would have."""
            moved = self.remainder(market, curve)
            assert moved is not None
            return moved.held.misses(surface, deviations).sum() + by_target @ moved.fitted.misses(surface, deviations)

        curve = market.curve
        changes = np.array([on(curve.moved(step)) for step in _STEP * np.eye(len(curve.pillars))]) - on(curve)
        jacobian += held.portfolios.jacobian(market, np.ones(len(deviations)))
        return (jacobian + fitted.portfolios.jacobian(market, by_target)).plus(changes / _STEP)

    def _differentiated(
        self, market: Market, forwards: Matrix, terms: tuple[Matrix, ...], executor: BlockExecutor
    ) -> tuple[Vector, Matrix, Matrix]:
        changes, scaled, by_scaled = super()._differentiated(market, forwards, terms, executor)
        if (surface := self.surface(market)) is None:
            return changes, scaled, by_scaled
        base, *moved = (self.match(market, row, tuple(own)) for row, *own in zip(forwards, *terms, strict=True))
        deviations = base.deviations(surface)
        by_log = (by_scaled * scaled).sum(axis=(0, 2))[self.matched]
        by_target = by_log / base.slopes(deviations)
        misses = np.array([each.misses(surface, deviations) for each in (base, *moved)])
        self._through_scales = base.portfolios.jacobian(market, by_target)
        # Scaling takes out whatever the LMM adds to a forward's whole variance.
        loadings = super()._dynamics(market, forwards[0]).loadings
        along = np.zeros(len(self.matched))
        along[self.matched] = by_log / deviations**2
        by_loading = (by_scaled - along[:, None] * scaled * self._moving) * self._scales(loadings, deviations)
        return changes + (misses[1:] - misses[0]) @ by_target, loadings, by_loading

    def _dynamics(self, market: Market, forwards: Vector) -> Dynamics:
        dynamics = super()._dynamics(market, forwards)
        if (surface := self.surface(market)) is None:
            return dynamics
        deviations = self.match(market, *self._from_curve(market, market.curve)).deviations(surface)
        return replace(dynamics, loadings=dynamics.loadings * self._scales(dynamics.loadings, deviations))

    def _key(self, market: Market) -> Hashable:
        return super()._key(market), self.surface(market)

    @property
    def _moving(self) -> Mask:
        """Whether each forward moves in each step, as `[step, forward, 1]`."""
        return (np.arange(len(self.steps.times))[:, None] < self.lifetimes)[:, :, None]

    def _scales(self, loadings: Matrix, deviations: Vector) -> Matrix:
        """The factors `[forward, 1]` on the loadings that give the matched forwards these deviations."""
        scales = np.ones(len(self.matched))
        scales[self.matched] = deviations / np.sqrt((loadings**2 * self._moving).sum(axis=(0, 2))[self.matched])
        return scales[:, None]

"""Simulated claims under a smile model. These have no adjoint, so groups of quotes are bumped on the same paths."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from riskengine.arrays import BASIS_POINT, Mask, Matrix, Vector
from riskengine.calibration import Market
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.keys import ATM, CAP_KINDS, QuoteKey
from riskengine.market_set import MarketSet
from riskengine.pricing.caplet_matching import CapletMatchedPricer
from riskengine.pricing.paths import PathPricer
from riskengine.pricing.pricer import IndexPricer, Values
from riskengine.simulation.engine import BlockExecutor

# years, between the groups
_RATE_ENDS = np.array([1.6, 3.5, 7.5, 15.5])
_EXPIRY_ENDS = np.array([1.6, 3.5, 7.5])
# the second as a share of the median volatility quote
_RATE_STEP = 1 * BASIS_POINT
_VOLATILITY_STEP = 0.003
_PARALLEL_STEPS = 25 * BASIS_POINT, 0.05  # second differences need moves that stand out of the noise


class TwoSidedBump(NamedTuple):
    """The markets whose quotes are a given one's plus and minus `move`."""

    move: Vector
    up: Market
    down: Market


@dataclass(frozen=True, slots=True)
class UnderSmileModel:
    """An entry of the table of pricers: the layout and payoff of a `plain` pricer, on the paths of a smile model."""

    plain: Callable[[Sequence[Any], date], PathPricer]
    model: str
    uses_lmm: ClassVar[bool] = True
    volatilities: ClassVar[tuple[str, ...]] = PathPricer.volatilities

    def __call__(self, claims: Sequence[Any], day: date) -> "SmilePricer":
        plain = self.plain(claims, day)
        # A smile model has its own fit to the smile, so its risk is shared out by the LMM as it stands.
        return SmilePricer(plain.unmatched() if isinstance(plain, CapletMatchedPricer) else plain, self.model)


class SmilePricer(IndexPricer):
    """Values the claim of the `plain` pricer under the smile model of that name."""

    uses_lmm = True

    def __init__(self, plain: PathPricer, model: str) -> None:
        super().__init__(plain.claims, plain.day)
        self.plain = plain
        self.model = model
        self._values: dict[tuple[object, bytes], Values] = {}

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The mean of the payoff over the smile model's paths, and its standard error."""
        calibration = market.smile_model(self.model)
        if (key := (calibration, self.plain.fixed_so_far(market).tobytes())) not in self._values:
            self._values[key] = self.plain.simulate(market, calibration.model, executor)
        return self._values[key]

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The plain LMM's derivatives, corrected so that each group of quotes adds up to its own bump.

        A group's correction is shared out by the sizes of those derivatives, or evenly if all are zero.
        """
        plain = self.plain.jacobian_on(market, executor)
        rates = len(market.quotes.curve)
        buckets = np.append(plain.curve @ market.curve_jacobian, plain.volatilities.toarray())
        # Otherwise rounding would be given a share, or a group that the claim does not depend on would get rows.
        buckets[np.abs(buckets) < 1e-11] = 0
        for move, up, down in grouped_bumps(market, self.model):
            change = (self.value_on(up, executor).values - self.value_on(down, executor).values).item() / 2
            shares = np.abs(buckets) * np.sign(move) if (buckets * move).any() else np.sign(move)
            buckets += (change - buckets @ move) * shares / (shares @ move)
        return MarketJacobian(
            np.linalg.solve(market.curve_jacobian.T, buckets[:rates])[None], sparse.csr_array(buckets[None, rates:])
        )

    def second_derivatives(self, markets: MarketSet, executor: BlockExecutor) -> Matrix:
        """Gamma, vanna and volga `[1, 3]`, by second differences of the value."""
        market = markets[self.index.name]
        middle = self.value_on(market, executor).values
        rate, volatility = _parallel_sizes(market)
        by_rate, by_both, by_volatility = (
            self.value_on(bump.up, executor).values + self.value_on(bump.down, executor).values - 2 * middle
            for bump in parallel_bumps(market)
        )
        cross = (by_both - by_rate - by_volatility) / (2 * rate * volatility)
        return np.column_stack([by_rate / rate**2, cross, by_volatility / volatility**2])


def grouped_bumps(market: Market, model: str) -> list[TwoSidedBump]:
    """The bumps of each group of quotes, from which a smile model's deltas and vegas are taken."""
    return [_bump(market, move) for move in _group_moves(market, model) if move.any()]


def parallel_bumps(market: Market) -> list[TwoSidedBump]:
    """The parallel bumps of rates, of rates and volatilities together, and of volatilities."""
    rate, volatility = _parallel_sizes(market)
    count = len(market.quotes.volatilities)
    rates = np.pad(rate * market.parallel_move, (0, count))
    volatilities = np.pad(np.full(count, volatility), (len(market.quotes.curve), 0))
    return [_bump(market, move) for move in (rates, rates + volatilities, volatilities)]


def _parallel_sizes(market: Market) -> tuple[float, float]:
    return _PARALLEL_STEPS[0], _PARALLEL_STEPS[1] * float(np.median(market.quotes.volatilities.values))


def _bump(market: Market, move: Vector) -> TwoSidedBump:
    return TwoSidedBump(move, market.nudged(move), market.nudged(-move))


def _group_moves(market: Market, model: str) -> Iterator[Vector]:
    quotes = market.quotes
    nodes = market.smile_model(model).nodes
    rates = len(quotes.curve)
    volatilities = quotes.volatilities
    swaptions = len(quotes.swaptions)
    groups = np.searchsorted(_RATE_ENDS, [key.expiry_years(market.day) + key.tenor.years for key in quotes.curve.keys])
    for group in range(len(_RATE_ENDS) + 1):
        yield np.pad(_RATE_STEP * market.parallel_move * (groups == group), (0, len(volatilities)))
    step = _VOLATILITY_STEP * np.median(volatilities.values)
    used = ~volatilities.flagged
    used[swaptions:] &= bool(market.atm.caplets) or not len(nodes)
    at_money = np.array([key.strike == ATM or key.kind in CAP_KINDS for key in volatilities.keys])
    groups = np.searchsorted(_EXPIRY_ENDS, [_option_years(key, market) for key in volatilities.keys])
    masks: list[Mask] = [at_money & (groups == group) for group in range(len(_EXPIRY_ENDS) + 1)]
    if len(nodes):
        cube = market.cube
        offsets = cube.grid.strikes(cube.quoted.forwards) - cube.quoted.forwards[cube.grid.nodes]
        wings = np.isin(cube.grid.nodes, nodes) & ~cube.grid.at_money
        masks += [np.pad(wings & side, (0, len(quotes.caps))) for side in (offsets < 0, offsets > 0)]
    yield from (np.pad(step * (mask & used), (rates, 0)) for mask in masks)


def _option_years(key: QuoteKey, market: Market) -> float:
    return key.expiry_years(market.day) + (key.tenor.years if key.kind in CAP_KINDS else 0)

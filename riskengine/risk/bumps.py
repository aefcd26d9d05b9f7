"""The markets near a date's own that its second derivatives and its theta are taken on."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskengine.arrays import BASIS_POINT, Matrix
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.market.jacobian import MarketJacobian
from riskengine.pricing.pricer import Pricer
from riskengine.pricing.smile import SmilePricer
from riskengine.risk.rolling import rolled
from riskengine.simulation.engine import BlockExecutor

# In rates, and as a share of the median volatility quote. A simulated value needs a move that takes many paths across
# its exercise boundary.
_FORMULA_SIZES = 0.02 * BASIS_POINT, 0.001
_SIMULATED_SIZES = 5 * BASIS_POINT, 0.05


class Bumped(NamedTuple):
    """A market after a parallel move of this size."""

    market: Market
    size: float


class Bumps:
    """Made once a date, so that all trades share their calibrations."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self._parallel: dict[bool, tuple[Bumped, Bumped]] = {}

    @cached_property
    def tomorrow(self) -> Market:
        market = self.market
        return market.moved(*rolled(market, market.quotes.index.calendar.advance(market.day, 1).item()))

    def parallel(self, simulated: bool) -> tuple[Bumped, Bumped]:
        """With all curve quotes up, and with all volatility quotes up."""
        if simulated not in self._parallel:
            quotes = self.market.quotes
            rate, share = _SIMULATED_SIZES if simulated else _FORMULA_SIZES
            volatility = share * float(np.median(quotes.volatilities.values)) if len(quotes.volatilities) else 1.0
            is_rate = np.arange(len(quotes)) < len(quotes.curve)
            self._parallel[simulated] = (
                Bumped(
                    self.market.moved(
                        quotes.moved(np.pad(rate * self.market.parallel_move, (0, len(quotes.volatilities))))
                    ),
                    rate,
                ),
                Bumped(self.market.moved(quotes.moved(np.where(is_rate, 0, volatility))), volatility),
            )
        return self._parallel[simulated]

    def curvatures(self, pricer: Pricer, slopes: MarketJacobian, spread: BlockExecutor) -> Matrix:
        """Second derivatives `[claim, 3]`: to rates, to rates and volatilities, and to volatilities.

        They are differences of first derivatives, which in a simulation are far steadier than those of values.
        """
        if isinstance(pricer, SmilePricer):
            return pricer.curvatures(self.market, spread)
        for market, _ in self.parallel(True) if pricer.simulates else ():
            if market.lmm.method != self.market.lmm.method:
                raise EngineError(f"a small move makes the LMM's calibration fail: {market.lmm.problems[-1].message}")
        base = _parallel_slopes(slopes, self.market)
        by_rate, by_volatility = (
            (_parallel_slopes(pricer.slopes(market, spread), market) - base) / size
            for market, size in self.parallel(pricer.simulates)
        )
        return np.column_stack([by_rate, by_volatility[:, 1]])


def _parallel_slopes(slopes: MarketJacobian, market: Market) -> Matrix:
    return np.column_stack(
        [slopes.curve @ (market.curve_jacobian @ market.parallel_move), slopes.volatilities.sum(axis=1)]
    )

"""The markets near a date's own, on which its second derivatives and its theta are taken."""

from datetime import date
from typing import NamedTuple

import numpy as np

from riskengine.arrays import BASIS_POINT, Matrix, Vector
from riskengine.caching import cached_property
from riskengine.errors import EngineError
from riskengine.market.jacobian import MarketJacobian
from riskengine.market_set import MarketSet
from riskengine.pricing.pricer import Pricer
from riskengine.risk.rolling import rolled
from riskengine.simulation.engine import BlockExecutor

# The bump of rates, and that of volatilities as a share of their median quote. A simulated value needs a move that
# takes many paths across its exercise boundary.
_FORMULA_SIZES = 0.02 * BASIS_POINT, 0.001
_SIMULATED_SIZES = 5 * BASIS_POINT, 0.05


class ParallelBump(NamedTuple):
    """The markets after a parallel move of this `size`, as a decimal. Only their parallel derivatives hold."""

    markets: MarketSet
    size: float


class Bumps:
    """A date's markets and the bumped ones around them.

    Made once a date, so that all trades share their calibrations.
    """

    def __init__(self, markets: MarketSet) -> None:
        self.markets = markets
        self._parallel: dict[bool, tuple[ParallelBump, ParallelBump]] = {}

    @cached_property
    def tomorrow(self) -> MarketSet:
        """The markets carried, with no news, to the next date that is a business day of them all."""
        day = _next_common_day(self.markets)
        return MarketSet(market.moved(*rolled(market, day)) for market in self.markets)

    def parallel(self, simulated: bool) -> tuple[ParallelBump, ParallelBump]:
        """The markets with all rates up, and with all volatilities up, by sizes for simulated trades or for others."""
        if simulated not in self._parallel:
            markets = self.markets
            rate, share = _SIMULATED_SIZES if simulated else _FORMULA_SIZES
            volatilities = markets.values[markets.curve_count :]
            volatility = share * float(np.median(volatilities)) if len(volatilities) else 1.0
            rates_up = np.pad(rate * markets.parallel_move, (0, len(volatilities)))
            volatilities_up = np.pad(np.full(len(volatilities), volatility), (markets.curve_count, 0))
            self._parallel[simulated] = (
                ParallelBump(self._shifted(rates_up), rate),
                ParallelBump(self._shifted(volatilities_up), volatility),
            )
        return self._parallel[simulated]

    def second_derivatives(self, pricer: Pricer, jacobian: MarketJacobian, executor: BlockExecutor) -> Matrix:
        """Gamma, vanna and volga `[claim, 3]` of a pricer's claims, whose `jacobian` on the date's markets is given.

        They are differences of first derivatives, which in a simulation are far steadier than those of values.

        Raises:
            EngineError: If a bumped market cannot be calibrated as the date's own was.
        """
        if (own := pricer.second_derivatives(self.markets, executor)) is not None:
            return own
        for bump in self.parallel(True) if pricer.uses_lmm else ():
            lmm = bump.markets[pricer.index.name].lmm
            if lmm.method != self.markets[pricer.index.name].lmm.method:
                raise EngineError(f"a small move makes the LMM's calibration fail: {lmm.problems[-1].message}")
        base = _parallel_derivatives(jacobian, self.markets)
        by_rate, by_volatility = (
            (_parallel_derivatives(pricer.jacobian(markets, executor), markets) - base) / size
            for markets, size in self.parallel(pricer.uses_lmm)
        )
        return np.column_stack([by_rate, by_volatility[:, 1]])

    def _shifted(self, change: Vector) -> MarketSet:
        return MarketSet(market.for_parallel_moves() for market in self.markets.shifted(change))


def _next_common_day(markets: MarketSet) -> date:
    calendars = [market.quotes.index.calendar for market in markets]
    day = calendars[0].advance(markets.day, 1)
    while not all(calendar.is_open(day) for calendar in calendars):
        day = calendars[0].advance(day, 1)
    return day.item()


def _parallel_derivatives(jacobian: MarketJacobian, markets: MarketSet) -> Matrix:
    """`[claim, 2]`: the derivatives to a parallel move of rates, and to one of volatilities."""
    by_rate = jacobian.curve @ (markets.curve_jacobian @ markets.parallel_move)
    return np.column_stack([by_rate, jacobian.volatilities.sum(axis=1)])

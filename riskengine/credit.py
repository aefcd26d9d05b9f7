"""Credit default swaps and options on them, after Brigo and Morini. A library feature: the daily run does not use it.

Protection is paid at the end of the period of default, no premium accrues in that period, and rates are independent of
default.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from riskengine.arrays import Vector
from riskengine.errors import EngineError
from riskengine.formulas.options import black, implied_black_volatility

__all__ = ["CreditCurve"]


__all__ = ["CreditCurve"]


@dataclass(frozen=True, slots=True, eq=False)
class CreditCurve:
    """Premium periods that run on from today: their ends in years, their accruals, and both curves at their ends.

    A swap is given by `first` and `end`: it covers the periods from number `first` up to, but without, `end`.
    """

    times: Vector
    accruals: Vector
    discounts: Vector
    survivals: Vector
    recovery: float

    @classmethod
    def bootstrap(
        cls, times: Vector, accruals: Vector, discounts: Vector, spreads: dict[int, float], recovery: float
    ) -> "CreditCurve":
        """`spreads` are those of swaps from today, by their number of periods. The hazard rate is flat between them."""
        if not 0 <= recovery < 1 or not spreads or not 0 < min(spreads) <= max(spreads) <= len(times):
            raise EngineError("give a recovery from 0 to under 1, and spreads for swaps that the periods cover.")
        lengths = np.diff(times, prepend=0)
        hazards = np.zeros(len(times))
        first = 0

        def curve(hazard: float) -> CreditCurve:
            hazards[first:] = hazard
            return cls(times, accruals, discounts, np.exp(-np.cumsum(hazards * lengths)), recovery)

        def miss(hazard: float, end: int) -> float:
            return curve(hazard).spread(0, end) - spreads[end]

        for end in sorted(spreads):
            if not miss(0.0, end) <= 0 < miss(20.0, end):
                raise EngineError(
                    f"no hazard rate gives the spread to {times[end - 1]:g} years. Check it and the shorter ones."
                )
            found = curve(brentq(miss, 0.0, 20.0, (end,), xtol=1e-15))
            first = end
        return found

    @property
    def one_period_spreads(self) -> Vector:
        """Each is a martingale under its own period's measure. A swap's spread is their mean, weighted by annuity."""
        return (1 - self.recovery) * (np.append(1.0, self.survivals[:-1]) / self.survivals - 1) / self.accruals

    @property
    def annuities(self) -> Vector:
        return self.accruals * self.discounts * self.survivals

    def spread(self, first: int, end: int) -> float:
        defaults = -np.diff(self.survivals, prepend=1.0)
        return float(
            (1 - self.recovery) * (self.discounts * defaults)[first:end].sum() / self.annuities[first:end].sum()
        )

    def option(self, first: int, end: int, strike: float, volatility: float, payer: bool = True) -> float:
        """On a swap that starts at the expiry. It is knocked out by an earlier default."""
        deviation = volatility * np.sqrt(self._expiry(first, end))
        return float(
            self.annuities[first:end].sum()
            * black(self.spread(first, end), strike, deviation, 1 if payer else -1).price
        )

    def implied_volatility(self, first: int, end: int, strike: float, price: float, payer: bool = True) -> float:
        expiry = self._expiry(first, end)
        value = price / self.annuities[first:end].sum()
        return float(implied_black_volatility(value, self.spread(first, end), strike, expiry, 1 if payer else -1))

    def _expiry(self, first: int, end: int) -> float:
        if not 0 < first < end <= len(self.times):
            raise EngineError("an option's swap starts after the first period, and ends within the last.")
        return float(self.times[first - 1])

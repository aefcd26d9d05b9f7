"""Credit default swaps and options on them, after Brigo and Morini.

This is a library feature, which the daily run does not use. Protection is paid at the end of the period of default, no
premium accrues in that period, and interest rates are independent of default.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from riskengine.arrays import Vector
from riskengine.errors import EngineError
from riskengine.formulas.options import black, implied_black_volatility

__all__ = ["CreditCurve"]


@dataclass(frozen=True, slots=True, eq=False)
class CreditCurve:
    """Survival probabilities and discount factors on consecutive premium periods, the first of which starts today.

    The methods name a credit default swap by `first` and `end`. It covers the periods `first` to `end - 1`, counted
    from 0. Spreads, strikes and volatilities are decimals a year, and values are for a notional of one.

    Attributes:
        times: The end of each period, in years from today.
        accruals: The year fraction of each period.
        discounts: The discount factor to the end of each period.
        survivals: The probability of no default up to the end of each period.
        recovery: The share of the notional that is recovered on default.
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
        """Build the curve that reprices quoted spreads, with a hazard rate that is flat between their maturities.

        The last hazard rate carries on beyond the longest quote.

        Args:
            times: The end of each period, in years from today.
            accruals: The year fraction of each period.
            discounts: The discount factor to the end of each period.
            spreads: The par spreads of swaps that start today, as decimals, keyed by each swap's number of periods.
            recovery: The share of the notional that is recovered on default, from 0 to under 1.

        Raises:
            EngineError: If the recovery is out of range, `spreads` is empty or has a swap that the periods do not
                cover, or no hazard rate from 0 to 20 a year gives one of the spreads.
        """
        if not 0 <= recovery < 1 or not spreads or not 0 < min(spreads) <= max(spreads) <= len(times):
            raise EngineError("give a recovery from 0 to under 1, and spreads for swaps that the periods cover.")
        lengths = np.diff(times, prepend=0)
        hazards = np.zeros(len(times))
        first = 0

        def curve(hazard: float) -> CreditCurve:
            hazards[first:] = hazard
            return cls(times, accruals, discounts, np.exp(-np.cumsum(hazards * lengths)), recovery)

        def spread_error(hazard: float, end: int) -> float:
            return curve(hazard).spread(0, end) - spreads[end]

        for end in sorted(spreads):
            if not spread_error(0.0, end) <= 0 < spread_error(20.0, end):
                raise EngineError(
                    f"no hazard rate gives the spread to {times[end - 1]:g} years. Check it and the shorter ones."
                )
            found = curve(brentq(spread_error, 0.0, 20.0, (end,), xtol=1e-15))
            first = end
        return found

    @property
    def one_period_spreads(self) -> Vector:
        """The forward par spread of each single period.

        Each is a martingale under its own period's measure. A swap's spread is their mean, weighted by `annuities`.
        """
        return (1 - self.recovery) * (np.append(1.0, self.survivals[:-1]) / self.survivals - 1) / self.accruals

    @property
    def annuities(self) -> Vector:
        """Each period's risky annuity: its accrual times its discount factor times its survival probability."""
        return self.accruals * self.discounts * self.survivals

    def spread(self, first: int, end: int) -> float:
        """Return the forward par spread of the swap over the periods `first` to `end - 1`, as a decimal."""
        defaults = -np.diff(self.survivals, prepend=1.0)
        return float(
            (1 - self.recovery) * (self.discounts * defaults)[first:end].sum() / self.annuities[first:end].sum()
        )

    def option(self, first: int, end: int, strike: float, volatility: float, payer: bool = True) -> float:
        """Price an option on a credit default swap by Black's formula. A default before the expiry knocks it out.

        Args:
            first: The swap's first period. The option expires when that period starts.
            end: One more than the swap's last period.
            strike: The spread at which the swap is entered.
            volatility: The lognormal volatility of the forward spread.
            payer: True for the right to buy protection, False for the right to sell it.

        Returns:
            Today's value for a notional of one.

        Raises:
            EngineError: Unless `0 < first < end <= len(times)`.
        """
        deviation = volatility * np.sqrt(self._expiry(first, end))
        return float(
            self.annuities[first:end].sum()
            * black(self.spread(first, end), strike, deviation, 1 if payer else -1).price
        )

    def implied_volatility(self, first: int, end: int, strike: float, price: float, payer: bool = True) -> float:
        """Return the Black volatility at which `option` gives `price`, today's value for a notional of one.

        The other arguments are those of `option`.

        Raises:
            EngineError: Unless `0 < first < end <= len(times)`, or if no volatility gives the price.
        """
        expiry = self._expiry(first, end)
        value = price / self.annuities[first:end].sum()
        return float(implied_black_volatility(value, self.spread(first, end), strike, expiry, 1 if payer else -1))

    def _expiry(self, first: int, end: int) -> float:
        """Return the years to the start of period `first`, after checking that an option on this swap makes sense."""
        if not 0 < first < end <= len(self.times):
            raise EngineError("an option's swap starts after the first period, and ends within the last.")
        return float(self.times[first - 1])

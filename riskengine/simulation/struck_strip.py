"""Coupons that compare a rate with a strike, which may follow the earlier rates."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix
from riskengine.compiling import LANES, kernel
from riskengine.simulation.strip import Strip

RESETS = ("never", "ratchet", "sticky")
_NEVER = RESETS.index("never")
_STICKY = RESETS.index("sticky")


@dataclass(frozen=True, eq=False)
class StruckStrip(Strip):
    """Coupons that each pay `side (rate - strike)`: a cap or floor, with a fixed, ratchet or sticky strike, or a swap.

    Attributes:
        strike: The first coupon's strike, as a decimal.
        side: 1 for a cap or a payer, and -1 for a floor or a receiver.
        optional: Whether a coupon is paid only where it is positive.
        reset: How each later strike is set. "never" keeps the first. "ratchet" takes the previous rate plus `spread`.
            "sticky" takes the lower of the previous rate and the previous strike, plus `spread`.
        spread: The decimal rate that is added at each reset.
    """

    strike: float
    side: float
    optional: bool
    reset: str = "never"
    spread: float = 0.0

    def amounts(self, rates: Matrix) -> Matrix:
        """Return `side (rate - strike)` as `[coupon, lane]`, floored at zero if `optional`."""
        gaps = self.side * (rates - self._strikes(rates))
        return np.maximum(gaps, 0) if self.optional else gaps

    def by_rate(self, rates: Matrix, by_amount: Matrix) -> Matrix:
        """Turn derivatives to the amounts into those to the rates `[coupon, lane]`, also through later strikes."""
        return _by_rate(rates, self._strikes(rates), by_amount, self.side, self.optional, RESETS.index(self.reset))

    def _strikes(self, rates: Matrix) -> Matrix:
        return _strikes(rates, self.strike, self.spread, RESETS.index(self.reset))


@kernel
def _strikes(rates: Matrix, strike: float, spread: float, reset: int) -> Matrix:
    strikes = np.full(rates.shape, strike)
    for i in range(1, len(rates) if reset != _NEVER else 0):
        for lane in range(LANES):
            last = rates[i - 1, lane]
            strikes[i, lane] = spread + (min(last, strikes[i - 1, lane]) if reset == _STICKY else last)
    return strikes


@kernel
def _by_rate(rates: Matrix, strikes: Matrix, by_amount: Matrix, side: float, optional: bool, reset: int) -> Matrix:
    by_rate = np.empty(rates.shape)
    by_next_strike = np.zeros(LANES)
    for i in range(len(rates) - 1, -1, -1):
        for lane in range(LANES):
            gap = rates[i, lane] - strikes[i, lane]
            own = side * by_amount[i, lane] if side * gap > 0.0 or not optional else 0.0
            capped = by_next_strike[lane] if reset == _STICKY and gap > 0.0 else 0.0
            by_rate[i, lane] = own + by_next_strike[lane] - capped
            by_next_strike[lane] = capped - own if reset != _NEVER else 0.0
    return by_rate

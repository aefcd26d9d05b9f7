"""The date-by-date record of a hedge, and the quantities that go into it."""

from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix
from riskengine.hedging.swaps import Coupons


class Record(NamedTuple):
    """The course of a hedge, for a notional of one. The arrays are `[date, lane]`, and values are in the numeraire.

    The last date is the close, when everything is cash.

    Attributes:
        forward: The forward swap rate, as a decimal.
        option_value: The value of the swaption sold.
        hedge: The notional of the payer swap that the coupons held amount to.
        vega_hedge: The notional of the second swaption held.
        cash: The cash balance.
        portfolio: The cash plus the value of the instruments held.
        cost: The trading costs paid so far.
    """

    forward: Matrix
    option_value: Matrix
    hedge: Matrix
    vega_hedge: Matrix
    cash: Matrix
    portfolio: Matrix
    cost: Matrix

    @property
    def pnl(self) -> Matrix:
        """The profit `[date, lane]` so far: the portfolio less the value of the swaption sold."""
        return self.portfolio - self.option_value


def swap_notional(prices: Coupons, held: Coupons) -> Matrix:
    """Return the notional `[case, lane]` of the payer swap with about the same risk to a parallel rate move."""
    return (held.floating * prices.fixed).sum(axis=1) / prices.fixed.sum(axis=1)


def payoffs(legs: Coupons, strikes: Matrix, payer: bool) -> Matrix:
    """Return swaptions' values at their expiry, from their swaps' `legs` and strikes that broadcast against those."""
    return np.maximum((1 if payer else -1) * (legs.floating - strikes * legs.fixed), 0)

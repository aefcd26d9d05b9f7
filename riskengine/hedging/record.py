"""What happened to hedges."""

from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix
from riskengine.hedging.swaps import Coupons


class Record(NamedTuple):
    """`[date, lane]`, for a notional of one and in the numeraire. The last date is the close, when all is cash.

    `hedge` is the notional of swap held, paying fixed, and `vega_hedge` that of the second swaption.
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
        return self.portfolio - self.option_value


def swap_notional(prices: Coupons, held: Coupons) -> Matrix:
    """That of the one swap with the same risk to a parallel move of rates, roughly."""
    return (held.floating * prices.fixed).sum(axis=1) / prices.fixed.sum(axis=1)


def payoffs(legs: Coupons, strikes: Matrix, payer: bool) -> Matrix:
    return np.maximum((1 if payer else -1) * (legs.floating - strikes * legs.fixed), 0)

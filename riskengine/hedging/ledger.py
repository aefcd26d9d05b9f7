"""The account of a hedge. Every purchase and every cost is paid from its cash, so nothing enters or leaves.

All amounts are in the numeraire, the bond that matures when the option expires, so cash earns its interest by standing
still.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.compiling import kernel
from riskengine.hedging.swaps import Coupons


class Line(NamedTuple):
    """Instruments `[date, instrument, lane]`: their prices, and the amounts to hold after trading on each date.

    Trading one unit costs `spread` times its `risk`.
    """

    prices: Matrix
    amounts: Matrix
    risks: Matrix
    spread: float = 0.0


class Statement(NamedTuple):
    """`[date, lane]`, after each date's trades. `costs` are those up to then."""

    cash: Matrix
    portfolio: Matrix
    costs: Matrix


def swap_lines(prices: Coupons, held: Coupons, spread: float) -> list[Line]:
    """A floating coupon is traded as a swap, at `spread` of rate from the middle. The annuity left over is free."""
    return [Line(prices.floating, held.floating, prices.fixed, spread), Line(prices.fixed, held.fixed, prices.fixed)]


class Ledger:
    """One account for each lane. Every call gives the same lines in the same order."""

    def __init__(self, cash: Vector) -> None:
        self.cash = cash.copy()
        self.costs = np.zeros(len(cash))
        self.held: list[Matrix] = []

    def trade(self, lines: Sequence[Line]) -> Statement:
        """Go through the next dates."""
        self.held = self.held or [np.zeros(line.amounts.shape[1:]) for line in lines]
        spent, invested, costs = np.zeros((3, len(lines[0].prices), len(self.cash)))
        for line, held in zip(lines, self.held, strict=True):
            _trade(*line, held, spent, invested, costs)
        cash = np.empty(spent.shape)
        _settle(spent, self.cash, self.costs, cash, costs)
        return Statement(cash, cash + invested, costs)

    def close(self, prices: Sequence[Matrix]) -> Statement:
        """Turn everything into cash at one date's prices, free of cost."""
        return self.trade([Line(each, np.zeros(each.shape), each) for each in prices])


@kernel
def _trade(
    prices: Matrix, amounts: Matrix, risks: Matrix, spread: float, held: Matrix,
    spent: Matrix, invested: Matrix, costs: Matrix,
) -> None:  # fmt: skip
    dates, instruments, lanes = prices.shape
    for day in range(dates):
        paid = spent[day]
        worth = invested[day]
        lost = costs[day]
        for i in range(instruments):
            price = prices[day, i]
            amount = amounts[day, i]
            risk = risks[day, i]
            before = held[i]
            for lane in range(lanes):
                paid[lane] += (amount[lane] - before[lane]) * price[lane]
            for lane in range(lanes):
                worth[lane] += amount[lane] * price[lane]
            if spread:
                for lane in range(lanes):
                    lost[lane] += abs(amount[lane] - before[lane]) * risk[lane] * spread
            for lane in range(lanes):
                before[lane] = amount[lane]


@kernel
def _settle(spent: Matrix, balance: Vector, total_cost: Vector, cash: Matrix, costs: Matrix) -> None:
    """Pay for each date in turn. `costs` becomes their running total."""
    for day in range(len(spent)):
        for lane in range(len(balance)):
            cash[day, lane] = balance[lane] = balance[lane] - spent[day, lane] - costs[day, lane]
            costs[day, lane] = total_cost[lane] = total_cost[lane] + costs[day, lane]

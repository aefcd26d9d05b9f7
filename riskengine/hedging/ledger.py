"""The self-financing account of a hedge. Every purchase and cost is paid from its cash, so nothing enters or leaves.

All amounts are in the numeraire, the bond that matures when the option expires. A constant cash balance therefore earns
its interest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.compiling import kernel
from riskengine.hedging.swaps import Coupons


class Positions(NamedTuple):
    """The holdings of one kind of instrument over some dates. The arrays are `[date, instrument, lane]`.

    Attributes:
        prices: The mid price of one unit.
        amounts: The units to hold after trading on each date.
        risks: The derivative of one unit's price to the rate or volatility in which it is quoted.
        spread: Half the bid-ask spread of that quote, as a decimal. Trading one unit costs `spread` times its risk.
    """

    prices: Matrix
    amounts: Matrix
    risks: Matrix
    spread: float = 0.0


class Statement(NamedTuple):
    """The state of the accounts after each date's trades. The arrays are `[date, lane]`.

    Attributes:
        cash: The cash balance.
        portfolio: The cash plus the value of the instruments held.
        costs: The trading costs paid up to and on that date.
    """

    cash: Matrix
    portfolio: Matrix
    costs: Matrix


def swap_positions(prices: Coupons, held: Coupons, spread: float) -> list[Positions]:
    """Return the positions in the floating and in the fixed coupons, given their prices and the amounts held.

    A floating coupon is traded as a swap, at a rate that is `spread` from the mid rate. The annuity that is left over
    trades free of cost.
    """
    return [
        Positions(prices.floating, held.floating, prices.fixed, spread),
        Positions(prices.fixed, held.fixed, prices.fixed),
    ]


class Ledger:
    """One account for each lane, which opens with `cash [lane]` and no instruments.

    Every call of `trade` or `close` must list the same kinds of instrument in the same order.
    """

    def __init__(self, cash: Vector) -> None:
        self.cash = cash.copy()
        self.costs = np.zeros(len(cash))
        self.held: list[Matrix] = []

    def trade(self, positions: Sequence[Positions]) -> Statement:
        """Rebalance to these positions on each of their dates in turn, and return the statement of those dates."""
        self.held = self.held or [np.zeros(position.amounts.shape[1:]) for position in positions]
        spent, invested, costs = np.zeros((3, len(positions[0].prices), len(self.cash)))
        for position, held in zip(positions, self.held, strict=True):
            _trade(*position, held, spent, invested, costs)
        cash = np.empty(spent.shape)
        _settle(spent, self.cash, self.costs, cash, costs)
        return Statement(cash, cash + invested, costs)

    def close(self, prices: Sequence[Matrix]) -> Statement:
        """Turn everything into cash free of cost, at one date's `prices`: an array `[1, instrument, lane]` a kind."""
        return self.trade([Positions(each, np.zeros(each.shape), each) for each in prices])


@kernel
def _trade(
    prices: Matrix, amounts: Matrix, risks: Matrix, spread: float, held: Matrix,
    spent: Matrix, invested: Matrix, costs: Matrix,
) -> None:  # fmt: skip
    """Add one `Positions`' purchases, value and costs to `spent`, `invested` and `costs`, and update `held`."""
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
    """Pay for each date in turn from `balance`, and record it in `cash`. `costs` becomes their running total."""
    for day in range(len(spent)):
        for lane in range(len(balance)):
            balance[lane] = balance[lane] - spent[day, lane] - costs[day, lane]
            total_cost[lane] += costs[day, lane]
            cash[day, lane] = balance[lane]
            costs[day, lane] = total_cost[lane]

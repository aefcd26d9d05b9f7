"""The attribution methods that revalue. Each shares out what moving all the groups adds to the base."""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import comb
from typing import TypeAlias

import numpy as np

from riskengine.arrays import Vector

# Gives each trade's value plus cash in currency, with the groups of these numbers moved.
Revalue: TypeAlias = Callable[[frozenset[int]], Vector]
# Each trade's P&L in currency, by a group or a pair of groups.
Shares: TypeAlias = dict[tuple[int, ...], Vector]


def waterfall(revalue: Revalue, groups: Sequence[int]) -> Shares:
    """Gives each group what moving it adds, once the groups before it have moved."""
    stages = [revalue(frozenset(groups[:count])) for count in range(len(groups) + 1)]
    return {(group,): stages[place + 1] - stages[place] for place, group in enumerate(groups)}


def bump_reset(revalue: Revalue, groups: Sequence[int], cross_terms: bool = False) -> Shares:
    """Gives each group what moving it alone adds, and with `cross_terms` each pair what moving both adds to that."""
    shares: Shares = {(group,): revalue(frozenset({group})) - revalue(frozenset()) for group in groups}
    for first, second in combinations(groups, 2) if cross_terms else ():
        shares[first, second] = revalue(frozenset({first, second})) - revalue(frozenset({first})) - shares[second,]
    return shares


def shapley(revalue: Revalue, groups: Sequence[int]) -> Shares:
    """Gives each group its waterfall share, averaged over all orders of the groups."""
    shares: Shares = {}
    for group in groups:
        others = [other for other in groups if other != group]
        gains = [
            (revalue(frozenset({*before, group})) - revalue(frozenset(before))) / comb(len(others), size)
            for size in range(len(groups))
            for before in combinations(others, size)
        ]
        shares[group,] = np.sum(gains, axis=0) / len(groups)
    return shares

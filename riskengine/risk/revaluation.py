"""The attribution methods that revalue. Each shares out what moving all the groups adds to the base."""

from collections.abc import Callable, Sequence
from itertools import combinations
from math import comb
from typing import TypeAlias

import numpy as np

from riskengine.arrays import Vector

# Each trade's value plus cash with these groups moved.
Worth: TypeAlias = Callable[[frozenset[int]], Vector]
# By a group or a pair of groups.
Shares: TypeAlias = dict[tuple[int, ...], Vector]


def waterfall(worth: Worth, groups: Sequence[int]) -> Shares:
    stages = [worth(frozenset(groups[:count])) for count in range(len(groups) + 1)]
    return {(group,): stages[place + 1] - stages[place] for place, group in enumerate(groups)}


def bump_reset(worth: Worth, groups: Sequence[int], cross_terms: bool = False) -> Shares:
    shares: Shares = {(group,): worth(frozenset({group})) - worth(frozenset()) for group in groups}
    for first, second in combinations(groups, 2) if cross_terms else ():
        shares[first, second] = worth(frozenset({first, second})) - worth(frozenset({first})) - shares[second,]
    return shares


def shapley(worth: Worth, groups: Sequence[int]) -> Shares:
    shares: Shares = {}
    for group in groups:
        others = [other for other in groups if other != group]
        gains = [
            (worth(frozenset({*before, group})) - worth(frozenset(before))) / comb(len(others), size)
            for size in range(len(groups))
            for before in combinations(others, size)
        ]
        shares[group,] = np.sum(gains, axis=0) / len(groups)
    return shares

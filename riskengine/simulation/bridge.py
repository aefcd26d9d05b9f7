"""The Brownian bridge, which spends the best Sobol dimensions on a path's broad shape."""

from bisect import bisect, insort
from collections import deque

import numpy as np

from riskengine.arrays import Ints, Matrix, Vector
from riskengine.compiling import LANES, kernel


def bisection_slots(count: int) -> Ints:
    """Return the turn at which each of `count` times is built, if the last comes first and then every gap is halved."""
    order = [count - 1]
    gaps = deque([(-1, count - 1)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            order.append(middle := (left + right) // 2)
            gaps += [(left, middle), (middle, right)]
    return np.argsort(order)


class Bridge:
    """A Brownian bridge that builds a path's values at `times`, in years, in the rising order of their `slots`.

    A time keeps its slot when earlier ones pass. As the first time shrinks to zero its value does too, so paths change
    continuously from one valuation date to the next.
    """

    def __init__(self, times: Vector, slots: Ints) -> None:
        clock = [0.0, *times.tolist()]
        built = [0]
        nodes = []
        weights = []
        for node in (np.argsort(slots) + 1).tolist():
            place = bisect(built, node)
            left = built[place - 1]
            right = built[place] if place < len(built) else 0
            share = (clock[node] - clock[left]) / (clock[right] - clock[left]) if right else 0.0
            nodes.append((node, left, right))
            weights.append((1 - share, share, ((clock[node] - clock[left]) * (1 - share)) ** 0.5))
            insort(built, node)
        self.nodes = np.array(nodes, dtype=np.int64)
        self.weights = np.array(weights)
        self.scales = 1 / np.sqrt(np.diff(clock))

    def apply(self, normals: Matrix) -> None:
        """Turn independent normals `[step, factor, lane]`, in place, into the path's standardised increments."""
        _build(self.nodes, self.weights, self.scales, normals)


@kernel
def _build(nodes: Ints, weights: Matrix, scales: Vector, normals: Matrix) -> None:
    """Do the work of `Bridge.apply`. Each row of `nodes` holds a point to build, then its two built neighbours."""
    steps = len(nodes)
    path = np.empty((steps + 1, LANES))
    path[0] = 0.0
    for factor in range(normals.shape[1]):
        for turn in range(steps):
            node, left, right = nodes[turn]
            to_left, to_right, deviation = weights[turn]
            here = path[node]
            before = path[left]
            after = path[right]
            draws = normals[node - 1, factor]
            for lane in range(LANES):
                here[lane] = to_left * before[lane] + to_right * after[lane] + deviation * draws[lane]
        for step in range(steps):
            here = path[step + 1]
            before = path[step]
            draws = normals[step, factor]
            scale = scales[step]
            for lane in range(LANES):
                draws[lane] = (here[lane] - before[lane]) * scale

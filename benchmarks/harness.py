"""Timing, and the form of a result."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Result = TypeVar("Result")


class MissingPeer(Exception):
    """The other side of a comparison is not installed. The message says how to install it."""


@dataclass(frozen=True, slots=True)
class Ratio:
    """`target` is a floor, or if `at_most` a ceiling. `evidence` gives both sides' figures."""

    what: str
    value: float
    target: float | None
    evidence: str
    at_most: bool = False

    def __str__(self) -> str:
        if self.target is None:
            return f"{self.what}: {self.value:.3g}\n    {self.evidence}"
        met = self.value <= self.target if self.at_most else self.value >= self.target
        target = f"target {'at most' if self.at_most else 'at least'} {self.target:g}, {'met' if met else 'MISSED'}"
        return f"{self.what}: {self.value:.3g} ({target})\n    {self.evidence}"


def timed(work: Callable[[], Result], repeats: int = 5) -> tuple[float, Result]:
    """The seconds of the quickest of several runs, which leaves out compiling and other load, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def require_same(what: str, ours: float, theirs: float, tolerance: float) -> None:
    """A ratio means nothing unless both sides computed the same thing."""
    if not abs(ours - theirs) <= tolerance:
        raise AssertionError(f"{what} differs: {ours:.8g} here, {theirs:.8g} there, allowed {tolerance:.2g}")

"""Value at risk, and the tests that supervisors hold a risk model to."""

from fractions import Fraction
from math import ceil
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, xlogy

from riskengine.arrays import Ints, Vector

Zone = Literal["green", "amber", "red"]


def value_at_risk(pnl: Vector, confidence: float) -> tuple[float, float]:
    """The VaR and the expected shortfall of some scenarios' P&L, both as positive losses in the same currency.

    `confidence` is a decimal. Of 250 results at 0.99, the tail holds two and a half: the VaR is the third worst loss,
    which counts half in the expected shortfall.
    """
    tail = len(pnl) * (1 - Fraction(str(confidence)))
    losses = -np.sort(pnl)[: ceil(tail)] + 0.0
    return float(losses[-1]), float((losses[:-1].sum() + losses[-1] * float(tail - len(losses) + 1)) / float(tail))


def traffic_light(exceptions: int, days: int, confidence: float) -> Zone:
    """Basel's zone, by the chance of no more VaR exceptions than these: amber from 95%, red from 99.99%."""
    chance = bdtr(exceptions, days, 1 - confidence) if exceptions else 0.0
    return "green" if chance < 0.95 else "amber" if chance < 0.9999 else "red"


def kupiec_p_value(exceptions: int, days: int, confidence: float) -> float:
    """The p-value of Kupiec's test of the share of exceptions, which fails too few as well as too many."""
    counts = np.array([exceptions, days - exceptions])
    expected = days * np.array([1 - confidence, confidence])
    return float(chdtrc(1, max(2 * xlogy(counts, counts / expected).sum(), 0)))


class AttributionTest(NamedTuple):
    """Spearman's correlation, the Kolmogorov-Smirnov distance and their zone. A constant P&L has no correlation."""

    correlation: float | None
    distance: float
    zone: Zone | None


def attribution_test(full: Vector, predicted: Vector) -> AttributionTest:
    """The P&L attribution test of the daily P&L by full revaluation against that predicted by sensitivities.

    The zone is decided on whole numbers, so that a result on a boundary is amber whatever the rounding.
    """
    both = np.append(full, predicted)
    below = [np.searchsorted(np.sort(each), both, side="right") for each in (full, predicted)]
    distance = Fraction(int(np.abs(below[0] - below[1]).max()), len(full))
    x = _centred_ranks(full)
    y = _centred_ranks(predicted)
    product = int(x @ y)
    scale = int(x @ x) * int(y @ y)
    if not scale:
        return AttributionTest(None, float(distance), None)
    square = Fraction(product * abs(product), scale)
    green = square > Fraction("0.8") ** 2 and distance < Fraction("0.09")
    red = square < Fraction("0.7") ** 2 or distance > Fraction("0.12")
    return AttributionTest(product / scale**0.5, float(distance), "green" if green else "red" if red else "amber")


def _centred_ranks(values: Vector) -> Ints:
    """Doubled, so that the mean rank of ties is whole too."""
    ordered = np.sort(values)
    return np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right") - len(values)

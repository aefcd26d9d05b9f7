"""Screening for implausible volatility quotes, judged by their neighbours and recent past and never by their size."""

from dataclasses import replace

import numpy as np

from riskengine.arrays import BASIS_POINT, Ints, Mask, Matrix, Vector
from riskengine.dates.tenor import Tenor
from riskengine.errors import Problem
from riskengine.market.keys import ATM
from riskengine.market.quotes import QuoteHistory, Quotes

# The reference is a median of several dates, so that the day after a spike is not flagged for returning to normal.
REFERENCE_DATES = 5
_SPIKE = np.log(2.0)
_SMALLEST_JUMP = 10 * BASIS_POINT
# The axes of the array in which one family's quotes are laid out.
_EXPIRY = 0
_TENOR = 1
_STRIKE = 2


class Screen:
    """The screening of a history of volatility quotes. A date's flags depend on no later date.

    A quote is flagged for a jump or for a spike. A jump is a large move from its median over the last `REFERENCE_DATES`
    dates that its neighbours did not make. A spike is a factor of more than two from its neighbours on the same date.
    """

    def __init__(self, history: QuoteHistory) -> None:
        self.history = history
        keys = history.keys
        self.families = _ranks([(key.kind, (key.strike or ATM).relative) for key in keys])
        self.at_money = np.array([key.strike == ATM for key in keys])
        self.places = np.stack([_ranks([key.order()[part] for key in keys]) for part in (2, 3, 4)])
        # Short expiries really do jump by tens of percent. A dated expiry is given the most room.
        years = np.array([key.expiry.years if isinstance(key.expiry, Tenor) else 0.0 for key in keys])
        self.tolerances = 0.12 + 0.1 / np.sqrt(np.maximum(years, 1 / 12))

    def at(self, position: int) -> tuple[Quotes, list[Problem]]:
        """Return the quotes of `history.days[position]` with their flags set, and the warnings.

        There is one warning for each flagged quote, and one more if quotes of the previous date are missing.
        """
        history = self.history
        quotes = history.at(position)
        numbers = history.key_numbers[history.rows(position)]
        past = np.full((REFERENCE_DATES, len(history.keys)), np.nan)
        for row, earlier in enumerate(range(position - 1, -1, -1)[:REFERENCE_DATES]):
            past[row, history.key_numbers[history.rows(earlier)]] = history.values[history.rows(earlier)]
        reference = _median(past[:, numbers], 0)[0]
        jumps, spikes = np.zeros((2, len(quotes)), dtype=bool)
        for family in np.unique(self.families[numbers]):
            rows = self.families[numbers] == family
            jumps[rows], spikes[rows] = self._flags(numbers[rows], quotes.values[rows], reference[rows])
        problems = [
            _warning(quotes, row, reference[row] if jumps[row] else None)
            for row in np.flatnonzero(jumps | spikes).tolist()
        ]
        gone = np.setdiff1d(np.flatnonzero(~np.isnan(past[0])), numbers)
        if len(gone):
            message = (
                f"{len(gone)} volatility quotes that the previous date had are missing on {quotes.day}, "
                f"such as {history.keys[gone[0]]}. Their neighbours stand in for them."
            )
            problems.append(Problem("warning", "index", history.index.name, message))
        return replace(quotes, flagged=jumps | spikes), problems

    def _flags(self, numbers: Ints, values: Vector, reference: Vector) -> tuple[Mask, Mask]:
        """Mark the jumps and the spikes among one family's quotes, given their key numbers and recent medians."""
        cells = tuple(np.unique(axis, return_inverse=True)[1] for axis in self.places[:, numbers])
        log_values, changes = np.full((2, *(axis.max() + 1 for axis in cells)), np.nan)
        log_values[cells] = np.log(values)
        changes[cells] = np.log(values / reference)
        tolerance = self.tolerances[numbers]
        moved = (np.abs(changes[cells]) > tolerance) & (np.abs(values - reference) > _SMALLEST_JUMP)
        alone = np.any([np.abs(changes - _median(changes, axis))[cells] > tolerance for axis in range(3)], axis=0)
        in_surface = _is_spike(log_values, _EXPIRY) & _is_spike(log_values, _TENOR)
        in_smile = _is_spike(log_values, _STRIKE)[cells] & ~self.at_money[numbers]
        return moved & alone, in_surface[cells] | in_smile


def _ranks(labels: list) -> Ints:
    """Return each label's place among the sorted distinct labels."""
    ranks = {label: rank for rank, label in enumerate(sorted(set(labels)))}
    return np.array([ranks[label] for label in labels], dtype=np.int64)


def _median(values: Matrix, axis: int) -> Matrix:
    """Return the median along an axis, which is kept, ignoring NaN. It is much quicker than `np.nanmedian`.

    The result is NaN where there are no numbers.
    """
    ordered = np.sort(values, axis=axis)
    count = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    return 0.5 * (np.take_along_axis(ordered, (count - 1) // 2, axis) + np.take_along_axis(ordered, count // 2, axis))


def _is_spike(log_values: Matrix, axis: int) -> Mask:
    """Return whether each quote is more than twice, or less than half, both its nearest neighbours along an axis."""
    size = log_values.shape[axis]
    if size < 3:
        return np.zeros(log_values.shape, dtype=bool)
    before = np.r_[2, : size - 1]
    after = np.r_[1:size, size - 3]
    first = log_values - log_values.take(before, axis)
    second = log_values - log_values.take(after, axis)
    return (np.minimum(first, second) > _SPIKE) | (np.maximum(first, second) < -_SPIKE)


def _warning(quotes: Quotes, row: int, reference: float | None) -> Problem:
    """Describe a flagged quote: as a jump from `reference`, or as a spike if that is None."""
    key = quotes.keys[row]
    size, unit = (0.01, "%") if key.is_black else (BASIS_POINT, " bp")
    if reference is None:
        reason = "more than a factor of two from its neighbours"
    else:
        reason = f"far from its recent {reference / size:.1f}{unit}, a move that its neighbours did not make"
    message = f"{quotes.values[row] / size:.1f}{unit} is {reason}. It stays out of the fits: check the quote."
    return Problem("warning", "quote", str(key), message)

"""Screening for implausible volatility quotes, judged by their neighbours and recent past and never by their size."""

from datetime import date
from enum import IntEnum
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskengine.arrays import BASIS_POINT, Ints, Mask, Matrix, Vector
from riskengine.dates.tenor import Tenor
from riskengine.market.keys import ATM, QuoteKey
from riskengine.market.quotes import QuoteHistory
from riskengine.settings import Acceptance

# The reference is a median of several dates, so that the day after a spike is not flagged for returning to normal.
REFERENCE_DATES = 5
_OLDER_DATES = (8, 12, 16, 20, 25)  # dates back. A quote that returns to its level on these is no jump either
_SPIKE = np.log(2.0)
_SMALLEST_JUMP = 10 * BASIS_POINT
_BROKEN_SHARE = 0.2  # of the tolerance for a jump: what is allowed to the other quotes of a smile that has one
# The axes of the array in which one family's quotes are laid out.
_EXPIRY = 0
_TENOR = 1
_STRIKE = 2


class Reason(IntEnum):
    """Why a quote is flagged."""

    NONE = 0
    JUMP = 1
    SPIKE = 2
    BROKEN_SMILE = 3


class Flags(NamedTuple):
    """What screening found on one date. Each array has one entry for each of the date's quotes.

    Attributes:
        reasons: The `Reason` why the quote is flagged.
        references: Its median over the recent dates, or NaN if none of them has it.
        accepted: Whether the user accepts it, be it flagged or not.
    """

    reasons: Ints
    references: Vector
    accepted: Mask

    @property
    def refused(self) -> Mask:
        """Whether each quote is flagged and not accepted."""
        return (self.reasons != Reason.NONE) & ~self.accepted


class Screen:
    """The screening of a history of volatility quotes. A date's flags depend on no later date.

    A jump is a large move from a quote's median over the last `REFERENCE_DATES` dates that its neighbours did not make.
    A spike is a factor of more than two from its neighbours on the same date. A smile with a jump in it is often broken
    as a whole, so its other quotes are flagged for a much smaller move that the money did not make.

    Attributes:
        flags: Gives the `Flags` of `history.days[position]`. They are cached: do not change them.
        at_money: Whether each of the history's keys is at the money.
        places: The ranks `[3, key]` of each key's expiry, tenor and strike.
    """

    def __init__(self, history: QuoteHistory, accept: tuple[Acceptance, ...] = ()) -> None:
        self.history = history
        self.flags = lru_cache(maxsize=256)(self._flags)
        keys = history.keys
        self.at_money = np.array([key.strike == ATM for key in keys])
        self.places = np.stack([_ranks([key.order()[part] for key in keys]) for part in (2, 3, 4)])
        self._families = _ranks([(key.kind, (key.strike or ATM).relative) for key in keys])
        # Short expiries really do jump by tens of percent. A dated expiry is given the most room.
        years = np.array([key.expiry.years if isinstance(key.expiry, Tenor) else 0.0 for key in keys])
        self._tolerances = 0.12 + 0.1 / np.sqrt(np.maximum(years, 1 / 12))
        self._acceptances = [(entry.dates, matching(entry.quotes, keys)) for entry in accept]

    def numbers(self, position: int) -> Ints:
        """Return the places among the history's keys of the quotes of `history.days[position]`."""
        return self.history.key_numbers[self.history.rows(position)]

    def sound_values(self, position: int) -> Vector:
        """Return a date's value of each of the history's keys, or NaN if it is absent, or flagged and not accepted."""
        values = self._values(position)
        values[self.numbers(position)[self.flags(position).refused]] = np.nan
        return values

    def _values(self, position: int) -> Vector:
        values = np.full(len(self.history.keys), np.nan)
        values[self.numbers(position)] = self.history.values[self.history.rows(position)]
        return values

    def _accepted(self, position: int) -> Mask:
        day: date = self.history.days[position].item()
        accepted = np.zeros(len(self.history.keys), dtype=bool)
        for dates, taken in self._acceptances:
            if dates is None or day in dates:
                accepted |= taken
        return accepted

    def _flags(self, position: int) -> Flags:
        numbers = self.numbers(position)
        values = self.history.values[self.history.rows(position)]
        accepted = self._accepted(position)[numbers]
        past = np.full((REFERENCE_DATES, len(numbers)), np.nan)
        confirmed = np.zeros(len(numbers), dtype=bool)
        for row, earlier in enumerate(range(position - 1, -1, -1)[:REFERENCE_DATES]):
            past[row] = self._values(earlier)[numbers]
            # A quote that stays near a value that the user accepted is not flagged again for the same move.
            confirmed |= self._accepted(earlier)[numbers] & (
                np.abs(np.log(values / past[row])) <= _BROKEN_SHARE * self._tolerances[numbers]
            )
        references = _median(past, 0)[0]
        older = np.array([self._values(max(position - back, 0))[numbers] for back in _OLDER_DATES])
        confirmed |= self._returns(numbers, values, references, _median(older, 0)[0])
        reasons = np.zeros(len(numbers), dtype=np.int64)
        for family in np.unique(self._families[numbers]):
            rows = self._families[numbers] == family
            reasons[rows] = self._reasons(
                numbers[rows], values[rows], references[rows], accepted[rows], confirmed[rows]
            )
        return Flags(reasons, references, accepted)

    def lapsed(self, position: int) -> Mask:
        """Return which of a date's quotes jumped, were flagged on the date before, and have now stayed long enough."""
        numbers = self.numbers(position)
        if not position:
            return np.zeros(len(numbers), dtype=bool)
        before = self.flags(position - 1)
        references = np.full(len(self.history.keys), np.nan)
        references[self.numbers(position - 1)] = np.where(
            before.refused & (before.reasons == Reason.JUMP), before.references, np.nan
        )
        now = self.flags(position)
        return (
            self._jumped(numbers, self._values(position)[numbers], references[numbers])
            & (now.reasons == Reason.NONE)
            & ~now.accepted
        )

    def _jumped(self, numbers: Ints, values: Vector, references: Vector) -> Mask:
        is_far = np.abs(np.log(values / references)) > self._tolerances[numbers]
        return is_far & (np.abs(values - references) > _SMALLEST_JUMP)

    def _returns(self, numbers: Ints, values: Vector, recent: Vector, older: Vector) -> Mask:
        """Return whether each quote is back in line, after its recent values had left the `older` ones alone."""

        def alone(levels: Vector) -> Vector:
            changes = np.log(levels / older)
            return np.abs(changes - _median(changes[:, None], 0).item()) / self._tolerances[numbers]

        return (alone(recent) > 1) & (alone(values) < 0.5)

    def _reasons(self, numbers: Ints, values: Vector, references: Vector, accepted: Mask, confirmed: Mask) -> Ints:
        """Return the `Reason` of each of one family's quotes. Those that are `confirmed` can only be spikes."""
        cells = tuple(np.unique(axis, return_inverse=True)[1] for axis in self.places[:, numbers])
        log_values, changes = np.full((2, *(axis.max() + 1 for axis in cells)), np.nan)
        log_values[cells] = np.log(values)
        changes[cells] = np.log(values / references)
        at_money = self.at_money[numbers]
        tolerance = self._tolerances[numbers]
        moved = self._jumped(numbers, values, references)
        alone = np.any([np.abs(changes - _median(changes, axis))[cells] > tolerance for axis in range(3)], axis=0)
        jumps = moved & alone & ~confirmed
        in_surface = _is_spike(log_values, _EXPIRY) & _is_spike(log_values, _TENOR)
        spikes = in_surface[cells] | (_is_spike(log_values, _STRIKE)[cells] & ~at_money)
        smiles = np.ravel_multi_index(cells[:_STRIKE], changes.shape[:_STRIKE])
        sound_money = at_money & (accepted | ~(jumps | spikes))
        broken = np.isin(smiles, smiles[jumps & ~accepted]) & ~at_money & ~confirmed
        broken &= _left_the_money(changes[cells], smiles, sound_money, _BROKEN_SHARE * tolerance)
        return np.select([jumps, spikes, broken], [Reason.JUMP, Reason.SPIKE, Reason.BROKEN_SMILE], Reason.NONE)


def matching(patterns: tuple[str, ...], keys: tuple[QuoteKey, ...]) -> Mask:
    """Return whether the id of each key matches any of these shell-style patterns."""
    return np.array([any(fnmatchcase(str(key), pattern) for pattern in patterns) for key in keys], dtype=bool)


def _left_the_money(changes: Vector, smiles: Ints, sound_money: Mask, tolerance: Vector) -> Mask:
    """Return whether each quote moved by more than its tolerance, both in itself and against the money.

    Args:
        changes: The logarithm of each quote over its recent median, or NaN if it has none.
        smiles: The number of each quote's smile.
        sound_money: Whether each is a sound quote at the money. A smile that has none takes the median of them all.
        tolerance: The change that each may make.
    """
    known = sound_money & ~np.isnan(changes)
    money = np.full(smiles.max() + 1, np.median(changes[known]) if known.any() else np.nan)
    money[smiles[known]] = changes[known]
    return np.minimum(np.abs(changes), np.abs(changes - money[smiles])) > tolerance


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

"""The accrual periods of legs, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector, total_by


@dataclass(frozen=True, slots=True, eq=False)
class Periods:
    """The periods of one or more legs, laid end to end. Indexing selects periods and keeps their leg numbers.

    Attributes:
        count: The number of legs.
        owners: The number of each period's leg. It never falls.
        starts, ends: The dates between which each period accrues.
        payments: The date on which each period is paid.
        accruals: Each period's length in years, under its leg's day count.
        notionals: Each period's notional, as a share of the trade's.
    """

    _ARRAYS: ClassVar[tuple[str, ...]] = ("starts", "ends", "payments", "accruals", "notionals")

    count: int
    owners: Ints
    starts: Dates
    ends: Dates
    payments: Dates
    accruals: Vector
    notionals: Vector

    @classmethod
    def join(cls, legs: Sequence[Self]) -> Self:
        """The periods of several single legs of one kind, numbered in the order given."""
        owners = np.repeat(np.arange(len(legs)), [len(leg.owners) for leg in legs])
        columns = (_joined([getattr(leg, name) for leg in legs]) for name in cls._ARRAYS)
        return cls(len(legs), owners, *columns, **legs[0]._constants())

    def __getitem__(self, rows: Mask | Ints | slice) -> Self:
        columns = [getattr(self, name)[rows] for name in self._ARRAYS]
        return type(self)(self.count, self.owners[rows], *columns, **self._constants())

    def __len__(self) -> int:
        return len(self.owners)

    def apart(self) -> Self:
        """The same periods, with each one counted as a leg of its own."""
        return replace(self, count=len(self), owners=np.arange(len(self)))

    def total(self, values: Vector) -> Vector:
        """For each leg, the sum of `values` over its periods."""
        return total_by(self.owners, values, self.count)

    @property
    def last_payments(self) -> Dates:
        """Each leg's last payment date."""
        return self.payments[np.searchsorted(self.owners, np.arange(self.count), side="right") - 1]

    def _constants(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True, slots=True, eq=False)
class RatePeriods(Periods):
    """The periods of floating legs on one index.

    Attributes:
        fixings: The date on which each period's term rate is set, or on which its overnight rate starts to compound.
        rate_starts, rate_ends: The dates between which each period's rate runs. They differ from the period's own
            for a term rate on a stub, and for an overnight rate with a lookback or a lockout.
        is_term: Whether the index is a term rate, and not an overnight rate.
    """

    _ARRAYS: ClassVar[tuple[str, ...]] = (*Periods._ARRAYS, "fixings", "rate_starts", "rate_ends")

    fixings: Dates
    rate_starts: Dates
    rate_ends: Dates
    is_term: bool = field(kw_only=True)

    def _constants(self) -> dict[str, Any]:
        return {"is_term": self.is_term}


def _joined(arrays: Sequence[Dates]) -> Dates:
    """Joins as bytes, since `np.concatenate` spends far longer agreeing the unit of many short arrays of dates."""
    return np.frombuffer(b"".join([array.tobytes() for array in arrays]), arrays[0].dtype)

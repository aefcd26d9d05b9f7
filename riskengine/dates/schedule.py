"""The coupon periods of swaps, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector, total_by
from riskengine.dates.calendar import LAST_YEAR, add_months, as_dates
from riskengine.dates.indices import RateIndex
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError


@dataclass(frozen=True, slots=True, eq=False)
class Coupons:
    """The periods of `count` swaps, end to end. `owners` gives each period's swap, and never falls."""

    count: int
    owners: Ints
    starts: Dates
    ends: Dates
    payments: Dates
    accruals: Vector

    @classmethod
    def join(cls, swaps: Sequence["Coupons"]) -> "Coupons":
        """Put single swaps end to end."""
        return cls(
            len(swaps),
            np.repeat(np.arange(len(swaps)), [len(swap.owners) for swap in swaps]),
            _joined([swap.starts for swap in swaps]),
            _joined([swap.ends for swap in swaps]),
            _joined([swap.payments for swap in swaps]),
            _joined([swap.accruals for swap in swaps]),
        )

    def __getitem__(self, rows: Mask | slice) -> "Coupons":
        return Coupons(
            self.count, self.owners[rows], self.starts[rows], self.ends[rows], self.payments[rows], self.accruals[rows]
        )

    def __len__(self) -> int:
        return len(self.owners)

    def total(self, values: Vector) -> Vector:
        """Add one value a period up to one a swap."""
        return total_by(self.owners, values, self.count)

    @property
    def last_payments(self) -> Dates:
        return self.payments[np.searchsorted(self.owners, np.arange(self.count), side="right") - 1]


def swap_coupons(index: RateIndex, starts: Dates, tenors: Sequence[Tenor]) -> Coupons:
    """Swaps that run for a tenor each. One that is no whole number of periods long begins with a short period."""
    months = np.array([tenor.length if tenor.unit == "M" else 0 for tenor in tenors], dtype=np.int64)
    counts = np.maximum(-(-months // index.period_months), 1)
    owners = np.repeat(np.arange(len(tenors)), counts)
    later_periods = np.cumsum(counts)[owners] - 1 - np.arange(len(owners))
    ends = _roll(index, starts[owners], months[owners] - later_periods * index.period_months)
    for owner in np.flatnonzero(months == 0).tolist():
        ends[owners == owner] = index.calendar.after(starts[owner], tenors[owner])
    return _coupons(index, index.calendar.adjust(starts), owners, ends)


def trade_coupons(index: RateIndex, start: date, maturity: date | Tenor) -> Coupons:
    """One swap. Periods are counted back from a maturity date, unless only counting on from the start avoids a stub."""
    if isinstance(maturity, Tenor):
        return swap_coupons(index, as_dates([start]), [maturity])
    first, last = index.calendar.adjust([start, maturity])
    months = np.arange(12 * (abs(maturity.year - start.year) + 1) + 1, step=index.period_months)
    backward, forward = _roll(index, as_dates(maturity), -months[::-1]), _roll(index, as_dates(start), months)
    days = forward if last in forward and first not in backward else backward
    ends = np.append(days[(days > first) & (days < last)], last)
    return _coupons(index, as_dates([first]), np.zeros(len(ends), dtype=np.int64), ends)


def _joined(arrays: list[Dates]) -> Dates:
    """As bytes, since `np.concatenate` spends far longer agreeing the unit of many short arrays of dates."""
    return np.frombuffer(b"".join([array.tobytes() for array in arrays]), arrays[0].dtype)


def _roll(index: RateIndex, anchors: Dates, months: Ints) -> Dates:
    days = add_months(anchors, months)
    if index.end_of_month:
        at_month_end = index.calendar.advance(anchors, 1).astype("datetime64[M]") != anchors.astype("datetime64[M]")
        days = np.where(at_month_end, (days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1, days)
    return index.calendar.adjust(days)


def _coupons(index: RateIndex, swap_starts: Dates, owners: Ints, ends: Dates) -> Coupons:
    starts = np.where(np.diff(owners, prepend=-1) > 0, swap_starts[owners], np.roll(ends, 1))
    if (empty := ends <= starts).any():
        raise EngineError(
            f"a swap would end on {ends[empty][0]}, which is not after its start on {starts[empty][0]}. "
            "Give a later maturity."
        )
    if ends.max() > np.datetime64(f"{LAST_YEAR}-12-01"):
        raise EngineError(f"a swap would end on {ends.max()}. Calendars stop in {LAST_YEAR}: give an earlier maturity.")
    payments = index.calendar.advance(ends, index.payment_lag)
    return Coupons(
        len(swap_starts), owners, starts, ends, payments, (ends - starts).astype(float) / index.days_per_year
    )

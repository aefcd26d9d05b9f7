"""The coupon periods of swaps, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector, total_by
from riskengine.dates.calendar import LAST_YEAR, add_months, as_dates, year_fractions
from riskengine.dates.indices import RateIndex
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError


@dataclass(frozen=True, slots=True, eq=False)
class StandardSwaps:
    """The floating periods of `count` swaps, end to end. `owners` gives each period's swap, and never falls.

    `fixed` is the accrual of the fixed coupon that is paid with a period, or zero. `fixings` are the dates on which a
    term rate is set, or an overnight rate starts to compound. `notionals` are shares of the trade's.
    """

    count: int
    is_term: bool
    owners: Ints
    starts: Dates
    ends: Dates
    payments: Dates
    fixings: Dates
    accruals: Vector
    fixed_accruals: Vector
    notionals: Vector

    @classmethod
    def join(cls, swaps: Sequence["StandardSwaps"]) -> "StandardSwaps":
        """Put single swaps of one index end to end."""
        owners = np.repeat(np.arange(len(swaps)), [len(swap.owners) for swap in swaps])
        columns = zip(*(swap._columns for swap in swaps), strict=True)
        return cls(len(swaps), swaps[0].is_term, owners, *map(_joined, columns))

    @property
    def _columns(self) -> tuple[Dates, ...]:
        return self.starts, self.ends, self.payments, self.fixings, self.accruals, self.fixed_accruals, self.notionals

    def __getitem__(self, rows: Mask | Ints | slice) -> "StandardSwaps":
        return StandardSwaps(self.count, self.is_term, self.owners[rows], *(column[rows] for column in self._columns))

    def apart(self) -> "StandardSwaps":
        """Each period as a swap of its own."""
        return replace(self, count=len(self), owners=np.arange(len(self)))

    @property
    def fixed_starts(self) -> Ints:
        """Of one whole swap: the periods with which a fixed coupon begins."""
        return np.append(0, np.flatnonzero(self.fixed_accruals[:-1]) + 1)

    def __len__(self) -> int:
        return len(self.owners)

    def total(self, values: Vector) -> Vector:
        """Add one value a period up to one a swap."""
        return total_by(self.owners, values, self.count)

    @property
    def last_payments(self) -> Dates:
        return self.payments[np.searchsorted(self.owners, np.arange(self.count), side="right") - 1]


def standard_swaps(index: RateIndex, starts: Dates, tenors: Sequence[Tenor]) -> StandardSwaps:
    """Swaps that run for a tenor each. One that is no whole number of periods long begins with a short period."""
    months = np.array([tenor.length if tenor.unit == "M" else 0 for tenor in tenors], dtype=np.int64)
    counts = np.maximum(-(-months // index.period_months), 1)
    owners = np.repeat(np.arange(len(tenors)), counts)
    later_periods = np.cumsum(counts)[owners] - 1 - np.arange(len(owners))
    ends = _roll(index, starts[owners], months[owners] - later_periods * index.period_months)
    for owner in np.flatnonzero(months == 0).tolist():
        ends[owners == owner] = index.calendar.after(starts[owner], tenors[owner])
    return _coupons(index, index.calendar.adjust(starts), owners, ends)


def trade_coupons(index: RateIndex, start: date, maturity: date | Tenor) -> StandardSwaps:
    """One swap. Periods are counted back from a maturity date, unless only counting on from the start avoids a stub."""
    if isinstance(maturity, Tenor):
        return standard_swaps(index, as_dates([start]), [maturity])
    first, last = index.calendar.adjust([start, maturity])
    months = np.arange(12 * (abs(maturity.year - start.year) + 1) + 1, step=index.period_months)
    backward = _roll(index, as_dates(maturity), -months[::-1])
    forward = _roll(index, as_dates(start), months)
    days = forward if last in forward and first not in backward else backward
    ends = np.append(days[(days > first) & (days < last)], last)
    return _coupons(index, as_dates([first]), np.zeros(len(ends), dtype=np.int64), ends)


def deposits(index: RateIndex, starts: Dates, ends: Dates) -> StandardSwaps:
    """Deposits, whose rate is the curve's simple forward rate."""
    return _coupons(replace(index.every(1), term_months=0, payment_lag=0), starts, np.arange(len(starts)), ends)


def _joined(arrays: Sequence[Dates]) -> Dates:
    """As bytes, since `np.concatenate` spends far longer agreeing the unit of many short arrays of dates."""
    return np.frombuffer(b"".join([array.tobytes() for array in arrays]), arrays[0].dtype)


def _roll(index: RateIndex, anchors: Dates, months: Ints) -> Dates:
    days = add_months(anchors, months)
    if index.end_of_month:
        at_month_end = index.calendar.advance(anchors, 1).astype("datetime64[M]") != anchors.astype("datetime64[M]")
        days = np.where(at_month_end, (days.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1, days)
    return index.calendar.adjust(days)


def _coupons(index: RateIndex, swap_starts: Dates, owners: Ints, ends: Dates) -> StandardSwaps:
    starts = np.where(np.diff(owners, prepend=-1) > 0, swap_starts[owners], np.roll(ends, 1))
    if (empty := ends <= starts).any():
        raise EngineError(
            f"a swap would end on {ends[empty][0]}, which is not after its start on {starts[empty][0]}. "
            "Give a later maturity."
        )
    if ends.max() > np.datetime64(f"{LAST_YEAR}-12-01"):
        raise EngineError(f"a swap would end on {ends.max()}. Calendars stop in {LAST_YEAR}: give an earlier maturity.")
    payments = index.calendar.advance(ends, index.payment_lag)
    fixings = index.fixes_on.advance(starts, -index.spot_lag) if index.term_months else starts
    fixed = accruals = year_fractions(index.day_count, starts, ends)
    if index.fixed_day_count or index.fixed_months != index.period_months:
        later_periods = np.searchsorted(owners, owners, side="right") - 1 - np.arange(len(owners))
        paying = np.flatnonzero(later_periods % (index.fixed_months // index.period_months) == 0)
        fixed = np.zeros(len(ends))
        firsts = np.append(0, paying[:-1] + 1)
        fixed[paying] = year_fractions(index.fixed_day_count or index.day_count, starts[firsts], ends[paying])
    return StandardSwaps(
        len(swap_starts),
        bool(index.term_months),
        owners,
        starts,
        ends,
        payments,
        fixings,
        accruals,
        fixed,
        np.ones(len(ends)),
    )

"""QuantLib's values of the rows in the tables of DTCC's SOFR swaps."""

from datetime import date

import QuantLib as ql

from tests.support.oracle import Oracle, ql_date

_DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
    "ACT/ACT ICMA": ql.ActualActual(ql.ActualActual.ISMA),
}
_BASIS_POINTS = [1e4]


def value_bp(oracle: Oracle, row: dict[str, str], as_tabulated: bool = False) -> float:
    """A payer's value in basis points of notional.

    The table's own values depart from its stated terms in two ways, which `as_tabulated` copies: the first fixed period
    accrues on ACT/360 whatever the day count, and so does every period on ACT/ACT ICMA.
    """
    name = row["fixed_dc"] or "ACT/360"
    day_count = _DAY_COUNTS["ACT/360" if as_tabulated and name == "ACT/ACT ICMA" else name]
    paid = {"paymentCalendar": oracle.calendar, "paymentLag": oracle.payment_lag}
    fixed = ql.FixedRateLeg(
        _schedule(oracle, row, row["fixed_freq"]), day_count, _BASIS_POINTS, [float(row["rate"])],
        firstPeriodDayCount=ql.Actual360() if as_tabulated else day_count, **paid,
    )  # fmt: skip
    floating = ql.OvernightLeg(
        _BASIS_POINTS, _schedule(oracle, row, row["float_freq"]), oracle.index, spreads=[float(row["spread"])],
        telescopicValueDates=True, **paid,
    )  # fmt: skip
    swap = ql.Swap(fixed, floating)
    swap.setPricingEngine(ql.DiscountingSwapEngine(oracle.handle, False))
    return swap.NPV()


def _schedule(oracle: Oracle, row: dict[str, str], frequency: str) -> ql.Schedule:
    start, end = (ql_date(date.fromisoformat(row[column])) for column in ("start", "end"))
    period = ql.Period(ql.Once) if frequency == "T" else ql.Period(frequency or "12M")
    rule = ql.DateGeneration.ThirdWednesday if "IMM" in row["missing"] else ql.DateGeneration.Backward
    return ql.Schedule(start, end, period, oracle.calendar, ql.ModifiedFollowing, ql.ModifiedFollowing, rule, False)

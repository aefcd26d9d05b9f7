"""A trade's legs as QuantLib builds them from its terms, with none of the engine's dates or rates."""

from itertools import pairwise

import numpy as np
import QuantLib as ql

from tests.support.oracle import ql_date

DAY_COUNTS = {
    "ACT/360": lambda end: ql.Actual360(),
    "ACT/365F": lambda end: ql.Actual365Fixed(),
    "30/360": lambda end: ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": lambda end: ql.Thirty360(ql.Thirty360.European),
    "30E/360 ISDA": lambda end: ql.Thirty360(ql.Thirty360.ISDA, end),
    "ACT/ACT ISDA": lambda end: ql.ActualActual(ql.ActualActual.ISDA),
    "ACT/ACT ICMA": lambda end: ql.ActualActual(ql.ActualActual.ISMA),
}
RULES = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
CALENDARS = {
    "London": ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
    "TARGET+Japan": ql.JointCalendar(ql.TARGET(), ql.Japan()),
}


class Legs:
    """The legs of a trade that has dates for its start and maturity, a stub, a business-day rule and a payment lag."""

    def __init__(self, trade, index):
        self.trade = trade
        self.calendar = CALENDARS[trade.calendar] if trade.calendar else index.fixingCalendar()
        self.rule = RULES[trade.business_day]

    def schedule(self, frequency):
        trade = self.trade
        start = ql_date(trade.start)
        end = ql_date(trade.maturity)
        first, last = (self.calendar.adjust(day, self.rule) for day in (start, end))
        if frequency == "term":
            return ql.Schedule([first, last], self.calendar, self.rule)
        period = ql.Period(frequency)
        anchor = start if trade.stub.endswith("back") else end
        earlier = self._on_roll(anchor - ql.Period("1M"))
        if self.calendar.adjust(earlier, self.rule) == self.calendar.adjust(anchor, self.rule):
            anchor = earlier  # the given date is last month's roll, after its move to a business day
        count = (end - start) // {ql.Days: 1, ql.Weeks: 7, ql.Months: 28, ql.Years: 365}[period.units()]
        count = count // period.length() + 2
        rolls = {self.calendar.adjust(self._on_roll(anchor + period * n), self.rule) for n in range(-count, count)}
        inner = sorted(day for day in rolls if first < day < last)
        if trade.stub == "long_front" and first not in rolls:
            inner = inner[1:]
        if trade.stub == "long_back" and last not in rolls:
            inner = inner[:-1]
        regular = [True] * (len(inner) + 1)
        regular[0] = first in rolls
        self._has_front_stub = not regular[0]
        regular[-1] = regular[-1] and last in rolls
        rule = ql.DateGeneration.Backward
        return ql.Schedule([first, *inner, last], self.calendar, self.rule, self.rule, period, rule, False, regular)

    def fixed(self, frequency, day_count, rate):
        schedule = self.schedule(frequency)
        return self._paid(schedule, day_count, [rate] * (len(schedule) - 1))

    def floating(self, index, frequency, day_count, gearing, spread):
        """QuantLib's coupons give the rates on the index's own day count, since its averages are right on no other."""
        schedule = self.schedule(frequency)
        rates = self._overnight_rates if isinstance(index, ql.OvernightIndex) else self._term_rates
        return self._paid(schedule, day_count, [gearing * rate + spread for rate in rates(index, schedule, frequency)])

    def _paid(self, schedule, day_count, rates):
        """A stub accrues against the regular period that shares its inner date."""
        counter = DAY_COUNTS[day_count](schedule.endDate())
        flows = []
        for number, (start, end) in enumerate(pairwise(schedule)):
            regular = [start, end]
            if "ICMA" in day_count and number == 0 and self._has_front_stub:
                regular[0] = self.calendar.adjust(end - schedule.tenor(), self.rule)
            elif "ICMA" in day_count and not schedule.isRegular(number + 1):
                regular[1] = self.calendar.adjust(start + schedule.tenor(), self.rule)
            paid_on = self.calendar.advance(end, self.trade.payment_lag, ql.Days)
            flows.append(ql.SimpleCashFlow(rates[number] * counter.yearFraction(start, end, *regular), paid_on))
        return flows

    def _overnight_rates(self, index, schedule, frequency):
        trade = self.trade
        observed = {
            "lookbackDays": trade.lookback or 0,
            "lockoutDays": trade.lockout or 0,
            "applyObservationShift": bool(trade.observation_shift),
        }
        is_simple = trade.averaging == "simple"
        by_hand = is_simple and any(observed.values())  # QuantLib gives their days and weights, but no average
        method = ql.RateAveraging.Simple if is_simple and not by_hand else ql.RateAveraging.Compound
        leg = ql.OvernightLeg([1.0], schedule, index, averagingMethod=method, **observed)
        coupons = map(ql.as_overnight_indexed_coupon, leg)
        return [np.average(each.indexFixings(), weights=each.dt()) if by_hand else each.rate() for each in coupons]

    def _term_rates(self, index, schedule, frequency):
        par, indexed = (
            [ql.as_coupon(coupon).rate() for coupon in ql.IborLeg([1.0], schedule, index, withIndexedCoupons=each)]
            for each in (False, True)
        )
        if frequency != "term" and schedule.tenor() == index.tenor():
            return np.where(schedule.isRegular(), par, indexed)
        if frequency != "term" and schedule.tenor() < index.tenor():
            return indexed
        resets = list(self.schedule(str(index.tenor())))
        return [self._with_resets(index, start, end, resets) for start, end in pairwise(schedule)]

    def _with_resets(self, index, start, end, resets):
        dates = ql.Schedule([start, *(day for day in resets if start < day < end), end])
        coupon = ql.MultipleResetsCoupon(end, 1.0, dates, index.fixingDays(), index, dayCounter=index.dayCounter())
        simple = self.trade.averaging == "simple"
        coupon.setPricer(ql.AveragingMultipleResetsPricer() if simple else ql.CompoundingMultipleResetsPricer())
        return coupon.rate()

    def _on_roll(self, day):
        roll = self.trade.roll
        if roll == "imm":
            return ql.Date.nthWeekday(3, ql.Wednesday, day.month(), day.year())
        if roll is None:
            return day
        last = ql.Date.endOfMonth(day)
        return last if roll == "eom" else ql.Date(min(roll, last.dayOfMonth()), day.month(), day.year())


def present_value(leg, curve):
    """The value of a leg's payments after the curve's date."""
    return sum(flow.amount() * curve.discount(flow.date()) for flow in leg if flow.date() > curve.referenceDate())

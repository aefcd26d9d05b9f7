"""QuantLib's own bootstrap and pricers, as an independent check."""

import QuantLib as ql

_INDICES = {  # class, spot lag, payment lag, end of month
    "USD-SOFR": (ql.Sofr, 2, 2, False),
    "EUR-ESTR": (ql.Estr, 2, 1, False),
    "GBP-SONIA": (ql.Sonia, 0, 0, True),
}


def ql_date(day):
    return ql.Date(day.day, day.month, day.year)


class Oracle:
    def __init__(self, quotes, fixings=None):
        make, self.spot_lag, self.payment_lag, self.end_of_month = _INDICES[quotes.index.name]
        self.today = ql_date(quotes.day)
        ql.Settings.instance().evaluationDate = self.today
        ql.IndexManager.instance().clearHistories()
        self.calendar = make().fixingCalendar()
        self.quotes = [ql.SimpleQuote(value) for value in quotes.curve.values]
        helpers = [
            ql.OISRateHelper(
                self.spot_lag, ql.Period(str(key.tenor)), ql.QuoteHandle(quote), make(), telescopicValueDates=True,
                paymentLag=self.payment_lag, paymentCalendar=self.calendar, endOfMonth=self.end_of_month,
                convention=ql.Following if key.tenor.unit == "D" else ql.ModifiedFollowing,
            )
            for key, quote in zip(quotes.curve.keys, self.quotes, strict=True)
        ]  # fmt: skip
        self.curve = ql.PiecewiseLogLinearDiscount(self.today, helpers, ql.Actual365Fixed())
        self.curve.enableExtrapolation()
        self.handle = ql.YieldTermStructureHandle(self.curve)
        self.index = make(self.handle)
        for day, rate in zip(fixings.days.tolist(), fixings.rates, strict=True) if fixings else ():
            if day < quotes.day and self.calendar.isBusinessDay(ql_date(day)):
                self.index.addFixing(ql_date(day), rate)

    def swap(self, trade, telescopic=False):
        start = (
            ql_date(trade.start) if trade.start else self.calendar.advance(self._anchor(trade), self.spot_lag, ql.Days)
        )
        end = start + ql.Period(trade.maturity) if isinstance(trade.maturity, str) else ql_date(trade.maturity)
        roll = ql.ModifiedFollowing
        schedule = ql.Schedule(
            start, end, ql.Period("1Y"), self.calendar, roll, roll, ql.DateGeneration.Backward, False
        )
        side = ql.Swap.Payer if trade.type == "payer" else ql.Swap.Receiver
        swap = ql.OvernightIndexedSwap(
            side, trade.notional, schedule, trade.strike, self.index.dayCounter(), self.index, 0.0, self.payment_lag,
            ql.Following, self.calendar, telescopic,
        )  # fmt: skip
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.handle))
        return swap

    def swaption(self, trade, volatility):
        swaption = ql.Swaption(self.swap(trade, telescopic=True), ql.EuropeanExercise(self._anchor(trade)))
        swaption.setPricingEngine(ql.BachelierSwaptionEngine(self.handle, ql.QuoteHandle(ql.SimpleQuote(volatility))))
        return swaption

    def _anchor(self, trade):
        if isinstance(trade.expiry, str):
            return self.calendar.advance(ql_date(trade.trade_date), ql.Period(trade.expiry), ql.ModifiedFollowing)
        return ql_date(trade.expiry or trade.trade_date)

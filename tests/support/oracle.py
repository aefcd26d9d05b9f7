"""QuantLib's own bootstraps and pricers, as an independent check."""

import QuantLib as ql

_BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
_ROLL = ql.ModifiedFollowing
_OVERNIGHT = {  # class, spot lag, payment lag, end of month
    "USD-SOFR": (ql.Sofr, 2, 2, False),
    "EUR-ESTR": (ql.Estr, 2, 1, False),
    "GBP-SONIA": (ql.Sonia, 0, 0, True),
}
_TERM = {  # tenor, spot lag, currency, calendar, day count; the fixed leg's frequency and day count
    "EUR-EURIBOR-3M": ("3M", 2, ql.EURCurrency(), ql.TARGET(), ql.Actual360(), ql.Annual, _BOND_BASIS),
    "EUR-EURIBOR-6M": ("6M", 2, ql.EURCurrency(), ql.TARGET(), ql.Actual360(), ql.Annual, _BOND_BASIS),
    "ZAR-JIBAR-3M": (
        "3M",
        0,
        ql.ZARCurrency(),
        ql.SouthAfrica(),
        ql.Actual365Fixed(),
        ql.Quarterly,
        ql.Actual365Fixed(),
    ),
}


def ql_date(day):
    return ql.Date(day.day, day.month, day.year)


def _index(name, handle=None, tenor=None):
    handle = handle or ql.YieldTermStructureHandle()
    if name in _OVERNIGHT:
        return _OVERNIGHT[name][0](handle)
    own, lag, currency, calendar, day_count, *_ = _TERM[name]
    return ql.IborIndex(name, ql.Period(tenor or own), lag, currency, calendar, _ROLL, False, day_count, handle)


class Oracle:
    """`quotes` are QuantLib's, in the order of the curve quotes."""

    def __init__(self, quotes, fixings=None, smooth=False, clear=True):
        self.today = ql_date(quotes.day)
        self.name = quotes.index.name
        self._smooth = smooth
        self._handles = {}
        ql.Settings.instance().evaluationDate = self.today
        if clear:
            ql.IndexManager.instance().clearHistories()
        self._keys = quotes.curve.keys
        self.quotes = [ql.SimpleQuote(value) for value in quotes.curve.values]
        self._discount = next((key.rate_index for key in self._keys if key.rate_index in _OVERNIGHT), None)
        self.curve = self._handle(self.name)
        self.handle = self._handle(self._discount or self.name)
        self.index = _index(self.name, self.curve)
        self.calendar = self.index.fixingCalendar()
        self.spot_lag = (_OVERNIGHT.get(self.name) or _TERM[self.name])[1]
        self.payment_lag = _OVERNIGHT[self.name][2] if self.name in _OVERNIGHT else 0
        for day, rate in zip(fixings.days.tolist(), fixings.rates, strict=True) if fixings else ():
            if day < quotes.day and self.calendar.isBusinessDay(ql_date(day)):
                self.index.addFixing(ql_date(day), rate)

    def schedule(self, trade, period):
        start = self.calendar.advance(self._anchor(trade), self.spot_lag, ql.Days)
        if trade.start:
            is_tenor = isinstance(trade.start, str)
            start = self.calendar.advance(start, ql.Period(trade.start), _ROLL) if is_tenor else ql_date(trade.start)
        end = start + ql.Period(trade.maturity) if isinstance(trade.maturity, str) else ql_date(trade.maturity)
        return ql.Schedule(
            start, end, ql.Period(period), self.calendar, _ROLL, _ROLL, ql.DateGeneration.Backward, False
        )

    def swap(self, trade, telescopic=False):
        side = ql.Swap.Payer if trade.type == "payer" else ql.Swap.Receiver
        if self.name in _OVERNIGHT:
            swap = ql.OvernightIndexedSwap(
                side, trade.notional, self.schedule(trade, "1Y"), trade.strike, self.index.dayCounter(), self.index,
                0.0, self.payment_lag, ql.Following, self.calendar, telescopic,
            )  # fmt: skip
        else:
            tenor, *_, frequency, day_count = _TERM[self.name]
            swap = ql.VanillaSwap(
                side, trade.notional, self.schedule(trade, frequency), trade.strike, day_count,
                self.schedule(trade, tenor), self.index, 0.0, self.index.dayCounter(),
            )  # fmt: skip
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.handle, False))
        return swap

    def swap_value(self, trade):
        """Its value, with a front stub on a term rate forecast at the index's own rate, and not over the stub."""
        swap = self.swap(trade)
        if self.name in _OVERNIGHT or swap.floatingSchedule().isRegular(1):
            return swap.NPV()
        stub = ql.as_floating_rate_coupon(swap.floatingLeg()[0])
        excess = self.index.fixing(stub.fixingDate()) - stub.rate()
        sign = 1 if trade.type == "payer" else -1
        return swap.NPV() + sign * excess * stub.nominal() * stub.accrualPeriod() * self.handle.discount(stub.date())

    def swaption(self, trade, volatility):
        swaption = ql.Swaption(self.swap(trade, telescopic=True), ql.EuropeanExercise(self._anchor(trade)))
        swaption.setPricingEngine(ql.BachelierSwaptionEngine(self.handle, ql.QuoteHandle(ql.SimpleQuote(volatility))))
        return swaption

    def cap(self, trade, volatility, shift=None):
        """Its value on a term rate at a flat volatility, which is Black's if there is a shift."""
        leg = ql.IborLeg([trade.notional], self.schedule(trade, _TERM[self.name][0]), self.index)
        leg = [coupon for coupon in leg if ql.as_floating_rate_coupon(coupon).fixingDate() > ql_date(trade.trade_date)]
        cap = (ql.Cap if trade.product == "cap" else ql.Floor)(leg, [trade.strike])
        quote = ql.QuoteHandle(ql.SimpleQuote(volatility))
        if shift is None:
            cap.setPricingEngine(ql.BachelierCapFloorEngine(self.handle, quote))
        else:
            cap.setPricingEngine(ql.BlackCapFloorEngine(self.handle, quote, ql.Actual365Fixed(), shift))
        return cap.NPV()

    def _anchor(self, trade):
        if isinstance(trade.expiry, str):
            return self.calendar.advance(ql_date(trade.trade_date), ql.Period(trade.expiry), _ROLL)
        return ql_date(trade.expiry or trade.trade_date)

    def _handle(self, name):
        if name not in self._handles:
            pairs = zip(self._keys, self.quotes, strict=True)
            helpers = [self._helper(key, ql.QuoteHandle(quote)) for key, quote in pairs if key.rate_index == name]
            kind = ql.PiecewiseNaturalLogCubicDiscount if self._smooth else ql.PiecewiseLogLinearDiscount
            curve = kind(self.today, helpers, ql.Actual365Fixed())
            curve.enableExtrapolation()
            self._handles[name] = ql.YieldTermStructureHandle(curve)
        return self._handles[name]

    def _helper(self, key, quote):
        name = key.rate_index
        tenor = ql.Period(str(key.tenor))
        if name in _OVERNIGHT:
            _, spot_lag, payment_lag, end_of_month = _OVERNIGHT[name]
            return ql.OISRateHelper(
                spot_lag, tenor, quote, _index(name), telescopicValueDates=True, paymentLag=payment_lag,
                paymentCalendar=_index(name).fixingCalendar(), endOfMonth=end_of_month,
                convention=ql.Following if key.tenor.unit == "D" else _ROLL,
            )  # fmt: skip
        discount = self._handle(self._discount) if self._discount else ql.YieldTermStructureHandle()
        _, lag, _, calendar, _, frequency, day_count = _TERM[name]
        if key.kind == "deposit":
            return ql.DepositRateHelper(quote, _index(name, tenor=str(key.tenor)))
        if key.kind == "fra":
            return ql.FraRateHelper(quote, key.expiry.length if key.expiry else 0, _index(name, tenor=str(key.tenor)))
        if key.kind == "basis":
            other = _index(key.other_index, self._handle(key.other_index))
            return ql.IborIborBasisSwapRateHelper(
                quote, tenor, lag, calendar, _ROLL, False, _index(name), other, discount, True
            )
        return ql.SwapRateHelper(
            quote,
            tenor,
            calendar,
            frequency,
            _ROLL,
            day_count,
            _index(name),
            ql.QuoteHandle(),
            ql.Period("0D"),
            discount,
        )

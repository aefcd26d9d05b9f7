"""European options that come down to options on bonds: zero-coupon swaptions and guaranteed annuity options."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.products.claims import BondOption, Claim, Exercise, Payments, ZeroCouponOption, ZeroCouponSwap
from riskengine.products.contract import Cashflow
from riskengine.products.swaption import SwaptionContract
from riskengine.products.trade import DATE_TERMS


class ZeroCouponSwaptionContract(SwaptionContract):
    """The right to swap compounded floating coupons for the strike as simple interest, both paid at the end."""

    claim_type = ZeroCouponOption
    default_model = "formula"
    optional = (*DATE_TERMS, "fixed_day_count", "spread", "gearing")

    def fixing_spans(self) -> tuple[Dates, Dates]:
        """Each coupon's first fixing date. All are needed until the one payment."""
        periods = self.floating.periods
        return periods.fixings, np.full_like(periods.payments, periods.payments[-1])

    def fixing_days(self, first: date, last: date) -> Dates:
        """All of the swap's fixing dates before `last`, since every coupon compounds into the one payment."""
        return super().fixing_days(date.min, last)

    def _option(self) -> Claim:
        return ZeroCouponOption(self.index, self._entered(self.exercises[0]), self.exercises[0], model=self.model)

    def _entered(self, exercise: Exercise) -> ZeroCouponSwap:
        swap = self.swap.after(exercise.start)
        interest = self.strike * swap.fixed.periods.accruals.sum() - self.spread * swap.floating.periods.accruals.sum()
        legs = swap.fixed, replace(swap.floating, gearing=1.0, spread=0.0)
        return ZeroCouponSwap(self.index, legs, size=self.gearing, owed=float(1 + interest / self.gearing))

    def _exercised_flows(
        self, exercise: Exercise, previous: date, day: date, fixings: FixingsByIndex
    ) -> list[Cashflow]:
        swap = self._entered(exercise)
        periods = swap.floating.periods
        if not previous < (paid := periods.payments[-1].item()) <= day:
            return []
        growth = np.prod(1 + periods.accruals * swap.floating.known_rates(day, fixings[self.index.name]))
        return [Cashflow(paid, "coupon", float(self.side * swap.size * (growth - swap.owed)))]


class AnnuityOptionContract(SwaptionContract):
    """The right to turn the notional into `strike` of it a year, for life but not past the maturity. It pays cash.

    `age` is the holder's at the expiry. A holder is taken to be alive on the valuation date.
    """

    claim_type = BondOption
    default_model = "lmm"
    default_settlement = "cash"
    settlements = ("cash",)
    product_side = 1.0
    required = ("strike", "age", "mortality")

    def _conventions(self) -> RateIndex:
        return replace(self.index.every(12), payment_lag=0)

    def _option(self) -> Claim:
        exercise = self.exercises[0]
        periods = self.floating.after(exercise.start).periods
        return BondOption(self.index, self._entered(exercise), periods, exercise, 1.0, model=self.model)

    def _held(self, day: date) -> Claim:
        assert isinstance(self.option, BondOption)
        today, at_expiry = self._alive(np.array([(day - self.exercises[0].day).days / 365.25, 0]))
        return replace(self.option, size=float(at_expiry / today))

    def _entered(self, exercise: Exercise) -> Payments:
        periods = self.floating.after(exercise.start).periods
        months = np.round((periods.ends - periods.starts[0]).astype(np.float64) * 12 / 365.25)
        alive = self._alive(np.append(0, months / 12))
        if not alive[0]:
            raise EngineError(f"nobody in the mortality table lives to {self.trade.age}. Check the age.")
        annuity = self.strike * (np.diff(months, prepend=0) / 12) * alive[1:] / alive[0]
        return Payments(self.index, np.append(periods.starts[0], periods.ends), np.append(-1, annuity))

    def _alive(self, years: Vector) -> Vector:
        """The number alive so many years after the expiry. Deaths are spread evenly between the table's ages."""
        ages, alive = np.array(sorted(self.trade.mortality or ())).reshape(-1, 2).T
        if not len(ages) or (np.diff(alive) > 0).any() or alive[-1] < 0 or (np.diff(ages) == 0).any():
            raise EngineError("the mortality table needs each age once, with survivors that never rise. Correct it.")
        wanted = (self.trade.age or 0) + years
        if wanted.min() < ages[0] or (wanted.max() > ages[-1] and alive[-1] > 0):
            raise EngineError(
                f"the mortality table runs from age {ages[0]:g} to {ages[-1]:g}, and the trade from {wanted.min():.4g} "
                f"to {wanted.max():.4g}. Extend the table, or shorten the maturity."
            )
        return np.interp(wanted, ages, alive)

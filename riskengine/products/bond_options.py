"""European options that come down to options on bonds: zero-coupon swaptions and guaranteed annuity options."""

from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import Dates, Vector
from riskengine.dates.indices import RateIndex
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.products.claims import Bond, BondOption, Claim, CompoundSwap, Exercise, ZeroOption
from riskengine.products.contract import Cashflow
from riskengine.products.swaption import SwaptionContract


class ZeroCouponSwaptionContract(SwaptionContract):
    """The strike is a simple rate over the whole swap."""

    models = ("formula", "lmm")

    @property
    def needed_until(self) -> Dates:
        return np.full_like(self.swap.coupons.payments, self.swap.coupons.payments[-1])

    def fixing_days(self, first: date, last: date) -> Dates:
        return super().fixing_days(date.min, last)

    def _option(self) -> Claim:
        return ZeroOption(self._entered(self.exercises[0]), self.exercises[0], self.model == "formula")

    def _entered(self, exercise: Exercise) -> CompoundSwap:
        return CompoundSwap(self.swap.coupons[exercise.period :], self.swap.strike, self.swap.side)

    def _exercised_flows(self, exercise: Exercise, previous: date, day: date, fixings: Fixings) -> list[Cashflow]:
        swap = self._entered(exercise)
        if not previous < (paid := swap.coupons.payments[-1].item()) <= day:
            return []
        growth = fixings.accrued(self.index, swap.coupons, day).prod()
        return [
            Cashflow(paid, "coupon", float(swap.side * (growth - 1 - swap.strike * swap.coupons.fixed_accruals.sum())))
        ]


class AnnuityOptionContract(SwaptionContract):
    """The right to turn the notional into `strike` of it a year, for life but not past the maturity. It pays cash.

    `age` is the holder's at the expiry. A holder is taken to be alive on the valuation date.
    """

    models = ("lmm",)
    side = 1.0
    settlement = "cash"
    required = "strike", "age", "mortality"

    def _conventions(self) -> RateIndex:
        return replace(self.index.every(12), payment_lag=0)

    def _option(self) -> Claim:
        if not self.pays_cash:
            raise EngineError("an annuity_option settles in cash. Leave settlement empty.")
        exercise = self.exercises[0]
        return BondOption(self._entered(exercise), self.swap.coupons[exercise.period :], exercise, 1.0)

    def _held(self, day: date) -> Claim:
        assert isinstance(self.option, BondOption)
        today, at_expiry = self._alive(np.array([(day - self.exercises[0].day).days / 365.25, 0]))
        return replace(self.option, size=float(at_expiry / today))

    def _entered(self, exercise: Exercise) -> Bond:
        coupons = self.swap.coupons[exercise.period :]
        months = np.round((coupons.ends - coupons.starts[0]).astype(np.float64) * 12 / 365.25)
        alive = self._alive(np.append(0, months / 12))
        if not alive[0]:
            raise EngineError(f"nobody in the mortality table lives to {self.trade.age}. Check the age.")
        shares = np.diff(months, prepend=0) / 12
        return Bond(
            np.append(coupons.starts[0], coupons.ends), np.append(-1, self.swap.strike * shares * alive[1:] / alive[0])
        )

    def _alive(self, years: Vector) -> Vector:
        """So long after the expiry. Deaths are spread evenly between the table's ages."""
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

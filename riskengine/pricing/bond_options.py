"""Zero-coupon swaptions and options on bonds, as options on swaps with unusual coupons."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.calibration import Market
from riskengine.formulas.options import black
from riskengine.lmm.approximations import ForwardSwap
from riskengine.lmm.convexity import zero_coupon_law
from riskengine.market.curve import Curve
from riskengine.pricing.paths import LmmFormulaPricer
from riskengine.pricing.simulated import ExercisePricer
from riskengine.products.claims import BondOption, ZeroCouponOption
from riskengine.simulation.evolution import Dynamics


class ZeroCouponOptionPricer(ExercisePricer):
    """Values a zero-coupon swaption on paths, as an option to exchange the first bond for some of the last."""

    def __init__(self, claims: Sequence[ZeroCouponOption], day: date) -> None:
        (claim,) = claims
        super().__init__(claims, day, claim.swap.floating.periods, [claim.exercise])
        self.side = claim.swap.floating.sign
        self.owed = claim.swap.owed

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The weights on the first bond and on the last, and the exercise's delay."""
        size = self.side * np.exp(curve.log_discount(self.payments[-1:])) / bonds[..., -1:]
        first, last = np.eye(len(self.accruals))[[0, -1]]
        return size * first, size * self.owed * last, self.delays(curve)


class ZeroCouponFormulaPricer(LmmFormulaPricer, ZeroCouponOptionPricer):
    """Values a zero-coupon swaption by Black's formula on the growth over the whole swap."""

    def formula(self, dynamics: Dynamics, terms: tuple[Vector, ...]) -> tuple[float, Matrix]:
        """The value and its derivatives to the loadings, with the growth lognormal above its least value."""
        swap = ForwardSwap(dynamics.forwards, dynamics.accruals, dynamics.shift)
        least, weights = zero_coupon_law(swap)
        vectors = weights @ dynamics.loadings
        strike = max(self.owed - least, 1e-12)
        deviation = float(np.linalg.norm(vectors))
        size = abs(terms[0][0]) * terms[2][0] * swap.bonds[-1]
        option = black(1 / swap.bonds[-1] - least, strike, deviation, self.side)
        certain = (strike - self.owed + least) * (self.side > 0)
        return size * (option.price + certain), size * option.vega / deviation * weights[:, None] * vectors[:, None]


class BondOptionPricer(ExercisePricer):
    """Values an option on known amounts, on paths."""

    def __init__(self, claims: Sequence[BondOption], day: date) -> None:
        (self.option,) = claims
        super().__init__(claims, day, self.option.periods, [self.option.exercise])

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The amounts as weights on the bonds to their dates, and the exercise's delay."""
        flows = self.option.size * self.option.bond.amounts * np.exp(curve.log_discount(self.period_times)) / bonds
        return flows[..., :1] * np.eye(len(self.accruals))[0], -flows[..., 1:], self.delays(curve)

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
from riskengine.products.legs import index_rates
from riskengine.simulation.evolution import Dynamics


class ZeroCouponOptionPricer(ExercisePricer):
    """Values a zero-coupon swaption on paths, as an option to exchange the first bond for some of the last."""

    def __init__(self, claims: Sequence[ZeroCouponOption], day: date) -> None:
        (claim,) = claims
        super().__init__(claims, day, claim.swap.floating.periods, [claim.exercise])
        self.swap = claim.swap
        self.side = claim.swap.floating.sign
        self.rates = index_rates([claim.swap.floating], claim.swap.floating.periods, day)

    def fixed_so_far(self, market: Market) -> Vector:
        """The growth by any rate that fixes before the expiry, and is past."""
        return self.rates.accrued(market.history.fixings)

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The weights on the first bond and on the last, and the exercise's delay."""
        size = self.side * self.swap.size * np.exp(curve.log_discount(self.payments[-1:])) / bonds[..., -1:]
        first, last = np.eye(len(self.accruals))[[0, -1]]
        # A term rate on a stub makes the swap grow by a little more or less than the simulated periods do.
        growth = np.prod(1 + self.accruals * self.rates.forecast(curve, market.history.fixings), axis=-1, keepdims=True)
        gap = growth * bonds[..., -1:] / bonds[..., :1]
        return size * gap * first, size * self.swap.owed * last, self.delays(curve)


class ZeroCouponFormulaPricer(LmmFormulaPricer, ZeroCouponOptionPricer):
    """Values a zero-coupon swaption by Black's formula on the growth over the whole swap."""

    def formula(self, dynamics: Dynamics, terms: tuple[Vector, ...]) -> tuple[float, Matrix]:
        """The value and its derivatives to the loadings, with the growth lognormal above its least value."""
        swap = ForwardSwap(dynamics.forwards, dynamics.accruals, dynamics.shift)
        least, weights = zero_coupon_law(swap)
        vectors = weights @ dynamics.loadings
        owed = terms[1][-1] / terms[0][0]
        strike = max(owed - least, 1e-12)
        deviation = float(np.linalg.norm(vectors))
        size = abs(terms[0][0]) * terms[2][0] * swap.bonds[-1]
        option = black(1 / swap.bonds[-1] - least, strike, deviation, self.side)
        certain = (strike - owed + least) * (self.side > 0)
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

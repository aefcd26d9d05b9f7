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
from riskengine.pricing.simulated import SimulatedPricer
from riskengine.products.claims import BondOption, Simulated, Swap, ZeroOption
from riskengine.simulation.evolution import Dynamics


class ZeroOptionPricer(SimulatedPricer):
    def __init__(self, claims: Sequence[ZeroOption], day: date) -> None:
        (claim,) = claims
        super().__init__([Simulated(claim.swap, (claim.exercise._replace(period=0),))], day)
        self.by_formula = claim.by_formula
        self.owed = 1 + claim.swap.strike * self.coupons.fixed_accruals.sum()

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        size = self.claim.swap.side * np.exp(curve.log_discount(self.payments[-1:])) / bonds[..., -1:]
        first, last = np.eye(len(self.accruals))[[0, -1]]
        return size * first, size * self.owed * last, self.delays(curve)

    def formula(self, dynamics: Dynamics, terms: tuple[Vector, ...]) -> tuple[float, Matrix]:
        swap = ForwardSwap(dynamics.forwards, dynamics.accruals, dynamics.shift)
        least, weights = zero_coupon_law(swap)
        side = self.claim.swap.side
        vectors = weights @ dynamics.loadings
        strike = max(self.owed - least, 1e-12)
        deviation = float(np.linalg.norm(vectors))
        size = abs(terms[0][0]) * terms[2][0] * swap.bonds[-1]
        option = black(1 / swap.bonds[-1] - least, strike, deviation, side)
        certain = (strike - self.owed + least) * (side > 0)
        return size * (option.price + certain), size * option.vega / deviation * weights[:, None] * vectors[:, None]


class BondOptionPricer(SimulatedPricer):
    def __init__(self, claims: Sequence[BondOption], day: date) -> None:
        (self.option,) = claims
        super().__init__(
            [Simulated(Swap(self.option.periods, 0.0, 1.0), (self.option.exercise._replace(period=0),))], day
        )

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        flows = self.option.size * self.option.bond.amounts * np.exp(curve.log_discount(self.period_times)) / bonds
        return flows[..., :1] * np.eye(len(self.accruals))[0], -flows[..., 1:], self.delays(curve)

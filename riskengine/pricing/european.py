"""European swaptions, by Bachelier's formula at the cube's volatility."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.schedule import Coupons
from riskengine.formulas.options import bachelier
from riskengine.market.curve import Curve
from riskengine.market.legs import Legs
from riskengine.pricing.pricer import Values
from riskengine.products.claims import European
from riskengine.simulation.engine import Spread


class EuropeanPricer:
    together: ClassVar[bool] = True

    def __init__(self, claims: Sequence[European], day: date) -> None:
        self.coupons = Coupons.join([claim.swap.coupons for claim in claims])
        self.strikes = np.array([claim.swap.strike for claim in claims])
        self.sides = np.array([claim.swap.side for claim in claims])
        self.tenors = np.array([claim.tenor for claim in claims])
        self.times = years_from(day, [claim.exercise.day for claim in claims])
        self.paid = years_from(day, [claim.exercise.paid_on or claim.exercise.day for claim in claims])

    def value(self, market: Market, spread: Spread) -> Values:
        legs = Legs(self.coupons, market.curve)
        forwards = legs.par_rates
        volatilities = market.cube.volatility(self.times, self.tenors, forwards, self.strikes)
        option = bachelier(forwards, self.strikes, volatilities * np.sqrt(self.times), self.sides)
        return Values(self._delay(market.curve) * legs.annuities * option.price)

    def _delay(self, curve: Curve) -> Vector:
        """A cash settlement earns no interest between expiry and payment."""
        return np.exp(curve.log_discount(self.paid) - curve.log_discount(self.times))

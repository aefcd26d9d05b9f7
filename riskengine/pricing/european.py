"""European swaptions, by Bachelier's formula at the cube's volatility."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from scipy import sparse

from riskengine.arrays import Matrix, Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import as_dates, years_from
from riskengine.formulas.options import bachelier
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.market_set import MarketSet
from riskengine.pricing.legs import FixedBatch, FloatingBatch
from riskengine.pricing.linear import SwapPricer
from riskengine.pricing.mid_curve import MidCurves, Underlying
from riskengine.pricing.pricer import IndexPricer, Values
from riskengine.pricing.slopes import by_node
from riskengine.products.claims import European
from riskengine.products.gaps import NOTICE_DAYS, gap_days
from riskengine.simulation.engine import BlockExecutor

_STEP = 1e-7  # in the forward, for the slope of the smile


class EuropeanPricer(IndexPricer):
    """Values Europeans on the cube.

    An option on a swap with its own terms is one on the standard swap over the same dates, at the strike that gives
    that swap the same value today. This takes the ratios of the two swaps' annuities as constant. An option whose
    swap starts well after its expiry is priced by `MidCurves`, which asks for the LMM if the gap is over five weeks.

    Attributes:
        times: The years to each expiry.
        tenors: Each swap's length in years, to the nearest month.
        paid: The years to each cash settlement, or else to the expiry.
    """

    volatilities = ("swaption",)

    def __init__(self, claims: Sequence[European], day: date) -> None:
        super().__init__(claims, day)
        swaps = [claim.standard or claim.swap for claim in claims]
        fixed = [swap.fixed for swap in swaps]
        exercises = [claim.exercises[0] for claim in claims]
        numbers = np.arange(len(claims))
        self.fixed = FixedBatch(fixed, numbers, len(claims), day)
        self.floating = FloatingBatch([swap.floating for swap in swaps], numbers, len(claims), day)
        self.strikes = np.array([leg.rate for leg in fixed])
        self.sides = -np.array([leg.sign for leg in fixed])
        days = self.floating.total((self.floating.periods.ends - self.floating.periods.starts).astype(np.float64))
        self.tenors = np.round(days * 12 / 365.25) / 12
        expiries = as_dates([exercise.day for exercise in exercises])
        self.times = years_from(day, expiries)
        self.paid = years_from(day, [exercise.paid_on or exercise.day for exercise in exercises])
        self.gearings = np.array([claim.swap.floating.gearing for claim in claims])
        self._own_rows = np.flatnonzero([claim.standard is not None for claim in claims])
        self._own_swaps = SwapPricer(own, day) if (own := [each.swap for each in claims if each.standard]) else None
        starts = self.floating.periods.starts[np.searchsorted(self.floating.owners, numbers)]
        self._mid_rows = rows = np.flatnonzero(gap_days(self.index, expiries, starts) > NOTICE_DAYS)
        self._mid_curves = None
        if len(rows):
            ends = self.floating.periods.ends[np.searchsorted(self.floating.owners, rows, side="right") - 1]
            self._mid_curves = MidCurves(
                self.index, expiries[rows], self.times[rows], starts[rows], ends, self.sides[rows]
            )

    def forwards_and_annuities(self, market: Market) -> tuple[Vector, Vector]:
        """Each swap's par rate, and the value of its fixed leg at a rate of one."""
        annuities = self.fixed.total(self.fixed.annuities(market.curve))
        floating = self.floating.total(self.floating.rates(market) * self.floating.annuities(market.curve))
        return floating / annuities, annuities

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The annuity times Bachelier's price of the option on the par rate."""
        forwards, annuities = self.forwards_and_annuities(market)
        strikes = self._standard_strikes(market, forwards, annuities)
        volatilities = market.cube.volatility(self.times, self.tenors, forwards, strikes)
        prices = bachelier(forwards, strikes, volatilities * np.sqrt(self.times), self.sides).price
        if self._mid_curves:
            prices[self._mid_rows] = self._mid_curves.prices(market, self._underlying(forwards, annuities, strikes))
        return Values(self.gearings * self._delay(market.curve) * annuities * prices)

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives, with each option's volatility sliding along the smile as its forward moves."""
        curve = market.curve
        cube = market.cube
        forwards, annuities = self.forwards_and_annuities(market)
        strikes = self._standard_strikes(market, forwards, annuities)
        weights = cube.weights(self.times, self.tenors)
        sizes = self.gearings * self._delay(curve)
        parameters = weights @ cube.parameters
        root = np.sqrt(self.times)
        middle, up, down = (cube.smile(parameters, self.times, forwards + h, strikes) for h in (0, _STEP, -_STEP))
        option = bachelier(forwards, strikes, middle * root, self.sides)
        prices = option.price
        by_floating = sizes * (option.delta + option.vega * root * (up - down) / (2 * _STEP))
        by_annuity = np.zeros(len(prices))
        by_strike = np.zeros(len(prices))
        if self._own_swaps:
            up, down = (cube.smile(parameters, self.times, forwards, strikes + h) for h in (_STEP, -_STEP))
            by_strike = sizes * (option.vega * root * (up - down) / (2 * _STEP) - option.delta)
        by_volatility = sizes * annuities * option.vega * root
        by_volatility[self._mid_rows] = 0
        by_parameter = by_volatility[:, None] * cube.smile_jacobian(parameters, self.times, forwards, strikes)
        jacobian = market.cube_jacobian.combined(by_node(weights, by_parameter))
        if self._mid_curves:
            rows = self._mid_rows
            underlying = self._underlying(forwards, annuities, strikes)
            slopes = self._mid_curves.slopes(market, underlying)
            prices[rows] = self._mid_curves.prices(market, underlying)
            by_floating[rows] = sizes[rows] * slopes.by_forward
            by_annuity[rows] = (sizes * annuities)[rows] * slopes.by_annuity
            by_strike[rows] = sizes[rows] * slopes.by_strike
            jacobian += slopes.by_market.combined(sparse.diags_array(sizes * annuities).tocsr()[:, rows])
        by_annuity += sizes * prices - by_floating * forwards
        values = sizes * annuities * prices
        by_curve = curve.pull_back_each(self.paid, values) - curve.pull_back_each(self.times, values)
        if self._own_swaps:  # whose strikes move with the curve
            rows = self._own_rows
            by_floating[rows] += by_strike[rows]
            by_annuity[rows] -= (by_strike * strikes)[rows]
            own = self._own_swaps.jacobian(MarketSet([market]), executor).curve
            by_curve[rows] -= (by_strike * (self.sides / self.gearings))[rows, None] * own
        return jacobian.plus(by_curve + self._by_curve(market, by_floating, by_annuity))

    def _underlying(self, forwards: Vector, annuities: Vector, strikes: Vector) -> Underlying:
        """These terms of the mid-curve options alone."""
        return Underlying(*(each[self._mid_rows] for each in (self.tenors, forwards, annuities, strikes)))

    def _standard_strikes(self, market: Market, forwards: Vector, annuities: Vector) -> Vector:
        if not self._own_swaps:
            return self.strikes
        rows = self._own_rows
        payers = self._own_swaps.value(MarketSet([market]), map).values * (self.sides / self.gearings)[rows]
        strikes = self.strikes.copy()
        strikes[rows] = forwards[rows] - payers / annuities[rows]
        return strikes

    def _by_curve(self, market: Market, by_floating: Vector, by_annuity: Vector) -> Matrix:
        """Turns derivatives to each swap's floating leg and annuity into derivatives `[swap, pillar]`."""
        curve = market.curve
        by_rate = by_floating[self.floating.owners] * self.floating.annuities(curve)
        return (
            self.floating.by_forecast(market, by_rate)
            + self.floating.by_discounting(curve, by_rate * self.floating.rates(market))
            + self.fixed.by_discounting(curve, by_annuity[self.fixed.owners] * self.fixed.annuities(curve))
        )

    def _delay(self, curve: Curve) -> Vector:
        """A cash settlement earns no interest between expiry and payment, and loses this factor."""
        return np.exp(curve.log_discount(self.paid) - curve.log_discount(self.times))


class MidCurvePricer(EuropeanPricer):
    """Values Europeans whose gap is long enough to need the LMM's correlation."""

    uses_lmm = True

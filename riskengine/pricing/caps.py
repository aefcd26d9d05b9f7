"""Caps and floors: by Bachelier's formula on the caplet surface, or on the LMM's paths."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from scipy import sparse

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.day_counts import year_fractions
from riskengine.formulas.options import OptionValue, bachelier
from riskengine.market.caplet_surface import caplet_spans, caplet_times
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.pricing.caplet_matching import CapletMatchedPricer, Match
from riskengine.pricing.legs import FloatingBatch
from riskengine.pricing.paths import MOMENT, PathPricer
from riskengine.pricing.pricer import IndexPricer, Values
from riskengine.products.claims import Cap, ResettingCap
from riskengine.products.legs import index_rates
from riskengine.simulation.engine import BlockExecutor, Simulation
from riskengine.simulation.layout import Steps
from riskengine.simulation.struck_strip import StruckStrip


class CapPricer(IndexPricer):
    """Values each caplet at its volatility on the caplet surface. One whose rate is fixed needs no volatility."""

    volatilities = ("cap",)

    def __init__(self, claims: Sequence[Cap], day: date) -> None:
        super().__init__(claims, day)
        self.caplets = FloatingBatch([claim.leg for claim in claims], np.arange(len(claims)), len(claims), day)
        self.strikes = np.array([claim.strike for claim in claims])[self.caplets.owners]
        self.sides = np.array([claim.side for claim in claims])[self.caplets.owners]
        self.root_times = np.sqrt(caplet_times(self.caplets.periods, day))
        self.open = np.flatnonzero(self.root_times)
        self.spans = caplet_spans(self.caplets.periods, day)[:, self.open]

    def value_on(self, market: Market, executor: BlockExecutor) -> Values:
        """The sum of each cap's discounted caplets."""
        return Values(
            self.caplets.total(self.caplets.signs * self.caplets.annuities(market.curve) * self._options(market).price)
        )

    def jacobian_on(self, market: Market, executor: BlockExecutor) -> MarketJacobian:
        """The derivatives through the forwards, the discount factors and the stripping of the caplet surface."""
        caplets = self.caplets
        option = self._options(market)
        annuities = caplets.signs * caplets.annuities(market.curve)
        by_curve = caplets.by_forecast(market, annuities * option.delta)
        by_curve += caplets.by_discounting(market.curve, annuities * option.price)
        if not len(self.open):
            return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))
        cells = caplets.owners[self.open], np.arange(len(self.open))
        each = (annuities * option.vega * self.root_times)[self.open]
        vegas = sparse.csr_array((each, cells), shape=(caplets.count, len(self.open)))
        weights = market.caplets.surface.weights(self.spans, self.strikes[self.open])
        return market.caplet_jacobian.combined(sparse.csr_array(vegas @ weights)).plus(by_curve)

    def _options(self, market: Market) -> OptionValue:
        forwards = self.caplets.rates(market)
        volatilities = np.zeros(len(forwards))
        if len(self.open):
            volatilities[self.open] = market.caplets.surface.volatilities(self.spans, self.strikes[self.open])
        return bachelier(forwards, self.strikes, volatilities * self.root_times, self.sides)


class SimulatedCapPricer(PathPricer):
    """Values a cap on paths. A compounded rate's forward moves on for a third of what is left of its period."""

    def __init__(self, claims: Sequence[Cap], day: date) -> None:
        (self.cap,) = claims
        self.periods = periods = self.cap.leg.periods
        starts, ends = caplet_spans(periods, day)
        stops = np.maximum(caplet_times(periods, day), MOMENT) if periods.is_term else starts + (ends - starts) / 3
        steps = Steps.through(stops, self.cap.earlier + len(periods))
        self.payments = years_from(day, periods.payments)
        first, last = (periods.starts, periods.ends) if periods.is_term else (periods.rate_starts, periods.rate_ends)
        whole = year_fractions(self.cap.index.day_count, first, last)
        self.left = (ends - starts) / (ends - years_from(day, first))
        self.rates = index_rates([self.cap.leg], periods, day)
        super().__init__(claims, day, np.append(starts, ends[-1]), whole * self.left, steps, steps.rows)

    def fixed_so_far(self, market: Market) -> Vector:
        """What one unit has grown to in each period by the past fixings."""
        return self.rates.accrued(market.history.fixings)

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The gearing and offset that turn each simulated forward into its coupon's rate, and the coupons' sizes."""
        fixings = market.history.fixings
        periods = self.periods
        gearings = self.rates.accrued(fixings) * self.left
        forwards = (bonds[..., :-1] / bonds[..., 1:] - 1) / self.accruals
        amounts = self.cap.leg.sign * periods.accruals * periods.notionals
        sizes = amounts * np.exp(curve.log_discount(self.payments)) / bonds[..., 1:]
        return gearings, self.rates.forecast(curve, fixings) - gearings * forwards, sizes

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> StruckStrip:
        """The caplets, each paid at the end of its period."""
        gearings, offsets, sizes = terms
        layout = simulation.dynamics, self.accruals[:, None], 1 + np.arange(len(self.accruals))
        return StruckStrip(*layout, gearings, offsets, sizes, self.cap.strike, self.cap.side, optional=True)


class ResettingCapPricer(CapletMatchedPricer, SimulatedCapPricer):
    """Values a ratchet or sticky cap on paths.

    A rate that fixes today is simulated, since the next strike follows it.
    """

    def __init__(self, claims: Sequence[ResettingCap], day: date) -> None:
        (self.resetting,) = claims
        SimulatedCapPricer.__init__(self, [self.resetting.cap], day)
        self.spans = caplet_spans(self.periods, day)
        self.variance_times = caplet_times(self.periods, day)
        self.matched = self.variance_times > 0

    def match(self, market: Market, forwards: Vector, terms: tuple[Vector, ...]) -> Match:
        """Each period's caplet, at the strike that it would have if the rates before it fixed at their forwards."""
        gearings, offsets, _ = terms
        rates = gearings * forwards + offsets
        strikes = [float(self.fixed_so_far(market)[-1])]
        for rate in rates[:-1].tolist():
            strikes.append(
                self.resetting.spread + (min(rate, strikes[-1]) if self.resetting.reset == "sticky" else rate)
            )
        own = np.where(np.isfinite(strikes), strikes, rates)  # with no first strike, that period only sets the next
        levels = gearings * (forwards + market.lmm.model.shift)
        caplets = (each[..., self.matched] for each in (self.spans, self.variance_times, rates, levels, own))
        return Match.of_caplets(market.caplets.surface, *caplets)

    def fixed_so_far(self, market: Market) -> Vector:
        """Each period's growth by the past fixings, and then the first strike."""
        return np.append(super().fixed_so_far(market), self.resetting.first_strike(market.history.fixings))

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> StruckStrip:
        """The caplets, with each strike after the first set on the path."""
        plain = super().payoff(market, simulation, terms)
        strike = float(self.fixed_so_far(market)[-1])
        return replace(plain, strike=strike, reset=self.resetting.reset, spread=self.resetting.spread)

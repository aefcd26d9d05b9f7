"""Caps and floors: by Bachelier's formula on the caplet surface, or on the LMM's paths."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import ClassVar

import numpy as np
from scipy import sparse

from riskengine.arrays import Mask, Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.formulas.options import OptionValue, bachelier
from riskengine.market.caplet_surface import caplet_spans, caplet_times
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues
from riskengine.pricing.paths import MOMENT, PathPricer
from riskengine.pricing.pricer import Values
from riskengine.products.claims import Cap, ResettingCap, SimulatedCap
from riskengine.simulation.engine import BlockExecutor, Simulation
from riskengine.simulation.layout import Steps
from riskengine.simulation.struck_strip import StruckStrip


class CapPricer:
    simulates: ClassVar[bool] = False

    def __init__(self, claims: Sequence[Cap], day: date) -> None:
        coupons = StandardSwaps.join([claim.coupons for claim in claims])
        self.caps = coupons[coupons.payments > np.datetime64(day)]
        self.strikes = np.array([claim.strike for claim in claims])[self.caps.owners]
        self.sides = np.array([claim.side for claim in claims])[self.caps.owners]
        self.roots = np.sqrt(caplet_times(self.caps, day))
        self.open = np.flatnonzero(self.roots)  # the others need no volatility
        self.spans = caplet_spans(self.caps, day)[:, self.open]

    def value(self, market: Market, spread: BlockExecutor) -> Values:
        legs, option = self._valued(market)
        return Values(self.caps.total(legs.annuities * option.price))

    def slopes(self, market: Market, spread: BlockExecutor) -> MarketJacobian:
        legs, option = self._valued(market)
        count = len(self.caps)
        totals = sparse.csr_array((np.ones(count), (self.caps.owners, np.arange(count))), (self.caps.count, count))
        by_curve = totals @ legs.pull_back(option.delta, option.price - option.delta * legs.par_rates)
        if not len(self.open):
            return MarketJacobian.of_curve(by_curve, len(market.quotes.volatilities))
        vegas = (totals * (legs.annuities * option.vega * self.roots)).tocsc()[:, self.open]
        weights = market.caplets.surface.weights(self.spans, self.strikes[self.open])
        return market.caplet_jacobian.combined(sparse.csr_array(vegas @ weights)).plus(by_curve)

    def _valued(self, market: Market) -> tuple[SwapValues, OptionValue]:
        accrued = market.history.fixings.accrued(market.quotes.index, self.caps, market.day)
        legs = SwapValues(self.caps.apart(), market.curve, accrued)
        volatilities = np.zeros(len(self.caps))
        if len(self.open):
            volatilities[self.open] = market.caplets.surface.volatilities(self.spans, self.strikes[self.open])
        return legs, bachelier(legs.par_rates, self.strikes, volatilities * self.roots, self.sides)


class SimulatedCapPricer(PathPricer):
    """A compounded rate's forward moves on for a third of what is left of its period, which gives it its variance."""

    def __init__(self, claims: Sequence[SimulatedCap | ResettingCap], day: date) -> None:
        (self.claim,) = claims
        whole = self.claim.cap.coupons
        self.coupons = coupons = whole[self._is_open(whole, day)]
        starts, ends = caplet_spans(coupons, day)
        stops = np.maximum(caplet_times(coupons, day), MOMENT) if coupons.is_term else starts + (ends - starts) / 3
        steps = Steps.through(stops, len(whole))
        self.payments = years_from(day, coupons.payments)
        left = (ends - starts) / (ends - years_from(day, coupons.starts))
        super().__init__(np.append(starts, ends[-1]), coupons.accruals * left, steps, steps.rows)

    def _is_open(self, coupons: StandardSwaps, day: date) -> Mask:
        return caplet_times(coupons, day) > 0

    def fixed_so_far(self, market: Market) -> Vector:
        return market.history.fixings.accrued(market.quotes.index, self.coupons, market.day)

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        accrued = self.fixed_so_far(market)[: len(self.coupons)]
        whole = self.coupons.accruals
        sizes = whole * self.coupons.notionals * np.exp(curve.log_discount(self.payments)) / bonds[..., 1:]
        return accrued * self.accruals / whole, (accrued - 1) / whole, sizes

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> StruckStrip:
        cap = self.claim.cap
        bonds = 1 + np.arange(len(self.accruals))
        gearings, offsets, sizes = terms
        layout = simulation.dynamics, self.accruals[:, None], bonds
        return StruckStrip(*layout, gearings, offsets, sizes, cap.strike, cap.side, optional=True)


class ResettingCapPricer(SimulatedCapPricer):
    claim: ResettingCap

    def _is_open(self, coupons: StandardSwaps, day: date) -> Mask:
        """A rate that fixes today stays in the simulation, because the next strike follows it."""
        return (coupons.fixings if coupons.is_term else coupons.ends - 1) >= np.datetime64(day)

    def fixed_so_far(self, market: Market) -> Vector:
        return np.append(super().fixed_so_far(market), self.claim.first_strike(market.history.fixings))

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> StruckStrip:
        strike = float(self.fixed_so_far(market)[-1])
        plain = super().payoff(market, simulation, terms)
        return replace(plain, strike=strike, reset=self.claim.reset, spread=self.claim.spread)

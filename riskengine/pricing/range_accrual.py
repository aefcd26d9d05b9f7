"""The range leg of a range accrual, on the LMM's paths."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from riskengine.arrays import BASIS_POINT, Dates, Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.dates.day_counts import year_fractions
from riskengine.market.curve import Curve
from riskengine.pricing.caplet_matching import CapletMatchedPricer, CapletPortfolios, Match, Remainder
from riskengine.pricing.paths import MOMENT
from riskengine.products.claims import RangeLeg
from riskengine.simulation.adjoint import Gradient
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Steps
from riskengine.simulation.range_strip import RangeStrip

# Either side of an end of the range, between which caplets make a digital: at least the first, and from a year on the
# second. The caplets' volatility has kinks at the quoted strikes, which a narrow spread would take for point masses.
_SPREADS = 5 * BASIS_POINT, 50 * BASIS_POINT


def _forwards(curve: Curve, starts: Vector, ends: Vector, accruals: Vector) -> Vector:
    """The simple forward rates over periods with these years to their starts and ends."""
    return np.expm1(curve.log_projection(starts) - curve.log_projection(ends)) / accruals


class RangePricer(CapletMatchedPricer):
    """Values a range leg on paths. In a period under way, today's rate stands at the left end, on a stub of the grid.

    Drift interpolation moves an off-grid forward with its neighbours. Given the grid's fixings, that is the bridge,
    moved by how far today's curve puts each day's own forward off the line between theirs. It is worked out that way.

    The forwards are matched to the caplets at the money, and the smile at the range's ends is added by formula.
    """

    def __init__(self, claims: Sequence[RangeLeg], day: date) -> None:
        (self.leg,) = claims
        leg = self.leg
        today = np.datetime64(day)
        index = self.leg.index
        first = sum(days[-1] < today for days in leg.days)
        grid = leg.grid[first:]
        self.periods = leg.periods[first:]
        days = leg.days[first:]
        self.past = days[0][days[0] < today]
        stops = years_from(day, np.maximum(grid.fixings, today))
        edges = np.append(grid.starts, grid.ends[-1])
        edges[0] = min(index.term_starts(day).item(), (edges[1] - 1).item()) if len(self.past) else edges[0]
        self.weights = np.zeros((len(days), max(map(len, days))))
        ahead = np.full((len(days), max(map(len, days))), today)
        for row, each in enumerate(days):
            ahead[row, : len(each)] = np.maximum(each, today)
            self.weights[row, : len(each)] = (each >= today) / len(each)
        self.places = np.clip((years_from(day, ahead) - stops[:-1, None]) / np.diff(stops)[:, None], 0, 1)
        self.on_days = self._rate_periods(day, ahead)
        self.on_grid = self._rate_periods(day, np.maximum(grid.fixings, today))
        self.fixing_times = stops
        self.matched = stops > 0
        self.day_times = years_from(day, ahead)
        steps = Steps.through(np.maximum(stops, MOMENT), len(leg.grid))
        self.payments = years_from(day, self.periods.payments)
        super().__init__(
            claims,
            day,
            years_from(day, edges),
            year_fractions(index.day_count, edges[:-1], edges[1:]),
            steps,
            steps.rows,
        )

    def _rate_periods(self, day: date, fixings: Dates) -> tuple[Vector, Vector, Vector]:
        index = self.leg.index
        starts = index.term_starts(fixings)
        ends = index.term_ends(starts)
        return years_from(day, starts), years_from(day, ends), year_fractions(index.day_count, starts, ends)

    def match(self, market: Market, forwards: Vector, terms: tuple[Vector, ...]) -> Match:
        """The caplet at the money on each of the grid's rates."""
        rows = self.matched
        rates = (forwards + terms[1])[rows]
        caplets = np.stack(self.on_grid[:2])[:, rows], self.fixing_times[rows], rates
        return Match.of_caplets(market.caplets.surface, *caplets, forwards[rows] + market.lmm.model.shift, rates)

    def remainder(self, market: Market, curve: Curve) -> Remainder | None:
        """The options that make each later day's payoff, against an LMM that matches that day's caplet at the money.

        Given the day's rate, the coupon's own is expected to have made a share of its move. Above an end of the range
        the payoff is thus a digital and a caplet. A digital depends on the smile's slope, which no scale can match.
        """
        ends = np.array([self.leg.lower, self.leg.upper])
        sides = np.array([1.0, -1.0])[np.isfinite(ends)]
        ends = ends[np.isfinite(ends)]
        observed = (self.weights > 0) & (self.day_times > 0)
        if not len(ends) or not observed.any():
            return None
        rows = np.nonzero(observed)[0]
        periods = np.stack(self.on_days)[:, observed]
        times = self.day_times[observed]
        rates = _forwards(curve, *periods)
        gearings, spreads = self._coupon_terms(self.fixed_so_far(market))
        coupons = (spreads + gearings * _forwards(curve, *self.on_grid)[:-1])[rows]
        slopes = ((gearings * self.fixing_times[:-1])[rows] / times)[:, None]
        widths = np.clip(_SPREADS[1] * np.sqrt(times), *_SPREADS)[:, None]
        digitals = (coupons[:, None] + slopes * (ends - rates[:, None])) / (2 * widths)
        annuities = self.leg.sign * self.periods.accruals * np.exp(curve.log_discount(self.payments))
        sizes = np.outer(annuities[rows] * self.weights[observed], sides)
        amounts = np.hstack([sizes * (slopes / 2 + digitals), sizes * (slopes / 2 - digitals)])
        strikes = np.hstack([ends - widths, ends + widths])
        caplets = periods[:2], times, rates
        levels = rates + market.lmm.model.shift
        return Remainder(
            Match.lognormal(CapletPortfolios(*caplets, strikes, amounts), levels),
            Match.of_caplets(market.caplets.surface, *caplets, levels, rates),
        )

    def _coupon_terms(self, past: Vector) -> tuple[Vector, Vector]:
        """Each coupon's gearing and what is added to it. A rate that is among the `past` ones is in the second."""
        gearings = np.full(len(self.places), self.leg.gearing)
        levels = np.full(len(self.places), self.leg.spread)
        if len(past):
            gearings[0] = 0.0
            levels[0] += self.leg.gearing * past[0]
        return gearings, levels

    def fixed_so_far(self, market: Market) -> Vector:
        """The rates that the period under way has already observed."""
        return market.history.fixings.on(self.leg.index, self.past)

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The gearings and offsets of the grid's rates, the coupons' sizes, and each observed day's drift."""
        shift = market.lmm.model.shift
        rates = (bonds[..., :-1] / bonds[..., 1:] - 1) / self.accruals
        under_way = np.arange(len(self.accruals)) < min(len(self.past), 1)
        is_stub = np.append(self.periods.rate_ends != self.periods.ends, False)
        offsets = (under_way | is_stub) * (_forwards(curve, *self.on_grid) - rates)
        sizes = self.leg.sign * self.periods.accruals * np.exp(curve.log_discount(self.payments)) / bonds[..., 1:-1]
        drifts = np.zeros(self.places.shape)
        if self.leg.method == "drift":
            logs = np.log(rates + offsets + shift)[..., None]
            own = np.log(_forwards(curve, *self.on_days) + shift)
            drifts = own - logs[..., :-1, :] - self.places * np.diff(logs, axis=-2)
        sizes = np.concatenate([0 * sizes[..., :1], sizes], axis=-1)
        return np.ones(len(self.accruals)), offsets, sizes, drifts.reshape(*drifts.shape[:-2], -1)

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> RangeStrip:
        """The coupons, each for the share of its days that a path spends in the range."""
        gearings, offsets, sizes, drifts = terms
        leg = self.leg
        past = self.fixed_so_far(market)
        slopes, levels = self._coupon_terms(past)
        seen = np.zeros(len(self.places))
        if len(past):
            seen[0] = ((past >= leg.lower) & (past <= leg.upper)).sum() * self.weights[0].max()
        dynamics = simulation.dynamics
        # The drifts are in logarithms with the LMM's shift, and a smile model may have another.
        rescaled = (dynamics.forwards[1:, None] + market.lmm.model.shift) / (
            dynamics.forwards[1:, None] + dynamics.shift
        )
        return RangeStrip(
            dynamics, self.accruals[:, None], np.arange(len(self.accruals)), gearings, offsets, sizes, self.places,
            self.weights, seen, slopes, levels, leg.lower, leg.upper, leg.method != "interpolation",
            (dynamics.loadings[self._last_steps] ** 2).sum(axis=1), drifts.reshape(self.places.shape) * rescaled,
        )  # fmt: skip

    def folded(self, gradient: Gradient, dynamics: Dynamics) -> Gradient:
        """The gradient, with the derivatives to the bridges' variances turned into derivatives to the loadings."""
        by_loading = gradient.loadings.copy()
        count = len(self.places)
        by_loading[self._last_steps] += 2 * gradient.terms[-count:, None] * dynamics.loadings[self._last_steps]
        return replace(gradient, loadings=by_loading, terms=gradient.terms[:-count])

    @property
    def _last_steps(self) -> tuple[Dates, Dates]:
        """For each period, the step that spans it and the forward that fixes at its end."""
        return self.lifetimes[1:] - 1, np.arange(1, len(self.lifetimes))

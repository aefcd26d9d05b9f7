"""Term rates and swap rates that are paid when they fix."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.calibration import Market
from riskengine.dates.calendar import years_from
from riskengine.lmm.approximations import ForwardSwap
from riskengine.lmm.convexity import arrears_caplets, arrears_rates, cms_terms
from riskengine.market.curve import Curve
from riskengine.pricing.caplet_matching import CapletMatchedPricer, CapletPortfolios, Match, Remainder, reach
from riskengine.pricing.paths import MOMENT, LmmFormulaPricer
from riskengine.products.claims import Arrears
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Steps
from riskengine.simulation.struck_strip import StruckStrip

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_WIDTH = 10.0  # deviations at the money, over which the caplets on either side are summed


def _beyond(starts: Vector, widths: Vector) -> tuple[Matrix, Matrix]:
    """The points and weights `[row, point]` that integrate from `starts` up, over a function with a peak at zero.

    The function has no weight beyond `widths` of its peak, or of a start that lies past it.
    """
    middles = np.maximum(starts, 0)
    edges = np.column_stack([np.maximum(starts, -widths), middles, middles + widths])
    halves = np.diff(edges)[:, :, None] / 2
    points = edges[:, :-1, None] + halves * (1 + _NODES)
    return points.reshape(len(starts), -1), (halves * _WEIGHTS).reshape(len(starts), -1)


class ArrearsPricer(CapletMatchedPricer):
    """Values the coupons on paths of one grid. Today's small gap to each swap on its real dates is kept fixed."""

    def __init__(self, claims: Sequence[Arrears], day: date) -> None:
        (self.claim,) = claims
        claim = self.claim
        whole = len(self.claim.fixings)
        first = int((claim.fixings < np.datetime64(day)).sum())
        grid = claim.grid[first:]
        rates = claim.swaps[claim.swaps.owners >= first]
        self.periods = claim.cap.leg.periods[first:]
        shape = whole - first, -1
        self.fixed = rates.fixed_accruals.reshape(shape)
        self.payments = years_from(day, self.periods.payments)
        self.times = np.stack(
            [years_from(day, days).reshape(shape) for days in (rates.starts, rates.ends, rates.payments)]
        )
        steps = Steps.through(np.maximum(years_from(day, claim.fixings[first:]), MOMENT), whole)
        lifetimes = steps.rows[np.minimum(np.arange(len(grid)), len(steps.rows) - 1)]
        super().__init__(
            claims, day, years_from(day, np.append(grid.starts, grid.ends[-1])), grid.accruals, steps, lifetimes
        )
        self.fixing_times = years_from(day, claim.fixings[first:])
        on_term_rate = claim.index.is_term and self.fixed.shape[1] == 1
        self.matched = self.fixing_times > 0 if on_term_rate else np.zeros(len(grid), dtype=bool)

    def match(self, market: Market, forwards: Vector, terms: tuple[Vector, ...]) -> Match:
        """The options that replicate each coupon on a term rate, apart from its intrinsic value.

        Paid at its period's end, a caplet in arrears is `(1 + accrual rate) max(rate - strike, 0)`. That is
        `1 + accrual strike` plain caplets, and twice the accrual of those at every higher strike. A swap's coupon is
        such a caplet far in the money. A floorlet matches the plain one, and the lower strikes are its `remainder`.
        """
        surface = market.caplets.surface
        caplets, levels = self._caplets(market, forwards, terms)
        spans, times, rates = caplets
        strikes = np.full(len(rates), self.claim.cap.strike)
        if self._is_floor:
            return Match.of_caplets(surface, *caplets, levels, strikes)
        width = _WIDTH * surface.volatilities(spans, rates) * np.sqrt(times)
        gaps = np.minimum(strikes - rates, reach(surface, *caplets, strikes)) if self.claim.optional else -width
        distances, widths = _beyond(gaps, width)
        accruals = self.fixed[self.matched, 0]
        law = forwards[self.matched], self.accruals[self.matched]
        scales = law[1] / accruals
        growth = 1 + law[0] * law[1]
        shift = market.lmm.model.shift

        def in_model(deviations: Vector) -> Vector:
            whole = scales * arrears_caplets(*law, deviations**2, law[0] + gaps / scales, shift)
            return growth * (whole - np.maximum(-gaps, 0))

        amounts = np.column_stack([growth + accruals * gaps, 2 * accruals[:, None] * widths])
        return Match(CapletPortfolios(*caplets, rates[:, None] + np.column_stack([gaps, distances]), amounts), in_model)

    def remainder(self, market: Market, curve: Curve) -> Remainder | None:
        """The floorlets at every lower strike, of which a floorlet in arrears is short twice the accrual."""
        if not self._is_floor:
            return None
        forwards, terms = self._from_curve(market, curve)
        caplets, levels = self._caplets(market, forwards, terms)
        spans, times, rates = caplets
        width = _WIDTH * market.caplets.surface.volatilities(spans, rates) * np.sqrt(times)
        distances, widths = _beyond(rates - self.claim.cap.strike, width)
        paid = self.periods.notionals * self.periods.accruals * np.exp(curve.log_discount(self.payments))
        sizes = (-2 * self.fixed[:, 0] * paid / (1 + self.accruals * forwards))[self.matched]
        held = CapletPortfolios(*caplets, rates[:, None] - distances, sizes[:, None] * widths)
        return Remainder(Match.lognormal(held, levels), self.match(market, forwards, terms))

    @property
    def _is_floor(self) -> bool:
        return self.claim.optional and self.claim.cap.side < 0

    def _caplets(
        self, market: Market, forwards: Vector, terms: tuple[Vector, ...]
    ) -> tuple[tuple[Matrix, Vector, Vector], Vector]:
        """The spans, the years to the fixing and the forward rates of the matched caplets, then their shifted rates."""
        rows = self.matched
        scales = self.accruals / self.fixed[:, 0]
        caplets = self.times[:2, rows, 0], self.fixing_times[rows], (scales * forwards + terms[1])[rows]
        return caplets, (scales * (forwards + market.lmm.model.shift))[rows]

    def terms(self, market: Market, curve: Curve, bonds: Vector) -> tuple[Vector, ...]:
        """The gearing and the offset that turn each simulated rate into its swap's, and the coupons' sizes."""
        count, width = self.fixed.shape
        paid = np.exp(curve.log_discount(self.times[2]))
        growth = np.expm1(curve.log_projection(self.times[0]) - curve.log_projection(self.times[1]))
        ends = bonds[..., 1 + np.arange(count)[:, None] + np.arange(width)]
        on_grid = (bonds[..., :count] - ends[..., -1]) / (self.fixed * ends).sum(axis=-1)
        sizes = (
            self.periods.notionals
            * self.periods.accruals
            * np.exp(curve.log_discount(self.payments))
            / bonds[..., :count]
        )
        return np.ones(count), (growth * paid).sum(axis=-1) / (self.fixed * paid).sum(axis=-1) - on_grid, sizes

    def payoff(self, market: Market, simulation: Simulation, terms: tuple[Vector, ...]) -> StruckStrip:
        """The coupons, each paid when its rate fixes."""
        gearings, offsets, sizes = terms
        cap = self.claim.cap
        layout = simulation.dynamics, self.fixed, np.arange(len(self.fixed))
        return StruckStrip(*layout, gearings, offsets, sizes, cap.strike, cap.side, self.claim.optional)


class ArrearsFormulaPricer(ArrearsPricer, LmmFormulaPricer):
    """Values the same coupons by convexity adjustments, with the variances of the calibrated LMM."""

    def formula(self, dynamics: Dynamics, terms: tuple[Vector, ...]) -> tuple[float, Matrix]:
        """The value and its derivatives to the loadings: exact for a term rate, and approximate for a swap rate."""
        count, width = self.fixed.shape
        bonds = np.append(1.0, np.cumprod(1 / (1 + dynamics.accruals * dynamics.forwards)))
        sizes = self.claim.cap.side * terms[2] * bonds[:count]
        strikes = self.claim.cap.strike - terms[1]
        return (self._term_rates if width == 1 else self._swap_rates)(dynamics, sizes, strikes)

    def _term_rates(self, dynamics: Dynamics, sizes: Vector, strikes: Vector) -> tuple[float, Matrix]:
        scales = self.accruals / self.fixed[:, 0]
        law = dynamics.forwards, dynamics.accruals
        loadings = dynamics.loadings * (np.arange(len(dynamics.times))[:, None] < self.lifetimes)[:, :, None]

        def values(variances: Vector) -> Vector:
            swaplets = scales * arrears_rates(*law, variances, dynamics.shift) - strikes
            if not self.claim.optional:
                return sizes * swaplets
            caplets = scales * arrears_caplets(*law, variances, strikes / scales, dynamics.shift)
            return sizes * (caplets if self.claim.cap.side > 0 else swaplets - caplets)  # the sizes have the side

        variances = (loadings**2).sum(axis=(0, 2))
        by_variance = (values(variances * (1 + 1e-5)) - values(variances * (1 - 1e-5))) / (2e-5 * variances)
        return values(variances).sum(), 2 * by_variance[:, None] * loadings

    def _swap_rates(self, dynamics: Dynamics, sizes: Vector, strikes: Vector) -> tuple[float, Matrix]:
        value = 0.0
        by_loading = np.zeros(dynamics.loadings.shape)
        for i, fixed in enumerate(self.fixed):
            span = slice(self.lifetimes[i]), slice(i, i + len(fixed))
            swap = ForwardSwap(dynamics.forwards[span[1]], self.accruals[span[1]], dynamics.shift)
            loadings = dynamics.loadings[span]
            parts = cms_terms(swap, np.einsum("sif,sjf->ij", loadings, loadings))
            size = sizes[i] * swap.annuity / (fixed @ swap.bonds)
            value += size * (parts.sum() - dynamics.shift) - sizes[i] * strikes[i]
            by_covariance = size * np.tril(np.outer(parts, swap.growth_weights))
            by_loading[span] += (by_covariance + by_covariance.T) @ loadings
        return value, by_loading

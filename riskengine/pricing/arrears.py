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
from riskengine.pricing.paths import MOMENT, LmmFormulaPricer, PathPricer
from riskengine.products.claims import Arrears
from riskengine.simulation.engine import Simulation
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Steps
from riskengine.simulation.struck_strip import StruckStrip


class ArrearsPricer(PathPricer):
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


class ArrearsFormulaPricer(LmmFormulaPricer, ArrearsPricer):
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
            if self.claim.optional:
                return sizes * scales * arrears_caplets(*law, variances, strikes / scales, dynamics.shift)
            return sizes * (scales * arrears_rates(*law, variances, dynamics.shift) - strikes)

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

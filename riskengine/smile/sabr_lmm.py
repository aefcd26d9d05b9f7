"""Rebonato's SABR-LMM, and its version with mean reversion."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Matrix, Vector
from riskengine.formulas.lambda_sabr import effective_sabr
from riskengine.formulas.sabr import Expansion
from riskengine.lmm.model import LiborModel, Parameter
from riskengine.lmm.rank import factors_from_angles
from riskengine.lmm.shapes import Abcd
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.grid import overlaps
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout
from riskengine.simulation.stochastic_volatility import SabrDynamics

_PHI_KNOTS = np.array([0.0, 2, 5, 10, 20])
_LARGEST_PHI = 0.9


@dataclass(frozen=True, slots=True, eq=False)
class SabrLmm:
    """A `SmileModel` in which each shifted forward is SABR, with a stochastic volatility k of its own that starts at 1.

    Attributes:
        base: The LMM that has Rebonato's `g k(0)`, as volatilities of `ln(forward + shift)` at today's forwards.
        beta: The exponent of the shifted forward, from 0 to 1.
        vol_of_vols: Rebonato's h, the volatility of each k, as `[cell, forward]`.
        phis: The correlation of each forward with its own k.
        level_factors: Loadings `[forward, factor]` with unit rows, on factors of their own, of the rest of each k.
        kappa: The rate a year at which k reverts. Zero gives Rebonato's model.
        theta: The value that k reverts to.
    """

    base: LiborModel
    beta: float
    vol_of_vols: Matrix
    phis: Vector
    level_factors: Matrix
    kappa: float = 0.0
    theta: float = 1.0

    def sabr_parameters(self, swaptions: Swaptions) -> tuple[Vector, Vector, Vector]:
        """Return the SABR alpha, rho and nu of each swap rate, with its weights frozen.

        With mean reversion they are the `effective_sabr` parameters at each expiry.
        """
        count = int(np.flatnonzero(np.abs(swaptions.exposures).max(axis=0) > 1e-12)[-1]) + 1
        times = swaptions.expiries
        expiries, which = np.unique(times, return_inverse=True)
        durations = overlaps(np.zeros(len(expiries)), expiries, self.base.times)
        durations = durations[:, : durations.any(axis=0).sum()]
        cells = slice(durations.shape[1]), slice(count)
        g = self.base.volatilities[cells]
        h = self.vol_of_vols[cells]
        exposures = swaptions.exposures[:, :count]
        phis = self.phis[:count]
        factors = self.base.factors[:count]
        rho = factors @ factors.T
        free = np.sqrt(1 - phis**2)[:, None] * self.level_factors[:count]
        covariances = g[:, :, None] * g[:, None]
        h_squares = h[:, :, None] * h[:, None]
        passed = h_squares * durations[-1, :, None, None]
        j = np.tensordot(durations, covariances * (passed.cumsum(axis=0) - passed), 1)
        j += np.tensordot(durations**2 / 2, covariances * h_squares, 1)
        j *= rho * (np.outer(phis, phis) * rho + free @ free.T)
        forms = np.stack([np.tensordot(durations, covariances, 1) * rho, j, j * phis[:, None] * rho], axis=1)
        variance, total, skew = ((forms[which] @ exposures[:, None, :, None])[..., 0] @ exposures[:, :, None])[..., 0].T
        alpha = np.sqrt(variance / times) * swaptions.shifted_rates ** (1 - self.beta)
        plain = alpha, skew / np.where(total > 0, total, 1.0), np.sqrt(2 * total / (variance * times))
        return effective_sabr(times, *plain, self.kappa, self.theta * alpha) if self.kappa else plain

    def volatilities(self, swaptions: Swaptions, offsets: Matrix) -> Matrix:
        """Return Hagan's normal volatilities `[swaption, strike]`, unchecked, at `offsets` above the money."""
        alpha, rho, nu = np.array(self.sabr_parameters(swaptions))[..., None]
        rates = swaptions.shifted_rates[:, None]
        expansion = Expansion.normal(rates, rates + offsets, swaptions.expiries[:, None], self.beta)
        return expansion.evaluate(alpha, rho * nu, nu * nu)[0]

    def dynamics(self, layout: Layout, substeps: int) -> SabrDynamics:
        """Return the model's dynamics on a layout's periods, with each step cut into `substeps` parts."""
        plain = layout.dynamics(self.base)
        parts = layout.steps.divided(substeps)
        shares = layout.shares(self.base)
        durations = overlaps(np.append(0.0, parts.times[:-1]), parts.times, self.base.times)
        factors = shares @ self.level_factors
        return SabrDynamics(
            *plain.fields,
            part_times=parts.times,
            part_slots=parts.slots,
            part_loadings=layout.loadings(self.base, parts.times),
            beta=self.beta,
            vol_of_vols=np.sqrt(durations @ (self.vol_of_vols @ shares.T) ** 2),
            phis=shares @ self.phis,
            level_factors=factors / np.linalg.norm(factors, axis=1, keepdims=True),
            kappa=self.kappa,
            theta=self.theta,
        )

    def scenarios(self, layout: Layout, substeps: int) -> list[tuple[float, Dynamics]]:
        """Return the model's `dynamics` as its only scenario, with a probability of one."""
        return [(1.0, self.dynamics(layout, substeps))]


class SabrFamily:
    """The `SmileFamily` of SABR-LMMs with a given `beta`, whose volatilities revert to their mean if `reverting`.

    The first unknowns give the volatility of volatility: an `Abcd` shape, or with reversion a constant nu and kappa.
    Those of phi at some fixing times follow, and last that of a `spread`. The volatilities' own two factors have the
    angles `spread ln(1 + years to the fixing)`.
    """

    pull = 0.2
    single_periods = False

    def __init__(self, beta: float, reverting: bool) -> None:
        self.beta = beta
        self.reverting = reverting
        own = np.log([0.6, 0.3]) if reverting else np.log([0.5, 0.7, 0.25, 0.7])
        self.usual = np.concatenate([own, np.zeros(len(_PHI_KNOTS)), [np.log(0.2)]])
        self._split = len(own)

    def model(self, base: LiborModel, unknowns: Vector) -> SabrLmm:
        """Return the SABR-LMM over the LMM `base` that the unknowns give."""
        years = np.arange(len(base.forwards))
        own = self._vol_of_vol_parameters(unknowns)
        phis = np.interp(years, _PHI_KNOTS, _LARGEST_PHI * np.tanh(unknowns[self._split : -1]))
        factors = factors_from_angles(np.exp(unknowns[-1]) * np.log1p(years))
        if self.reverting:
            return SabrLmm(base, self.beta, np.full(base.volatilities.shape, own["nu"]), phis, factors, own["kappa"])
        time_to_fixing = np.maximum(years - (base.times[:-1, None] + base.times[1:, None]) / 2, 0)
        return SabrLmm(base, self.beta, Abcd().values(unknowns, time_to_fixing, time_to_fixing), phis, factors)

    def parameters(self, name: str, base: LiborModel, unknowns: Vector) -> list[Parameter]:
        """List the volatility of volatility's parameters, beta, the shift, the spread and each forward's phi."""
        numbers = self._vol_of_vol_parameters(unknowns) | {
            "beta": self.beta,
            "shift": base.shift,
            "spread": np.exp(unknowns[-1]),
        }
        phis = Parameter(name, "phi", self.model(base, unknowns).phis, base.periods)
        return [*(Parameter(name, *pair) for pair in numbers.items()), phis]

    def _vol_of_vol_parameters(self, unknowns: Vector) -> dict[str, float]:
        """Return nu and kappa, or the abcd parameters of h, by their stored names."""
        if self.reverting:
            return {"nu": np.exp(unknowns[0]), "kappa": np.exp(unknowns[1])}
        return {f"h_{name}": value for name, value in Abcd().natural(unknowns).items()}

"""Mixtures of shifted lognormal LMMs. One component with a fitted shift is the shifted LMM."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax

from riskengine.arrays import Matrix, Vector
from riskengine.errors import EngineError
from riskengine.formulas.mixture import mixture_price
from riskengine.formulas.options import implied_normal_volatility
from riskengine.lmm.correlation import require_above_shift
from riskengine.lmm.model import LiborModel, Parameter
from riskengine.lmm.swaptions import Swaptions
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout
from riskengine.simulation.local_volatility import MixtureDynamics

_LARGEST_SHIFT = 0.5  # at which the model is as good as normal
_LEAST_ROOM = 0.01  # between the lowest forward and minus the shift
_FADING = 3.0  # years to the fixing over which a scale passes from its near to its far value
_FINER = 8  # times as many substeps, since local volatility converges more slowly than stochastic volatility


@dataclass(frozen=True, slots=True, eq=False)
class Mixture:
    """A `SmileModel` that is one of several shifted lognormal LMMs, drawn once at the start.

    Attributes:
        base: The LMM whose forwards' normal volatilities the components scale.
        weights: Each component's probability.
        shifts: Each component's shift, as a decimal.
        scales: The ratios `[forward, component]` of a component's normal volatilities to those of `base`.
        local: Whether no component is drawn, and a local volatility gives each forward the same law instead.
    """

    base: LiborModel
    weights: Vector
    shifts: Vector
    scales: Matrix
    local: bool = False

    def volatilities(self, swaptions: Swaptions, offsets: Matrix) -> Matrix:
        """Return normal volatilities `[swaption, strike]` at strikes that lie `offsets` above the money.

        Under a local volatility, the formula holds exactly for a single period only.
        """
        rates = swaptions.shifted_rates[:, None] - self.base.shift
        times = swaptions.expiries[:, None]
        scaled = (replace(swaptions, exposures=swaptions.exposures * scale) for scale in self.scales.T)
        deviations = np.sqrt([each.variances(self.base) for each in scaled]).T
        deviations *= swaptions.shifted_rates[:, None] / (rates + self.shifts)
        sides = np.where(offsets >= 0, 1.0, -1.0)
        prices = mixture_price(rates, rates + offsets, self.weights, self.shifts, deviations[:, None], sides)
        return implied_normal_volatility(np.maximum(prices, 0), 0.0, offsets, times, sides)

    def scenarios(self, layout: Layout, substeps: int) -> list[tuple[float, Dynamics]]:
        """Return each component's probability and dynamics on a layout, or the one dynamics of a local volatility.

        Only the local volatility uses `substeps`, and it cuts each of them finer still.
        """
        if not self.local:
            components = zip(self.weights.tolist(), self.shifts.tolist(), self.scales.T, strict=True)
            return [(weight, layout.dynamics(self._component(shift, scales))) for weight, shift, scales in components]
        model = self._component(float(self.shifts[0]), np.ones(1))
        parts = layout.steps.divided(_FINER * substeps)
        dynamics = MixtureDynamics(
            *layout.dynamics(model).fields,
            part_times=parts.times,
            part_slots=parts.slots,
            part_loadings=layout.loadings(model, parts.times),
            weights=self.weights,
            scales=layout.shares(model) @ self.scales,
        )
        return [(1.0, dynamics)]

    def _component(self, shift: float, scales: Vector) -> LiborModel:
        """Return the LMM with this shift whose forwards have `scales` times the normal volatilities of `base`."""
        base = self.base
        require_above_shift(base.forwards, shift)
        ratios = scales * (base.forwards + base.shift) / (base.forwards + shift)
        return replace(base, shift=shift, volatilities=base.volatilities * ratios)


class MixtureFamily:
    """The `SmileFamily` of mixtures.

    Its unknowns begin with the logits of the shifts. The logarithms of three ratios of each later component to the
    first follow: the weights, the scales of forwards that fix now, and the scales of distant forwards.

    Args:
        components: The number of components.
        shifts: Whether to fit no shift ("none"), a "common" one, or one for "each" component.
        local: Whether the models have a local volatility, as in `Mixture`.
        lowest: The lowest rate that the model has to reach, as a decimal.
        single_periods: Whether only the smiles of the shortest tenor are fitted.

    Raises:
        EngineError: If there is no shift and `lowest` is not positive.
    """

    def __init__(self, components: int, shifts: str, local: bool, lowest: float, single_periods: bool = True) -> None:
        self.components = components
        self.local = local
        self.least = max(_LEAST_ROOM - lowest, 0.0)
        self._split = {"none": 0, "common": 1, "each": components}[shifts]
        later = np.arange(1.0, components)
        self.usual = np.concatenate([np.full(self._split, -1.5), -later, 0.7 * later, 0.7 * later])
        self.single_periods = single_periods
        # Without the pull, few smiles and rough quotes would give components of next to no weight or volatility.
        self.pull = np.where(np.arange(len(self.usual)) < self._split, 0.2, 0.7)
        if not self._split and lowest <= 0:
            raise EngineError(
                f'a mixture with no shift cannot reach a rate of {lowest:.2%}. Set smile.shifts = "common".'
            )

    def model(self, base: LiborModel, unknowns: Vector) -> Mixture:
        """Return the mixture over `base` that the unknowns give. Each forward's scales have a weighted mean of one."""
        shifts = self.least + (_LARGEST_SHIFT - self.least) * expit(unknowns[: self._split]) if self._split else 0.0
        logits, near, far = np.pad(unknowns[self._split :].reshape(3, -1), ((0, 0), (1, 0)))
        weights = softmax(logits)
        scales = np.exp(far + np.outer(np.exp(-np.arange(len(base.forwards)) / _FADING), near - far))
        return Mixture(
            base, weights, shifts + np.zeros(self.components), scales / (scales @ weights)[:, None], self.local
        )

    def parameters(self, name: str, base: LiborModel, unknowns: Vector) -> list[Parameter]:
        """List each component's weight, shift and scales under the model `name`, or only the shift if there is one."""
        model = self.model(base, unknowns)
        if self.components == 1:
            return [Parameter(name, "shift", model.shifts)]
        return [
            parameter
            for n in range(self.components)
            for parameter in (
                Parameter(name, f"weight_{n + 1}", model.weights[n]),
                Parameter(name, f"shift_{n + 1}", model.shifts[n]),
                Parameter(name, f"scale_{n + 1}", model.scales[:, n], base.periods),
            )
        ]

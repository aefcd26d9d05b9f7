"""The calibration of a smile model: its own parameters to the smiles' shapes, then the LMM under it to the money."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from riskengine.arrays import BASIS_POINT, Ints, Matrix, Numbers, Vector
from riskengine.errors import EngineError
from riskengine.lmm.calibration import LmmCalibration, calibrate_lmm
from riskengine.lmm.levels import AtmVolatilities
from riskengine.lmm.model import LiborModel, Parameter
from riskengine.lmm.sources import Frame, QuotedTargets
from riskengine.lmm.swaptions import Swaptions
from riskengine.market.caplets import Caplets
from riskengine.market.cube import Cube
from riskengine.settings import SmileSettings, SwaptionFormula
from riskengine.smile.formula_bias import FormulaBias, measure_bias
from riskengine.smile.mixture import MixtureFamily
from riskengine.smile.model import SmileFamily, SmileModel
from riskengine.smile.residuals import closer_to
from riskengine.smile.sabr_lmm import SabrFamily
from riskengine.smile.samples import SmileSample, sample_smiles

# Each smile model's family, as a function of the settings and of the lowest forward or swap rate.
FAMILIES: dict[str, Callable[[SmileSettings, float], SmileFamily]] = {
    "shifted_lmm": lambda settings, lowest: MixtureFamily(1, "common", False, lowest, single_periods=False),
    "mixture": lambda s, lowest: MixtureFamily(s.components, s.shifts, s.dynamics == "local_volatility", lowest),
    "sabr_lmm": lambda settings, lowest: SabrFamily(settings.beta, reverting=False),
    "lambda_sabr_lmm": lambda settings, lowest: SabrFamily(settings.beta, reverting=True),
}
# The LMM is refitted a fixed number of times, so that the result moves smoothly with the quotes. The first round
# follows the formula. Each later one follows a simulation, with this share of the paths.
_EFFORTS = (0.125, 0.25, 1.0)


@dataclass(frozen=True, slots=True, eq=False)
class SmileCalibration:
    """A calibrated smile model.

    Attributes:
        name: The model's key in `FAMILIES`.
        family: The map from unknowns to models.
        unknowns: The fitted unknowns of the family.
        model: The calibrated model.
        nodes: The nodes of the cube whose smiles were fitted. Empty if the caplets' smiles were.
        formula: The weights with which swaptions are valued, as in `lmm.swaption_formula`.
        bias: The ratios of the model's simulated prices at the money to those of its formula.
    """

    name: str
    family: SmileFamily
    unknowns: Vector
    model: SmileModel
    nodes: Ints
    formula: SwaptionFormula
    bias: FormulaBias

    def volatilities(self, swaptions: Swaptions, offsets: Matrix) -> Matrix:
        """Return the model's `volatilities` by formula, with each smile scaled to its simulated level at the money."""
        return self.model.volatilities(swaptions, offsets) * self.bias.at(swaptions)[:, None]

    def parameters(self) -> list[Parameter]:
        """List the numbers that the `parameters` table stores: the base LMM's volatilities, then the family's own."""
        base = self.model.base
        return [base.volatility_parameter(self.name), *self.family.parameters(self.name, base, self.unknowns)]

    def quoted_swaptions(self, cube: Cube) -> tuple[Ints, Vector]:
        """Return the rows of the swaption quotes whose strikes the model reaches, and its normal volatilities there."""
        base = self.model.base
        grid = cube.grid
        forwards = cube.quoted.forwards
        strikes = grid.strikes(forwards)
        swaptions = Swaptions.by_formula(cube.swap_values, grid.times, base.forwards, base.shift, self.formula)
        reached = np.append((strikes + base.shift > 0) & (cube.quoted.volatilities > 0), False)
        places = np.column_stack([grid.atm_quotes, grid.wing_quotes])
        fitted = np.zeros(len(strikes))
        kept = reached[places]
        fitted[places[kept]] = self.volatilities(swaptions, (strikes[places] - forwards[:, None]) * kept)[kept]
        return np.flatnonzero(fitted > 0), fitted[fitted > 0]

    def quoted_caps(self, caplets: Caplets, frame: Frame) -> tuple[Ints, Vector, Vector]:
        """Compare the model with the cap quotes whose strikes it reaches. `frame` is that of the date's LMM.

        Returns:
            The quotes' rows among the cap quotes, their flat normal volatilities as quoted, and those by the model.
        """
        layout = caplets.layout
        every = caplets.layout.on(caplets.curve)
        periods = frame.swaptions(layout.coupons.apart(), layout.times, caplets.curve)
        chosen = caplets.priced & (every.strikes + frame.shift > 0)
        caps = every[chosen]
        each = periods[layout.rows[chosen[layout.owners]]]
        offsets = caps.strikes[caps.owners] + frame.shift - each.shifted_rates
        prices = caps.flat(caplets.quotes.values[chosen], layout.shifts[chosen])[0]
        fitted = caps.implied(caps.normal(np.maximum(self.volatilities(each, offsets[:, None])[:, 0], 0))[0])
        known = np.isfinite(fitted + (quoted := caps.implied(prices)))
        return np.flatnonzero(chosen)[known], quoted[known], fitted[known]


def calibrate_smile(
    name: str,
    lmm: LmmCalibration,
    smiles: AtmVolatilities,
    settings: SmileSettings,
    start: SmileCalibration | None = None,
) -> SmileCalibration:
    """Fit a smile model's own parameters, then calibrate the LMM under it again so that its paths match the money.

    Args:
        name: The model's key in `FAMILIES`.
        lmm: The date's plain LMM, whose method and estimates are used again.
        smiles: The date's cube and caplets to take the smiles from, including any that `lmm` leaves out.
        settings: The settings of the smile models.
        start: A calibration of nearby quotes, whose unknowns the search begins from.

    Raises:
        EngineError: If there are no smiles, if the fit does not converge or gives no positive volatility, or if the
            LMM's method fails under the smile model.
    """
    frame = lmm.frame
    method = lmm.method
    swaptions, targets = QuotedTargets(frame, np.arange(len(frame.atm.values))).on(frame.atm.curve)
    family = FAMILIES[name](settings, min(lmm.model.forwards.min(), swaptions.shifted_rates.min() - frame.shift))
    sample = sample_smiles(Frame(smiles, frame.count, frame.shift, frame.formula), family.single_periods)
    unknowns = start.unknowns if start else family.usual
    unknowns = _fit_shapes(name, family, lmm.model, unknowns, sample) if len(unknowns) else unknowns

    def refitted(near: LmmCalibration, ratios: Numbers) -> LmmCalibration:
        """Return the LMM under which the model matches the money, if its prices are `ratios` times its formula's."""
        aims = targets / (ratios * _smile_effects(name, family.model(near.model, unknowns), swaptions))
        return calibrate_lmm(replace(frame.atm, values=aims), near.estimates, near)

    lmm = refitted(lmm, 1.0)
    for effort in _EFFORTS:
        bias = measure_bias(family.model(lmm.model, unknowns), swaptions, frame.formula, settings.substeps, effort)
        lmm = refitted(lmm, bias.at(swaptions))
    if lmm.method != method:
        raise EngineError(f"the {method} calibration fails under {name}. Choose another lmm.calibration.")
    model = family.model(lmm.model, unknowns)
    # The other methods promise a form of volatility, and a fit to caplets as well is a compromise by choice.
    if method == "surface" and not frame.atm.caplets:
        aims = targets / (bias.at(swaptions) * _smile_effects(name, model, swaptions))
        model = family.model(closer_to(lmm.model, swaptions, aims), unknowns)
    return SmileCalibration(name, family, unknowns, model, sample.nodes, frame.formula, bias)


def _smile_effects(name: str, model: SmileModel, swaptions: Swaptions) -> Vector:
    """Return the ratios of a smile model's volatilities at the money to those of the LMM under it, by formula."""
    own = model.volatilities(swaptions, np.zeros((len(swaptions.expiries), 1)))[:, 0]
    if not (own > 0).all():
        raise EngineError(f"{name} gives no volatility for the longest expiries. Check their smile quotes.")
    return own / swaptions.normal_volatilities(swaptions.variances(model.base))[0]


def _fit_shapes(name: str, family: SmileFamily, base: LiborModel, unknowns: Vector, sample: SmileSample) -> Vector:
    """Fit the family's unknowns to the smiles, each scaled to its market volatility at the money."""
    scale = 1 / (BASIS_POINT * np.sqrt(sample.offsets[:, 1:].size))

    def errors(values: Vector) -> Vector:
        try:
            fitted = family.model(base, values).volatilities(sample.swaptions, sample.offsets)
        except EngineError:
            fitted = np.full(sample.offsets.shape, np.nan)
        misses = (fitted / fitted[:, :1] * sample.volatilities[:, :1] - sample.volatilities)[:, 1:]
        return np.append(np.nan_to_num(scale * misses, nan=1e6), family.pull * (values - family.usual)).clip(-1e6, 1e6)

    with np.errstate(all="ignore"):  # a trial may overflow, and is then rejected
        found = least_squares(errors, unknowns, method="lm", x_scale=1.0, ftol=1e-9, xtol=1e-7, max_nfev=500)
    if not found.success or np.abs(found.fun).max() >= 1e6:
        raise EngineError(f"the fit of {name} does not converge. Check the smile quotes, or choose another model.")
    return found.x

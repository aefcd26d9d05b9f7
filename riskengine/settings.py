"""Model settings. Each class is the project file's section of the same name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError

MAX_PATHS = 2**28
MAX_SHAPLEY_GROUPS = 12
STANDARD_GROUPS = ("rates", "atm_vol", "smile", "fixings", "correlation", "calibration")

Measure = Literal["delta", "vega", "gamma", "vanna", "volga", "theta"]
SwaptionFormula = Literal["refined_weights", "constant_weights"]
CorrelationForm = Literal["exponential", "rebonato_1999", "rebonato_2005", "sc2", "sc3", "sc_linear"]
Check = Literal[
    "term_structure", "terminal_correlation", "infra_correlation", "stability", "shifted_quotes", "leave_one_out",
    "simulation", "swap_market_model", "density", "sabr_simulation", "lambda_sabr", "smile_simulation",
]  # fmt: skip
SmileModelName = Literal["shifted_lmm", "mixture", "sabr_lmm", "lambda_sabr_lmm"]
SMILE_MODELS = get_args(SmileModelName)
Method = Literal["waterfall", "bump_reset", "shapley", "taylor"]


@contextmanager
def as_value_error() -> Iterator[None]:
    """Within a validator, so that pydantic adds the setting's place."""
    try:
        yield
    except EngineError as error:
        raise ValueError(str(error).rstrip(".")) from None


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class CurveSettings(Section):
    interpolation: Literal["log_linear", "log_cubic"] = "log_linear"

    @property
    def smooth(self) -> bool:
        return self.interpolation == "log_cubic"


class ScreenSettings(Section):
    drop_flagged_atm: bool = False


class SabrSettings(Section):
    beta: float = Field(default=0.0, ge=0, le=1)
    shift: float = Field(default=0.03, ge=0, le=0.25)


class LmmSettings(Section):
    calibration: Literal["surface", "cascade", "caplets", "joint", "illiquid"] = "surface"
    fallback: bool = True
    factors: int = Field(default=3, ge=1, le=20)
    shift: float = Field(default=0.03, ge=0, le=0.25)
    correlation: Literal["historical", "angles"] | CorrelationForm | None = None
    correlation_fit: Literal["absolute", "relative", "pivots"] = "absolute"
    correlation_window: int = Field(default=250, ge=0, le=2500)
    reduction: Literal["zeroing", "iterated", "angles"] = "zeroing"
    fit_caplets: bool = False
    infra_correlation: float = Field(default=1.0, gt=0, le=1)
    volatility: Literal["constant", "homogeneous", "separable", "abcd", "abcd_time"] = "abcd"
    cascade: Literal["endogenous", "rectangular", "triangular"] = "endogenous"
    horizon: int = Field(default=30, ge=4, le=100)
    quote_weight: float = Field(default=10.0, gt=0, le=1e6)
    after_smoothing: Literal["surface", "cascade"] = "surface"
    swaption_formula: SwaptionFormula = "refined_weights"

    @property
    def correlation_form(self) -> str:
        return self.correlation or ("exponential" if self.calibration == "joint" else "historical")

    @model_validator(mode="after")
    def _go_together(self) -> Self:
        if self.calibration == "joint" and self.volatility in ("constant", "homogeneous"):
            raise ValueError("The joint calibration fits a shape. Set volatility to abcd, abcd_time or separable")
        if self.correlation == "angles" and self.calibration != "joint":
            raise ValueError(
                'Only calibration = "joint" fits angles. To reduce a rank by them, set reduction = "angles"'
            )
        return self


class SmileSettings(Section):
    models: tuple[SmileModelName, ...] = ()
    beta: float = Field(default=0.5, ge=0, le=1)
    components: int = Field(default=2, ge=1, le=4)
    shifts: Literal["none", "common", "each"] = "common"
    dynamics: Literal["uncertain", "local_volatility"] = "uncertain"
    substeps: int = Field(default=4, ge=1, le=64)

    @model_validator(mode="after")
    def _go_together(self) -> Self:
        if self.dynamics == "local_volatility" and self.shifts == "each":
            raise ValueError('A local volatility has one shift. Set shifts = "common", or dynamics = "uncertain"')
        return self


class DiagnosticSettings(Section):
    checks: tuple[Check, ...] = ("term_structure", "terminal_correlation", "infra_correlation", "stability", "density")


class SimulationSettings(Section):
    paths: int = Field(default=8192, ge=1, le=MAX_PATHS)
    training_paths: int = Field(default=4096, ge=256, le=2**20)
    upper_bound_paths: int = Field(default=0, ge=0, le=2**16)
    nested_paths: int = Field(default=1024, ge=1, le=2**16)
    seed: int = Field(default=1, ge=0)
    numbers: Literal["sobol", "pseudo", "antithetic"] = "sobol"
    scheme: Literal["predictor_corrector", "log_euler"] = "predictor_corrector"
    measure: Literal["spot", "terminal"] = "spot"


class SensitivitySettings(Section):
    measures: tuple[Measure, ...] = get_args(Measure)


class Selection(Section):
    """Some quotes. Every condition given must hold."""

    quotes: tuple[str, ...] = ("*",)
    expiries: tuple[str, str] | None = None
    tenors: tuple[str, str] | None = None

    @field_validator("expiries", "tenors")
    @classmethod
    def _are_tenors(cls, ends: tuple[str, str] | None) -> tuple[str, str] | None:
        with as_value_error():
            if ends and Tenor.parse(ends[0]).years >= Tenor.parse(ends[1]).years:
                raise ValueError("Give the shorter one first")
        return ends


class Group(Selection):
    """Quotes of one standard group that the P&L treats apart."""

    of: Literal["rates", "atm_vol", "smile"]
    name: str | None = Field(default=None, min_length=1)


class AttributionSettings(Section):
    methods: tuple[Method, ...] = get_args(Method)
    base: Literal["forwards", "unchanged"] = "forwards"
    cross_terms: bool = False
    groups: tuple[Group, ...] = ()
    order: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _is_workable(self) -> Self:
        names = [*(group.name for group in self.groups if group.name), *STANDARD_GROUPS]
        for name in names:
            if names.count(name) > 1 or name in ("time", "new_trades", "unexplained"):
                raise ValueError(f"The name {name!r} is taken. Give the group another")
        for name in self.order:
            if name not in names or self.order.count(name) > 1:
                raise ValueError(f"Its order cannot hold {name!r} there. List each of {', '.join(names)} once at most")
        if len(set(self.methods)) < len(self.methods):
            raise ValueError("List each method once")
        too_many = len(names) > MAX_SHAPLEY_GROUPS or not all(group.name for group in self.groups)
        if too_many and "shapley" in self.methods:
            raise ValueError(
                f"Shapley values every subset of the groups, so it takes {MAX_SHAPLEY_GROUPS} named ones at most, the "
                "standard six included. Leave shapley out of methods, or merge groups"
            )
        return self


class VarSettings(Section):
    window: int = Field(default=250, ge=1, le=5000)
    confidence: tuple[Annotated[float, Field(ge=0.5, lt=1)], ...] = Field(default=(0.99, 0.975), min_length=1)
    simulated: Literal["sensitivities", "full"] = "sensitivities"
    test_days: int = Field(default=250, ge=10, le=5000)

    @field_validator("confidence", mode="before")
    @classmethod
    def _one_or_more(cls, value: object) -> object:
        return value if isinstance(value, list | tuple) else (value,)


class Move(Selection):
    of: Literal["rates", "volatilities", "atm_vol", "smile"]
    bp: float = Field(default=0.0, ge=-5000, le=5000)
    factor: float = Field(default=1.0, gt=0, le=10)

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not {"bp", "factor"} & self.model_fields_set or (self.of == "rates" and self.factor != 1):
            raise ValueError("Give bp to add, or for volatilities also a factor to multiply by")
        return self


class Stress(Section):
    name: str = Field(min_length=1)
    moves: tuple[Move, ...] = Field(min_length=1)


class Settings(Section):
    """Everything besides quotes and trades that a result depends on."""

    curve: CurveSettings = CurveSettings()
    screen: ScreenSettings = ScreenSettings()
    sabr: SabrSettings = SabrSettings()
    lmm: LmmSettings = LmmSettings()
    smile: SmileSettings = SmileSettings()
    simulation: SimulationSettings = SimulationSettings()
    sensitivities: SensitivitySettings = SensitivitySettings()
    attribution: AttributionSettings = AttributionSettings()
    diagnostics: DiagnosticSettings = DiagnosticSettings()
    var: VarSettings | None = None
    stress: tuple[Stress, ...] = ()

    @field_validator("stress")
    @classmethod
    def _are_named_apart(cls, entries: tuple[Stress, ...]) -> tuple[Stress, ...]:
        if len({entry.name for entry in entries}) < len(entries):
            raise ValueError("Two entries have the same name. Give each its own")
        return entries

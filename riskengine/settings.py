"""The settings of the models and risk measures. Each class is a section or an entry of the project file.

docs/project-file.md gives the meaning and the default of every key.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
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
    """Turn an `EngineError` within a validator into a `ValueError`, to which pydantic adds the setting's place."""
    try:
        yield
    except EngineError as error:
        raise ValueError(str(error).rstrip(".")) from None


class Section(BaseModel):
    """The base of every section of the project file. It is immutable, and refuses unknown keys, infinity and NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ConvexityModel(Section):
    """A `[[curve.convexity]]` entry: the Hull-White model that gives the convexity adjustments of futures.

    Attributes:
        index: The name of the index that it is for. None is every index with no entry of its own.
        volatility: The short rate's yearly normal volatility, as a decimal: 0.0105 for 105 bp.
        mean_reversion: Its yearly speed of mean reversion, as a decimal.
    """

    index: str | None = None
    volatility: float = Field(ge=0)
    mean_reversion: float = Field(default=0.0, ge=0, lt=1)

    @field_validator("index")
    @classmethod
    def _in_capitals(cls, name: str | None) -> str | None:
        return name and name.strip().upper()

    @field_validator("volatility")
    @classmethod
    def _is_a_decimal(cls, volatility: float) -> float:
        if volatility > 0.05:
            raise ValueError(f"{volatility:g} is over 500 bp. Give a normal volatility as a decimal: 0.0105 for 105 bp")
        return volatility


class CurveSettings(Section):
    """The `[curve]` section: how log discount factors are interpolated, and the convexity of futures."""

    interpolation: Literal["log_linear", "log_cubic"] = "log_linear"
    convexity: tuple[ConvexityModel, ...] = ()

    @field_validator("convexity")
    @classmethod
    def _one_an_index(cls, entries: tuple[ConvexityModel, ...]) -> tuple[ConvexityModel, ...]:
        if len({entry.index for entry in entries}) < len(entries):
            raise ValueError("Two entries are for the same index. Remove one")
        return entries

    @property
    def smooth(self) -> bool:
        """Whether the interpolation is a cubic spline rather than linear."""
        return self.interpolation == "log_cubic"


class Acceptance(Section):
    """A `[[screen.accept]]` entry: quotes that are used as given and with no warning, even if screening flags them.

    Attributes:
        quotes: Shell-style patterns, of which a quote's id must match one.
        dates: The dates on which the quotes were given. None is every date.
    """

    quotes: tuple[str, ...] = Field(min_length=1)
    dates: tuple[date, ...] | None = Field(default=None, min_length=1)


class ScreenSettings(Section):
    """The `[screen]` section: what becomes of the volatility quotes that screening flags.

    Attributes:
        drop_flagged_atm: What the cube does with a flagged swaption quote at the money. True leaves it out, and False
            reprices it as given. With None it gets a stand-in, as other flagged quotes do.
        accept: The quotes that are used as given.
    """

    drop_flagged_atm: bool | None = None
    accept: tuple[Acceptance, ...] = ()


class SabrSettings(Section):
    """The `[sabr]` section: the exponent of the swaption cube's SABR smiles, and their shift as a decimal rate.

    A `beta` of 0 is normal SABR, in which the shift plays no part.
    """

    beta: float = Field(default=0.0, ge=0, le=1)
    shift: float = Field(default=0.03, ge=0, le=0.25)


class LmmSettings(Section):
    """The `[lmm]` section: the LIBOR market model's factors, shift and correlation, and how it is calibrated."""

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
        """The `correlation` if set; else "exponential" for a joint calibration and "historical" for the others."""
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
    """The `[smile]` section: the form of the smile models, and which to calibrate even if no trade needs them."""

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
    """The `[diagnostics]` section: the checks that are run on each date's calibration."""

    checks: tuple[Check, ...] = ("term_structure", "terminal_correlation", "infra_correlation", "stability", "density")


class SimulationSettings(Section):
    """The `[simulation]` section: the Monte Carlo path counts, random numbers, time-stepping scheme and measure."""

    paths: int = Field(default=8192, ge=1, le=MAX_PATHS)
    training_paths: int = Field(default=4096, ge=256, le=2**20)
    upper_bound_paths: int = Field(default=0, ge=0, le=2**16)
    nested_paths: int = Field(default=1024, ge=1, le=2**16)
    seed: int = Field(default=1, ge=0)
    numbers: Literal["sobol", "pseudo", "antithetic"] = "sobol"
    scheme: Literal["predictor_corrector", "log_euler"] = "predictor_corrector"
    measure: Literal["spot", "terminal"] = "spot"


class BermudanSettings(Section):
    """The `[bermudan]` section: what the LMM of a Bermudan or a callable swap is matched to.

    `strike` matches each trade's co-terminal Europeans at its own strike. `atm` keeps the date's own calibration.
    """

    calibration: Literal["strike", "atm"] = "strike"


class CapSettings(Section):
    """The `[caps]` section: what the LMM of an arrears cap, a ratchet or a range accrual is matched to.

    `strike` matches the caplets at the trade's own strikes. `atm` keeps the date's own calibration.
    """

    calibration: Literal["strike", "atm"] = "strike"


class CmsSettings(Section):
    """The `[cms]` section: replication on the cube.

    Attributes:
        smile_extent: The decimal distance from the forward rate beyond which the smile's volatility is held flat.
    """

    smile_extent: float = Field(default=0.02, gt=0, le=0.5)


class PricingSettings(Section):
    """The `[pricing]` section: whether a trade that reaches beyond the date's quotes gets a warning, or fails."""

    beyond_quotes: Literal["warning", "error"] = "warning"


class SensitivitySettings(Section):
    """The `[sensitivities]` section: the measures to store. An empty list turns the stage off."""

    measures: tuple[Measure, ...] = get_args(Measure)


class Selection(Section):
    """A choice of quotes, which takes those that meet every condition given.

    A range takes what lies above its first end and up to its second. One that starts at zero also takes zero.

    Attributes:
        quotes: Shell-style patterns, of which a quote's id must match one.
        expiries: The two ends of a range of expiries, as tenors with the shorter first. None takes every expiry.
        tenors: The two ends of a range of tenors, written in the same way. None takes every tenor.
    """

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
    """An `[[attribution.groups]]` entry: quotes of the standard group `of` whose P&L is attributed separately.

    Without a `name`, each of its quotes is a factor of its own.
    """

    of: Literal["rates", "atm_vol", "smile"]
    name: str | None = Field(default=None, min_length=1)


class AttributionSettings(Section):
    """The `[attribution]` section: the methods that explain the P&L, and the groups of quotes it is split among."""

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
    """The `[var]` section: value at risk by historical simulation, and its backtest. Giving the section turns it on."""

    window: int = Field(default=250, ge=1, le=5000)
    confidence: tuple[Annotated[float, Field(ge=0.5, lt=1)], ...] = Field(default=(0.99, 0.975), min_length=1)
    simulated: Literal["sensitivities", "full"] = "sensitivities"
    full_within: int = Field(default=31, ge=0, le=3660)  # calendar days before an exercise date
    test_days: int = Field(default=250, ge=10, le=5000)

    @field_validator("confidence", mode="before")
    @classmethod
    def _one_or_more(cls, value: object) -> object:
        return value if isinstance(value, list | tuple) else (value,)


class Move(Selection):
    """One move of a stress scenario, applied to the selected quotes of the kind `of`.

    Attributes:
        of: The kind of quotes that move.
        bp: The basis points that are added, in each quote's own terms.
        factor: The number that volatility quotes are multiplied by. Rates take none.
    """

    of: Literal["rates", "volatilities", "atm_vol", "smile"]
    bp: float = Field(default=0.0, ge=-5000, le=5000)
    factor: float = Field(default=1.0, gt=0, le=10)

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not {"bp", "factor"} & self.model_fields_set or (self.of == "rates" and self.factor != 1):
            raise ValueError("Give bp to add, or for volatilities also a factor to multiply by")
        return self


class Stress(Section):
    """A `[[stress]]` entry: a named scenario, whose moves add up."""

    name: str = Field(min_length=1)
    moves: tuple[Move, ...] = Field(min_length=1)


class TableSettings(Section):
    """The section `[tables]`: the tables that are stored only on request."""

    projected_cashflows: bool = False


class Settings(Section):
    """All the sections together: everything besides quotes and trades that a result depends on."""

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
    tables: TableSettings = TableSettings()
    bermudan: BermudanSettings = BermudanSettings()
    caps: CapSettings = CapSettings()
    cms: CmsSettings = CmsSettings()
    pricing: PricingSettings = PricingSettings()

    @field_validator("stress")
    @classmethod
    def _are_named_apart(cls, entries: tuple[Stress, ...]) -> tuple[Stress, ...]:
        if len({entry.name for entry in entries}) < len(entries):
            raise ValueError("Two entries have the same name. Give each its own")
        return entries

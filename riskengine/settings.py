"""Model settings. Each class is the project file's section of the same name."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_PATHS = 2**28


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ScreenSettings(Section):
    drop_flagged_atm: bool = False


class SabrSettings(Section):
    beta: float = Field(default=0.0, ge=0, le=1)
    shift: float = Field(default=0.03, ge=0, le=0.25)


class LmmSettings(Section):
    calibration: Literal["surface"] = "surface"
    factors: int = Field(default=3, ge=1, le=20)
    shift: float = Field(default=0.03, ge=0, le=0.25)
    correlation_window: int = Field(default=250, ge=0, le=2500)


class SimulationSettings(Section):
    paths: int = Field(default=8192, ge=1, le=MAX_PATHS)
    training_paths: int = Field(default=4096, ge=256, le=2**20)
    seed: int = Field(default=1, ge=0)
    numbers: Literal["sobol", "pseudo", "antithetic"] = "sobol"
    scheme: Literal["predictor_corrector", "log_euler"] = "predictor_corrector"
    measure: Literal["spot", "terminal"] = "spot"


class Settings(Section):
    """Everything besides quotes and trades that a result depends on."""

    screen: ScreenSettings = ScreenSettings()
    sabr: SabrSettings = SabrSettings()
    lmm: LmmSettings = LmmSettings()
    simulation: SimulationSettings = SimulationSettings()

"""What a smile model does, and what its calibration needs to know of it."""

from typing import Protocol

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.lmm.model import LiborModel, Parameter
from riskengine.lmm.swaptions import Swaptions
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout


class SmileModel(Protocol):
    @property
    def base(self) -> LiborModel: ...

    def volatilities(self, swaptions: Swaptions, offsets: Matrix) -> Matrix:
        """Normal ones, by formula, at strikes `[swaption, strike]` so far from the money. They are not checked."""

    def scenarios(self, layout: Layout, substeps: int) -> list[tuple[float, Dynamics]]:
        """With their probabilities. A value is the mean of those in each."""


class SmileFamily(Protocol):
    """Any real unknowns give a valid model."""

    @property
    def usual(self) -> Vector: ...

    @property
    def pull(self) -> Numbers:
        """In basis points of RMS error, for a unit distance of an unknown from its usual value."""

    @property
    def single_periods(self) -> bool:
        """Whether it is fitted to the smiles of those alone."""

    def model(self, base: LiborModel, unknowns: Vector) -> SmileModel: ...

    def parameters(self, name: str, base: LiborModel, unknowns: Vector) -> list[Parameter]: ...

"""The interfaces of a smile model, and of the family of such models that a calibration searches."""

from typing import Protocol

from riskengine.arrays import Matrix, Numbers, Vector
from riskengine.lmm.model import LiborModel, Parameter
from riskengine.lmm.swaptions import Swaptions
from riskengine.simulation.evolution import Dynamics
from riskengine.simulation.layout import Layout


class SmileModel(Protocol):
    """A model with a smile, which values swaptions by formula and gives the dynamics to simulate."""

    @property
    def base(self) -> LiborModel:
        """The LMM under the smile, which sets the size and the correlation of the forwards' moves."""

    def volatilities(self, swaptions: Swaptions, offsets: Matrix) -> Matrix:
        """Return normal volatilities `[swaption, strike]` by formula, at strikes that lie `offsets` above the money.

        The offsets are decimals with the same axes. The result is not checked, and may not be positive.
        """

    def scenarios(self, layout: Layout, substeps: int) -> list[tuple[float, Dynamics]]:
        """Return the probabilities and dynamics to simulate on a layout. A value is the weighted mean of theirs.

        `substeps` is the number of parts that a step is cut into, by the models that need that.
        """


class SmileFamily(Protocol):
    """A map from any real unknowns to a valid smile model, so that a search needs no bounds."""

    @property
    def usual(self) -> Vector:
        """The unknowns that a search starts from and is pulled towards."""

    @property
    def pull(self) -> Numbers:
        """The basis points of RMS error that a unit distance of an unknown from its usual value counts as."""

    @property
    def single_periods(self) -> bool:
        """Whether only the smiles of the shortest tenor, which is nearest to a single period, are fitted."""

    def model(self, base: LiborModel, unknowns: Vector) -> SmileModel:
        """Return the smile model over the LMM `base` that the unknowns give."""

    def parameters(self, name: str, base: LiborModel, unknowns: Vector) -> list[Parameter]:
        """List the parameters that the unknowns stand for, as the `parameters` table stores them under `name`."""

"""A date's normal volatilities at the money, which every calibration of the LMM starts from."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from riskengine.arrays import Ints, Vector
from riskengine.dates.calendar import as_dates
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import StandardSwaps, standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.caplet_surface import caplet_spans, caplet_times
from riskengine.market.caplets import Caplets
from riskengine.market.cube import Cube
from riskengine.market.curve import Curve
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.swap_values import SwapValues


@dataclass(frozen=True, eq=False)
class AtmVolatilities:
    """`values` are those of the cube's `nodes`, then of the `periods`: the caplets of the longest cap, each apart."""

    index: RateIndex
    curve: Curve
    cube: Cube | None
    caplets: Caplets | None
    nodes: Ints
    periods: StandardSwaps | None
    values: Vector

    @classmethod
    def of(cls, index: RateIndex, curve: Curve, cube: Cube | None, caplets: Caplets | None) -> "AtmVolatilities":
        nodes = np.empty(0, dtype=np.int64)
        periods = None
        values = np.empty(0)
        if cube:
            flagged = (cube.grid.money_quotes >= 0) & cube.quotes.flagged[cube.grid.money_quotes]
            nodes = np.flatnonzero(cube.has_level & ~flagged)
            if not len(nodes):
                raise EngineError(
                    f"every {index.name} swaption quote at the money is flagged, so the LMM has none to fit. "
                    "Check them."
                )
            values = cube.parameters[nodes, 0]
        if caplets:
            length = Tenor(max(round(12 * caplets.surface.edges[-1]), 12), "M")
            periods = standard_swaps(index.for_caps, as_dates([index.spot(curve.day)]), [length])
            periods = periods[caplet_times(periods, curve.day) > 0].apart()
            forwards = SwapValues(periods, curve).par_rates
            values = np.append(values, caplets.surface.volatilities(caplet_spans(periods, curve.day), forwards))
        return cls(index, curve, cube, caplets, nodes, periods, values)

    @property
    def content(self) -> Hashable:
        grid = (self.cube.expiry_axis, self.cube.tenor_axis) if self.cube else ()
        return self.curve, *(each.tobytes() for each in (*grid, self.nodes, self.values))

    @cached_property
    def reach(self) -> int:
        """The years of forwards that they cover, nominally, so that it does not flicker with weekends and leap days."""
        swaptions = self.cube.expiry_axis[-1] + self.cube.tenor_axis[-1] if self.cube else 0
        return max(int(np.ceil(max(swaptions, self.caplets.surface.edges[-1] if self.caplets else 0) - 0.2)), 4)

    def without(self, place: int) -> "AtmVolatilities":
        """With one of the nodes left out."""
        return replace(self, nodes=np.delete(self.nodes, place), values=np.delete(self.values, place))

    def jacobian(self, of_cube: MarketJacobian | None, of_caplets: MarketJacobian | None) -> MarketJacobian:
        parts = []
        if self.cube and of_cube:
            parts.append(of_cube.combined(sparse.eye_array(3 * self.cube.grid.size, format="csr")[3 * self.nodes]))
        if self.caplets and self.periods and of_caplets:
            legs = SwapValues(self.periods, self.curve)
            surface = self.caplets.surface
            weights = surface.weights(caplet_spans(self.periods, self.curve.day), legs.par_rates)
            by_strike = -weights[:, len(surface.values) :].sum(
                axis=1
            )  # moving a strike is moving all knots the other way
            parts.append(of_caplets.combined(weights).plus(by_strike[:, None] * legs.par_rate_jacobian))
        return MarketJacobian.stacked(parts)

"""A date's at-the-money normal volatilities, which every calibration of the LMM starts from."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from riskengine.arrays import Ints, Vector
from riskengine.caching import cached_property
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
    """The at-the-money volatilities of one index's swaptions and caplets on one date.

    Attributes:
        index: The rate index.
        curve: The date's curve.
        cube: The swaption cube, or None if no swaptions are used.
        caplets: The stripped caplets, or None if no caps are used.
        nodes: The nodes of the cube that have an at-the-money volatility of their own, which is not flagged.
        periods: The unfixed caplets of the longest cap, each as a swap of its own, or None without caplets.
        values: Normal volatilities as decimals: those of the `nodes`, then those of the `periods`.
    """

    index: RateIndex
    curve: Curve
    cube: Cube | None
    caplets: Caplets | None
    nodes: Ints
    periods: StandardSwaps | None
    values: Vector

    @classmethod
    def of(cls, index: RateIndex, curve: Curve, cube: Cube | None, caplets: Caplets | None) -> "AtmVolatilities":
        """Read the volatilities off a cube, caplets or both. Raise `EngineError` if every node's quote is flagged."""
        nodes = np.empty(0, dtype=np.int64)
        periods = None
        values = np.empty(0)
        if cube:
            flagged = (cube.grid.atm_quotes >= 0) & cube.quotes.flagged[cube.grid.atm_quotes]
            nodes = np.flatnonzero(cube.has_atm & ~flagged)
            if not len(nodes):
                raise EngineError(
                    f"every {index.name} swaption quote at the money is flagged, so the LMM has none to fit. "
                    "Check them."
                )
            values = cube.parameters[nodes, 0]
        if caplets:
            length = Tenor(max(round(12 * caplets.surface.edges[-1]), 12), "M")
            if days := index.period_days:
                length = Tenor(days * round(365 * max(caplets.surface.edges[-1], 1) / days), "D")
            periods = standard_swaps(index.for_caps, as_dates([index.spot(curve.day)]), [length])
            periods = periods[caplet_times(periods, index.spot_fixing(curve.day)) > 0].apart()
            forwards = SwapValues(periods, curve).par_rates
            values = np.append(values, caplets.surface.volatilities(caplet_spans(periods, curve.day), forwards))
        return cls(index, curve, cube, caplets, nodes, periods, values)

    @property
    def content(self) -> Hashable:
        """A key that is equal for the same curve, grid, nodes and volatilities, under which a calibration is reused."""
        grid = (self.cube.expiry_axis, self.cube.tenor_axis) if self.cube else ()
        return self.curve, *(each.tobytes() for each in (*grid, self.nodes, self.values))

    @cached_property
    def reach(self) -> int:
        """The number of yearly forwards that the quotes cover, and four at least.

        It counts nominal years, so that it does not flicker with weekends and leap days.
        """
        swaptions = self.cube.expiry_axis[-1] + self.cube.tenor_axis[-1] if self.cube else 0
        return max(int(np.ceil(max(swaptions, self.caplets.surface.edges[-1] if self.caplets else 0) - 0.2)), 4)

    def without(self, place: int) -> "AtmVolatilities":
        """Return a copy that lacks the swaption at this position in `nodes`."""
        return replace(self, nodes=np.delete(self.nodes, place), values=np.delete(self.values, place))

    def jacobian(self, of_cube: MarketJacobian | None, of_caplets: MarketJacobian | None) -> MarketJacobian:
        """Return the derivatives of `values` to the market, from those of the cube and of the caplets."""
        parts = []
        if self.cube and of_cube:
            parts.append(of_cube.combined(sparse.eye_array(3 * self.cube.grid.size, format="csr")[3 * self.nodes]))
        if self.caplets and self.periods and of_caplets:
            legs = SwapValues(self.periods, self.curve)
            surface = self.caplets.surface
            weights = surface.weights(caplet_spans(self.periods, self.curve.day), legs.par_rates)
            # Moving a strike is the same as moving all the knots' strikes the other way.
            by_strike = -weights[:, len(surface.values) :].sum(axis=1)
            parts.append(of_caplets.combined(weights).plus(by_strike[:, None] * legs.par_rate_jacobian))
        return MarketJacobian.stacked(parts)

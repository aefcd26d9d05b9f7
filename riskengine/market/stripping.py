"""Stripping caplet volatilities from the prices of caps, on plain arrays."""

from dataclasses import dataclass

import numpy as np

from riskengine.arrays import Ints, Mask, Matrix, Vector, total_by
from riskengine.formulas.options import OptionValue, bachelier, black
from riskengine.market.caplet_surface import CapletSurface

_SAME_STRIKE = 1e-8


@dataclass(frozen=True, slots=True, eq=False)
class Caps:
    """Caps as their caplets, end to end. Rates and volatilities are decimals, and prices are for a notional of one.

    Prices are time values. Each caplet is priced on the side that is out of the money, which loses no digits.

    Attributes:
        strikes: The strike of each cap.
        owners: The cap of each caplet, in rising order.
        forwards: The forward rate of each caplet.
        annuities: The discounted accrual of each caplet.
        times: The years of variance left in each caplet's rate.
        spans: The years `[2, caplet]` to the start and the end of each caplet's period.
    """

    strikes: Vector
    owners: Ints
    forwards: Vector
    annuities: Vector
    times: Vector
    spans: Matrix

    def __getitem__(self, chosen: Mask) -> "Caps":
        """Return the caps at which the mask is true, numbered afresh from 0."""
        rows = chosen[self.owners]
        caplets = self.forwards[rows], self.annuities[rows], self.times[rows], self.spans[:, rows]
        return Caps(self.strikes[chosen], (np.cumsum(chosen) - 1)[self.owners[rows]], *caplets)

    @property
    def ends(self) -> Vector:
        """The years to the end of each cap's last period."""
        return self.spans[1, np.searchsorted(self.owners, np.arange(len(self.strikes)), side="right") - 1]

    def normal(self, volatilities: Vector) -> tuple[Vector, Vector]:
        """Return each cap's price and each caplet's vega, given each caplet's normal volatility."""
        strikes = self.strikes[self.owners]
        side = np.where(strikes >= self.forwards, 1.0, -1.0)
        return self._totals(bachelier(self.forwards, strikes, volatilities * np.sqrt(self.times), side))

    def flat(self, volatilities: Vector, shifts: Vector | None = None) -> tuple[Vector, Vector]:
        """Return each cap's price and vega, given one flat volatility a cap.

        A volatility is Black's where the cap's entry in `shifts` is a number. It is normal where that is NaN, or if
        `shifts` is None.
        """
        prices, vegas = self.normal(volatilities[self.owners])
        vegas = self.total(vegas)
        if shifts is not None and (chosen := ~np.isnan(shifts)).any():
            caps = self[chosen]
            shift = shifts[chosen][caps.owners]
            volatility = volatilities[chosen][caps.owners]
            forwards = caps.forwards + shift
            strikes = caps.strikes[caps.owners] + shift
            side = np.where(strikes >= forwards, 1.0, -1.0)
            prices[chosen], each = caps._totals(black(forwards, strikes, volatility * np.sqrt(caps.times), side))
            vegas[chosen] = caps.total(each)
        return prices, vegas

    def implied(self, prices: Vector, known: Vector | float = 0.0, shares: Vector | float = 1.0) -> Vector:
        """Solve, for each cap, for the x at which normal caplet volatilities of `known + shares x` give its price.

        With the defaults, x is the cap's flat normal volatility.

        Args:
            prices: The time value of each cap.
            known: The part of each caplet's volatility that is already known.
            shares: The weight of x in each caplet's volatility.

        Returns:
            One x a cap, or NaN where no positive x gives its price.
        """
        floor, _ = self.normal(known + np.zeros(len(self.owners)))
        wanted = prices - floor
        x = np.full(len(prices), 0.01)
        with np.errstate(all="ignore"):
            for _ in range(100):  # Newton's method in logarithms, in which far strikes are no harder than near ones
                reached, vegas = self.normal(known + shares * x[self.owners])
                gain = reached - floor
                step = np.log(wanted / gain) * gain / (x * self.total(vegas * shares))
                step = np.where(wanted > 0, np.clip(np.where(np.isnan(step), 1.0, step), -1, 1), 0.0)
                x = x * np.exp(step)
                if (settled := np.abs(step) < 1e-9).all():
                    break
        return np.where(settled & (wanted > 0), x, np.nan)

    def total(self, values: Vector) -> Vector:
        """Add up one value a caplet into one a cap."""
        return total_by(self.owners, values, len(self.strikes))

    def _totals(self, option: OptionValue) -> tuple[Vector, Vector]:
        return self.total(self.annuities * option.price), self.annuities * option.vega * np.sqrt(self.times)


def strip(caps: Caps, prices: Vector) -> tuple[CapletSurface, Ints, dict[int, str]]:
    """Bootstrap the caplet surface that reprices the caps at `prices`, which are their time values.

    Maturities are taken in turn. Each cap's earlier caplets are priced at its strike from the segments so far, and what
    is left of its price gives the new segment's volatility at that strike.

    Returns:
        The surface, the number of the cap behind each of its knots, and for every other cap the reason why it has no
        knot.
    """
    surface = CapletSurface(np.zeros(1), np.zeros(1, dtype=np.int64), np.empty(0), np.empty(0))
    sources = np.empty(0, dtype=np.int64)
    faults = {}
    ends = caps.ends
    for end in np.unique(ends):
        members = np.flatnonzero(ends == end)
        some = caps[ends == end]
        edge = surface.edges[-1]
        shares = np.clip((some.spans[1] - edge) / (some.spans[1] - some.spans[0]), 0, 1)
        known = np.zeros(len(shares))
        earlier = shares < 1
        if earlier.any():
            spans = np.minimum(some.spans[:, earlier], edge)
            known[earlier] = (1 - shares[earlier]) * surface.volatilities(spans, some.strikes[some.owners[earlier]])
        values = some.implied(prices[members], known, shares)
        for place in np.flatnonzero(np.isnan(values)).tolist():
            first = some.times[(some.owners == place) & (shares > 0.5)].min(initial=end)
            faults[int(members[place])] = (
                f"it leaves no positive time value for the caplets from an expiry of {first:.2f} years, at a strike of "
                f"{some.strikes[place]:.3%}"
            )
        order = np.array(
            [place for place in np.argsort(some.strikes, kind="stable") if values[place] > 0], dtype=np.int64
        )
        repeated = np.diff(some.strikes[order], prepend=-np.inf) < _SAME_STRIKE
        faults |= dict.fromkeys(members[order[repeated]].tolist(), "another quote has the same maturity and strike")
        if len(order := order[~repeated]):
            sources = np.append(sources, members[order])
            edges = np.append(surface.edges, end)
            offsets = np.append(surface.offsets, len(sources))
            surface = CapletSurface(edges, offsets, caps.strikes[sources], np.append(surface.values, values[order]))
    return surface, sources, faults

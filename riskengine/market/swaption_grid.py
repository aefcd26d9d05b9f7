"""Where a date's swaption quotes lie: their expiries, tenors, strikes and underlying swaps."""

from datetime import date
from functools import lru_cache

import numpy as np

from riskengine.arrays import Vector
from riskengine.dates.calendar import years_from
from riskengine.dates.indices import RateIndex
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.errors import EngineError
from riskengine.market.keys import ATM, QuoteKey
from riskengine.market.quotes import QuoteLayout


class SwaptionGrid:
    """The grid of every quoted expiry against every quoted tenor. Its nodes are numbered expiry by expiry.

    It depends on what is quoted and not on the values, so markets with moved quotes share it.

    Attributes:
        index: The rate index.
        keys: The swaption quotes' keys. A quote's row is its place among them.
        expiry_labels: Each expiry as it is quoted, in rising order.
        tenors: The swap tenors, in rising order.
        expiry_axis: The years to each expiry.
        tenor_axis: The years of each tenor.
        times: The years to each node's expiry.
        swaps: The underlying swap of each node.
        nodes: The node of each quote.
        relative: Whether each quote's strike is an offset from the forward.
        strike_values: Each quote's strike or offset, as a decimal.
        at_money: Whether each quote is at the money.
        lognormal: Whether each quote is a Black volatility.
        shifts: The decimal shift of each quote.
        atm_quotes: The row of each node's at-the-money quote, or -1 if it has none.
        wing_quotes: The rows `[node, wing]` of each node's other quotes, padded with -1.

    Raises:
        EngineError: If a quote has expired, or a node has two at-the-money quotes.
    """

    def __init__(self, index: RateIndex, day: date, keys: tuple[QuoteKey, ...]) -> None:
        self.index = index
        self.keys = keys
        dates = {expiry: expiry_date(index, day, expiry) for expiry in dict.fromkeys(key.expiry for key in keys)}
        if expired := [key for key in keys if dates[key.expiry] <= day]:
            raise EngineError(f"{expired[0]} has expired by {day}. Remove the quote.")
        expiry_dates = sorted(set(dates.values()))
        labels = {when: expiry for expiry, when in dates.items()}
        self.expiry_labels = [str(labels[when]) for when in expiry_dates]
        self.tenors = sorted({key.tenor for key in keys}, key=lambda tenor: (index.length(tenor).years, tenor))
        self.expiry_axis = years_from(day, expiry_dates)
        self.tenor_axis = _tenor_axis(index, self.tenors)
        self.times = np.repeat(self.expiry_axis, len(self.tenors))
        starts = index.spot_dates(expiry_dates)
        self.swaps = standard_swaps(index, np.repeat(starts, len(self.tenors)), self.tenors * len(expiry_dates))

        first_node = {expiry: expiry_dates.index(when) * len(self.tenors) for expiry, when in dates.items()}
        column = {tenor: place for place, tenor in enumerate(self.tenors)}
        self.nodes = np.array([first_node[key.expiry] + column[key.tenor] for key in keys], dtype=np.int64)
        self.relative = np.array([(key.strike or ATM).relative for key in keys])
        self.strike_values = np.array([(key.strike or ATM).value for key in keys])
        self.at_money = self.relative & (self.strike_values == 0)
        self.lognormal = np.array([key.is_black for key in keys])
        self.shifts = np.array([key.shift for key in keys])

        atm_rows = np.flatnonzero(self.at_money)
        self.atm_quotes = np.full(self.size, -1)
        self.atm_quotes[self.nodes[atm_rows]] = atm_rows
        if len(repeated := atm_rows[self.atm_quotes[self.nodes[atm_rows]] != atm_rows]):
            row = repeated[0]
            twin = keys[self.atm_quotes[self.nodes[row]]]
            raise EngineError(f"{keys[row]} and {twin} quote the same swaption on {day}. Remove one of them.")
        wings = np.flatnonzero(~self.at_money)
        wings = wings[np.argsort(self.nodes[wings], kind="stable")]
        slots = np.arange(len(wings)) - np.searchsorted(self.nodes[wings], self.nodes[wings])
        self.wing_quotes = np.full((self.size, slots.max(initial=-1) + 1), -1)
        self.wing_quotes[self.nodes[wings], slots] = wings

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.times)

    def label(self, node: int) -> tuple[str, str]:
        """Return a node's expiry and tenor as text, such as `("1Y", "10Y")`."""
        row, column = divmod(node, len(self.tenors))
        return self.expiry_labels[row], str(self.tenors[column])

    def strikes(self, forwards: Vector) -> Vector:
        """Return each quote's strike as a decimal rate, given each node's forward swap rate."""
        return self.strike_values + self.relative * forwards[self.nodes]


def _tenor_axis(index: RateIndex, tenors: list[Tenor]) -> Vector:
    """Swaps with periods in days lie at their length to the nearest month, which is where trades look them up."""
    years = np.array([index.length(tenor).years for tenor in tenors])
    if not index.period_days:
        return years
    months = np.round(years * 12 * 365 / 365.25)
    if len(same := np.flatnonzero(np.diff(months) == 0)):
        first, second = tenors[same[0] : same[0] + 2]
        raise EngineError(f"{index.name} has swaptions on {first} and {second}, which are one tenor. Write it one way.")
    return months / 12


@lru_cache(maxsize=16)
def swaption_grid(layout: QuoteLayout) -> SwaptionGrid:
    """Return the grid of a layout of swaption quotes. Recent grids are cached, and shared between callers."""
    return SwaptionGrid(layout.index, layout.day, layout.keys)


def expiry_date(index: RateIndex, day: date, expiry: Tenor | date | None) -> date:
    """Return the business day on which an option quoted on `day` expires. An expiry of None means `day` itself."""
    return (index.after(day, expiry) if isinstance(expiry, Tenor) else index.calendar.adjust(expiry or day)).item()

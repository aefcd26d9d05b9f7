"""Everything that a worker is given for one date. It reads nothing else, so a date stands alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from riskengine.arrays import Dates, Ints, Matrix
from riskengine.dates.indices import Indices
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings, FixingsByIndex
from riskengine.market.quotes import QuoteHistory, Quotes
from riskengine.market.stand_ins import Screened
from riskengine.products.catalogue import resolve
from riskengine.products.contract import Contract, Decisions
from riskengine.settings import Settings

_MOST_RESOLVED = 25_000


class SharedBook:
    """The trades, as they are sent to the cluster once a run. Dates refer to them by position.

    It holds their terms alone, which are a small part of their contracts' size. A worker resolves those that it meets.
    `places` gives each trade's file and row, by id.
    """

    def __init__(self, contracts: Sequence[Contract], places: dict[str, str], indices: Indices) -> None:
        self.trades = [contract.trade for contract in contracts]
        self.places = places
        self._indices = indices
        self._resolved: dict[int, Contract] = {}

    def contracts(self, positions: Ints) -> list[Contract]:
        """The contracts of the trades at these positions."""
        if len(self._resolved) > _MOST_RESOLVED:
            self._resolved = {}
        known = self._resolved
        known |= {p: resolve(self.trades[p], self._indices) for p in positions.tolist() if p not in known}
        return [known[position] for position in positions.tolist()]

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_resolved": {}}


@dataclass(frozen=True, slots=True, eq=False)
class MarketInputs:
    """What the market of one index on one date is built from.

    Attributes:
        quotes: The quotes as the models get them, with stand-ins in the place of flagged ones.
        quoted_on: The date of each quote, which is earlier for one that is carried.
        past_curves: The correlation's window of curve quotes, or None where the default correlation applies.
        problems: The warnings about these quotes, but for those about flags.
        curve_fixings: By index name, the fixings that the date's curve quotes and the past ones have locked in.
        volatilities: What screening made of the swaption quotes and then of the cap quotes, where there are any.
    """

    quotes: Quotes
    quoted_on: Dates
    past_curves: QuoteHistory | None
    fixings: Fixings
    problems: tuple[Problem, ...]
    curve_fixings: FixingsByIndex
    volatilities: tuple[Screened, ...] = ()


@dataclass(frozen=True, slots=True, eq=False)
class Chunk:
    """Trades that are valued together: their positions in the shared book, and by id their past exercise decisions."""

    positions: Ints
    decisions: dict[str, Decisions]


class PastQuotes(NamedTuple):
    """For each market, its own quotes `[day, quote]` on the `days` of a VaR's window. NaN is absent or left out."""

    days: Dates
    values: list[Matrix]


@dataclass(frozen=True, slots=True, eq=False)
class GroupInputs:
    """The markets of some indices on one date, and the trades that are on just those indices.

    Attributes:
        stages: The names of the stages to run. An input that none of them lists is left empty.
        previous: The markets of `previous_day`, if it has them.
        simulated: By index, the models on the LMM that its trades use.
    """

    stages: tuple[str, ...]
    markets: list[MarketInputs]
    previous_day: date
    previous: list[MarketInputs] | None
    chunks: list[Chunk]
    simulated: dict[str, list[str]]
    past: PastQuotes | None


@dataclass(frozen=True, slots=True, eq=False)
class DayInputs:
    """One date's work.

    Attributes:
        stages: The names of the stages that any of the groups runs.
        problems: Those that are known before any computing.
        dependencies: What the results depend on, as `fingerprint.dependencies` gives it.
        unvalued: The books that those problems leave a trade of unvalued, each with its currency if that is known.
    """

    day: date
    groups: list[GroupInputs]
    stages: tuple[str, ...]
    problems: list[Problem]
    settings: Settings
    dependencies: dict[str, str]
    unvalued: set[tuple[str, str | None]]

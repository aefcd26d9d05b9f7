"""Everything that a worker is given for one date. It reads nothing else, so a date stands alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from flows.daily.trade_change import TradeChange
from riskengine.arrays import Dates, Ints, Matrix
from riskengine.dates.indices import Indices
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings, FixingsByIndex
from riskengine.market.quotes import QuoteHistory, Quotes
from riskengine.market.stand_ins import Screened
from riskengine.products.catalogue import resolve
from riskengine.products.contract import Contract, Decisions
from riskengine.products.trade import Trade
from riskengine.settings import Settings

_MOST_RESOLVED = 25_000
_RESOLVED: dict[tuple[Trade, str], Contract] = {}  # a worker meets the same trades on date after date, in any book


class SharedBook:
    """The trades of one book, as they are sent to the cluster once a run. Dates refer to them by position.

    It holds their terms alone, which are a small part of their contracts' size. A worker resolves those that it meets.
    `places` gives each trade's file and row, by id.
    """

    def __init__(self, trades: Sequence[Trade], places: dict[str, str], indices: Indices) -> None:
        self.trades = trades
        self.places = places
        self._indices = indices

    def only(self, positions: Ints) -> "SharedBook":
        """The book of just the trades at these positions."""
        trades = [self.trades[position] for position in positions.tolist()]
        return SharedBook(trades, {trade.trade_id: self.places[trade.trade_id] for trade in trades}, self._indices)

    def contracts(self, positions: Ints) -> list[Contract]:
        """The contracts of the trades at these positions."""
        if len(_RESOLVED) > _MOST_RESOLVED:
            _RESOLVED.clear()
        conventions = repr(self._indices)
        keys = ((self.trades[position], conventions) for position in positions.tolist())
        return [_RESOLVED.get(key) or _RESOLVED.setdefault(key, resolve(key[0], self._indices)) for key in keys]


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
    """Trades that are valued together.

    Attributes:
        positions: Their positions in the date's shared book, or in `book` if they bring one of their own.
        decisions: By id, their past exercise decisions.
        is_earlier: Whether they are as the previous date's book had them, and have since changed or left.
        changed: The ids of those that have one version in each of the two books.
        first_seen: The ids of those that the previous book lacks, although they were traded by then.
    """

    positions: Ints
    decisions: dict[str, Decisions]
    book: SharedBook | None = None
    is_earlier: bool = False
    changed: frozenset[str] = frozenset()
    first_seen: frozenset[str] = frozenset()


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
        changes: What has changed in the book since the previous date.
    """

    day: date
    groups: list[GroupInputs]
    stages: tuple[str, ...]
    problems: list[Problem]
    settings: Settings
    dependencies: dict[str, str]
    unvalued: set[tuple[str, str | None]]
    changes: list[TradeChange]

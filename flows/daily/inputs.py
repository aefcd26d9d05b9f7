"""Everything that a worker is given for one date.

It reads nothing else, so a digest of these says if a date is stale.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import riskengine
from riskengine.arrays import Dates, Ints, Matrix
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings
from riskengine.market.quotes import QuoteHistory, Quotes
from riskengine.products.catalogue import resolve
from riskengine.products.contract import Contract, Decisions
from riskengine.settings import Settings

_MOST_RESOLVED = 25_000


class SharedBook:
    """Sent to the cluster once a run. Dates refer to its trades by position.

    It holds their terms alone, which are a small part of their contracts' size. A worker resolves those that it meets.
    """

    def __init__(self, contracts: Sequence[Contract], places: dict[str, str]) -> None:
        self.trades = [contract.trade for contract in contracts]
        self.places = places
        self._indices = {contract.index.name: contract.index for contract in contracts}
        self._resolved: dict[int, Contract] = {}

    def contracts(self, positions: Ints) -> list[Contract]:
        if len(self._resolved) > _MOST_RESOLVED:
            self._resolved = {}
        known = self._resolved
        known |= {p: resolve(self.trades[p], self._indices) for p in positions.tolist() if p not in known}
        return [known[position] for position in positions.tolist()]

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_resolved": {}}


@dataclass(frozen=True, slots=True, eq=False)
class MarketInputs:
    """One index on one date.

    `past_curves` is the correlation's window, or None where the default correlation applies.
    """

    quotes: Quotes
    quoted_on: Dates
    past_curves: QuoteHistory | None
    fixings: Fixings
    problems: tuple[Problem, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Chunk:
    """Trades that are valued in one task."""

    positions: Ints
    decisions: dict[str, Decisions]


class PastQuotes(NamedTuple):
    """A date's own quotes `[day, quote]` over the window of its value at risk. NaN marks one absent or flagged."""

    days: Dates
    values: Matrix


@dataclass(frozen=True, slots=True, eq=False)
class IndexInputs:
    """`previous` is that date's market, if anything is compared with it. `models` are those that trades simulate."""

    market: MarketInputs
    previous_day: date
    previous: MarketInputs | None
    chunks: list[Chunk]
    models: list[str]
    past: PastQuotes | None


@dataclass(frozen=True, slots=True, eq=False)
class DayInputs:
    """`problems` are those known before any computing, and `hashes` the digests of the inputs by kind.

    `unvalued` are the books that those problems leave a trade of unvalued, each with its currency where that is known.
    """

    day: date
    indices: list[IndexInputs]
    problems: list[Problem]
    settings: Settings
    hashes: dict[str, str]
    unvalued: set[tuple[str, str | None]]


def digest(*parts: object) -> str:
    state = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        state.update(len(data).to_bytes(8, "little") + data)
    return state.hexdigest()[:32]


def short_digests(items: list[object]) -> Ints:
    """One number an item, so that any selection of them is digested at the speed of an array."""
    return np.array([int(digest(item)[:15], 16) for item in items], dtype=np.int64)


@cache
def code_digest() -> str:
    """Of the code that results come from. A corrected formula makes stored dates stale, whatever the version number."""
    folders = Path(riskengine.__file__).parent, Path(__file__).parent, Path(__file__).parents[1] / "backtest"
    return digest(*(file.read_text(encoding="utf-8") for folder in folders for file in sorted(folder.rglob("*.py"))))

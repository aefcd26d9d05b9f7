"""The markets of several indices on one date, seen as one vector of quotes."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

import numpy as np
from scipy import sparse

from riskengine.arrays import Ints, Mask, Matrix, Vector
from riskengine.caching import cached_property
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.keys import QuoteKey


class MarketSet:
    """One date's `Market` for each of several indices. `markets[name]` is one of them, and iterating gives them all.

    The set's quotes are every distinct curve quote, and then each market's volatility quotes. A curve quote that two
    markets share, such as one of their common discount curve, is one quote of the set, and moves in both. The set's
    pillars are those of each market's curve in turn.

    Args:
        markets: Markets of one date and with the same settings, in any order.

    Raises:
        EngineError: If there are none, their dates or settings differ, an index comes twice, or they give one quote
            different values.
    """

    def __init__(self, markets: Iterable[Market]) -> None:
        given = sorted(markets, key=lambda market: market.quotes.index.name)
        self._markets = {market.quotes.index.name: market for market in given}
        if not given or len(self._markets) < len(given):
            raise EngineError("a set of markets holds one or more, each of another index. Give one for each index.")
        self.day: date = given[0].day
        self.settings = given[0].settings
        if any(market.day != self.day or market.settings != self.settings for market in given[1:]):
            raise EngineError("the markets of a set have one date and the same settings. Calibrate them alike.")
        if len(given) > 1:
            self._require_one_value_a_quote()

    @classmethod
    def of(cls, markets: "Market | MarketSet") -> "MarketSet":
        """A set as it is, or the set of a lone market."""
        return markets if isinstance(markets, MarketSet) else cls([markets])

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the indices, in alphabetical order."""
        return tuple(self._markets)

    def __getitem__(self, name: str) -> Market:
        self.require([name])
        return self._markets[name]

    def __iter__(self) -> Iterator[Market]:
        return iter(self._markets.values())

    def require(self, names: Iterable[str]) -> None:
        """Raises `EngineError`, worded for a trade on these indices, unless the set has the market of each."""
        if absent := [name for name in names if name not in self._markets]:
            raise EngineError(f"it is on {absent[0]}, not {' or '.join(self._markets)}. Use that index's market.")

    def subset(self, names: Iterable[str]) -> "MarketSet":
        """The set of the named indices alone. Raises `EngineError` if one is absent."""
        return MarketSet(self[name] for name in names)

    @cached_property
    def keys(self) -> tuple[QuoteKey, ...]:
        """What each of the set's quotes is of."""
        keys = tuple(key for market in self for key in market.quotes.keys)
        return keys if len(self._markets) == 1 else tuple(keys[row] for row in self._first_rows.tolist())

    @cached_property
    def values(self) -> Vector:
        """The set's quotes, as decimals."""
        return self.gathered([market.quotes.values for market in self])

    @cached_property
    def flagged(self) -> Mask:
        """Which of the set's quotes screening found implausible."""
        return self.gathered([market.quotes.flagged.astype(np.float64) for market in self]) > 0

    @cached_property
    def curve_count(self) -> int:
        """How many of the set's quotes are curve quotes. They come first."""
        return len({key for market in self for key in market.quotes.curve.keys})

    @cached_property
    def volatility_count(self) -> int:
        """How many of the set's quotes are volatilities."""
        return sum(len(market.quotes.volatilities) for market in self)

    @property
    def pillar_count(self) -> int:
        """How many pillars the set's curves have together."""
        return sum(len(market.curve.pillars) for market in self)

    @cached_property
    def parallel_move(self) -> Vector:
        """How much each of the set's curve quotes moves when all rates rise by one."""
        move = np.empty(self.curve_count)
        for market, columns in zip(self, self._columns, strict=True):
            move[columns[: len(market.parallel_move)]] = market.parallel_move
        return move

    @cached_property
    def curve_jacobian(self) -> Matrix:
        """The derivatives `[pillar, curve quote]` of the log discount factors of all the set's curves."""
        blocks = []
        for market, columns in zip(self, self._columns, strict=True):
            blocks.append(np.zeros((len(market.curve_jacobian), self.curve_count)))
            blocks[-1][:, columns[: market.curve_jacobian.shape[1]]] = market.curve_jacobian
        return np.vstack(blocks)

    def shifted(self, change: Vector) -> "MarketSet":
        """The set with `change` added to its quotes. Each market reuses the layers that this leaves alone."""
        pairs = zip(self, self._columns, strict=True)
        return MarketSet(market.moved(market.quotes.moved(change[columns])) for market, columns in pairs)

    def gathered(self, parts: Sequence[Matrix]) -> Matrix:
        """Numbers by the set's quotes, from each market's numbers by its own quotes. Quotes are on the last axis."""
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)[..., self._first_rows]

    def gathered_rows(self, parts: Sequence[sparse.csr_array]) -> sparse.csr_array:
        """The same as `gathered`, for sparse matrices with a row for each quote."""
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")[self._first_rows]

    def widened(self, name: str, jacobian: MarketJacobian) -> MarketJacobian:
        """A Jacobian to the named index's market, as one to the whole set."""
        if len(self._markets) == 1:
            return jacobian
        rows = len(jacobian.curve)
        parts = [
            jacobian
            if each == name
            else MarketJacobian.of_curve(np.zeros((rows, len(market.curve.pillars))), len(market.quotes.volatilities))
            for each, market in self._markets.items()
        ]
        volatilities = sparse.hstack([part.volatilities for part in parts], format="csr")
        return MarketJacobian(np.hstack([part.curve for part in parts]), volatilities)

    @cached_property
    def _columns(self) -> list[Ints]:
        """For each market, the places of its quotes among the set's."""
        if len(self._markets) == 1:
            return [np.arange(len(market.quotes)) for market in self]
        curve_keys = sorted({key for market in self for key in market.quotes.curve.keys}, key=QuoteKey.order)
        places = {key: place for place, key in enumerate(curve_keys)}
        columns = []
        first = len(places)
        for market in self:
            own = np.array([places[key] for key in market.quotes.curve.keys], dtype=np.int64)
            columns.append(np.append(own, first + np.arange(len(market.quotes.volatilities))))
            first += len(market.quotes.volatilities)
        return columns

    @cached_property
    def _first_rows(self) -> Ints:
        """For each of the set's quotes, where it first stands when the markets' quotes are laid end to end."""
        return np.unique(np.concatenate(self._columns), return_index=True)[1]

    def _require_one_value_a_quote(self) -> None:
        seen: dict[QuoteKey, float] = {}
        for market in self:
            for key, value in zip(market.quotes.curve.keys, market.quotes.values.tolist(), strict=False):
                if abs(seen.setdefault(key, value) - value) > 1e-9:
                    raise EngineError(
                        f"{key} is {seen[key]} in one market and {value} in another. Give both one value."
                    )

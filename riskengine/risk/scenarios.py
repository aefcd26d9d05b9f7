"""Moves of a date's quotes, from history or from the project file, and what they do to a book."""

from collections.abc import Sequence

import numpy as np

from riskengine.arrays import BASIS_POINT, Dates, Matrix, Vector
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.pricing.book import Book
from riskengine.risk.greeks import Greeks
from riskengine.risk.groups import standard_group, takes
from riskengine.risk.taylor import predict_each
from riskengine.settings import Move, Stress
from riskengine.simulation.engine import BlockExecutor


class Scenarios:
    """`moves` is `[scenario, quote]`. Each market is calibrated when a trade first needs it, and then kept.

    A scenario whose volatility moves are NaN serves only the trades that need no volatility.
    """

    def __init__(self, market: Market, names: Sequence[str], moves: Matrix) -> None:
        self.market = market
        self.names = names
        self.moves = moves
        self._markets: dict[int, Market] = {}

    def revalued(self, book: Book, spread: BlockExecutor = map) -> tuple[Matrix, dict[tuple[int, int], str]]:
        """The change in value `[trade, scenario]`; and where that is NaN, by trade and scenario, the reason."""
        base = book.worth(book.portfolio.value(self.market, spread), {})
        changes = np.empty((len(base), len(self.names)))
        reasons = dict[tuple[int, int], str]()
        for number in range(len(self.names)):
            values = book.portfolio.value(self._market(number), spread)
            changes[:, number] = book.worth(values, {}) - base
            reasons |= {(position, number): why for position, why in values.failures.items()}
        optional = np.array([contract.uncertain_until > book.day for contract in book.contracts], dtype=bool)
        changes[np.ix_(optional, np.isnan(self.moves).any(axis=1))] = np.nan
        return changes, reasons

    def predicted(self, numbers: Greeks) -> Matrix:
        """The same by sensitivities."""
        changes = predict_each(numbers, self.market.parallel_move, np.nan_to_num(self.moves).T)
        changes[:, np.isnan(self.moves).any(axis=1)] = np.nan
        changes[list(numbers.failures)] = np.nan
        return changes

    def _market(self, number: int) -> Market:
        if number not in self._markets:
            self._markets[number] = self.market.moved(self.market.quotes.moved(np.nan_to_num(self.moves[number])))
        return self._markets[number]


def historical_scenarios(market: Market, days: Dates, past: Matrix) -> Scenarios:
    """From the market's own quotes `[day, quote]` on some dates, with NaN for those that are absent or flagged.

    A rate with no change on a date moves as its neighbours by maturity do. A volatility with none stays, and so does
    one that is flagged today, or that the change would take to zero.
    """
    quotes = market.quotes
    moves = np.diff(past, axis=0)
    count = len(market.quotes.curve)
    rates = moves[:, :count]
    volatilities = moves[:, count:]
    if np.isnan(rates).any():
        _fill_rates(market, rates)
    unknown = np.isnan(volatilities).all(axis=1)
    volatilities[~(volatilities + quotes.values[count:] > 0) | quotes.flagged[count:]] = 0
    volatilities[unknown] = np.nan
    return Scenarios(market, [str(day) for day in days[1:]], moves)


def _fill_rates(market: Market, moves: Matrix) -> None:
    keys = market.quotes.curve.keys
    unit = market.parallel_move
    years = np.array([key.expiry_years(market.day) + key.tenor.years for key in keys])
    for name in {key.rate_index for key in keys}:
        own = np.flatnonzero((unit != 0) & [key.rate_index == name for key in keys])
        own = own[np.argsort(years[own])]
        for row in moves:
            known = own[~np.isnan(row[own])]
            gaps = own[np.isnan(row[own])]
            if len(known):
                row[gaps] = unit[gaps] * np.interp(years[gaps], years[known], row[known] / unit[known])
    np.nan_to_num(moves, copy=False)


def stress_scenarios(market: Market, entries: Sequence[Stress]) -> tuple[Scenarios, list[str]]:
    """With warnings. Moves that take the same quote add up."""
    names = []
    moves = []
    warnings = []
    for entry in entries:
        parts = [_stress_move(market, move) for move in entry.moves]
        warnings += [
            f"move {number} of the stress {entry.name!r} takes no quote of {market.quotes.index.name}."
            for number, (move, part) in enumerate(zip(entry.moves, parts, strict=True), 1)
            if not part.any() and _is_meant_for(market, move)
        ]
        if not (market.quotes.moved(total := np.sum(parts, axis=0)).volatilities.values > 0).all():
            raise EngineError(f"the stress {entry.name!r} takes a volatility to zero or below. Give a factor instead.")
        names.append(entry.name)
        moves.append(total)
    return Scenarios(market, names, np.array(moves)), warnings


def _stress_move(market: Market, move: Move) -> Vector:
    quotes = market.quotes
    groups = ("atm_vol", "smile") if move.of == "volatilities" else (move.of,)
    taken = [standard_group(key) in groups and takes(move, key, market.day) for key in quotes.keys]
    # A basis spread stays as it is when rates move, unless it is asked for by name.
    unit = np.where(market.parallel_move == 0, any("basis" in pattern for pattern in move.quotes), market.parallel_move)
    unit = np.append(unit, np.ones(len(quotes.volatilities)))
    return np.array(taken) * (move.bp * BASIS_POINT * unit + (move.factor - 1) * quotes.values)


def _is_meant_for(market: Market, move: Move) -> bool:
    named = any(pattern.startswith(("*", market.quotes.index.name)) for pattern in move.quotes)
    return named and bool(move.bp or move.factor != 1) and (move.of == "rates" or len(market.quotes.volatilities) > 0)

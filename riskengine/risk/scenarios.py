"""Moves of a date's quotes, from history or from the project file, and what they do to a book."""

from collections.abc import Sequence

import numpy as np

from riskengine.arrays import BASIS_POINT, Dates, Matrix, Vector
from riskengine.errors import EngineError
from riskengine.market.quoted_periods import quoted_periods
from riskengine.market_set import MarketSet
from riskengine.pricing.book import Book
from riskengine.risk.greeks import Greeks
from riskengine.risk.groups import standard_group, takes
from riskengine.risk.taylor import predict_each
from riskengine.risk.wing_stress import unfollowed_wings
from riskengine.settings import Move, Stress
from riskengine.simulation.engine import BlockExecutor


class Scenarios:
    """Named moves of a date's quotes. Each scenario's markets are calibrated when a trade first needs them, and kept.

    `moves` is `[scenario, quote]`, in decimals. A scenario whose volatility moves are NaN serves only the trades that
    need no volatility.
    """

    def __init__(self, markets: MarketSet, names: Sequence[str], moves: Matrix) -> None:
        self.markets = markets
        self.names = names
        self.moves = moves
        self._shifted: dict[int, MarketSet] = {}

    def revalued(self, book: Book, executor: BlockExecutor = map) -> tuple[Matrix, dict[tuple[int, int], str]]:
        """The change in value `[trade, scenario]` in currency, and by trade and scenario why any is NaN."""
        base = book.value_plus_cash(book.portfolio.value(self.markets, executor), {})
        changes = np.empty((len(base), len(self.names)))
        reasons = dict[tuple[int, int], str]()
        for number in range(len(self.names)):
            values = book.portfolio.value(self.shifted(number), executor)
            changes[:, number] = book.value_plus_cash(values, {}) - base
            reasons |= {(position, number): why for position, why in values.failures.items()}
        optional = np.array([contract.uncertain_until > book.day for contract in book.contracts], dtype=bool)
        changes[np.ix_(optional, np.isnan(self.moves).any(axis=1))] = np.nan
        return changes, reasons

    def predicted(self, numbers: Greeks) -> Matrix:
        """The change in value `[trade, scenario]` in currency that the sensitivities predict, to second order."""
        changes = predict_each(numbers, self.markets.parallel_move, np.nan_to_num(self.moves).T)
        changes[:, np.isnan(self.moves).any(axis=1)] = np.nan
        changes[list(numbers.failures)] = np.nan
        return changes

    def shifted(self, number: int) -> MarketSet:
        """The markets of the scenario with this number."""
        if number not in self._shifted:
            self._shifted[number] = self.markets.shifted(np.nan_to_num(self.moves[number]))
        return self._shifted[number]


def historical_scenarios(markets: MarketSet, days: Dates, past: Matrix) -> Scenarios:
    """A scenario for each change of the set's quotes from one of `days` to the next.

    `past` is `[day, quote]`, with the stand-in of a flagged quote, and NaN for one that is absent or has no stand-in. A
    rate with no change on a date moves as its neighbours by maturity do. A volatility with none stays, and so does one
    that is flagged today with no stand-in, or that the change would take to zero. The change of a quote under way is
    scaled to the share of it that is still unfixed.
    """
    moves = np.diff(past, axis=0)
    count = markets.curve_count
    rates = moves[:, :count]
    volatilities = moves[:, count:]
    _scale_to_unfixed(markets, days[1:], rates)
    if np.isnan(rates).any():
        _fill_rates(markets, rates)
    unknown = np.isnan(volatilities).all(axis=1)
    volatilities[~(volatilities + markets.values[count:] > 0) | markets.flagged[count:]] = 0
    volatilities[unknown] = np.nan
    return Scenarios(markets, [str(day) for day in days[1:]], moves)


def _scale_to_unfixed(markets: MarketSet, days: Dates, moves: Matrix) -> None:
    """More of such a quote was open on an earlier date, so the same move of rates changed it by more."""
    periods = {
        market.quotes.keys[row]: period
        for market in markets
        for row, period in quoted_periods(market.quotes.curve).items()
    }
    for key, period in periods.items():
        if (share := period.unfixed_share(markets.day)) < 1:
            moves[:, markets.keys.index(key)] *= [share / period.unfixed_share(day) for day in days.tolist()]


def _fill_rates(markets: MarketSet, moves: Matrix) -> None:
    keys = markets.keys[: markets.curve_count]
    unit = markets.parallel_move
    years = np.array([key.expiry_years(markets.day) + key.tenor.years for key in keys])
    for name in {key.rate_index for key in keys}:
        own = np.flatnonzero((unit != 0) & [key.rate_index == name for key in keys])
        own = own[np.argsort(years[own])]
        for row in moves:
            known = own[~np.isnan(row[own])]
            gaps = own[np.isnan(row[own])]
            if len(known):
                row[gaps] = unit[gaps] * np.interp(years[gaps], years[known], row[known] / unit[known])
    np.nan_to_num(moves, copy=False)


def stress_scenarios(markets: MarketSet, entries: Sequence[Stress]) -> tuple[Scenarios, list[str]]:
    """The scenarios of `[[stress]]` entries, and the warnings about them.

    Moves of one quote add up. There is a warning for each move that takes no quote, and for each stress that moves
    swaption quotes away from the money in a way that the cube does not follow.

    Raises:
        EngineError: If a stress takes a volatility to zero or below.
    """
    names = []
    moves = []
    volatility_moves = []
    warnings = []
    for entry in entries:
        parts = [_stress_move(markets, move) for move in entry.moves]
        warnings += [
            f"move {number} of the stress {entry.name!r} takes no quote of {' or '.join(markets.names)}."
            for number, (move, part) in enumerate(zip(entry.moves, parts, strict=True), 1)
            if not part.any() and _is_meant_for(markets, move)
        ]
        if not ((markets.values + (total := np.sum(parts, axis=0)))[markets.curve_count :] > 0).all():
            raise EngineError(f"the stress {entry.name!r} takes a volatility to zero or below. Give a factor instead.")
        names.append(entry.name)
        moves.append(total)
        volatility_moves.append([part for move, part in zip(entry.moves, parts, strict=True) if move.of != "rates"])
    scenarios = Scenarios(markets, names, np.array(moves))
    for number, parts in enumerate(volatility_moves):
        first = markets.curve_count
        for market in markets:
            own = [part[first : first + len(market.quotes.swaptions)] for part in parts]
            stressed = scenarios.shifted(number)[market.quotes.index.name]
            if warning := unfollowed_wings(market, stressed, own):
                warnings.append(f"the stress {names[number]!r} {warning}")
            first += len(market.quotes.volatilities)
    return scenarios, warnings


def _stress_move(markets: MarketSet, move: Move) -> Vector:
    groups = ("atm_vol", "smile") if move.of == "volatilities" else (move.of,)
    taken = [standard_group(key) in groups and takes(move, key, markets.day) for key in markets.keys]
    # A basis spread stays as it is when rates move, unless it is asked for by name.
    unit = np.where(
        markets.parallel_move == 0, any("basis" in pattern for pattern in move.quotes), markets.parallel_move
    )
    unit = np.append(unit, np.ones(markets.volatility_count))
    return np.array(taken) * (move.bp * BASIS_POINT * unit + (move.factor - 1) * markets.values)


def _is_meant_for(markets: MarketSet, move: Move) -> bool:
    named = any(pattern.startswith(("*", *markets.names)) for pattern in move.quotes)
    return named and bool(move.bp or move.factor != 1) and (move.of == "rates" or markets.volatility_count > 0)

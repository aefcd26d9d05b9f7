"""Hedge backtests on historical markets.

`sell` sets the terms of each start date's sale. `observe` marks all live sales on one date, independently of other
dates. `book` then runs one sale's marks through a ledger.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.dates.tenor import Tenor
from riskengine.hedging.ledger import Ledger, Positions, swap_positions
from riskengine.hedging.record import Record, payoffs, swap_notional
from riskengine.hedging.snapshot import Options, Snapshot
from riskengine.hedging.strategies import holdings, option_values
from riskengine.hedging.swaps import Coupons
from riskengine.hedging.terms import Backtest, Swaption
from riskengine.market.swap_values import SwapValues

MAX_VEGA_HEDGE = 10.0  # in notionals of the option sold


class Option(NamedTuple):
    """One swaption that is traded: its expiry, the periods of its underlying swap, and its strike as a decimal."""

    expiry: date
    schedule: StandardSwaps
    strike: float


class Sale(NamedTuple):
    """The start of one hedge. `options` holds the swaption sold on the date `start`, then its vega hedge if any."""

    start: date
    options: tuple[Option, ...]

    @property
    def expiry(self) -> date:
        """The expiry of the swaption sold, on which the hedge ends."""
        return self.options[0].expiry


def sell(backtest: Backtest, snapshot: Snapshot) -> Sale:
    """Return the backtest's sale on the snapshot's date. Its vega hedge, if it has one, is struck at the money."""
    options = []
    curve = snapshot.curve
    for terms in _swaptions(backtest):
        expiry, schedule = terms.dates(snapshot.index, curve.day)
        forward = float(SwapValues(schedule, curve).par_rates[0])
        options.append(Option(expiry, schedule, backtest.strike_at(forward) if terms is backtest else forward))
    return Sale(curve.day, tuple(options))


class Marks(NamedTuple):
    """The market values of one of the sales' options. The cases are many sales on one date, or one sale's dates.

    Attributes:
        rates: The forward swap rates `[case, 1, 1]`.
        values: The option's values `[case, 1, 1]`, in the numeraire.
        vegas: The derivatives `[case, 1, 1]` of those values to normal volatility.
        prices: The prices `[case, period, 2]` of the floating and the fixed coupons.
        held: For each strategy, the amounts `[case, period, 2]` of those coupons that hedge the option.
    """

    rates: Matrix
    values: Matrix
    vegas: Matrix
    prices: Matrix
    held: dict[str, Matrix]


@dataclass(frozen=True, slots=True, eq=False)
class Observation:
    """One date's marks of the sales that are alive on it.

    Attributes:
        day: The date observed.
        starts: The case of each sale in the marks, by its start date.
        marks: The marks of the options sold, then those of the vega hedges if any. At the expiry nothing is held.
    """

    day: date
    starts: dict[date, int]
    marks: list[Marks]


def observe(backtest: Backtest, snapshot: Snapshot, sales: Sequence[Sale], black_shift: float) -> Observation:
    """Mark sales on the snapshot's date, and work out what each strategy holds against them.

    Args:
        backtest: The terms and the strategies.
        snapshot: The date's market.
        sales: One sale or more. Either all are before their expiry, or all expire on this date.
        black_shift: The decimal shift of the strategy "black".

    Raises:
        EngineError: If the snapshot lacks the smiles or the model needed, or a strategy cannot hedge in this market.
    """
    day = snapshot.curve.day
    numeraires = [sale.expiry for sale in sales]
    marks = []
    for place, terms in enumerate(_swaptions(backtest)):
        chosen = [sale.options[place] for sale in sales]
        payer = backtest.type == "payer"
        schedules = StandardSwaps.join([each.schedule for each in chosen])
        strikes = np.array([each.strike for each in chosen])
        options = Options([each.expiry for each in chosen], schedules, strikes, Tenor.parse(terms.tenor).years)
        marks.append(
            _mark(snapshot, options, numeraires, payer, backtest if day < numeraires[0] else None, black_shift)
        )
    return Observation(day, {sale.start: row for row, sale in enumerate(sales)}, marks)


def _mark(
    snapshot: Snapshot,
    options: Options,
    numeraires: list[date],
    payer: bool,
    hedged: Backtest | None,
    black_shift: float,
) -> Marks:
    """Mark options at their payoff if they expire today, and else on the smiles, with the strategies of `hedged`."""
    if options.expiries[0] == snapshot.curve.day:
        swaps = snapshot.swaps(options, numeraires)
        values = payoffs(swaps.legs, options.strikes[:, None, None], payer)
        return Marks(swaps.rates, values, np.zeros(values.shape), np.concatenate(swaps.prices, axis=2), {})
    view = snapshot.view(options, numeraires, bool(hedged and hedged.uses_lmm), black_shift)
    held = {
        name: np.concatenate(view.swaps.by_period(holdings(name, view, payer)), axis=2)
        for name in (hedged.strategies if hedged else ())
    }
    return Marks(
        view.swaps.rates, option_values(view, payer), view.vegas, np.concatenate(view.swaps.prices, axis=2), held
    )


def book(backtest: Backtest, start: date, seen: Sequence[Observation]) -> Iterator[tuple[str, int, list[date], Record]]:
    """Run one sale's hedge through a ledger, for each rebalancing frequency and each strategy.

    Args:
        backtest: The strategies, frequencies and costs.
        start: The sale's start date.
        seen: The observations that include the sale, in order of date. The hedge is closed on the last of them.

    Yields:
        The strategy's name, the frequency, the dates of the rebalances and the close, and the record of those dates,
        which has one lane.
    """
    whole = [_time_series(start, seen, place, backtest.strategies) for place in range(len(seen[0].marks))]
    for frequency in backtest.frequencies or (1,):
        rows = [*range(0, len(seen) - 1, frequency), len(seen) - 1]
        for name in backtest.strategies:
            yield name, frequency, [seen[row].day for row in rows], _record(backtest, name, whole, rows)


def _time_series(start: date, seen: Sequence[Observation], place: int, strategies: Sequence[str]) -> Marks:
    """Return one sale's marks with the dates as cases. `place` is 0 for the option sold and 1 for its vega hedge."""
    marks = [(each.marks[place], each.starts[start]) for each in seen]
    rates, values, vegas, prices = map(
        np.stack, zip(*((m.rates[row], m.values[row], m.vegas[row], m.prices[row]) for m, row in marks), strict=True)
    )
    nothing = np.zeros(prices.shape[1:])
    held = {name: np.stack([*(mark.held[name][row] for mark, row in marks[:-1]), nothing]) for name in strategies}
    return Marks(rates, values, vegas, prices, held)


def _record(backtest: Backtest, name: str, series: list[Marks], rows: list[int]) -> Record:
    """Book the strategy `name`, which trades on these `rows` of the series and closes on the last of them."""

    def coupons(both: Matrix, size: Matrix | float = 1.0) -> Coupons:
        return Coupons(size * both[rows, :, :1], size * both[rows, :, 1:])

    sold = series[0]
    amounts = np.zeros((len(rows), 1, 1))
    prices = coupons(sold.prices)
    held = coupons(sold.held[name])
    positions = swap_positions(prices, held, backtest.spread)
    if backtest.vega_hedge and name != "none":
        bought = series[1]
        vegas = series[1].vegas[rows]
        # Far from the money an option has almost no vega, and matching another's would take any amount of it.
        amounts[:-1] = np.minimum(sold.vegas[rows] / np.maximum(vegas, 1e-300), MAX_VEGA_HEDGE)[:-1]
        positions.append(Positions(bought.values[rows], amounts, vegas, backtest.vega_hedge.spread))
        positions += swap_positions(coupons(bought.prices), coupons(bought.held[name], -amounts), backtest.spread)
    ledger = Ledger(sold.values[0, 0])
    trading = (
        [ledger.trade([Positions(p[:-1], a[:-1], r[:-1], spread) for p, a, r, spread in positions])]
        if len(rows) > 1
        else []
    )
    statement = np.hstack([*trading, ledger.close([position.prices[-1:] for position in positions])])
    return Record(sold.rates[rows, 0], sold.values[rows, 0], swap_notional(prices, held), amounts[:, 0], *statement)


def _swaptions(backtest: Backtest) -> list[Swaption]:
    """Return the terms of the option sold, followed by those of its vega hedge if it has one."""
    return [backtest, backtest.vega_hedge] if backtest.vega_hedge else [backtest]

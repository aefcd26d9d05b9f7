"""Hedging through history. Each date is observed by itself, for all hedges alive; then each hedge is booked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Matrix
from riskengine.dates.standard_swaps import StandardSwaps
from riskengine.dates.tenor import Tenor
from riskengine.hedging.ledger import Ledger, Line, swap_lines
from riskengine.hedging.record import Record, payoffs, swap_notional
from riskengine.hedging.snapshot import Options, Snapshot
from riskengine.hedging.strategies import holdings, option_values
from riskengine.hedging.swaps import Coupons
from riskengine.hedging.terms import Backtest, Swaption
from riskengine.market.swap_values import SwapValues

MAX_VEGA_HEDGE = 10.0  # in notionals of the option sold


class Option(NamedTuple):
    expiry: date
    coupons: StandardSwaps
    strike: float


class Sale(NamedTuple):
    """The option sold on a date, followed by its vega hedge if it has one."""

    start: date
    options: tuple[Option, ...]

    @property
    def expiry(self) -> date:
        return self.options[0].expiry


def sell(backtest: Backtest, snapshot: Snapshot) -> Sale:
    options = []
    curve = snapshot.curve
    for terms in _swaptions(backtest):
        expiry, coupons = terms.dates(snapshot.index, curve.day)
        forward = float(SwapValues(coupons, curve).par_rates[0])
        options.append(Option(expiry, coupons, backtest.strike_at(forward) if terms is backtest else forward))
    return Sale(curve.day, tuple(options))


class Marks(NamedTuple):
    """One option, for many sales on one date or for one sale on many. Arrays are `[case, period or 1, 1]`.

    `prices` and `held` have the floating and the fixed coupons on a last axis instead; `held` is by strategy.
    """

    rates: Matrix
    values: Matrix
    vegas: Matrix
    prices: Matrix
    held: dict[str, Matrix]


@dataclass(frozen=True, slots=True, eq=False)
class Observation:
    """A date's marks of each option of the sales, which are the rows of `starts`. At their expiry nothing is held."""

    day: date
    starts: dict[date, int]
    marks: list[Marks]


def observe(backtest: Backtest, snapshot: Snapshot, sales: Sequence[Sale], black_shift: float) -> Observation:
    """The sales are all before their expiry, or all on it."""
    day = snapshot.curve.day
    numeraires = [sale.expiry for sale in sales]
    marks = []
    for place, terms in enumerate(_swaptions(backtest)):
        chosen = [sale.options[place] for sale in sales]
        payer = backtest.type == "payer"
        coupons = StandardSwaps.join([each.coupons for each in chosen])
        strikes = np.array([each.strike for each in chosen])
        options = Options([each.expiry for each in chosen], coupons, strikes, Tenor.parse(terms.tenor).years)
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
    """One sale's hedge by each strategy and frequency. It is closed on the last of the dates on which it was seen."""
    whole = [_series(start, seen, place, backtest.strategies) for place in range(len(seen[0].marks))]
    for frequency in backtest.frequencies or (1,):
        rows = [*range(0, len(seen) - 1, frequency), len(seen) - 1]
        for name in backtest.strategies:
            yield name, frequency, [seen[row].day for row in rows], _record(backtest, name, whole, rows)


def _series(start: date, seen: Sequence[Observation], place: int, strategies: Sequence[str]) -> Marks:
    marks = [(each.marks[place], each.starts[start]) for each in seen]
    rates, values, vegas, prices = map(
        np.stack, zip(*((m.rates[row], m.values[row], m.vegas[row], m.prices[row]) for m, row in marks), strict=True)
    )
    nothing = np.zeros(prices.shape[1:])
    held = {name: np.stack([*(mark.held[name][row] for mark, row in marks[:-1]), nothing]) for name in strategies}
    return Marks(rates, values, vegas, prices, held)


def _record(backtest: Backtest, name: str, series: list[Marks], rows: list[int]) -> Record:
    def coupons(both: Matrix, size: Matrix | float = 1.0) -> Coupons:
        return Coupons(size * both[rows, :, :1], size * both[rows, :, 1:])

    sold = series[0]
    amounts = np.zeros((len(rows), 1, 1))
    prices = coupons(sold.prices)
    held = coupons(sold.held[name])
    lines = swap_lines(prices, held, backtest.spread)
    if backtest.vega_hedge and name != "none":
        bought = series[1]
        vegas = series[1].vegas[rows]
        # Far from the money an option has almost no vega, and matching another's would take any amount of it.
        amounts[:-1] = np.minimum(sold.vegas[rows] / np.maximum(vegas, 1e-300), MAX_VEGA_HEDGE)[:-1]
        lines.append(Line(bought.values[rows], amounts, vegas, backtest.vega_hedge.spread))
        lines += swap_lines(coupons(bought.prices), coupons(bought.held[name], -amounts), backtest.spread)
    ledger = Ledger(sold.values[0, 0])
    trading = (
        [ledger.trade([Line(p[:-1], a[:-1], r[:-1], spread) for p, a, r, spread in lines])] if len(rows) > 1 else []
    )
    statement = np.hstack([*trading, ledger.close([line.prices[-1:] for line in lines])])
    return Record(sold.rates[rows, 0], sold.values[rows, 0], swap_notional(prices, held), amounts[:, 0], *statement)


def _swaptions(backtest: Backtest) -> list[Swaption]:
    return [backtest, backtest.vega_hedge] if backtest.vega_hedge else [backtest]

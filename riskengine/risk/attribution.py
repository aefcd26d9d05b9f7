"""Why each trade's value changed from one date to the next."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Mask, Vector
from riskengine.blas import one_blas_thread
from riskengine.calibration import Market
from riskengine.market_set import MarketSet
from riskengine.pricing.book import Book, open_books
from riskengine.pricing.portfolio import PortfolioValues
from riskengine.pricing.reach import fail_beyond_quotes
from riskengine.products.trade import Trade
from riskengine.risk.greeks import SECOND_ORDER, Greeks, greeks
from riskengine.risk.market_move import MarketMove, require_successive
from riskengine.risk.revaluation import Revalue, Shares, bump_reset, shapley, waterfall
from riskengine.risk.taylor import predict
from riskengine.settings import STANDARD_GROUPS, AttributionSettings
from riskengine.simulation.engine import BlockExecutor

_ALWAYS_LISTED = STANDARD_GROUPS[:3]


class PnlPart(NamedTuple):
    """The P&L that one method gives to one factor, in currency and by position in the book.

    Attributes:
        step: The factor's place in the waterfall.
        listed: Which trades have this part.
        second_order: How much of `values` is of second order, where the method tells that.
    """

    method: str
    factor: str
    step: int
    values: Vector
    listed: Mask
    second_order: Vector | None = None


def explain(
    book: Book, move: MarketMove, values: PortfolioValues, executor: BlockExecutor = map, new: Collection[int] = ()
) -> tuple[list[PnlPart], dict[int, str]]:
    """The parts of a book's P&L over a move, given its `values` on the later date.

    The trades at the positions `new` count as booked since the earlier date, whatever their trade dates. The second
    result says by position why some trades' P&L is missing or unexplained.
    """
    settings = move.markets.settings.attribution
    previous = move.previous.day
    earlier = fail_beyond_quotes(Book(book.contracts, previous, book.decisions, absent=new), move.previous)
    measures = ("delta", "vega", *SECOND_ORDER) if "taylor" in settings.methods else ()
    yesterday = greeks(earlier, move.bumps, measures, executor)
    flows = book.cashflows(previous, move.markets, values)
    start = earlier.value_plus_cash(yesterday.values, {})
    end = book.value_plus_cash(values, flows)
    paying = sorted({*book.paying(previous), *book.portfolio.choices})
    reasons = dict(yesterday.failures)

    @cache
    def revalue(moved: frozenset[int]) -> Vector:
        if len(moved) == len(move.moving):
            return end
        markets = move.mixed(moved)
        mixed = book.portfolio.value(markets, executor)
        paid = book.cashflows(previous, markets, mixed, paying)
        reasons.update(mixed.failures)
        return book.value_plus_cash(mixed, paid)

    is_new = np.array([contract.first_day > previous for contract in book.contracts], dtype=bool)
    is_new[list(new)] = True
    present = book.live | (earlier.live & (start != 0)) | np.isin(np.arange(len(start)), list(flows))
    total = end - start
    known = present & np.isfinite(total)
    old = known & ~is_new
    parts = []
    problems = {}
    for position, why in (earlier.failures | yesterday.values.failures).items():
        if np.isfinite(end[position]):
            problems[position] = f"it has no P&L, because it has no value on {previous}: {why}"
    for method in settings.methods:
        shares, second_order = _shares(method, revalue, move, yesterday)
        time = revalue(frozenset()) - start
        rest = total - time - sum(shares.values())
        sound = np.isfinite(rest)
        for position in np.flatnonzero(old & ~sound).tolist():
            problems[position] = f"some of its P&L is left unexplained: {reasons.get(position, 'it is not finite.')}"
        parts.append(PnlPart(method, "time", 0, time, old & sound))
        parts += _group_parts(method, move, shares, second_order, old & sound)
        last = len(move.names) + 1
        parts.append(PnlPart(method, "new_trades", last, total, known & is_new))
        exact = method in ("waterfall", "shapley")
        parts.append(PnlPart(method, "unexplained", last + 1, np.where(sound, rest, total), old & ~(sound & exact)))
    return parts, problems


def revalued_shares(method: str, revalue: Revalue, groups: list[int], settings: AttributionSettings) -> Shares:
    """What each of the moving `groups` gets under a method that revalues: any but `taylor`."""
    if method == "bump_reset":
        return bump_reset(revalue, groups, settings.cross_terms)
    return {"waterfall": waterfall, "shapley": shapley}[method](revalue, groups)


def _shares(method: str, revalue: Revalue, move: MarketMove, yesterday: Greeks) -> tuple[Shares, Shares]:
    """Each group's share, and where the method tells it, the part of that which is of second order."""
    if method != "taylor":
        return revalued_shares(method, revalue, move.moving, move.markets.settings.attribution), {}
    first, second = np.zeros((2, len(yesterday.theta), len(move.names)))
    for simulated in set(yesterday.simulated.tolist()):
        rows = yesterday.simulated == simulated
        both = predict(yesterday, move.previous.parallel_move, move.quote_changes(simulated))
        first[rows] = both[0][rows]
        second[rows] = both[1][rows]
    first[list(yesterday.failures)] = np.nan
    others = move.fixings, move.correlation, move.calibration  # no sensitivity stands for these: they are revalued
    quoted = [group for group in range(len(move.names)) if group not in others]
    revalued = bump_reset(revalue, [group for group in others if group in move.moving])
    return {(g,): first[:, g] + second[:, g] for g in quoted} | revalued, {(g,): second[:, g] for g in quoted}


def _group_parts(
    method: str, move: MarketMove, shares: Shares, second_order: Shares, listed: Mask
) -> Iterator[PnlPart]:
    still: Shares = {(move.names.index(name),): np.zeros(len(listed)) for name in _ALWAYS_LISTED}
    for groups, values in sorted((still | shares).items(), key=lambda item: (len(item[0]), item[0])):
        factor = " x ".join(move.names[group] for group in groups)
        shown = listed if groups in still else listed & (values != 0)
        yield PnlPart(method, factor, groups[-1] + 1, values, shown, second_order.get(groups))


@dataclass(frozen=True, slots=True)
class Attribution:
    """The P&L of some trades, taken apart.

    Attributes:
        pnl: The amount `[trade_id][method][factor]`, in the trade's currency.
        failures: By trade id, what is missing and why.
    """

    pnl: dict[str, dict[str, dict[str, float]]]
    failures: dict[str, str]


def attribute(
    trades: Iterable[Trade],
    previous: Market | MarketSet,
    market: Market | MarketSet,
    past: Iterable[Market | MarketSet] = (),
) -> Attribution:
    """Explains each trade's change in value, plus the cash that it paid, from one date to a later one.

    Args:
        trades: The trades, each with an id of its own.
        previous: The earlier date's market, or set of markets.
        market: The later date's, of the same indices. Its settings choose the methods and the groups of quotes.
        past: The markets of exercise dates before `previous`, for options with no `exercised_on`.

    Raises:
        EngineError: If the markets are not of the same indices and in order of date, or two trades have one id.
    """
    earlier = MarketSet.of(previous)
    later = MarketSet.of(market)
    require_successive(earlier, later)
    pnl: dict[str, dict[str, dict[str, float]]] = {}
    with one_blas_thread():
        books, failures = open_books(trades, later, [*past, earlier])
        for book, markets in books:
            parts, problems = _through_terminations(book, MarketMove(earlier.subset(markets.names), markets))
            failures |= book.by_id(problems)
            for part in parts:
                for position in np.flatnonzero(part.listed).tolist():
                    factors = pnl.setdefault(book.ids[position], {}).setdefault(part.method, {})
                    factors[part.factor] = float(part.values[position])
    return Attribution(pnl, failures)


def _through_terminations(book: Book, move: MarketMove) -> tuple[list[PnlPart], dict[int, str]]:
    """A trade that is terminated first goes through the market's move. `terminated` is the rest of its P&L."""
    previous = move.previous.day
    ending = np.array([previous < contract.terminated_on <= book.day for contract in book.contracts], dtype=bool)
    held = book
    if ending.any():
        held = fail_beyond_quotes(Book(book.contracts, book.day, book.decisions, previous), move.markets)
    values = held.portfolio.value(move.markets)
    parts, problems = explain(held, move, values)
    if ending.any():
        actual, closing = (
            each.value_plus_cash(own, each.cashflows(previous, move.markets, own))
            for each, own in ((book, book.portfolio.value(move.markets)), (held, values))
        )
        listed = ending & np.isfinite(actual - closing)
        for part in [part for part in parts if part.factor == "new_trades"]:
            parts.append(part._replace(factor="terminated", values=actual - closing, listed=listed))
    return parts, problems | held.failures | values.failures

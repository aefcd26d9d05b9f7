"""Why each trade's value changed from one date to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from riskengine.arrays import Mask, Vector
from riskengine.calibration import Market
from riskengine.pricing.book import Book, open_book
from riskengine.pricing.portfolio import PortfolioValues
from riskengine.products.trade import Trade
from riskengine.risk.greeks import SECOND_ORDER, Greeks, greeks
from riskengine.risk.market_move import MarketMove
from riskengine.risk.revaluation import Shares, Worth, bump_reset, shapley, waterfall
from riskengine.risk.taylor import predict
from riskengine.settings import STANDARD_GROUPS, AttributionSettings
from riskengine.simulation.engine import BlockExecutor

_ALWAYS_LISTED = STANDARD_GROUPS[:3]


class PnlPart(NamedTuple):
    """One factor under one method, by position in the book. Only the trades marked `listed` have it."""

    method: str
    factor: str
    step: int
    values: Vector
    listed: Mask
    second_order: Vector | None = None


def explain(
    book: Book, step: MarketMove, values: PortfolioValues, spread: BlockExecutor = map
) -> tuple[list[PnlPart], dict[int, str]]:
    """The parts of a book's P&L, given its values on the later date; and by position, why some trades' are wanting."""
    settings = step.market.settings.attribution
    previous = step.previous
    count = len(book.contracts)
    earlier = Book(book.contracts, previous.day, book.decisions)
    measures = ("delta", "vega", *SECOND_ORDER) if "taylor" in settings.methods else ()
    yesterday = greeks(earlier, step.bumps, measures, spread)
    flows = book.cashflows(previous.day, step.market.history.fixings, values)
    start = earlier.worth(yesterday.values, {})
    end = book.worth(values, flows)
    paying = sorted({*book.paying(previous.day), *book.portfolio.choices})
    reasons = dict(yesterday.failures)

    @cache
    def worth(moved: frozenset[int]) -> Vector:
        if len(moved) == len(step.moving):
            return end
        market = step.mixed(moved)
        mixed = book.portfolio.value(market, spread)
        paid = book.cashflows(previous.day, market.history.fixings, mixed, paying)
        reasons.update(mixed.failures)
        return book.worth(mixed, paid)

    is_new = np.array([contract.first_day > previous.day for contract in book.contracts], dtype=bool)
    present = book.live | (earlier.live & (start != 0)) | np.isin(np.arange(count), list(flows))
    known = present & np.isfinite(end - start)
    total = end - start
    parts = []
    problems = {}
    for position, why in (earlier.failures | yesterday.values.failures).items():
        if np.isfinite(end[position]):
            problems[position] = f"it has no P&L, because it has no value on {previous.day}: {why}"
    for method in settings.methods:
        shares, curved = _shares(method, worth, step, yesterday)
        time = worth(frozenset()) - start
        rest = total - time - sum(shares.values())
        old = known & ~is_new
        sound = np.isfinite(rest)
        for position in np.flatnonzero(old & ~sound).tolist():
            problems[position] = f"some of its P&L is left unexplained: {reasons.get(position, 'it is not finite.')}"
        parts.append(PnlPart(method, "time", 0, time, old & sound))
        parts += _group_parts(method, step, shares, curved, old & sound)
        last = len(step.names) + 1
        parts.append(PnlPart(method, "new_trades", last, total, known & is_new))
        exact = method in ("waterfall", "shapley")
        parts.append(PnlPart(method, "unexplained", last + 1, np.where(sound, rest, total), old & ~(sound & exact)))
    return parts, problems


def revalued_shares(method: str, worth: Worth, groups: list[int], settings: AttributionSettings) -> Shares:
    if method == "bump_reset":
        return bump_reset(worth, groups, settings.cross_terms)
    return {"waterfall": waterfall, "shapley": shapley}[method](worth, groups)


def _shares(method: str, worth: Worth, step: MarketMove, yesterday: Greeks) -> tuple[Shares, Shares]:
    """Each group's share, and where the method tells it, the part of that which is of second order."""
    if method != "taylor":
        return revalued_shares(method, worth, step.moving, step.market.settings.attribution), {}
    first, second = np.zeros((2, len(yesterday.theta), len(step.names)))
    for simulated in set(yesterday.simulated.tolist()):
        rows = yesterday.simulated == simulated
        both = predict(yesterday, step.previous.parallel_move, step.moves(simulated))
        first[rows] = both[0][rows]
        second[rows] = both[1][rows]
    first[list(yesterday.failures)] = np.nan
    others = step.fixings, step.correlation, step.calibration  # no sensitivity stands for these: they are revalued
    quoted = [group for group in range(len(step.names)) if group not in others]
    revalued = bump_reset(worth, [group for group in others if group in step.moving])
    return {(g,): first[:, g] + second[:, g] for g in quoted} | revalued, {(g,): second[:, g] for g in quoted}


def _group_parts(method: str, step: MarketMove, shares: Shares, curved: Shares, listed: Mask) -> Iterator[PnlPart]:
    still: Shares = {(step.names.index(name),): np.zeros(len(listed)) for name in _ALWAYS_LISTED}
    for groups, values in sorted((still | shares).items(), key=lambda item: (len(item[0]), item[0])):
        factor = " x ".join(step.names[group] for group in groups)
        shown = listed if groups in still else listed & (values != 0)
        yield PnlPart(method, factor, groups[-1] + 1, values, shown, curved.get(groups))


@dataclass(frozen=True, slots=True)
class Attribution:
    """`pnl[trade_id][method][factor]` is in the trade's currency. `failures` says by id what is missing, and why."""

    pnl: dict[str, dict[str, dict[str, float]]]
    failures: dict[str, str]


def attribute(trades: Iterable[Trade], previous: Market, market: Market, past: Iterable[Market] = ()) -> Attribution:
    """Explain the change in value, plus the cash paid, from `previous` to `market`, as the latter's settings say."""
    step = MarketMove(previous, market)
    book, failures = open_book(trades, market, [*past, previous])
    values = book.portfolio.value(market)
    parts, problems = explain(book, step, values)
    ids = [contract.trade.trade_id for contract in book.contracts]
    pnl: dict[str, dict[str, dict[str, float]]] = {}
    for part in parts:
        for position in np.flatnonzero(part.listed).tolist():
            pnl.setdefault(ids[position], {}).setdefault(part.method, {})[part.factor] = float(part.values[position])
    return Attribution(pnl, failures | {ids[p]: why for p, why in (problems | book.failures | values.failures).items()})

"""Sensitivities to the quotes."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from riskengine.arrays import BASIS_POINT, Mask, Matrix, Vector
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.market.jacobian import MarketJacobian
from riskengine.market.quotes import Quotes
from riskengine.pricing.book import Book, open_book
from riskengine.pricing.portfolio import PortfolioValues
from riskengine.pricing.pricer import Pricer
from riskengine.products.trade import Trade
from riskengine.risk.bumps import Bumps
from riskengine.simulation.engine import BlockExecutor

SECOND_ORDER = ("gamma", "vanna", "volga")
_ROUNDING = 1e-15  # of the notional: a sensitivity below this is rounding, and counts as zero


@dataclass(frozen=True, slots=True, eq=False)
class Greeks:
    """Of a book, by position and in currency, for moves of 0.0001. Measures that were not asked for are zero.

    `buckets` is `[trade, quote]` and `parallel` is `[trade, SECOND_ORDER]`. A trade with a value but no sensitivities
    is in `failures`, and its numbers mean nothing.
    """

    values: PortfolioValues
    buckets: sparse.csr_array
    parallel: Matrix
    theta: Vector
    simulated: Mask
    failures: dict[int, str]


def greeks(book: Book, bumps: Bumps, measures: Collection[str], spread: BlockExecutor = map) -> Greeks:
    market = bumps.market
    portfolio = book.portfolio
    count = len(book.contracts)
    quotes = market.quotes
    failures = dict[int, str]()
    wanted = [measure in measures for measure in SECOND_ORDER]

    def derivatives(pricer: Pricer) -> tuple[MarketJacobian, Matrix]:
        slopes = pricer.slopes(market, spread)
        return slopes, bumps.curvatures(pricer, slopes, spread) if any(wanted) else np.zeros((len(slopes.curve), 3))

    # Before the values, which a simulation then has for free.
    batches = list(portfolio.each(derivatives, failures)) if set(measures) - {"theta"} else []
    values = portfolio.value(market, spread)
    buckets = sparse.csr_array((count, len(quotes)))
    parallel = np.zeros((count, 3))
    theta = np.zeros(count)
    if batches:
        total = MarketJacobian.of_curve(np.zeros((count, len(market.curve.pillars))), len(quotes.volatilities))
        for rows, (slopes, curvatures) in batches:
            weights = portfolio.totals(rows, values.counted)
            total = total + slopes.combined(weights)
            parallel = parallel + weights @ curvatures
        parts = total.curve @ market.curve_jacobian * ("delta" in measures), total.volatilities * ("vega" in measures)
        buckets = sparse.hstack([sparse.csr_array(part) for part in parts], format="csr")
        buckets.data = _without_rounding(buckets.data * BASIS_POINT) * np.repeat(book.sizes, np.diff(buckets.indptr))
        buckets.eliminate_zeros()
        buckets.sort_indices()
        parallel = _without_rounding(parallel * BASIS_POINT**2) * wanted * book.sizes[:, None]
    if "theta" in measures:
        theta = _theta(book, values, bumps, spread, failures)
    for position in np.flatnonzero(~np.isfinite(buckets.sum(axis=1) + parallel.sum(axis=1) + theta)).tolist():
        failures.setdefault(position, "one of them is not a finite number. Check the date's quotes.")
    valued = book.live & np.isfinite(book.worth(values, {}))
    failures = {position: f"it has no sensitivities: {why}" for position, why in failures.items() if valued[position]}
    return Greeks(values, buckets, parallel, theta, portfolio.simulated(values.counted), failures)


def _theta(
    book: Book, values: PortfolioValues, bumps: Bumps, spread: BlockExecutor, failures: dict[int, str]
) -> Vector:
    try:
        market = bumps.tomorrow
    except EngineError as error:
        failures.update(dict.fromkeys(range(len(book.contracts)), str(error)))
        return np.zeros(len(book.contracts))
    later = book.later(market.day, values)
    after = later.portfolio.value(market, spread)
    change = later.worth(after, later.cashflows(book.day, market.history.fixings, after)) - book.worth(values, {})
    for position, why in (later.failures | after.failures).items():
        failures.setdefault(position, why)
    return np.where(book.live, change, 0.0)


def _without_rounding(numbers: Matrix) -> Matrix:
    return np.where(np.abs(numbers) < _ROUNDING, 0.0, numbers)


@dataclass(frozen=True, slots=True)
class TradeRisk:
    """In the trade's currency. `delta` and `vega` are by quote id, for +0.0001 in that quote, without the zeros.

    `gamma`, `vanna` and `volga` are second derivatives to parallel moves of 0.0001. `theta` is for one business day.
    """

    npv: float
    delta: dict[str, float]
    vega: dict[str, float]
    gamma: float
    vanna: float
    volga: float
    theta: float


class Sensitivities(Mapping[str, TradeRisk]):
    """By trade id. `failures` says, also by id, why a live trade is absent."""

    def __init__(self, book: Book, quotes: Quotes, numbers: Greeks, failures: dict[str, str]) -> None:
        self._book = book
        self._quotes = quotes
        self._numbers = numbers
        ids = [c.trade.trade_id for c in book.contracts]
        failed = book.failures | numbers.values.failures
        failed |= numbers.failures
        self.failures = failures | {ids[position]: why for position, why in failed.items()}
        self._positions = {ids[p]: p for p in np.flatnonzero(book.live).tolist() if p not in failed}

    def __getitem__(self, trade_id: str) -> TradeRisk:
        position = self._positions[trade_id]
        numbers = self._numbers
        rates = len(self._quotes.curve)
        row = slice(*numbers.buckets.indptr[position : position + 2])
        delta: dict[str, float] = {}
        vega: dict[str, float] = {}
        for column, value in zip(numbers.buckets.indices[row], numbers.buckets.data[row].tolist(), strict=True):
            (delta if column < rates else vega)[str(self._quotes.keys[column])] = value
        npv = float(self._book.sizes[position] * numbers.values.values[position])
        gamma, vanna, volga = numbers.parallel[position].tolist()
        return TradeRisk(npv, delta, vega, gamma, vanna, volga, float(numbers.theta[position]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)


def sensitivities(trades: Iterable[Trade], market: Market, past: Iterable[Market] = ()) -> Sensitivities:
    """The measures that the market's settings ask for. The arguments are those of `price`."""
    book, failures = open_book(trades, market, past)
    numbers = greeks(book, Bumps(market), market.settings.sensitivities.measures)
    return Sensitivities(book, market.quotes, numbers, failures)

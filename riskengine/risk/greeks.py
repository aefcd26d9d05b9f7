"""Sensitivities to the quotes: DV01 and vega by bucket, second derivatives to parallel moves, and theta."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from riskengine.arrays import BASIS_POINT, Mask, Matrix, Vector
from riskengine.blas import one_blas_thread
from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.market.jacobian import MarketJacobian
from riskengine.market_set import MarketSet
from riskengine.pricing.book import Book, open_books
from riskengine.pricing.portfolio import PortfolioValues
from riskengine.pricing.pricer import Pricer
from riskengine.products.trade import Trade
from riskengine.risk.bumps import Bumps
from riskengine.simulation.engine import BlockExecutor

SECOND_ORDER = ("gamma", "vanna", "volga")
_ROUNDING = 1e-15  # of the notional: a sensitivity below this is rounding, and counts as zero


@dataclass(frozen=True, slots=True, eq=False)
class Greeks:
    """A book's sensitivities, by position and in currency, for moves of 0.0001. Measures not asked for are zero.

    Attributes:
        values: The values that they belong to.
        buckets: The DV01s and vegas `[trade, quote]`, by the quotes of the set of markets.
        parallel: The second derivatives `[trade, SECOND_ORDER]`.
        theta: The change in value plus cash over one business day.
        simulated: Which trades are valued in the LMM.
        failures: Why some trades with a value have no sensitivities. Their numbers mean nothing.
    """

    values: PortfolioValues
    buckets: sparse.csr_array
    parallel: Matrix
    theta: Vector
    simulated: Mask
    failures: dict[int, str]


def greeks(book: Book, bumps: Bumps, measures: Collection[str], executor: BlockExecutor = map) -> Greeks:
    """Values a book on `bumps.markets`, with the named `measures`. A trade that fails does not stop the others."""
    markets = bumps.markets
    portfolio = book.portfolio
    count = len(book.contracts)
    failures: dict[int, str] = {}
    wanted = [measure in measures for measure in SECOND_ORDER]

    def derivatives(pricer: Pricer) -> tuple[MarketJacobian, Matrix]:
        jacobian = pricer.jacobian(markets, executor)
        if not any(wanted):
            return jacobian, np.zeros((len(jacobian.curve), 3))
        return jacobian, bumps.second_derivatives(pricer, jacobian, executor)

    # Derivatives come before the values, which a simulation then has for free.
    batches = list(portfolio.each(derivatives, failures)) if set(measures) - {"theta"} else []
    values = portfolio.value(markets, executor)
    buckets = sparse.csr_array((count, len(markets.keys)))
    parallel = np.zeros((count, 3))
    if batches:
        total = MarketJacobian.of_curve(np.zeros((count, markets.pillar_count)), markets.volatility_count)
        for rows, (jacobian, second) in batches:
            weights = portfolio.totals(rows, values.counted)
            total += jacobian.combined(weights)
            parallel += weights @ second
        dv01s = total.curve @ markets.curve_jacobian * ("delta" in measures)
        vegas = total.volatilities * ("vega" in measures)
        buckets = sparse.hstack([sparse.csr_array(dv01s), sparse.csr_array(vegas)], format="csr")
        buckets.data = _without_rounding(buckets.data * BASIS_POINT) * np.repeat(book.sizes, np.diff(buckets.indptr))
        buckets.eliminate_zeros()
        buckets.sort_indices()
        parallel = _without_rounding(parallel * BASIS_POINT**2) * wanted * book.sizes[:, None]
    theta = _theta(book, values, bumps, executor, failures) if "theta" in measures else np.zeros(count)
    for position in np.flatnonzero(~np.isfinite(buckets.sum(axis=1) + parallel.sum(axis=1) + theta)).tolist():
        failures.setdefault(position, "one of them is not a finite number. Check the date's quotes.")
    valued = book.live & np.isfinite(book.value_plus_cash(values, {}))
    failures = {position: f"it has no sensitivities: {why}" for position, why in failures.items() if valued[position]}
    return Greeks(values, buckets, parallel, theta, portfolio.simulated(values.counted), failures)


def _theta(
    book: Book, values: PortfolioValues, bumps: Bumps, executor: BlockExecutor, failures: dict[int, str]
) -> Vector:
    try:
        tomorrow = bumps.tomorrow
    except EngineError as error:
        failures.update(dict.fromkeys(range(len(book.contracts)), str(error)))
        return np.zeros(len(book.contracts))
    later = book.later(tomorrow.day, values)
    after = later.portfolio.value(tomorrow, executor)
    flows = later.cashflows(book.day, tomorrow, after)
    change = later.value_plus_cash(after, flows) - book.value_plus_cash(values, {})
    for position, why in (later.failures | after.failures).items():
        failures.setdefault(position, why)
    return np.where(book.live, change, 0.0)


def _without_rounding(numbers: Matrix) -> Matrix:
    return np.where(np.abs(numbers) < _ROUNDING, 0.0, numbers)


@dataclass(frozen=True, slots=True)
class TradeRisk:
    """One trade's value and sensitivities, in its currency.

    Attributes:
        npv: The present value.
        delta: The DV01 by quote id: the change in value for +0.0001 in that curve quote. Zeros are left out.
        vega: The same for each volatility quote.
        gamma, vanna, volga: Second derivatives to parallel moves of 0.0001 in rates, in both, and in volatilities.
        theta: The change in value plus cash over one business day with no news.
    """

    npv: float
    delta: dict[str, float]
    vega: dict[str, float]
    gamma: float
    vanna: float
    volga: float
    theta: float


class Sensitivities(Mapping[str, TradeRisk]):
    """The `TradeRisk` of each live trade, by id. `failures` says, also by id, why a live trade is absent."""

    def __init__(self, parts: Iterable[tuple[Book, MarketSet, Greeks]], failures: dict[str, str]) -> None:
        self.failures = dict(failures)
        self._places = {}
        for book, markets, numbers in parts:
            failed = book.failures | numbers.values.failures | numbers.failures
            self.failures |= book.by_id(failed)
            for position in np.flatnonzero(book.live).tolist():
                if position not in failed:
                    self._places[book.ids[position]] = book, markets, numbers, position

    def __getitem__(self, trade_id: str) -> TradeRisk:
        book, markets, numbers, position = self._places[trade_id]
        row = slice(*numbers.buckets.indptr[position : position + 2])
        delta: dict[str, float] = {}
        vega: dict[str, float] = {}
        for column, value in zip(numbers.buckets.indices[row], numbers.buckets.data[row].tolist(), strict=True):
            (delta if column < markets.curve_count else vega)[str(markets.keys[column])] = value
        npv = float(book.sizes[position] * numbers.values.values[position])
        gamma, vanna, volga = numbers.parallel[position].tolist()
        return TradeRisk(npv, delta, vega, gamma, vanna, volga, float(numbers.theta[position]))

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def sensitivities(
    trades: Iterable[Trade], market: Market | MarketSet, past: Iterable[Market | MarketSet] = ()
) -> Sensitivities:
    """Values trades on one date, with the sensitivities that the market's settings ask for.

    Args:
        trades: The trades, each with an id of its own.
        market: The date's market of their index, or a set with the market of each index that they are on.
        past: The markets of earlier exercise dates, for options with no `exercised_on`.

    Returns:
        Each live trade's risk in its own currency, or why it has none.

    Raises:
        EngineError: If two trades have one id.
    """
    measures = market.settings.sensitivities.measures
    with one_blas_thread():
        books, failures = open_books(trades, MarketSet.of(market), past)
        parts = [(book, markets, greeks(book, Bumps(markets), measures)) for book, markets in books]
    return Sensitivities(parts, failures)

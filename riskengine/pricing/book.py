"""Prices, cash flows and exercise decisions of resolved trades."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np

from riskengine.arrays import Vector
from riskengine.blas import one_blas_thread
from riskengine.calibration import Market
from riskengine.dates.indices import INDICES
from riskengine.errors import EngineError
from riskengine.market.fixings import FixingsByIndex
from riskengine.market_set import MarketSet
from riskengine.pricing.catalogue import pricer_of
from riskengine.pricing.portfolio import Portfolio, PortfolioValues
from riskengine.pricing.reach import fail_beyond_quotes
from riskengine.products.catalogue import resolve
from riskengine.products.claims import TradeState
from riskengine.products.contract import Cashflow, Contract, Decision, Decisions
from riskengine.products.trade import Trade
from riskengine.simulation.engine import BlockExecutor


@dataclass(frozen=True, slots=True)
class Price:
    """A trade's value in its currency, signed for its position. It leaves out what is paid on the date itself.

    Attributes:
        npv: The present value.
        std_error: Its standard error, which is zero unless it is simulated.
        model: The name of the model that gave it.
        upper_bound, upper_std_error: On request, a bound on a Bermudan's value to its holder, signed like `npv`.
        best_coterminal: For a trade with a Bermudan right, its `npv` if that right were only the most valuable of its
            Europeans, on the cube.
    """

    npv: float
    std_error: float
    model: str
    upper_bound: float | None = None
    upper_std_error: float | None = None
    best_coterminal: float | None = None


@dataclass(frozen=True, slots=True)
class Valuation:
    """By trade id, the `prices`, and in `failures` why a trade has none. A trade that is not live is in neither."""

    prices: dict[str, Price]
    failures: dict[str, str]


class Book:
    """Resolved trades on one date. Results are given by a trade's position among the `contracts`.

    Args:
        decisions: By trade id, what earlier exercise dates decided.
        held_since: An earlier date, to hold the trades as they were then. Any that is terminated later runs on.
        absent: The positions of trades that are to count as not yet booked.

    Attributes:
        failures: Why the state of some trades is unknown.
        sizes: Each notional in currency, negative for a short position.
        live: Which trades have anything left to value.
    """

    def __init__(
        self,
        contracts: Sequence[Contract],
        day: date,
        decisions: Mapping[str, Decisions],
        held_since: date | None = None,
        absent: Collection[int] = (),
    ) -> None:
        self.contracts = contracts
        self.day = day
        self.decisions = decisions
        self.ids = [contract.trade.trade_id for contract in contracts]
        self.failures: dict[int, str] = {}
        self._known_on = held_since or day
        states = []
        for position, contract in enumerate(contracts):
            if position in absent or self.has_ended(contract):
                states.append(TradeState(contract.model, ()))
                continue
            try:
                states.append(contract.state(day, decisions.get(self.ids[position], {})))
            except EngineError as error:
                self.failures[position] = str(error)
                states.append(TradeState(contract.model, ()))
        self.portfolio = Portfolio(states, day)
        self.sizes = np.array([contract.size for contract in contracts], dtype=np.float64)
        self.live = np.array([state.is_live for state in states], dtype=bool)

    def valuation(self, values: PortfolioValues, markets: MarketSet) -> Valuation:
        """The prices in currency that follow from the portfolio's values, with any upper bounds that are asked for."""
        failures = self.failures | values.failures
        simulated = self.portfolio.simulated(values.counted)
        counted = values.counted & ~np.isin(self.portfolio.owners, list(failures))
        gaps = self.portfolio.duality_gaps(markets, counted) if markets.settings.simulation.upper_bound_paths else {}
        premiums = self.portfolio.over_best_coterminals(markets, values.claim_values, counted)
        prices = {}
        numbers = zip(self.sizes.tolist(), values.values.tolist(), values.std_errors.tolist(), strict=True)
        for position, (size, value, error) in enumerate(numbers):
            state = self.portfolio.states[position]
            if not state.is_live or position in failures:
                continue
            exercised = position in values.decisions and values.decisions[position].exercised
            model = "curve" if exercised and not simulated[position] else state.model
            bound: tuple[float | None, float | None] = None, None
            if gap := gaps.get(position):
                bound = size * (value + gap.values.item()), abs(size) * float(np.hypot(error, gap.std_errors.item()))
            best = size * (value - premiums[position]) + 0.0 if position in premiums else None
            prices[self.ids[position]] = Price(size * value + 0.0, abs(size) * error, model, *bound, best)
        return Valuation(prices, self.by_id(failures))

    def cashflows(
        self, previous: date, markets: MarketSet, values: PortfolioValues, positions: Iterable[int] | None = None
    ) -> dict[int, list[Cashflow]]:
        """What the trades at these positions, or all, paid after `previous` up to the book's date, in currency.

        The fixings are those of `markets`. A trade that lacks one joins the failures of `values`.
        """
        fixings = {name: markets[name].history.fixings for name in markets.names}
        flows = {}
        for position in range(len(self.contracts)) if positions is None else positions:
            if position in self.failures or position in values.failures:
                continue
            try:
                if paid := self._paid(self.contracts[position], previous, fixings, self.decided(position, values)):
                    flows[position] = paid
            except EngineError as error:
                values.failures[position] = str(error)
        return flows

    def last_payments(
        self, previous: date, markets: MarketSet, values: PortfolioValues, positions: Iterable[int]
    ) -> dict[int, list[Cashflow]]:
        """All that is paid after `previous`, for those of the trades at these positions whose every amount is set."""
        fixings = {name: markets[name].history.fixings for name in markets.names}
        flows = {}
        for position in positions:
            contract = self.contracts[position]
            decisions = self.decided(position, values)
            with suppress(EngineError):
                if contract.has_run_off(self.day, decisions):
                    flows[position] = contract.cashflows(previous, max(contract.last_day, self.day), fixings, decisions)
        return flows

    def paying(self, previous: date) -> list[int]:
        """The positions that may pay after `previous` up to the book's date, whatever the market."""
        return [
            position
            for position, contract in enumerate(self.contracts)
            if (previous < contract.terminated_on if self.has_ended(contract) else contract.may_pay(previous, self.day))
        ]

    def has_ended(self, contract: Contract) -> bool:
        """Whether one of the trades is terminated, as far as this book knows."""
        return contract.terminated_on <= self._known_on

    def value_plus_cash(self, values: PortfolioValues, flows: Mapping[int, list[Cashflow]]) -> Vector:
        """Each trade's value plus what it paid, in currency. It is NaN for a trade that failed."""
        total = self.sizes * values.values
        for position, paid in flows.items():
            total[position] += sum(flow.amount for flow in paid)
        total[[*self.failures, *values.failures]] = np.nan
        return total

    def later(self, day: date, values: PortfolioValues) -> "Book":
        """The same trades on the next date, with this date's exercises decided as in `values`."""
        known = {self.ids[position]: self.decided(position, values) for position in values.decisions}
        return Book(self.contracts, day, {**self.decisions, **known}, self._known_on)

    def by_id(self, reasons: Mapping[int, str]) -> dict[str, str]:
        """The same texts by trade id, in place of position."""
        return {self.ids[position]: why for position, why in sorted(reasons.items())}

    def decided(self, position: int, values: PortfolioValues) -> Decisions:
        """A trade's decisions on earlier dates, with any that `values` took on this one."""
        decisions = self.decisions.get(self.ids[position], {})
        return {**decisions, self.day: values.decisions[position]} if position in values.decisions else decisions

    def _paid(
        self, contract: Contract, previous: date, fixings: FixingsByIndex, decisions: Decisions
    ) -> list[Cashflow]:
        """A terminated trade still makes the payments that fall on its last date, and then pays its fee."""
        if not self.has_ended(contract):
            return contract.cashflows(previous, self.day, fixings, decisions)
        if (end := contract.terminated_on) <= previous:
            return []
        if end in contract.decision_days() and contract.is_option:  # it is unwound, and not exercised
            decisions = {**decisions, end: Decision(False, 0.0)}
        fee = [Cashflow(end, "termination", contract.trade.termination_fee)] if contract.trade.termination_fee else []
        return contract.cashflows(previous, end, fixings, decisions) + fee


def decide(
    contracts: Sequence[Contract], markets: MarketSet, executor: BlockExecutor = map
) -> dict[str, Decision | str]:
    """By trade id, what these markets decide or why they cannot. Their date is among each trade's `decision_days`."""
    states = [contract.unexercised(markets.day) for contract in contracts]
    values = Portfolio(states, markets.day).value(markets, executor)
    return {
        contract.trade.trade_id: values.failures.get(position) or values.decisions[position]
        for position, contract in enumerate(contracts)
    }


def past_decisions(
    contracts: Sequence[Contract], past: Iterable[Market | MarketSet]
) -> dict[str, dict[date, Decision | str]]:
    """By trade id and date, what each of some earlier markets decides for the trades that it is an exercise date of."""
    decisions: dict[str, dict[date, Decision | str]] = defaultdict(dict)
    for markets in map(MarketSet.of, past):
        indices = [market.quotes.index for market in markets]
        due = [each for each in contracts if each.index in indices and markets.day in each.decision_days()]
        for trade_id, decision in decide(due, markets).items():
            decisions[trade_id][markets.day] = decision
    return dict(decisions)


def open_books(
    trades: Iterable[Trade], markets: MarketSet, past: Iterable[Market | MarketSet]
) -> tuple[list[tuple[Book, MarketSet]], dict[str, str]]:
    """A book for each combination of indices that the trades are on, with the markets of just those indices.

    A trade's results thus do not depend on what else the set holds. The second result says by trade id what is wrong
    with the trades that are in no book.

    Raises:
        EngineError: If two trades have one id.
    """
    indices = {**INDICES, **{name: markets[name].quotes.index for name in markets.names}}
    groups: dict[tuple[str, ...], list[Contract]] = defaultdict(list)
    failures = {}
    seen = set()
    for trade in trades:
        if trade.trade_id in seen:
            raise EngineError(f"two trades have the id {trade.trade_id!r}. Give each its own.")
        seen.add(trade.trade_id)
        try:
            contract = resolve(trade, indices)
            pricer_of(contract)
            markets.require(contract.indices)
            groups[contract.indices].append(contract)
        except EngineError as error:
            failures[trade.trade_id] = str(error)
    decisions = past_decisions([contract for group in groups.values() for contract in group], past)
    books = [(Book(group, markets.day, decisions), markets.subset(names)) for names, group in groups.items()]
    return [(fail_beyond_quotes(book, own), own) for book, own in books], failures


def price(trades: Iterable[Trade], market: Market | MarketSet, past: Iterable[Market | MarketSet] = ()) -> Valuation:
    """Values trades on one date.

    Args:
        trades: The trades, each with an id of its own.
        market: The date's market of their index, or a set with the market of each index that they are on.
        past: The markets of earlier exercise dates, for options with no `exercised_on`.

    Returns:
        Each live trade's price in its own currency, or why it has none. One trade's failure does not stop the others.

    Raises:
        EngineError: If two trades have one id.
    """
    with one_blas_thread():
        books, failures = open_books(trades, MarketSet.of(market), past)
        prices: dict[str, Price] = {}
        for book, markets in books:
            valuation = book.valuation(book.portfolio.value(markets), markets)
            prices |= valuation.prices
            failures |= valuation.failures
    return Valuation(prices, failures)

"""Prices, cash flows and exercise decisions of resolved trades."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from riskengine.arrays import Vector
from riskengine.calibration import Market
from riskengine.dates.indices import INDICES
from riskengine.errors import EngineError
from riskengine.market.fixings import Fixings
from riskengine.pricing.portfolio import Portfolio, PortfolioValues
from riskengine.products.catalogue import resolve
from riskengine.products.claims import TradeState
from riskengine.products.contract import Cashflow, Contract, Decision, Decisions
from riskengine.products.trade import Trade
from riskengine.simulation.engine import BlockExecutor


@dataclass(frozen=True, slots=True)
class Price:
    """In the trade's currency and signed for its position. It leaves out what is paid on the date itself."""

    npv: float
    std_error: float
    model: str
    upper_bound: float | None = None  # on a Bermudan's value to its holder, signed like `npv`
    upper_std_error: float | None = None


@dataclass(frozen=True, slots=True)
class Valuation:
    """By trade id. A trade that is not live has neither a price nor a failure."""

    prices: dict[str, Price]
    failures: dict[str, str]


class Book:
    """Contracts of one index on one date. `decisions` holds, by trade id, what earlier exercise dates decided."""

    def __init__(self, contracts: Sequence[Contract], day: date, decisions: Mapping[str, Decisions]) -> None:
        self.contracts = contracts
        self.day = day
        self.decisions = decisions
        self.failures: dict[int, str] = {}
        standings = []
        for position, contract in enumerate(contracts):
            try:
                standings.append(contract.standing(day, decisions.get(contract.trade.trade_id, {})))
            except EngineError as error:
                self.failures[position] = str(error)
                standings.append(TradeState(contract.model, ()))
        self.portfolio = Portfolio(standings, day)
        self.sizes = np.array([contract.size for contract in contracts], dtype=np.float64)
        self.live = np.array([standing.is_live for standing in standings], dtype=bool)

    def valuation(self, values: PortfolioValues, market: Market) -> Valuation:
        failures = self.failures | values.failures
        prices = {}
        simulated = self.portfolio.simulated(values.counted)
        counted = values.counted & ~np.isin(self.portfolio.owners, list(failures))
        gaps = self.portfolio.duality_gaps(market, counted) if market.settings.simulation.upper_bound_paths else {}
        numbers = zip(
            self.contracts, self.portfolio.standings, values.values.tolist(), values.std_errors.tolist(), strict=True
        )
        for position, (contract, standing, value, error) in enumerate(numbers):
            if standing.is_live and position not in failures:
                exercised = position in values.decisions and values.decisions[position].exercised
                exercised = exercised and not simulated[position]
                size = contract.size
                gap = gaps.get(position)
                bound = (
                    (size * (value + gap.values.item()), abs(size) * float(np.hypot(error, gap.std_errors.item())))
                    if gap
                    else ()
                )
                prices[contract.trade.trade_id] = Price(
                    contract.size * value + 0.0,
                    abs(contract.size) * error,
                    "curve" if exercised else standing.model,
                    *bound,
                )
        return Valuation(
            prices, {self.contracts[position].trade.trade_id: why for position, why in sorted(failures.items())}
        )

    def cashflows(
        self, previous: date, fixings: Fixings, values: PortfolioValues, positions: Iterable[int] | None = None
    ) -> dict[int, list[Cashflow]]:
        """By position, what trades paid after `previous` up to this date. A failure joins those of `values`."""
        flows = {}
        for position in range(len(self.contracts)) if positions is None else positions:
            if position in self.failures or position in values.failures:
                continue
            try:
                if paid := self.contracts[position].cashflows(
                    previous, self.day, fixings, self._known(position, values)
                ):
                    flows[position] = paid
            except EngineError as error:
                values.failures[position] = str(error)
        return flows

    def paying(self, previous: date) -> list[int]:
        """The positions that may pay after `previous` up to this date, whatever the market."""
        return [position for position, contract in enumerate(self.contracts) if contract.may_pay(previous, self.day)]

    def worth(self, values: PortfolioValues, flows: Mapping[int, list[Cashflow]]) -> Vector:
        """Each trade's value plus what it paid, in currency; NaN for one that failed."""
        worth = self.sizes * values.values
        for position, paid in flows.items():
            worth[position] += sum(flow.amount for flow in paid)
        worth[[*self.failures, *values.failures]] = np.nan
        return worth

    def later(self, day: date, values: PortfolioValues) -> "Book":
        """The same trades on the next date, with this date's exercises decided."""
        known = {
            self.contracts[position].trade.trade_id: self._known(position, values) for position in values.decisions
        }
        return Book(self.contracts, day, {**self.decisions, **known})

    def _known(self, position: int, values: PortfolioValues) -> Decisions:
        decisions = self.decisions.get(self.contracts[position].trade.trade_id, {})
        return {**decisions, self.day: values.decisions[position]} if position in values.decisions else decisions


def decide(contracts: Sequence[Contract], market: Market, spread: BlockExecutor = map) -> dict[str, Decision | str]:
    """By trade id, the decision or why there is none. The market's date is among each contract's `decision_days`."""
    values = Portfolio([contract.unexercised(market.day) for contract in contracts], market.day).value(market, spread)
    return {
        contract.trade.trade_id: values.failures.get(position) or values.decisions[position]
        for position, contract in enumerate(contracts)
    }


def resolve_all(trades: Iterable[Trade], market: Market) -> tuple[list[Contract], dict[str, str]]:
    """The contracts of trades on the market's index, and by trade id what is wrong with the others."""
    contracts = []
    failures = {}
    seen = set()
    for trade in trades:
        if trade.trade_id in seen:
            raise EngineError(f"two trades have the id {trade.trade_id!r}. Give each its own.")
        seen.add(trade.trade_id)
        try:
            contract = resolve(trade, {**INDICES, market.quotes.index.name: market.quotes.index})
            if contract.index != market.quotes.index:
                raise EngineError(
                    f"it is on {contract.index.name}, not {market.quotes.index.name}. Use that index's market."
                )
            contracts.append(contract)
        except EngineError as error:
            failures[trade.trade_id] = str(error)
    return contracts, failures


def past_decisions(contracts: Sequence[Contract], markets: Iterable[Market]) -> dict[str, dict[date, Decision | str]]:
    decisions: dict[str, dict[date, Decision | str]] = {}
    for market in markets:
        due = [c for c in contracts if c.index == market.quotes.index and market.day in c.decision_days()]
        for trade_id, decision in decide(due, market).items():
            decisions.setdefault(trade_id, {})[market.day] = decision
    return decisions


def open_book(trades: Iterable[Trade], market: Market, past: Iterable[Market]) -> tuple[Book, dict[str, str]]:
    """The book of the sound trades, and by trade id what is wrong with the others."""
    contracts, failures = resolve_all(trades, market)
    return Book(contracts, market.day, past_decisions(contracts, past)), failures


def price(trades: Iterable[Trade], market: Market, past: Iterable[Market] = ()) -> Valuation:
    """Value trades. `past` holds the markets of earlier exercise dates, for options with no `exercised_on`."""
    book, failures = open_book(trades, market, past)
    valuation = book.valuation(book.portfolio.value(market), market)
    return Valuation(valuation.prices, failures | valuation.failures)

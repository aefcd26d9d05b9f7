"""What a stage's functions are given on a worker: a group's markets, a chunk of its trades, or the whole date."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

import numpy as np

from flows.daily.book_rows import BookRows
from flows.daily.inputs import Chunk, DayInputs, GroupInputs, SharedBook
from flows.daily.output import Output
from flows.daily.trade_change import Handover
from flows.runtime.blocks import run_blocks_on_cluster
from riskengine.arrays import Mask
from riskengine.caching import cached_property
from riskengine.calibration import Market
from riskengine.errors import EngineError, Problem
from riskengine.market_set import MarketSet
from riskengine.pricing.book import Book
from riskengine.pricing.portfolio import PortfolioValues
from riskengine.pricing.reach import fail_beyond_quotes
from riskengine.products.contract import Cashflow
from riskengine.risk.bumps import Bumps
from riskengine.risk.greeks import Greeks, greeks
from riskengine.risk.market_move import MarketMove
from riskengine.simulation.engine import BlockExecutor

Severity = Literal["warning", "error"]


@dataclass(slots=True)
class Calibrated:
    """A group's markets once its stages have run on them, as the tasks that value trades get them.

    Attributes:
        stages: The names of the group's stages.
        prepared: What each stage's `on_market` returned, by the stage's name. One that failed is absent.
    """

    stages: tuple[str, ...]
    markets: MarketSet
    bumps: Bumps
    previous_day: date
    output: Output
    prepared: dict[str, Any] = field(default_factory=dict)


class MarketWork:
    """The markets of a group of indices on one date.

    Attributes:
        previous: The previous date's markets, if a stage lists them and that date has quotes.
        bumps: The bumped markets around this date's.
        output: Where rows and problems go.
    """

    def __init__(self, inputs: GroupInputs, calibrated: Calibrated, previous: MarketSet | None) -> None:
        self.inputs = inputs
        self.markets = calibrated.markets
        self.settings = calibrated.markets.settings
        self.bumps = calibrated.bumps
        self.output = calibrated.output
        self.previous = previous
        self.move: MarketMove | None = None  # set by the stage `pnl`

    @property
    def market(self) -> Market:
        """The market of a group that is one index."""
        (market,) = self.markets
        return market

    def report(self, severity: Severity, message: str) -> None:
        """Adds a problem of the group's indices, unless it is there already."""
        if (problem := Problem(severity, "index", "+".join(self.markets.names), message)) not in self.output.problems:
            self.output.problems.append(problem)

    @contextmanager
    def optional(self, severity: Severity, what: str) -> Iterator[None]:
        """A context in which an `EngineError` becomes a problem that says there is no `what`."""
        try:
            yield
        except EngineError as error:
            self.report(severity, f"there is no {what}, because {error}")


class TradeWork:
    """A chunk of trades on their markets. Results are by a trade's position in the `book`.

    Attributes:
        previous_day: The date that cash flows and P&L are counted from.
        rows: Turns results into rows of the tables of trades.
        executor: Runs a simulation's blocks of paths.
        has_pnl, change_step: Which trades have P&L, and the waterfall's step for a change to the book. The stage `pnl`
            sets them.
    """

    def __init__(self, calibrated: Calibrated, shared: SharedBook, chunk: Chunk) -> None:
        self.markets = calibrated.markets
        self.settings = calibrated.markets.settings
        self.bumps = calibrated.bumps
        self.previous_day = calibrated.previous_day
        self.executor: BlockExecutor = run_blocks_on_cluster
        self.output = Output()
        self._contracts = shared.contracts(chunk.positions)
        self.chunk = chunk
        self.has_pnl = np.zeros(len(self._contracts), dtype=bool)
        self.change_step = 0
        self._places = shared.places
        self.rows = BookRows(self.output, self._contracts)

    @cached_property
    def book(self) -> Book:
        """The trades on the date. Those of the previous book are held as they were."""
        if not self.chunk.is_earlier:
            return Book(self._contracts, self.markets.day, self.chunk.decisions)
        held = Book(self._contracts, self.markets.day, self.chunk.decisions, self.previous_day)
        return fail_beyond_quotes(held, self.markets)

    @cached_property
    def greeks(self) -> Greeks:
        """The trades' values, with the sensitivities that the settings ask for."""
        return greeks(self.book, self.bumps, self.settings.sensitivities.measures, self.executor)

    @cached_property
    def values(self) -> PortfolioValues:
        """The trades' values. Those of the previous book need no sensitivities."""
        return self.book.portfolio.value(self.markets, self.executor) if self.chunk.is_earlier else self.greeks.values

    @cached_property
    def flows(self) -> dict[int, list[Cashflow]]:
        """What the trades paid since the previous date."""
        return self.book.cashflows(self.previous_day, self.markets, self.values)

    @cached_property
    def last_payments(self) -> dict[int, list[Cashflow]]:
        """For each trade that has left the book with only set amounts ahead, all it pays after the previous date."""
        gone = [place for place, trade_id in enumerate(self.book.ids) if trade_id not in self.chunk.changed]
        return self.book.last_payments(
            self.previous_day, self.markets, self.values, gone if self.chunk.is_earlier else ()
        )

    def handover(self, position: int, role: str, amount: float) -> Handover:
        """The record of what one version of a changed trade is worth."""
        has_pnl = bool(self.has_pnl[position] and np.isfinite(amount))
        return Handover(self.book.ids[position], role, float(amount), has_pnl, self.change_step)

    @property
    def valued(self) -> Mask:
        """Which trades are live and have a value."""
        return self.book.live & np.isfinite(self.book.value_plus_cash(self.greeks.values, {}))

    def report(self, severity: Severity, reasons: Mapping[int, str]) -> None:
        """Adds a problem for the trade at each position, which names its file and row."""
        for trade_id, why in self.book.by_id(reasons).items():
            self.output.problems.append(Problem(severity, "trade", trade_id, f"{self._places[trade_id]}: {why}"))


@dataclass(frozen=True, slots=True)
class DayWork:
    """A whole date: its `inputs` without the groups, and the `output` of every group and chunk."""

    inputs: DayInputs
    output: Output

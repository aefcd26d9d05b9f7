"""A project's inputs, arranged by date."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from flows.daily.book_plan import BookPlan
from flows.daily.inputs import Chunk, DayInputs, IndexInputs, MarketInputs, SharedBook, code_digest, digest
from flows.daily.market_plan import MarketPlan
from riskengine.arrays import Ints, Mask
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings
from riskengine.products.contract import Decisions
from storage.errors import Faults, Refusal
from storage.inputs.market import MarketData, read_market
from storage.inputs.trades import Trades, read_trades
from storage.project import Project


@dataclass(frozen=True, slots=True, eq=False)
class _Holding:
    """One index on a date for which it has a curve."""

    market: MarketPlan
    book: BookPlan | None
    previous: date
    members: Ints
    fixings: Fixings

    @property
    def looks_back(self) -> bool:
        """Whether there is a P&L to explain, or an earlier model to compare with."""
        market = self.market
        settings = self.market.settings
        modelled = (
            market.swaptions.position(self.previous) is not None or market.caps.position(self.previous) is not None
        )
        wanted = (len(self.members) and settings.attribution.methods) or (
            modelled and "stability" in settings.diagnostics.checks
        )
        return bool(wanted) and market.has(self.previous)

    def earlier_inputs(self) -> MarketInputs:
        return self.market.inputs(self.previous, self.fixings.between(date.min, self.previous))


class Plan:
    def __init__(self, project: Project, trades: Trades, data: MarketData) -> None:
        for entry in (entry for entry in project.index if entry.discount and entry.name in data.indices):
            if entry.discount not in data.indices:
                raise Refusal(f"{entry.name} is to be discounted on {entry.discount}, which has no quotes. Add them.")
        self.project = project
        self.settings = project.settings
        self.notes = trades.notes + data.notes
        self.contracts = trades.contracts
        self.book = SharedBook(trades.contracts, trades.places)
        self._bad = trades.bad
        self.markets = {name: MarketPlan(name, data.indices, self.settings) for name in data.indices}
        for market in self.markets.values():
            if market.index.discount and len(market.curves.days) and not market.curves.others:
                self.notes.append(
                    f"{market.index.name} is discounted on its own curve, as {market.index.discount} has no quotes."
                )
        traded = sorted({contract.index for contract in trades.contracts}, key=lambda index: index.name)
        self._books = {index.name: BookPlan(self.contracts, index) for index in traded}
        self.days: list[date] = sorted({day for index in data.indices.values() for day in index.curves.days.tolist()})

    @classmethod
    def of(cls, project: Project) -> "Plan":
        """It reads every input, so this is also the check that they are sound."""
        faults = Faults()
        with faults.gathered():
            trades = read_trades(project)
        with faults.gathered():
            data = read_market(project)
        faults.raise_any()
        return cls(project, trades, data)

    def fingerprint(self, day: date) -> str:
        return digest(self._hashes(day))

    def exercise_inputs(self, days: Iterable[date]) -> Iterator[tuple[MarketInputs, Chunk]]:
        """The past markets that these dates' options are decided on, each with some of those options."""
        held: dict[str, tuple[Mask, date]] = {}
        for day in sorted(days):
            for name, book in self._books.items():
                if name in self.markets and self.markets[name].has(day):
                    present = held[name][0] if name in held else np.zeros(len(book.contracts), dtype=bool)
                    present[book.members(self.markets[name].previous_day(day), day)] = True
                    held[name] = present, day
        wanted = {
            (name, past): members
            for name, (present, last) in held.items()
            for past, members in self._books[name].past_exercises(np.flatnonzero(present), last).items()
        }
        for (name, past), members in wanted.items():
            market = self.markets[name]
            book = self._books[name]
            for chunk in book.chunks(members, past, {}) if market.has(past) else ():
                simulated = any(self.contracts[position].simulated_until > past for position in chunk.positions)
                yield market.inputs(past, Fixings(), curve_only=not simulated), chunk

    def inputs(self, day: date, decisions: Mapping[str, Decisions]) -> DayInputs:
        indices = [
            IndexInputs(
                holding.market.inputs(day, holding.fixings),
                holding.previous,
                holding.earlier_inputs() if holding.looks_back else None,
                holding.book.chunks(holding.members, day, decisions) if holding.book else [],
                holding.book.simulated_models(holding.members, day) if holding.book else [],
                holding.market.past_quotes(day, var.window)
                if (var := self.settings.var) and len(holding.members)
                else None,
            )
            for holding in self._holdings(day)
        ]
        return DayInputs(day, indices, self._problems(day), self.settings, self._hashes(day), self._unvalued(day))

    def _holdings(self, day: date) -> Iterator[_Holding]:
        for name, market in self.markets.items():
            if market.has(day):
                book = self._books.get(name)
                previous = market.previous_day(day)
                members = book.members(previous, day) if book else np.empty(0, dtype=np.int64)
                fixings = book.fixings(members, previous, day, market.data.fixings) if book else Fixings()
                yield _Holding(market, book, previous, members, fixings)

    def _hashes(self, day: date) -> dict[str, str]:
        hashes = {"code": code_digest(), "problems": digest(self._problems(day))}
        for holding in self._holdings(day):
            own = {"market": holding.market.digest(day), "diagnostics": digest(self.settings.diagnostics)}
            own["previous"] = holding.market.digest(holding.previous) if holding.looks_back else ""
            if any(check.endswith(("simulation", "market_model")) for check in self.settings.diagnostics.checks):
                own["diagnostics"] += digest(self.settings.simulation)
            if self.settings.smile.models:
                own["diagnostics"] += digest(self.settings.smile)
            if holding.book and len(holding.members):
                own["fixings"] = digest(
                    holding.previous, holding.fixings.days, holding.fixings.rates, holding.fixings.swap_rates
                )
                own["risk"] = digest(self.settings.sensitivities, self.settings.attribution, self.settings.stress)
                if var := self.settings.var:
                    own["var"] = digest(
                        var, holding.market.past_digest(day, var.window), sorted(map(str, self._unvalued(day)))
                    )
                own |= holding.book.digests(holding.members, holding.previous, day, holding.market)
            hashes |= {f"{holding.market.index.name}/{kind}": value for kind, value in own.items()}
        return hashes

    def _unvalued(self, day: date) -> set[tuple[str, str | None]]:
        books: set[tuple[str, str | None]] = {(bad.book, None) for bad in self._bad if bad.first_day <= day}
        for name, book in self._books.items():
            if not (name in self.markets and self.markets[name].has(day)):
                contracts = (book.contracts[member] for member in book.members(day, day))
                books |= {(contract.trade.book, contract.index.currency) for contract in contracts}
        return books

    def _problems(self, day: date) -> list[Problem]:
        problems = [Problem("error", "trade", bad.trade_id, bad.message) for bad in self._bad if bad.first_day <= day]
        lacking = {
            name: market.sets.lacking[day] for name, market in self.markets.items() if day in market.sets.lacking
        }
        problems += [Problem("error", "index", name, why) for name, why in lacking.items()]
        for name, book in self._books.items():
            if name in self.markets and self.markets[name].has(day):
                continue
            contracts = [book.contracts[member] for member in book.members(day, day)]
            if contracts and not contracts[0].index.calendar.is_open(day):
                problems.append(Problem("warning", "index", name, f"{day} is a holiday, so its trades are not valued."))
                continue
            for trade_id in (contract.trade.trade_id for contract in contracts):
                message = lacking.get(name) or f"{name} has no curve quotes on {day}. Add them to a [[market]] source."
                problems.append(Problem("error", "trade", trade_id, f"{self.book.places[trade_id]}: {message}"))
        return problems

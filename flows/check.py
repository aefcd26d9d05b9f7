"""What is suspect in a project's inputs, found without calibrating or pricing anything."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from flows.daily.market_plan import MarketPlan, VolatilityPlan
from flows.daily.plan import Plan
from flows.terminal import plural
from riskengine.arrays import BASIS_POINT, Dates
from riskengine.dates.calendar import as_dates
from riskengine.errors import Problem
from riskengine.market.quotes import QuoteHistory
from riskengine.pricing.catalogue import pricer_of
from riskengine.products.contract import Contract

_SPIKE = 50 * BASIS_POINT


def market_problems(market: MarketPlan) -> Iterator[Problem]:
    """The gaps, stale days, spikes and flagged quotes in an index's market data."""
    name = market.index.name
    calendar = market.index.calendar
    fixings = market.data.fixings
    histories = {"curve": market.data.curves, "swaption": market.swaptions.history, "cap": market.caps.history}
    for what, history in histories.items():
        if len(history.days):
            gaps = np.setdiff1d(calendar.between(history.days[0].item(), history.days[-1].item()), history.days)
            yield from _on_days(name, f"no {what} quotes", gaps)
            yield from _on_days(name, f"stale {what} quotes, all the same as the day before,", _stale_days(history))
    if len(fixings.days):
        expected = market.index.fixes_on.between(fixings.days[0].item(), fixings.days[-1].item())
        yield from _on_days(name, "no fixing", np.setdiff1d(expected, fixings.days))
    for day, why in list(market.sets.lacking.items())[-1:]:
        severity = "error" if day == market.data.curves.days[-1].item() else "warning"
        yield Problem(severity, "index", name, f"{why} It has no curve on {plural(len(market.sets.lacking), 'date')}.")  # type: ignore[arg-type]
    yield from dict.fromkeys(problem for problems in market.sets.problems.values() for problem in problems)
    yield from _curve_spikes(market.data.curves)
    yield from _screened(market)
    for volatilities in (market.swaptions, market.caps):
        yield from _flagged(volatilities)


def trade_problems(plan: Plan) -> Iterator[Problem]:
    """What each trade lacks: an error if it fails on its index's latest date, and a warning if on earlier ones only."""
    quoted = {
        name: {
            each.what: np.array([each.position(day) is not None for day in m.curves.days.tolist()], dtype=bool)
            for each in (m.swaptions, m.caps)
        }
        for name, m in plan.markets.items()
    }
    curved = {name for name, market in plan.markets.items() if len(market.curves.days)}
    for contract in plan.book.contracts:
        trade_id = contract.trade.trade_id
        unquoted = [name for name in contract.indices if name not in curved]
        lacks = [(True, f"{name} has no curve quotes. Add them.") for name in unquoted]
        if not unquoted:
            lacks = list(_lacks(contract, plan.markets, quoted[contract.index.name]))
        for now, what in (*lacks, *((False, warning) for warning in contract.warnings)):
            yield Problem("error" if now else "warning", "trade", trade_id, f"{plan.book.places[trade_id]}: {what}")


def _lacks(contract: Contract, markets: dict[str, MarketPlan], quoted: dict[str, Dates]) -> Iterator[tuple[bool, str]]:
    """Each thing that a trade lacks, after whether it lacks that on its index's latest date."""
    market = markets[contract.index.name]
    days = market.curves.days
    alive = (days >= np.datetime64(contract.first_day)) & (days <= np.datetime64(contract.held_until))
    if not alive.any():
        return
    first = days[alive][0].item()
    last = days[alive][-1].item()
    if kinds := pricer_of(contract).volatilities:
        uncertain = alive & (days < np.datetime64(contract.uncertain_until))
        if (bare := uncertain & ~np.any([quoted[kind] for kind in kinds], axis=0)).any():
            yield bool(bare[-1]), f"it lacks {' or '.join(kinds)} volatilities on {_listed(days[bare])}."
    for name, needed in _fixing_days(contract, first, last).items():
        if len(missing := np.setdiff1d(needed, markets[name].data.fixings.days)):
            now = alive[-1] and np.isin(missing, _fixing_days(contract, last, last)[name]).any()
            unless = ", if it was exercised" if contract.decision_days() and not contract.runs_unexercised else ""
            yield bool(now) and not unless, f"it lacks the {name} fixings of {_listed(missing)}{unless}."
    exercises = contract.decision_days() if contract.expiry else []
    if undecided := [day for day in exercises if day < last and not market.has(day)]:
        certain = alive[-1] and undecided[0] == contract.decision_days()[0]
        yield (
            bool(certain),
            f"there is no market to decide its exercise on {_listed(as_dates(undecided))}. Set exercised_on.",
        )


def _fixing_days(contract: Contract, first: date, last: date) -> dict[str, Dates]:
    found = {contract.index.name: contract.fixing_days(first, last)}
    for name, days in contract.other_fixing_days(first, last).items():
        found[name] = np.union1d(found.get(name, days), days)
    return found


def _stale_days(history: QuoteHistory) -> Dates:
    rows = [
        (history.key_numbers[history.rows(n)].tobytes(), history.values[history.rows(n)].tobytes())
        for n in range(len(history.days))
    ]
    return history.days[[n for n in range(1, len(rows)) if rows[n] == rows[n - 1]]]


def _curve_spikes(history: QuoteHistory) -> Iterator[Problem]:
    """A quote far from its values on the dates either side, when those agree."""
    days = np.repeat(history.days, np.diff(history.offsets))
    order = np.argsort(history.key_numbers, kind="stable")
    numbers = history.key_numbers[order]
    values = history.values[order]
    before = values[1:-1] - values[:-2]
    after = values[1:-1] - values[2:]
    spikes = (numbers[:-2] == numbers[2:]) & (before * after > 0) & (np.minimum(np.abs(before), np.abs(after)) > _SPIKE)
    for number in np.unique(numbers[1:-1][spikes]).tolist():
        if history.keys[number].kind != "discount":
            when = _listed(days[order][1:-1][spikes & (numbers[1:-1] == number)])
            yield Problem("warning", "quote", str(history.keys[number]), f"it jumps by over 50 bp and back on {when}.")


def _screened(market: MarketPlan) -> Iterator[Problem]:
    """The latest date's warnings about its curve quotes, and which earlier dates have any."""
    *earlier, latest = market.data.curves.days.tolist() or [date.min]
    yield from market.screened(latest)
    suspect = as_dates([day for day in earlier if market.screened(day)])
    yield from _on_days(market.index.name, "a lone jump, a missing curve quote or a stray fixing", suspect)


def _flagged(volatilities: VolatilityPlan) -> Iterator[Problem]:
    flags: dict[date, list[str]] = {}
    for day in volatilities.history.days.tolist():
        if (found := volatilities.on(day)) and found[0].flagged.any():
            flags[day] = list(map(str, found[0].where(found[0].flagged).keys))
    if flags:
        worst = sorted(flags, key=lambda day: -len(flags[day]))[:3]
        examples = "; ".join(f"{len(flags[day])} on {day}, such as {flags[day][0]}" for day in worst)
        count = plural(sum(map(len, flags.values())), f"{volatilities.what} quote")
        yield Problem(
            "warning",
            "index",
            volatilities.history.index.name,
            f"outliers: {count} on {plural(len(flags), 'date')}: {examples}.",
        )


def _on_days(name: str, what: str, days: Dates) -> Iterator[Problem]:
    if len(days):
        yield Problem("warning", "index", name, f"{what} on {_listed(days)}.")


def _listed(days: Dates) -> str:
    return ", ".join(map(str, days)) if len(days) <= 4 else f"{len(days):,} dates from {days[0]} to {days[-1]}"

"""What a stage of the daily run is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from flows.daily.dependencies import Input
from flows.daily.group_day import GroupDay
from flows.daily.work import DayWork, MarketWork, TradeWork

Item = TypeVar("Item")
# The items themselves, or a function that gives them for a group of indices on a date.
Listed: TypeAlias = tuple[Item, ...] | Callable[[GroupDay], Iterable[Item]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Stage:
    """One piece of a date's work: what it reads, what it writes, and its functions. It is a line in `STAGES`.

    A date's fingerprint, the reason that it is stale and its timings all follow from these records. A worker gets
    trades, fixings and other dates' quotes only if a stage lists them, and a stage can write only the tables it lists.

    Attributes:
        name: Its name in `runs.timings`, and among the results versions.
        applies: Whether it runs for a group of indices on a date.
        inputs: The data that it reads, besides the date's calibrated markets.
        settings: The sections of the settings that it reads.
        models: The models and products, besides itself, whose results versions it depends on.
        tables: The tables that it writes. Any stage can add to `problems`.
        needs: The name of a stage without whose success on the market it is left out.
        calibrates: Whether it is part of a market's calibration, which other dates and backtests also depend on.
        on_market: Runs once for the group. An `EngineError` becomes an error of the index.
        on_trades: Runs for each chunk of the group's trades, and is also given what `on_market` returned.
        on_earlier_trades: Likewise, for each chunk of the previous book's trades that have since changed or left.
        on_date: Runs once for the whole date, after all groups.
    """

    name: str
    applies: Callable[[GroupDay], bool]
    inputs: Listed[Input] = ()
    settings: Listed[str] = ()
    models: Listed[str] = ()
    tables: tuple[str, ...] = ()
    needs: str | None = None
    calibrates: bool = False
    on_market: Callable[[MarketWork], Any] | None = None
    on_trades: Callable[[TradeWork, Any], None] | None = None
    on_earlier_trades: Callable[[TradeWork, Any], None] | None = None
    on_date: Callable[[DayWork], None] | None = None


def listed(items: Listed[Item], group: GroupDay) -> tuple[Item, ...]:
    """What one of a stage's lists holds for a group of indices on a date."""
    return tuple(items(group)) if callable(items) else items

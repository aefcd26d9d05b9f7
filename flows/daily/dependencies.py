"""The inputs that a stage can list as its own. Each has the name by which `status` reports a change in it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from flows.daily.digests import digest
from flows.daily.group_day import GroupDay


@dataclass(frozen=True, slots=True)
class Input:
    """Some of a project's data, as one group of indices uses it on one date.

    Attributes:
        digest: Gives a digest of the data, which is empty if there is none.
        markets: Gives the dates whose calibrated markets are part of it, each with whether only the curves are.
    """

    name: str
    digest: Callable[[GroupDay], str] = lambda group: ""
    markets: Callable[[GroupDay], dict[date, bool]] = lambda group: {}


def _fixings(group: GroupDay) -> str:
    used = [*group.fixings, *group.exercise_fixings]
    published = ((each.days, each.rates, sorted(each.swap_rates.items())) for each in used)
    return digest(*(part for parts in published for part in parts))


def _trades(group: GroupDay) -> str:
    return group.trades.digest(group.members) if group.trades else ""


def _var_history(group: GroupDay) -> str:
    return digest(*(market.past_quotes_digest(group.var_days[:-1]) for market in group.markets))


CONVENTIONS = Input("conventions", lambda group: group.markets[0].conventions_digest(group.day))
CURVE_QUOTES = Input("curve quotes", lambda group: group.markets[0].curve_digest(group.day))
CURVE_FIXINGS = Input("fixings in curve quotes", lambda group: group.markets[0].curve_fixings_digest(group.day))
SWAPTION_QUOTES = Input(
    "swaption quotes", lambda group: group.markets[0].swaptions.digest(group.day) * group.has_swaptions
)
CAP_QUOTES = Input("cap quotes", lambda group: group.markets[0].caps.digest(group.day) * group.has_caps)
PAST_CURVES = Input("past curve quotes", lambda group: group.markets[0].past_curves_digest(group.day))
FIXINGS = Input("fixings in use", _fixings)
TRADES = Input("trades", _trades)
PREVIOUS_BOOK = Input("changes to the book", lambda group: digest(group.changes.changes) * bool(group.changes.changes))
PREVIOUS_DATE = Input("previous date", lambda group: str(group.previous))
PREVIOUS_MARKETS = Input("quotes of the previous date", markets=lambda group: {group.previous: False})
EXERCISE_MARKETS = Input(
    "quotes of past exercise dates",
    markets=lambda group: {past: not models for past, models in group.past_exercises.items()},
)
VAR_HISTORY = Input("quotes in the VaR window", _var_history)
UNVALUED_BOOKS = Input("books with unvalued trades", lambda group: digest(sorted(map(str, group.unvalued))))

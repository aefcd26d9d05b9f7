"""Which trades reach beyond a date's quotes, so that their values rest on extrapolation."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import TYPE_CHECKING

from riskengine.calibration import Market
from riskengine.errors import EngineError
from riskengine.market_set import MarketSet
from riskengine.pricing.catalogue import PRICERS
from riskengine.pricing.portfolio import Portfolio
from riskengine.pricing.quoted_range import SLACK, CurveEnd, Excess, beyond_caps, beyond_swaptions
from riskengine.pricing.spans import SPANS, CurveSpan, OptionSpan
from riskengine.products.claims import Claim, TradeState

if TYPE_CHECKING:
    from riskengine.pricing.book import Book

BEYOND = "it reaches beyond the quotes."  # the words by which the report knows these problems
_CHECKS = {"swaption": beyond_swaptions, "cap": beyond_caps}


def excesses(claims: Iterable[tuple[int, Claim]], markets: MarketSet) -> dict[int, list[Excess]]:
    """By owner, the ways in which its claims reach beyond the quotes. Each claim comes after its owner's number.

    A curve or a volatility that cannot be calibrated gives none, since the trades that need it fail in any case.
    """
    found: dict[int, dict[str, Excess]] = defaultdict(dict)
    curves: dict[tuple[str, bool], list[tuple[date, int]]] = defaultdict(list)
    options: dict[tuple[str, tuple[str, ...], str], list[tuple[int, OptionSpan]]] = defaultdict(list)
    for owner, claim in claims:
        if (pricer := PRICERS.get((type(claim), claim.model))) is None:
            continue  # the trade fails for want of one
        if (spans := SPANS.get(type(claim))) is None:
            name = type(claim).__name__
            found[owner][name] = Excess(
                name, f"That is assumed, as SPANS has no line for a {name}", "nothing is checked"
            )
            continue
        for span in spans(claim, markets.day):
            if isinstance(span, CurveSpan):
                curves[span.rate_index, span.discounts].append((span.until, owner))
            else:
                options[claim.index.name, pricer.volatilities, span.kind].append((owner, span))
    for owner, excess in _beyond_curves(curves, markets):
        found[owner].setdefault(excess.quote, excess)
    for (name, usable, kind), members in options.items():
        with suppress(EngineError):
            for source in _sources(markets[name], usable, kind):
                for place, excess in sorted(_CHECKS[source](markets[name], [span for _, span in members])):
                    found[members[place][0]].setdefault(excess.used, excess)
    return {owner: list(each.values()) for owner, each in sorted(found.items())}


def explained(found: Iterable[Excess], is_error: bool) -> str:
    """What to tell the user of one trade: what stands in for its quotes, or why it has no value."""
    if is_error:
        remedy = 'Add the quotes, or set pricing.beyond_quotes to "warning".'
        return " ".join([BEYOND, *(f"{excess.need}." for excess in found), remedy])
    return " ".join([BEYOND, *(f"{excess.need}: {excess.used}." for excess in found), "Add the quotes."])


def beyond_quotes(book: "Book", markets: MarketSet) -> dict[int, str]:
    """By position, what to tell the user of each of a book's trades that reaches beyond the quotes."""
    portfolio = book.portfolio
    found = excesses(zip(portfolio.owners.tolist(), portfolio.claims, strict=True), markets)
    is_error = markets.settings.pricing.beyond_quotes == "error"
    return {position: explained(each, is_error) for position, each in found.items()}


def fail_beyond_quotes(book: "Book", markets: MarketSet) -> "Book":
    """The same book, in which the trades that reach beyond the quotes have failed, if the settings ask for that.

    It is judged on the date's own markets alone, so that no bump or scenario makes a trade fail.
    """
    if markets.settings.pricing.beyond_quotes == "error" and (failures := beyond_quotes(book, markets)):
        states = book.portfolio.states
        kept = [TradeState(state.model, ()) if position in failures else state for position, state in enumerate(states)]
        book.portfolio = Portfolio(kept, book.day)
        book.live[list(failures)] = False
        book.failures |= failures
    return book


def _beyond_curves(
    curves: dict[tuple[str, bool], list[tuple[date, int]]], markets: MarketSet
) -> list[tuple[int, Excess]]:
    """The excesses over the curves, the longest first, since one curve may both forecast and discount."""
    found = []
    for (name, discounts), members in curves.items():
        with suppress(EngineError):
            end = CurveEnd.of(markets[name], discounts)
            limit = end.pillar + SLACK
            found += [(until, owner, end) for until, owner in members if until > limit]
    return [(owner, end.excess(until)) for until, owner, end in sorted(found, key=lambda each: each[0], reverse=True)]


def _sources(market: Market, usable: tuple[str, ...], kind: str) -> Iterator[str]:
    """The kinds of quote that give an option of some kind its volatility, among those that its pricer can use."""
    counts = {"swaption": len(market.quotes.swaptions), "cap": len(market.quotes.caps)}
    quoted = [name for name in usable if counts[name]]
    settings = market.settings
    if len(quoted) < 2:
        yield from quoted
    elif kind == "cap":
        yield "cap" if settings.caps.calibration == "strike" or market.atm.caplets else "swaption"
    else:
        yield "swaption"
        if settings.lmm.calibration == "caplets":
            yield "cap"

"""The warnings about flagged quotes: one for each cause, saying what was used instead and which books that moves."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from flows.terminal import plural
from riskengine.arrays import BASIS_POINT, Ints
from riskengine.errors import Problem
from riskengine.market.screening import Reason
from riskengine.market.stand_ins import LOOK_BACK, Screened, Treatment

_BOOKS_NAMED = 10
_REASONS = {
    Reason.JUMP: "far from its recent {recent}, a move that its neighbours did not make",
    Reason.SPIKE: "more than a factor of two from its neighbours",
    Reason.BROKEN_SMILE: "off its recent {recent}, a move that the money did not make, in a smile that has a jump",
}
_TREATMENTS = {
    Treatment.STAND_IN: "A stand-in of {used} is used: its value of {last_good}, moved with the quotes around it",
    Treatment.LEFT_OUT: f"It is left out of the fits, as the {LOOK_BACK} dates before give no stand-in for it",
    Treatment.DROPPED: "It is left out of the fits, as screen.drop_flagged_atm is true",
    Treatment.REPRICED: "The cube uses it as given, as screen.drop_flagged_atm is false, and the LMM leaves it out",
}


class FlagWarning(NamedTuple):
    """The warning about a date's flagged quotes that share a reason and a treatment, still without the books.

    Attributes:
        subject: The id of the one among them that is furthest out.
        finding: What is wrong with it, what was used, and how many are like it.
        size: The number of the quotes.
        repriced: Whether the cube uses them as given.
    """

    subject: str
    finding: str
    size: int
    repriced: bool


class FlagEffect(NamedTuple):
    """How much some of a book's trades would change in value if a warning's quotes were treated the other way.

    That is, if they were used as given, or for those that are, left out. `change` is NaN if a trade then has no value.
    """

    subject: str
    book: str
    currency: str
    change: float


def flag_warnings(quotes: Screened) -> Iterator[tuple[FlagWarning, Ints]]:
    """Each warning about these quotes, with the rows of those that it covers. An accepted quote gets none."""
    for treatment in _TREATMENTS:
        for reason in _REASONS:
            if len(rows := np.flatnonzero((quotes.treatments == treatment) & (quotes.flags.reasons == reason))):
                distances = np.abs(quotes.given.values[rows] - quotes.flags.references[rows])
                worst = int(rows[np.argmax(np.nan_to_num(distances))])
                finding = _finding(quotes, worst, f"{{given}} is {_REASONS[reason]}. {_TREATMENTS[treatment]}.")
                if len(rows) > 1:
                    finding += f" The table quotes has {plural(len(rows) - 1, 'more quote')} with the same cause."
                yield (
                    FlagWarning(str(quotes.given.keys[worst]), finding, len(rows), treatment == Treatment.REPRICED),
                    rows,
                )


def _finding(quotes: Screened, row: int, template: str) -> str:
    size, unit = (0.01, "%") if quotes.given.keys[row].is_black else (BASIS_POINT, " bp")
    numbers = {"given": quotes.given.values, "recent": quotes.flags.references, "used": quotes.used.values}
    texts = {name: f"{values[row] / size:.1f}{unit}" for name, values in numbers.items()}
    return template.format(last_good=quotes.last_good[row], **texts)


def flag_problem(warning: FlagWarning, effects: Iterable[FlagEffect]) -> Problem:
    """The whole warning, with each book that its quotes move by half a unit of currency, the most moved first."""
    totals: dict[tuple[str, str], float] = defaultdict(float)
    for effect in effects:
        if effect.subject == warning.subject:
            totals[effect.book, effect.currency] += effect.change
    moved = sorted(
        (-np.nan_to_num(abs(total), nan=np.inf), book) for book, total in totals.items() if not abs(total) < 0.5
    )
    books = [_change(*book, totals[book]) for _, book in moved[:_BOOKS_NAMED]]
    if len(moved) > _BOOKS_NAMED:
        books.append(f"and {plural(len(moved) - _BOOKS_NAMED, 'more book')}")
    them = "it" if warning.size == 1 else "them"
    otherwise = f"Leaving {them} out" if warning.repriced else f"Using {them} as given"
    effect_text = f"{otherwise} would move {'; '.join(books) or 'no book'}."
    remedy = f"Correct {them}, or accept {them} in [[screen.accept]]."
    return Problem("warning", "quote", warning.subject, f"{warning.finding} {effect_text} {remedy}")


def _change(book: str, currency: str, change: float) -> str:
    name = f"the book {book}" if book else "the trades with no book"
    return f"{name}, where a trade would have no value" if np.isnan(change) else f"{name} by {change:+,.0f} {currency}"

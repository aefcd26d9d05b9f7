"""Deciding which date an overwritten trades file is the book of."""

from datetime import date
from pathlib import Path

from flows.daily.plan import Plan
from flows.terminal import say
from storage.errors import Refusal
from storage.inputs.books import ArchivedBooks
from storage.store.store import Store


def keep_book(plan: Plan, store: Store, day: date, restates: bool = False, file: Path | None = None) -> list[str]:
    """Makes the trades file the book of a date that is run by itself, if the project keeps copies and that is right.

    The file is today's, so it never becomes the book of a date before the latest copy. It replaces that copy only if
    the date is not stored, or the run `restates` it and no later date has quotes. Another `file` is taken in any case.

    Returns:
        Warnings for the user.

    Raises:
        Refusal: If there is a `file`, and the project keeps no copies or the date is closed.
    """
    books = plan.books
    if not isinstance(books, ArchivedBooks):
        if file:
            raise Refusal('--book is for a project with [trades] history = "archive". Correct the trades file itself.')
        return []
    if file and store.closed_at(day) and not restates:
        raise Refusal(f'{day} is closed. To replace its book, give --restate "the reason".')
    latest = max(books.days, default=date.min)
    is_today = day >= plan.days[-1]
    path = plan.project.trades.path
    if file or day > latest or (day == latest and ((restates and is_today) or store.manifest(day) is None)):
        books.keep(day, file)
        if not (file or is_today):
            say(f"note: {path} is kept as the book of {day}, though later dates have quotes. --book FILE corrects it.")
    elif day == latest and books.differs_on(day):
        return [
            f"{path} has changed since it was kept as the book of {day}, and that copy is used. If it corrects that "
            f"date, give `run --date {day} --book {path}`. If it is a later date's, "
            f"{'wait for its quotes' if is_today else 'run that date'}."
        ]
    return []


def keep_book_for_range(plan: Plan, store: Store, days: list[date], restates: bool = False) -> list[str]:
    """Makes the trades file the book of a backfill's last date if that is today, and of all of a first backfill's.

    Dates that were stored before there were copies are left with no book, unless the run `restates` them.

    Returns:
        Warnings for the user.

    Raises:
        Refusal: If that leaves none of the dates with a book.
    """
    books = plan.books
    if not isinstance(books, ArchivedBooks):
        return []
    is_today = days[-1] == plan.days[-1]
    if is_first := not books.days:
        last_stored = date.min if restates else max(store.days(), default=date.min)
        if not (free := [day for day in days if day > last_stored] or days[-1:] * is_today):
            raise Refusal(
                f"dates to {last_stored} were stored before any book was kept. To value these on today's file, give "
                '--restate "the reason"; to give one its own book, run it with --book FILE.'
            )
        books.keep(free[0])
    return keep_book(plan, store, days[-1], restates) if is_first or is_today else []

"""What the commands share."""

from datetime import date
from pathlib import Path

from flows.terminal import say
from storage.errors import Refusal
from storage.project import load_project
from storage.store.store import Store


def choose_days(known: list[date], span: tuple[date, date] | None, whose: str = "") -> list[date]:
    """The `known` dates in a span, or with no span the latest one. Raises `Refusal` if there are none."""
    if not known:
        raise Refusal(
            f'no business day has {whose}curve quotes. Add a [[market]] source, such as one with kind = "swap".'
        )
    if span is None:
        return known[-1:]
    first, last = span
    if days := [day for day in known if first <= day <= last]:
        return days
    asked = f"{first} is no business day with" if first == last else f"no business day from {first} to {last} has"
    raise Refusal(
        f"{asked} {whose}curve quotes. The quotes run from {known[0]} to {known[-1]}: choose among those dates."
    )


def open_store(config: Path, location: str | None) -> Store:
    """The store at `location`, or else the one that the project file names."""
    return Store(location or load_project(config).store_location)


def check_range(first: date | None, last: date | None) -> None:
    """Raises `Refusal` if the first date is after the last."""
    if first and last and first > last:
        raise Refusal(f"--from {first} is after --to {last}. Swap them.")


def show_notes(notes: list[str]) -> None:
    """Prints each note on how the inputs were read."""
    for note in notes:
        say(f"note: {note}")

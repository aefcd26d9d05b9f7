"""What the commands share."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from flows.terminal import say
from storage.errors import Refusal
from storage.project import load_project
from storage.store.store import Store


@dataclass(frozen=True, slots=True)
class Resources:
    """Where a command computes."""

    workers: int | None = None
    scheduler: str | None = None
    direct: bool = False

    def __post_init__(self) -> None:
        if self.workers and self.scheduler:
            raise Refusal("--workers starts a local cluster and --scheduler uses a running one. Give only one of them.")


def open_store(config: Path, location: str | None) -> Store:
    return Store(location or load_project(config).store_location)


def check_range(first: date | None, last: date | None) -> None:
    if first and last and first > last:
        raise Refusal(f"--from {first} is after --to {last}. Swap them.")


def show_notes(notes: list[str]) -> None:
    for note in notes:
        say(f"note: {note}")

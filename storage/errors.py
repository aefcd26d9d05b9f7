"""Refusals: mistakes found before anything is computed or changed."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from riskengine.errors import EngineError


class Refusal(EngineError):
    """The message names the place and the remedy."""


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    return next(iter(get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)), None)


class Faults:
    """Gathers refusals, so that a user learns of them all at once."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except Refusal as error:
            self.messages += str(error).split("\n")

    def add(self, message: str) -> None:
        self.messages.append(message)

    def raise_any(self, most: int | None = None) -> None:
        """`most` keeps one badly wrong column from burying the other faults."""
        if messages := list(dict.fromkeys(self.messages)):
            more = [f"There are {len(messages) - most} more like that."] if most and len(messages) > most else []
            raise Refusal("\n".join(messages[:most] + more))

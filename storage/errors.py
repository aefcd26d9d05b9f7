"""Refusals: mistakes found before anything is computed or changed."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from riskengine.errors import EngineError


class Refusal(EngineError):
    """A mistake in the inputs or the request, for which a command exits with status 2.

    The message has a line for each fault, which names the place and the remedy.
    """


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    """Return the known word most like `word` in lower case, or None if none has a similarity (0 to 1) of `cutoff`."""
    return next(iter(get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)), None)


class Faults:
    """A collector of refusals' messages, so that a user learns of all the faults at once."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """Catch a `Refusal` raised in the `with` block, record its lines, and carry on after the block."""
        try:
            yield
        except Refusal as error:
            self.messages += str(error).split("\n")

    def add(self, message: str) -> None:
        """Record the message of one fault."""
        self.messages.append(message)

    def raise_any(self, most: int | None = None) -> None:
        """Raise one `Refusal` with each distinct message, if there are any.

        Args:
            most: The most messages to give; the rest are counted. This keeps one badly wrong column from burying the
                other faults.
        """
        if messages := list(dict.fromkeys(self.messages)):
            more = [f"There are {len(messages) - most} more like that."] if most and len(messages) > most else []
            raise Refusal("\n".join(messages[:most] + more))

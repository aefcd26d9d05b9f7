"""The exception that the engine raises, and the record of a warning or failure that a run carries on past."""

from dataclasses import dataclass
from typing import Literal


class EngineError(Exception):
    """A request that cannot be met. The message is for the user: what, where and what to do."""


@dataclass(frozen=True, slots=True)
class Problem:
    """A warning or a failure, attached to the smallest thing that it concerns.

    Attributes:
        severity: Whether it is a warning or a failure.
        scope: The kind of thing that it concerns.
        subject: The name of that thing, such as a quote id or a trade id.
        message: What is wrong and what to do about it, written for the user.
    """

    severity: Literal["warning", "error"]
    scope: Literal["quote", "smile", "trade", "book", "index", "date"]
    subject: str
    message: str

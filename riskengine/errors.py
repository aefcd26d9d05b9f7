"""How the engine says that something is wrong."""

from dataclasses import dataclass
from typing import Literal


class EngineError(Exception):
    """A request that cannot be met. The message is for the user: what, where and what to do."""


@dataclass(frozen=True, slots=True)
class Problem:
    """A warning or a failure, attached to the smallest thing it concerns."""

    severity: Literal["warning", "error"]
    scope: Literal["quote", "smile", "trade", "book", "index", "date"]
    subject: str
    message: str

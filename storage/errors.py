"""Refusals: mistakes found before anything is computed or changed."""

from collections.abc import Iterable
from difflib import get_close_matches

from riskengine.errors import EngineError


class Refusal(EngineError):
    """The message names the place and the remedy."""


def nearest(word: str, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    return next(iter(get_close_matches(word.lower(), list(known), n=1, cutoff=cutoff)), None)

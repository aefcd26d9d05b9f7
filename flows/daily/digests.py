"""Digests of inputs, which stay the same from one release to the next."""

import hashlib
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from riskengine.arrays import Ints


def digest(*parts: object) -> str:
    """A short text that changes whenever the content of any part does.

    A record counts by its fields that are not at their default, so that a release can add a field and change no digest.
    """
    state = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else repr(_content(part)).encode()
        state.update(len(data).to_bytes(8, "little") + data)
    return state.hexdigest()[:32]


def short_digests(items: Iterable[object]) -> Ints:
    """One number for each item, so that any selection of the items is digested at the speed of an array."""
    return np.array([int(digest(item)[:15], 16) for item in items], dtype=np.int64)


def _content(part: Any) -> object:
    if isinstance(part, list | tuple):
        return [_content(each) for each in part]
    if not is_dataclass(part):
        return part
    given = ((name, getattr(part, name), default) for name, default in _defaults(part.__class__))
    return [(name, _content(value)) for name, value, default in given if value != default]


@cache
def _defaults(record: type) -> list[tuple[str, object]]:
    return sorted((field.name, field.default) for field in fields(record))

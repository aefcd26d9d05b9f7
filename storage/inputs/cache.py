"""A cache of parsed quote files on disk, so that a nightly run parses only what changed.

Each file and `[[market]]` entry has one cache file, which is valid while the quote file's bytes and the readers' code
are the same. The cache only saves time: a cache file that cannot be read or written is ignored.
"""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from riskengine.dates.tenor import Tenor
from riskengine.folders import cache_home
from riskengine.market import keys as key_module
from riskengine.market.keys import QuoteKey, Strike
from storage.inputs.quote_file import QuoteFile

_ARRAYS = ("key_numbers", "days", "values", "lines")


def cached(identity: str, checksum: str, parse: Callable[[], list[QuoteFile]]) -> list[QuoteFile]:
    """Return a quote file's tables from the cache, or else parse them and update the cache.

    Args:
        identity: Text that names the file, and changes whenever any setting that affects the parsing does.
        checksum: That of the file's bytes.
        parse: Parses the file. Its errors pass through, and are not cached.
    """
    cache_file = cache_home() / "quotes" / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.npz"
    stamp = checksum + _reader_digest()
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(cache_file) as saved:
        if saved["stamp"] == stamp:
            return [
                QuoteFile(
                    name,
                    list(map(_key_from_json, keys)),
                    *(saved[f"{array}{number}"] for array in _ARRAYS),
                    units,
                    notes,
                    dict(convexities),
                    doubt,
                )  # type: ignore[call-arg]
                for number, (name, keys, units, notes, convexities, doubt) in enumerate(
                    json.loads(saved["tables"].tobytes())
                )
            ]
    tables = parse()
    parts = [
        (each.name, each.keys, each.units, each.notes, list((each.convexities or {}).items()), each.doubt)
        for each in tables
    ]
    texts = json.dumps(parts, default=str)
    arrays = {f"{array}{number}": getattr(table, array) for number, table in enumerate(tables) for array in _ARRAYS}
    with suppress(OSError):
        cache_file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        partial = cache_file.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, stamp=stamp, tables=np.frombuffer(texts.encode(), np.uint8), **arrays)
        partial.replace(cache_file)
    return tables


def remembered(file: Path, stamp: str, work_out: Callable[[], str]) -> str:
    """Return a line of text about a file, from the cache if that has one with the same `stamp`."""
    cache_file = cache_home() / "files" / hashlib.sha256(ascii(file.resolve()).encode()).hexdigest()[:32]
    heading = hashlib.sha256((ascii(stamp) + _reader_digest()).encode()).hexdigest()
    with suppress(OSError, ValueError):
        saved, text, _ = cache_file.read_text().split("\n")
        if saved == heading:
            return text
    text = work_out()
    with suppress(OSError):
        cache_file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        cache_file.write_text(f"{heading}\n{text}\n")
    return text


def _key_from_json(parts: list) -> QuoteKey:
    index, kind, expiry, tenor, strike, other_index, shift, end = parts
    expiry = date.fromisoformat(expiry) if isinstance(expiry, str) else expiry and Tenor(*expiry)
    end = end and date.fromisoformat(end)
    return QuoteKey(index, kind, expiry, Tenor(*tenor), strike and Strike(*strike), other_index, shift, end)


@cache
def _reader_digest() -> str:
    """Return a hash of the source code that decides what a quote file parses to."""
    engine = Path(key_module.__file__)
    files = [*sorted(Path(__file__).parent.glob("*.py")), engine, engine.parents[1] / "dates" / "tenor.py"]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()

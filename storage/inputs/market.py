"""All of a project's market data, merged into one history an index."""

import glob
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.dates.indices import RateIndex, find_index
from riskengine.market.fixings import Fixings
from riskengine.market.keys import CAP_KINDS, CURVE_KINDS, SWAPTION_KINDS, QuoteKey
from riskengine.market.quotes import QuoteHistory
from storage.errors import Refusal
from storage.inputs.quote_file import QuoteFile, read_quote_file
from storage.project import Project, Source


@dataclass(frozen=True, slots=True, eq=False)
class IndexData:
    """On the index's business days only."""

    curves: QuoteHistory
    swaptions: QuoteHistory
    caps: QuoteHistory
    fixings: Fixings


@dataclass(frozen=True, slots=True)
class MarketData:
    indices: dict[str, IndexData]
    notes: list[str]


@dataclass(frozen=True, slots=True, eq=False)
class _Merged:
    """Quotes in order of date and key, each once."""

    keys: list[QuoteKey]
    key_numbers: Ints
    days: Dates
    values: Vector

    def of(self, index: RateIndex, kinds: tuple[str, ...]) -> Mask:
        """By key."""
        return np.array([key.rate_index == index.name and key.kind in kinds for key in self.keys])

    def history(self, index: RateIndex, kinds: tuple[str, ...]) -> QuoteHistory:
        chosen = self.of(index, kinds)
        rows = chosen[self.key_numbers] & index.calendar.is_open(self.days)
        days, firsts = np.unique(self.days[rows], return_index=True)
        keys = tuple(key for key, wanted in zip(self.keys, chosen, strict=True) if wanted)
        numbers = (np.cumsum(chosen) - 1)[self.key_numbers[rows]]
        return QuoteHistory(index, keys, days, np.append(firsts, rows.sum()), numbers, self.values[rows])


def source_files(project: Project, source: Source) -> list[tuple[Path, str]]:
    """The files that a path or a glob stands for, each with the name that messages call it by."""
    if project.locate(source.path).is_file():
        return [(project.locate(source.path), source.path)]
    names = glob.glob(str(Path(source.path).expanduser()), root_dir=project.file.parent, recursive=True)  # noqa: PTH207
    if files := [(project.locate(name), name) for name in sorted(names) if project.locate(name).is_file()]:
        return files
    raise Refusal(
        f"{project.file}: no file matches {source.path!r}. "
        "Correct the path; it is relative to the project file's folder."
    )


def read_market(project: Project) -> MarketData:
    files = [read_quote_file(*found, source) for source in project.market for found in source_files(project, source)]
    merged = _merge(files)
    notes = [
        f"{file.name}: columns not used: {', '.join(file.unused_columns)}." for file in files if file.unused_columns
    ]
    indices = {}
    for index in map(find_index, sorted({key.rate_index for key in merged.keys})):
        fixings = merged.history(index, ("fixing",))
        curves, swaptions, caps = (merged.history(index, kinds) for kinds in (CURVE_KINDS, SWAPTION_KINDS, CAP_KINDS))
        indices[index.name] = IndexData(curves, swaptions, caps, Fixings(fixings.days, fixings.values))
        days = np.unique(
            merged.days[np.array([key.rate_index == index.name for key in merged.keys])[merged.key_numbers]]
        )
        if len(closed := days[~index.calendar.is_open(days)]):
            notes.append(f"{index.name}: skipped the rows of {len(closed)} holidays, the latest {closed[-1]}.")
    return MarketData(indices, notes)


def _merge(files: list[QuoteFile]) -> _Merged:
    keys = sorted({key for file in files for key in file.keys}, key=QuoteKey.order)
    ranks = {key: rank for rank, key in enumerate(keys)}
    numbers = np.concatenate([np.array([ranks[key] for key in file.keys])[file.key_numbers] for file in files])
    days, values = np.concatenate([file.days for file in files]), np.concatenate([file.values for file in files])
    order = np.argsort(days.astype(np.int64) * len(keys) + numbers, kind="stable")
    numbers, days, values = numbers[order], days[order], values[order]
    ids = np.unique([str(key) for key in keys], return_inverse=True)[1][numbers]  # keys with other shifts share an id
    repeated = (ids[1:] == ids[:-1]) & (days[1:] == days[:-1])
    for row in np.flatnonzero(repeated & ((values[1:] != values[:-1]) | (numbers[1:] != numbers[:-1])))[:1]:
        first, second = (f"{_place(files, order[at])} gives {values[at]:.10g}" for at in (row, row + 1))
        raise Refusal(
            f"{keys[numbers[row]]} is quoted twice on {days[row]}: {first}, and {second}. Remove one of them."
        )
    keep = np.append(True, ~repeated)
    return _Merged(keys, numbers[keep], days[keep], values[keep])


def _place(files: list[QuoteFile], position: int) -> str:
    for file in files:
        if position < len(file.lines):
            break
        position -= len(file.lines)
    return f"{file.name} row {file.lines[position]}"

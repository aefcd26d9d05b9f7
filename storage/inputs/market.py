"""Reading all of a project's market data, and merging it into one history an index."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.dates.indices import Indices, RateIndex
from riskengine.errors import Problem
from riskengine.market.fixings import Fixings
from riskengine.market.keys import CAP_KINDS, CURVE_KINDS, FAMILIES, SWAPTION_KINDS, QuoteKey
from riskengine.market.quotes import QuoteHistory
from storage.errors import Faults, Refusal
from storage.inputs.cache import cached
from storage.inputs.grids import read_grids
from storage.inputs.limits import read_bytes
from storage.inputs.ore import read_ore
from storage.inputs.quote_file import QuoteFile, read_quote_table
from storage.inputs.quote_terms import KINDS, OVERNIGHT, PUBLISHED_KINDS
from storage.inputs.sheet import MOST_FAULTS
from storage.inputs.sources import source_files
from storage.project import MarketSource, Project
from storage.store.archive import Archive

_Group: TypeAlias = tuple[date, str, str]  # the quotes of one date, index and kind


@dataclass(frozen=True, slots=True, eq=False)
class IndexData:
    """The market history of one index, in decimals.

    Attributes:
        curves: The curve quotes, on the index's business days only.
        swaptions: The swaption volatilities, on those days only.
        caps: The cap and caplet volatilities, on those days only.
        fixings: The published and implied fixings, on the days on which the index fixes.
    """

    curves: QuoteHistory
    swaptions: QuoteHistory
    caps: QuoteHistory
    fixings: Fixings


@dataclass(frozen=True, slots=True)
class MarketData:
    """A project's market history by index name, with notes for the user on what was assumed or skipped.

    `cuts` has a warning for each file that may be cut short, after the first date that uses its last row.
    """

    indices: dict[str, IndexData]
    notes: list[str]
    cuts: list[tuple[date, Problem]] = field(default_factory=list)


@dataclass(frozen=True, slots=True, eq=False)
class _MergedQuotes:
    """The quotes of all files, each once, in order of date and key. The arrays are `[quote]`, as in `QuoteFile`."""

    keys: list[QuoteKey]
    key_numbers: Ints
    days: Dates
    values: Vector
    convexities: dict[tuple[date, QuoteKey], float]

    def key_mask(self, index: RateIndex, kinds: tuple[str, ...]) -> Mask:
        """Return `[key]`: whether each key belongs to the index and is of one of the kinds."""
        return np.array([key.rate_index == index.name and key.kind in kinds for key in self.keys])

    def history(self, index: RateIndex, kinds: tuple[str, ...]) -> QuoteHistory:
        """Return the history of an index's quotes of some kinds, on its business days only."""
        chosen = self.key_mask(index, kinds)
        rows = chosen[self.key_numbers] & index.calendar.is_open(self.days)
        days, firsts = np.unique(self.days[rows], return_index=True)
        keys = tuple(key for key, wanted in zip(self.keys, chosen, strict=True) if wanted)
        numbers = (np.cumsum(chosen) - 1)[self.key_numbers[rows]]
        convexities: dict[date, dict[QuoteKey, float]] = {}
        for (day, key), value in self.convexities.items():
            if key.rate_index == index.name and key.kind in kinds:
                convexities.setdefault(day, {})[key] = value
        offsets = np.append(firsts, rows.sum())
        return QuoteHistory(index, keys, days, offsets, numbers, self.values[rows], convexities=convexities)


def read_source(
    project: Project, source: MarketSource, faults: Faults, archive: Archive | None = None
) -> list[QuoteFile]:
    """Return the tables of a `[[market]]` entry's files. A file that is refused is left out, and added to `faults`.

    An entry with `archive = true` also gives what earlier copies in the `archive` have, and its files are added to it.
    """
    settings = repr((source, project.indices))

    def parsed(place: Path | str, name: str, checksum: str, read: Callable[[], bytes]) -> list[QuoteFile]:
        def parse() -> list[QuoteFile]:
            if source.format == "ore":
                return [read_ore(read(), name, source, project.indices)]
            return [read_quote_table(grid, name, source, project.indices) for grid in read_grids(read(), name, source)]

        return cached(ascii((place, name, settings)), checksum, parse)

    tables = []
    files = []
    contents: dict[str, bytes] = {}
    with faults.gathered():
        files = source_files(project, source)
    for file, name in files:
        with faults.gathered():
            data = read_bytes(file, name)
            tables += parsed(file.resolve(), name, hashlib.sha256(data).hexdigest(), partial(bytes, data))
            contents |= {name: data} if source.archive else {}
    if not (source.archive and archive and tables):
        return tables
    listed = f"quotes-{hashlib.sha256(source.path.encode()).hexdigest()[:12]}"
    archive.add(listed, max(table.days.max() for table in tables).item(), contents)
    given = _quoted(tables)
    with faults.gathered():
        for copy in reversed(archive.copies(listed)):
            earlier = [
                table
                for name, checksum in copy.files.items()
                for table in parsed(checksum, name, checksum, partial(archive.read, checksum))
            ]
            tables += [rest for table in earlier if len((rest := _without(table, given)).values)]
            given |= _quoted(earlier)
    return tables


def _groups(table: QuoteFile) -> list[_Group]:
    kinds = [key[:2] for key in table.keys]
    return [(day, *kinds[number]) for day, number in zip(table.days.tolist(), table.key_numbers.tolist(), strict=True)]


def _quoted(tables: list[QuoteFile]) -> set[_Group]:
    return {group for table in tables for group in _groups(table)}


def _without(table: QuoteFile, given: set[_Group]) -> QuoteFile:
    """An earlier copy's quotes, but for those of a date, an index and a kind that a later one has."""
    return table.where(np.array([group not in given for group in _groups(table)], dtype=bool))


def read_market(project: Project, archive: Archive | None = None) -> MarketData:
    """Read and merge the files of every `[[market]]` entry, with any copies of them in the `archive`.

    Raises:
        Refusal: Some file cannot be read, or two quotes disagree. The message lists the faults, one a line.
    """
    faults = Faults()
    files = [table for source in project.market for table in read_source(project, source, faults, archive)]
    faults.raise_any()
    return gather(files, project.indices)


def gather(files: list[QuoteFile], known: Indices) -> MarketData:
    """Merge tables of quotes into a history for each index that they quote, skipping rows dated on its holidays.

    Args:
        files: One table or more.
        known: The project's indices by name.

    Raises:
        Refusal: A quote has two values on one date, or a compounded index implies a rate beyond 100%.
    """
    merged = _merge(files)
    notes = [note for file in files for note in file.notes]
    indices = {}
    for index in (known[name] for name in sorted({key.rate_index for key in merged.keys})):
        curves, swaptions, caps = (merged.history(index, kinds) for kinds in (CURVE_KINDS, SWAPTION_KINDS, CAP_KINDS))
        indices[index.name] = IndexData(curves, swaptions, caps, _fixings(merged, index))
        on_calendar = merged.key_mask(index, tuple(FAMILIES) if index.fixing_calendar else KINDS)
        days = np.unique(merged.days[on_calendar[merged.key_numbers]])
        if len(closed := days[~index.calendar.is_open(days)]):
            notes.append(f"{index.name}: skipped the rows of {len(closed)} holidays, the latest {closed[-1]}.")
    return MarketData(indices, notes, [_cut(file) for file in files if file.doubt])


def _cut(file: QuoteFile) -> tuple[date, Problem]:
    last = int(file.lines.argmax())
    key = file.keys[file.key_numbers[last]]
    first_use = file.days[last] + (key.kind in PUBLISHED_KINDS)
    return first_use.item(), Problem("warning", "index", key.rate_index, file.doubt)


def _fixings(merged: _MergedQuotes, index: RateIndex) -> Fixings:
    """Return the published fixings, and for other days those that successive values of the compounded index imply."""
    quoted, compounded = (merged.history(replace(index, calendar=index.fixes_on), (kind,)) for kind in PUBLISHED_KINDS)
    all_days = np.repeat(quoted.days, np.diff(quoted.offsets))
    own = np.array([key.tenor == OVERNIGHT for key in quoted.keys], dtype=bool)
    own = own[quoted.key_numbers]
    tenors = [str(key.tenor) for key in quoted.keys]
    published = Fixings(all_days[own], quoted.values[own])
    others = (a[~own].tolist() for a in (all_days, quoted.key_numbers, quoted.values))
    swap_rates = {(day, tenors[number]): rate for day, number, rate in zip(*others, strict=True)}
    days = compounded.days[:-1]
    accruals = np.diff(compounded.days).astype(np.float64) / index.days_per_year
    rates = (compounded.values[1:] / compounded.values[:-1] - 1) / accruals
    kept = (index.calendar.advance(days, 1) == compounded.days[1:]) & ~np.isin(days, published.days)
    if (implausible := kept & (np.abs(rates) > 1)).any():
        row = implausible.argmax()
        raise Refusal(f"{index.name}'s compounded index implies a rate of {rates[row]:.0%} on {days[row]}. Correct it.")
    days = np.append(published.days, days[kept])
    rates = np.append(published.rates, rates[kept])
    return Fixings(np.sort(days), rates[np.argsort(days)], swap_rates)


def _merge(files: list[QuoteFile]) -> _MergedQuotes:
    keys = sorted({key for file in files for key in file.keys}, key=QuoteKey.order)
    ranks = {key: rank for rank, key in enumerate(keys)}
    numbers = np.concatenate([np.array([ranks[key] for key in file.keys])[file.key_numbers] for file in files])
    days = np.concatenate([file.days for file in files])
    values = np.concatenate([file.values for file in files])
    order = np.argsort(days.astype(np.int64) * len(keys) + numbers, kind="stable")
    numbers = numbers[order]
    days = days[order]
    values = values[order]
    ids = np.unique([str(key) for key in keys], return_inverse=True)[1][numbers]  # keys that differ in shift share one
    repeated = (ids[1:] == ids[:-1]) & (days[1:] == days[:-1])
    clashes = np.flatnonzero(repeated & ((values[1:] != values[:-1]) | (numbers[1:] != numbers[:-1])))
    faults = Faults()
    for row in clashes[:MOST_FAULTS]:
        first, second = (f"{_place(files, order[at])} gives {values[at]:.10g}" for at in (row, row + 1))
        faults.add(f"{keys[numbers[row]]} is quoted twice on {days[row]}: {first}, and {second}. Remove one of them.")
    faults.raise_any()
    keep = np.append(True, ~repeated)
    return _MergedQuotes(keys, numbers[keep], days[keep], values[keep], _convexities(files))


def _convexities(files: list[QuoteFile]) -> dict[tuple[date, QuoteKey], float]:
    """Return the convexities of all files by date and key. Raises `Refusal` if a future has two on one date."""
    found: dict[tuple[date, QuoteKey], tuple[float, str]] = {}
    for file in files:
        for position, value in (file.convexities or {}).items():
            day = file.days[position].item()
            key = file.keys[file.key_numbers[position]]
            place = f"{file.name} row {file.lines[position]}"
            first_value, first_place = found.setdefault((day, key), (value, place))
            if first_value != value:
                raise Refusal(f"{key} has two convexities on {day}, in {first_place} and {place}. Remove one of them.")
    return {quote: value for quote, (value, _) in found.items()}


def _place(files: list[QuoteFile], position: int) -> str:
    """Return the file and row of the quote at a position among all the files' quotes, laid end to end."""
    for file in files:
        if position < len(file.lines):
            break
        position -= len(file.lines)
    return f"{file.name} row {file.lines[position]}"

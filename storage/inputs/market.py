"""All of a project's market data, merged into one history an index."""

import glob
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.dates.indices import Indices, RateIndex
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
from storage.project import MarketSource, Project, Source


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
    if files := [
        (project.locate(name), name)
        for name in sorted(names)
        if project.locate(name).is_file() and not Path(name).name.startswith("~$")
    ]:
        return files
    raise Refusal(
        f"{project.file}: no file matches {source.path!r}. "
        "Correct the path; it is relative to the project file's folder."
    )


def read_source(project: Project, source: MarketSource, faults: Faults) -> list[QuoteFile]:
    """The tables of those of an entry's files that are sound."""

    def parse(data: bytes, name: str) -> list[QuoteFile]:
        if source.format == "ore":
            return [read_ore(data, name, source, project.indices)]
        return [read_quote_table(grid, name, source, project.indices) for grid in read_grids(data, name, source)]

    tables = []
    files = []
    with faults.gathered():
        files = source_files(project, source)
    for file, name in files:
        with faults.gathered():
            data = read_bytes(file, name)
            tables += cached(file, data, repr((name, source, project.indices)), partial(parse, data, name))
    return tables


def read_market(project: Project) -> MarketData:
    faults = Faults()
    files = [table for source in project.market for table in read_source(project, source, faults)]
    faults.raise_any()
    return gather(files, project.indices)


def gather(files: list[QuoteFile], known: Indices) -> MarketData:
    merged = _merge(files)
    notes = [note for file in files for note in file.notes]
    indices = {}
    for index in (known[name] for name in sorted({key.rate_index for key in merged.keys})):
        curves, swaptions, caps = (merged.history(index, kinds) for kinds in (CURVE_KINDS, SWAPTION_KINDS, CAP_KINDS))
        indices[index.name] = IndexData(curves, swaptions, caps, _fixings(merged, index))
        days = np.unique(
            merged.days[merged.of(index, KINDS if not index.fixing_calendar else tuple(FAMILIES))[merged.key_numbers]]
        )
        if len(closed := days[~index.calendar.is_open(days)]):
            notes.append(f"{index.name}: skipped the rows of {len(closed)} holidays, the latest {closed[-1]}.")
    return MarketData(indices, notes)


def _fixings(merged: _Merged, index: RateIndex) -> Fixings:
    """Those published, and for other days those that two successive values of the compounded index imply."""
    both, levels = (merged.history(replace(index, calendar=index.fixes_on), (kind,)) for kind in PUBLISHED_KINDS)
    all_days = np.repeat(both.days, np.diff(both.offsets))
    own = np.array([key.tenor == OVERNIGHT for key in both.keys], dtype=bool)
    own = own[both.key_numbers]
    tenors = [str(key.tenor) for key in both.keys]
    published = Fixings(all_days[own], both.values[own])
    others = (a[~own].tolist() for a in (all_days, both.key_numbers, both.values))
    swap_rates = {(day, tenors[number]): rate for day, number, rate in zip(*others, strict=True)}
    days = levels.days[:-1]
    accruals = np.diff(levels.days).astype(np.float64) / index.days_per_year
    rates = (levels.values[1:] / levels.values[:-1] - 1) / accruals
    kept = (index.calendar.advance(days, 1) == levels.days[1:]) & ~np.isin(days, published.days)
    for row in np.flatnonzero(kept & (np.abs(rates) > 1))[:1]:
        raise Refusal(f"{index.name}'s compounded index implies a rate of {rates[row]:.0%} on {days[row]}. Correct it.")
    days = np.append(published.days, days[kept])
    rates = np.append(published.rates, rates[kept])
    return Fixings(np.sort(days), rates[np.argsort(days)], swap_rates)


def _merge(files: list[QuoteFile]) -> _Merged:
    keys = sorted({key for file in files for key in file.keys}, key=QuoteKey.order)
    ranks = {key: rank for rank, key in enumerate(keys)}
    numbers = np.concatenate([np.array([ranks[key] for key in file.keys])[file.key_numbers] for file in files])
    days = np.concatenate([file.days for file in files])
    values = np.concatenate([file.values for file in files])
    order = np.argsort(days.astype(np.int64) * len(keys) + numbers, kind="stable")
    numbers = numbers[order]
    days = days[order]
    values = values[order]
    ids = np.unique([str(key) for key in keys], return_inverse=True)[1][numbers]  # keys with other shifts share an id
    repeated = (ids[1:] == ids[:-1]) & (days[1:] == days[:-1])
    clashes = np.flatnonzero(repeated & ((values[1:] != values[:-1]) | (numbers[1:] != numbers[:-1])))
    faults = Faults()
    for row in clashes[:MOST_FAULTS]:
        first, second = (f"{_place(files, order[at])} gives {values[at]:.10g}" for at in (row, row + 1))
        faults.add(f"{keys[numbers[row]]} is quoted twice on {days[row]}: {first}, and {second}. Remove one of them.")
    faults.raise_any()
    keep = np.append(True, ~repeated)
    return _Merged(keys, numbers[keep], days[keep], values[keep])


def _place(files: list[QuoteFile], position: int) -> str:
    for file in files:
        if position < len(file.lines):
            break
        position -= len(file.lines)
    return f"{file.name} row {file.lines[position]}"

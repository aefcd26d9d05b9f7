"""Reading and checking the project file. `docs/project-file.md` describes its keys for users."""

import datetime
import tomllib
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, Field, PrivateAttr, ValidationError, field_validator, model_validator

from riskengine.caching import cached_property
from riskengine.dates.indices import Indices
from riskengine.errors import EngineError
from riskengine.hedging.terms import Backtest
from riskengine.settings import Section, Settings
from storage.errors import Refusal, nearest
from storage.indices import IndexEntry, build_indices
from storage.inputs.encoding import UNDECODED, decode
from storage.inputs.limits import read_bytes
from storage.operations import ClusterSettings, ScheduleSettings, VersionSettings


class Source(Section):
    """A file of the user's, and how to read it.

    Attributes:
        path: A file or a glob, relative to the project file's folder.
        sheet: The sheets to read from a workbook: a name, a pattern, or several.
        date_format: A `strptime` format for the file's dates.
        encoding: The codec of a text file that is not Unicode.
        columns: Maps a field to the header of its column.
        where: Maps a header to the text that a row must have there to be read, in any letter case.
    """

    path: str = Field(min_length=1)
    sheet: str | tuple[str, ...] | None = None
    date_format: str | None = None
    encoding: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)


class TradeSource(Source):
    """The `[trades]` entry.

    Attributes:
        history: Whether one book holds on all dates, the books are dated, or runs keep copies of an overwritten file.
        tags: The headers of further columns to store with each trade.
        ignore: The headers of columns that are not to be read.
        values: By field, maps a desk's own words, in any letter case, to the texts that they stand for.
    """

    history: Literal["single", "dated", "archive"] = "single"
    tags: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    values: dict[str, dict[str, str]] = Field(default_factory=dict)

    @field_validator("tags", "ignore", mode="before")
    @classmethod
    def _lists_headers(cls, headers: Any) -> Any:
        if not isinstance(headers, list | tuple) or not all(isinstance(each, str) and each.strip() for each in headers):
            raise ValueError(f'{headers!r} is no list of headers. Write it like ["trader", "comment"]')
        return headers

    @field_validator("values", mode="before")
    @classmethod
    def _maps_words(cls, fields: Any) -> Any:
        example = 'Write it like { position = { Buy = "long", Sell = "short" } }'
        if not isinstance(fields, dict) or not all(isinstance(words, dict) for words in fields.values()):
            raise ValueError(f"each field needs a table of words. {example}")
        for field, words in fields.items():
            meanings: dict[str, Any] = {}
            for word, value in words.items():
                if not word.strip() or isinstance(value, dict | list):
                    raise ValueError(f"{field} maps {word!r} to {value!r}. {example}")
                if meanings.setdefault(word.strip().casefold(), value) != value:
                    raise ValueError(f"{field} maps {word!r} twice, as letter case does not count. Remove one")
        return {field: {word: str(value) for word, value in words.items()} for field, words in fields.items()}


class QuoteFields(Section):
    """Quote fields, still unparsed, that the project file gives for a whole file or for one of its columns."""

    date: datetime.date | str | None = None
    index: str | None = None
    kind: str | None = None
    expiry: str | datetime.date | None = None
    tenor: str | datetime.date | None = None
    strike: str | float | None = None
    shift: str | float | None = None
    other_index: str | None = None
    unit: str | None = None
    convexity: str | float | None = None
    convexity_unit: str | None = None


class MarketSource(Source, QuoteFields):
    """A `[[market]]` entry.

    A quote field given here holds for the whole file, unless `headers` gives a column its own.

    Attributes:
        format: Whether the file is a table with a header, or one of ORE's.
        archive: Whether the file is overwritten, so that runs keep a copy of what they read.
        headers: The columns to read, each with the quote fields that hold for it.
        across: The field that the headers of the value columns hold. By default, tenors or strikes.
        sheet_gives: The field that the name of each sheet holds.
        tenor_unit: The unit of tenors written as bare numbers.
        strike_unit: The unit of strikes written as bare numbers. Those in "bp" are offsets from the money.
    """

    format: Literal["table", "ore"] = "table"
    archive: bool = False
    headers: dict[str, QuoteFields] = Field(default_factory=dict)
    across: Literal["tenor", "expiry", "strike", "date"] | None = None
    sheet_gives: Literal["date", "index", "kind", "expiry", "tenor", "strike"] | None = None
    tenor_unit: Literal["Y", "M"] | None = None
    strike_unit: Literal["%", "bp"] | None = None

    @model_validator(mode="after")
    def _suits_its_format(self) -> Self:
        taken = {"path", "format", "index", "encoding", "archive"}
        if self.format == "ore" and (extra := sorted(self.model_fields_set - taken)):
            raise ValueError(
                f"ORE's files say everything themselves, and take only an index. Remove {', '.join(extra)}"
            )
        return self


class Project(Settings):
    """A project file: the engine's settings, with the inputs, the store and how to run. Get one from `load_project`.

    Attributes:
        trades: The trades file.
        market: The `[[market]]` entries.
        store: The store's folder or `s3://` address, as written.
        index: The `[[index]]` entries.
        backtest: The `[[backtest]]` entries.
        cluster: The `[cluster]` section.
        schedule: The `[schedule]` section.
        versions: The `[versions]` section.
    """

    trades: TradeSource
    market: list[MarketSource] = Field(min_length=1)
    store: str = "store"
    index: tuple[IndexEntry, ...] = ()
    backtest: tuple[Backtest, ...] = ()
    cluster: ClusterSettings = ClusterSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    versions: VersionSettings = VersionSettings()
    _file: Path = PrivateAttr()

    @field_validator("trades", mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @field_validator("backtest")
    @classmethod
    def _has_distinct_names(cls, entries: tuple[Backtest, ...]) -> tuple[Backtest, ...]:
        if len({entry.name.lower() for entry in entries}) < len(entries):
            raise ValueError("Two entries have the same name. Give each its own")
        return entries

    @property
    def file(self) -> Path:
        """The path that the project was loaded from."""
        return self._file

    @cached_property
    def indices(self) -> Indices:
        """The built-in indices and the project's own, by name. Raises `Refusal` for a bad `[[index]]` entry."""
        try:
            return build_indices(self.index)
        except EngineError as error:
            raise Refusal(f"{self.file}: {error}") from None

    @property
    def settings(self) -> Settings:
        """The engine's settings alone, without the project's files, indices, backtests, cluster and schedule."""
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})

    @property
    def store_location(self) -> str:
        """The store's URL, or the path of its folder joined to the project file's."""
        return self.store if "://" in self.store else str(self.locate(self.store))

    def locate(self, path: str) -> Path:
        """Return a path from the project file joined to that file's folder, with any `~` expanded."""
        return self._file.parent / Path(path).expanduser()


def load_project(file: Path) -> Project:
    """Read and check a project file. The files that it names are not opened.

    Raises:
        Refusal: The file is missing or is not valid TOML in Unicode, or keys are unknown, missing or wrong. The message
            has a line for each such key.
    """
    if not file.is_file():
        raise Refusal(f"{file}: no such project file. Point --config at one, or make one with `riskengine init DIR`.")
    try:
        entries = tomllib.loads(decode(read_bytes(file, str(file)), str(file)))
        if UNDECODED in str(entries):
            raise Refusal(f"{file} has characters that are not UTF-8. Save it as UTF-8.")
        project = Project.model_validate(entries)
    except tomllib.TOMLDecodeError as error:
        raise Refusal(f"{file} is not valid TOML: {error}. Correct that line; text goes in double quotes.") from None
    except ValidationError as error:
        raise Refusal("\n".join(f"{file}: {_explain(dict(detail))}" for detail in error.errors())) from None
    project._file = file
    _ = project.indices
    return project


def _explain(detail: dict[str, Any]) -> str:
    """Return one of pydantic's errors as a sentence that names the key, its section and the remedy."""
    model: type[BaseModel] = Project
    key, *deeper = detail["loc"]
    place = ""
    path = []
    while deeper and key in model.model_fields and (section := _section(model.model_fields[key].annotation)):
        path.append(key)
        name = ".".join(path)
        if key == "headers":
            place += f", header {deeper.pop(0)!r}"
        else:
            place = f" in [[{name}]] entry {deeper.pop(0) + 1}" if isinstance(deeper[0], int) else f" in [{name}]"
        model = section
        key = deeper.pop(0) if deeper else "the entry"
    if detail["type"] == "extra_forbidden":
        return f"unknown key {key!r}{place}. Did you mean {nearest(key, model.model_fields)!r}?"
    if detail["type"] == "missing" and not deeper:
        return f"the key {key!r} is missing{place}. Add it."
    if detail["type"] == "value_error":
        return f"{key}{place}: {detail['ctx']['error']}."
    advice = detail["msg"].replace("Input should", "It should").replace("a valid tuple", "a list in square brackets")
    return f"{key}{place} is {detail['input']!r}. {advice}."


def _section(annotation: Any) -> type[BaseModel] | None:
    """Return the model that a field's type annotation is or contains, or None for a plain value."""
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)

"""The project file."""

import datetime
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import BaseModel, Field, PrivateAttr, ValidationError, field_validator, model_validator

from riskengine.dates.indices import Indices
from riskengine.errors import EngineError
from riskengine.hedging.terms import Backtest
from riskengine.settings import Section, Settings
from storage.errors import Refusal, nearest
from storage.indices import IndexEntry, build_indices
from storage.inputs.encoding import UNDECODED, decode
from storage.inputs.limits import read_bytes
from storage.operations import ClusterSettings, ScheduleSettings


class Source(Section):
    """A file of the user's, and how to read it."""

    path: str = Field(min_length=1)
    sheet: str | tuple[str, ...] | None = None
    date_format: str | None = None
    encoding: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)


class QuoteFields(Section):
    date: datetime.date | str | None = None
    index: str | None = None
    kind: str | None = None
    expiry: str | datetime.date | None = None
    tenor: str | None = None
    strike: str | float | None = None
    shift: str | float | None = None
    other_index: str | None = None
    unit: str | None = None


class MarketSource(Source, QuoteFields):
    """A `[[market]]` entry.

    A quote field given here holds for the whole file, unless `headers` gives a column its own.
    """

    format: Literal["table", "ore"] = "table"
    headers: dict[str, QuoteFields] = Field(default_factory=dict)
    across: Literal["tenor", "expiry", "strike", "date"] | None = None
    sheet_gives: Literal["date", "index", "kind", "expiry", "tenor", "strike"] | None = None
    tenor_unit: Literal["Y", "M"] | None = None
    strike_unit: Literal["%", "bp"] | None = None

    @model_validator(mode="after")
    def _suits_its_format(self) -> Self:
        if self.format == "ore" and (extra := sorted(self.model_fields_set - {"path", "format", "index", "encoding"})):
            raise ValueError(
                f"ORE's files say everything themselves, and take only an index. Remove {', '.join(extra)}"
            )
        return self


class Project(Settings):
    trades: Source
    market: list[MarketSource] = Field(min_length=1)
    store: str = "store"
    index: tuple[IndexEntry, ...] = ()
    backtest: tuple[Backtest, ...] = ()
    cluster: ClusterSettings = ClusterSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    _file: Path = PrivateAttr()

    @field_validator("trades", mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @field_validator("backtest")
    @classmethod
    def _named_apart(cls, entries: tuple[Backtest, ...]) -> tuple[Backtest, ...]:
        if len({entry.name.lower() for entry in entries}) < len(entries):
            raise ValueError("Two entries have the same name. Give each its own")
        return entries

    @property
    def file(self) -> Path:
        return self._file

    @cached_property
    def indices(self) -> Indices:
        try:
            return build_indices(self.index)
        except EngineError as error:
            raise Refusal(f"{self.file}: {error}") from None

    @property
    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})

    @property
    def store_location(self) -> str:
        return self.store if "://" in self.store else str(self.locate(self.store))

    def locate(self, path: str) -> Path:
        return self._file.parent / Path(path).expanduser()


def load_project(file: Path) -> Project:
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
    holder: type[BaseModel] = Project
    key, *deeper = detail["loc"]
    place = ""
    path = []
    while deeper and key in holder.model_fields and (section := _section(holder.model_fields[key].annotation)):
        path.append(key)
        name = ".".join(path)
        if key == "headers":
            place += f", header {deeper.pop(0)!r}"
        else:
            place = f" in [[{name}]] entry {deeper.pop(0) + 1}" if isinstance(deeper[0], int) else f" in [{name}]"
        holder = section
        key = deeper.pop(0) if deeper else "the entry"
    if detail["type"] == "extra_forbidden":
        return f"unknown key {key!r}{place}. Did you mean {nearest(key, holder.model_fields)!r}?"
    if detail["type"] == "missing" and not deeper:
        return f"the key {key!r} is missing{place}. Add it."
    if detail["type"] == "value_error":
        return f"{key}{place}: {detail['ctx']['error']}."
    advice = detail["msg"].replace("Input should", "It should").replace("a valid tuple", "a list in square brackets")
    return f"{key}{place} is {detail['input']!r}. {advice}."


def _section(annotation: Any) -> type[BaseModel] | None:
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)

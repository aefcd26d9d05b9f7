"""The project file."""

import datetime
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, Field, PrivateAttr, ValidationError, field_validator

from riskengine.hedging.terms import Backtest
from riskengine.settings import Section, Settings
from storage.errors import Refusal, nearest
from storage.inputs.encoding import read_text


class Source(Section):
    """A file of the user's, and how to read it."""

    path: str = Field(min_length=1)
    date_format: str | None = None
    encoding: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    where: dict[str, str] = Field(default_factory=dict)


class MarketSource(Source):
    """A `[[market]]` entry. A quote field given here holds for the whole file."""

    date: datetime.date | None = None
    index: str | None = None
    kind: str | None = None
    expiry: str | datetime.date | None = None
    tenor: str | None = None
    strike: str | float | None = None
    shift: str | float | None = None
    unit: str | None = None


class Project(Settings):
    trades: Source
    market: list[MarketSource] = Field(min_length=1)
    store: str = "store"
    backtest: tuple[Backtest, ...] = ()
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
        project = Project.model_validate(tomllib.loads(read_text(file, str(file))))
    except tomllib.TOMLDecodeError as error:
        raise Refusal(f"{file} is not valid TOML: {error}. Correct that line; text goes in double quotes.") from None
    except ValidationError as error:
        raise Refusal("\n".join(f"{file}: {_explain(dict(detail))}" for detail in error.errors())) from None
    project._file = file
    return project


def _explain(detail: dict[str, Any]) -> str:
    holder: type[BaseModel] = Project
    key, *deeper = detail["loc"]
    place, path = "", []
    while deeper and key in holder.model_fields and (section := _section(holder.model_fields[key].annotation)):
        path.append(key)
        name = ".".join(path)
        place = f" in [[{name}]] entry {deeper.pop(0) + 1}" if isinstance(deeper[0], int) else f" in [{name}]"
        holder, key = section, deeper.pop(0) if deeper else "the entry"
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

"""What later releases must keep: the public names with their arguments, and the stores that this one writes."""

import dataclasses
import importlib
import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer

from flows.cli import app
from riskengine import Trade
from storage import read_table
from storage.project import Project, Source
from storage.store.schema import SCHEMAS
from storage.store.store import Store
from tests.support.projects import run

PROMISED = Path(__file__).with_name("promised")
PUBLIC = {
    "riskengine": {
        "EngineError": [],
        "Fixings": ["days", "rates", "swap_rates"],
        "History": ["fixings", "curves"],
        "Market": ["quotes", "history", "settings"],
        "MarketSet": ["markets"],
        "Price": ["npv", "std_error", "model", "upper_bound", "upper_std_error"],
        "Quotes": ["index", "day", "keys", "values", "flagged", "others"],
        "Settings": [
            "curve",
            "screen",
            "sabr",
            "lmm",
            "smile",
            "simulation",
            "sensitivities",
            "attribution",
            "diagnostics",
            "var",
            "stress",
        ],
        "Trade": ["trade_id", "product", "index", "notional", "maturity", "strike", "type", "book", "position"],
        "Valuation": ["prices", "failures"],
        "calibrate": ["quotes", "history", "settings"],
        "price": ["trades", "market", "past"],
    },
    "riskengine.risk": {
        "Attribution": ["pnl", "failures"],
        "Sensitivities": [],
        "TradeRisk": ["npv", "delta", "vega", "gamma", "vanna", "volga", "theta"],
        "attribute": ["trades", "previous", "market", "past"],
        "sensitivities": ["trades", "market", "past"],
    },
    "riskengine.credit": {"CreditCurve": []},
    "storage": {"read_table": ["store", "table", "first", "last"]},
    "flows": {},
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_and_their_first_arguments(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name])
    for each, arguments in PUBLIC[name].items():
        found = getattr(module, each)
        assert not arguments or list(inspect.signature(found).parameters)[: len(arguments)] == arguments


def surface():
    """Every command's options, every key of the project file, every trade field and every column."""
    schema = Project.model_json_schema()
    sections = {"Project": schema, "Source": Source.model_json_schema(), **schema["$defs"]}
    commands = typer.main.get_command(app).commands.items()
    return {
        *(f"{name} {option}" for name, command in commands for each in command.params for option in each.opts),
        *(f"{name}.{key}" for name, section in sections.items() for key in section["properties"]),
        *(f"trade {field.name}" for field in dataclasses.fields(Trade)),
        *(f"{table}.{field.name}: {field.type}" for table, columns in SCHEMAS.items() for field in columns),
    }


def test_options_settings_and_columns_are_as_listed():
    """Add a new one to the list. Never take one out."""
    assert surface() == set((PROMISED / "surface.txt").read_text().splitlines())


@pytest.mark.parametrize("folder", sorted(PROMISED.glob("store-*")), ids=lambda folder: folder.name)
def test_a_store_of_every_format_opens_whole(folder, tmp_path):
    store = Store(str(shutil.copytree(folder, tmp_path / "store")))
    assert [part.damaged(day, part.manifest(day)) for part in store.parts() for day in part.days()] == [[]] * 3
    for table, count in json.loads((folder / "_rows.json").read_text()).items():
        frame = read_table(store.location, table)
        assert (len(frame), list(frame.columns[: len(SCHEMAS[table])])) == (count, SCHEMAS[table].names)
    assert run("report", "--store", store.location, cwd=tmp_path).returncode == 0

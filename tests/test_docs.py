"""The manual's examples run, and its references are complete."""

import os
import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from riskengine import Settings
from storage.errors import Faults
from storage.inputs.market import read_source
from storage.project import Project, load_project
from storage.store.schema import SCHEMAS
from tests.support.manual import ROOT, blocks, follow, text
from tests.support.projects import COMMAND

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_readmes_first_project(tmp_path):
    (commands,) = re.findall(r"^```sh\n(riskengine .*?)^```", PAGES[0].read_text(encoding="utf-8"), re.M | re.S)
    environment = os.environ | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output(["sh", "-ec", commands], cwd=tmp_path, env=environment, text=True)
    assert "2025-06-30  exotics" in printed
    assert list(tmp_path.glob("desk/*.html"))


def test_getting_started(tmp_path):
    printed, names = follow("getting-started", tmp_path)
    assert "2025-03-04  A1" in printed
    assert names["valuation"].prices["bermudan"].npv > names["valuation"].prices["swaption"].npv > 0


def test_every_layout_is_read(tmp_path):
    follow("inputs", tmp_path)
    entries = [body for language, file, body in blocks("inputs") if language == "toml"]
    (tmp_path / "riskengine.toml").write_text("\n".join(['trades = "none"', *entries]))
    project = load_project(tmp_path / "riskengine.toml")
    faults = Faults()
    counts = [len(read_source(project, source, faults)[0].values) for source in project.market]
    assert counts == [3, 3, 3, 1, 2, 4, 8, 3, 1]


def test_risk(tmp_path):
    _, names = follow("risk", tmp_path)
    assert names["pnl"]["shapley"]["rates"] == pytest.approx(5 * sum(names["risk"].delta.values()), rel=0.05)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_fragments_of_project_files_are_valid(page):
    for body in re.findall(r"^```toml\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        assert Project.model_validate({"trades": "book.csv", "market": [{"path": "a.csv"}]} | tomllib.loads(body))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_setting_and_column_is_described():
    sections = Settings(var={}).model_dump(exclude={"stress"})
    settings = [f"{section}.{key}" for section, keys in sections.items() for key in keys]
    assert [name for name in settings if f"`{name}`" not in text("project-file")] == []
    columns = {name for table, schema in SCHEMAS.items() for name in (table, *schema.names)}
    assert {name for name in columns if f"`{name}`" not in text("tables")} == set()

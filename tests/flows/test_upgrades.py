"""An upgrade keeps the store readable, and restates no date whose results it does not change."""

import json
import os
import shutil
import subprocess
import sys
from datetime import date
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest

from storage import read_table
from tests.support.manual import ROOT
from tests.support.projects import DAYS, run

RELEASED = Path(__file__).parents[1] / "promised" / "store-1"
RELEASED_DAY = date(2024, 6, 20)
ROWS = json.loads((RELEASED / "_rows.json").read_text())


def contents(folder, pattern="*"):
    return {file.relative_to(folder): file.is_file() and file.read_bytes() for file in folder.rglob(pattern)}


def details(result):
    return {row["date"]: (row["state"], row["detail"]) for row in json.loads(result.stdout)}


@pytest.fixture
def upgraded(project):
    shutil.copytree(RELEASED, project.store)
    return project


def test_every_reader_opens_a_released_store_and_writes_nothing(upgraded):
    subprocess.run(["chmod", "-R", "a-w", upgraded.store], check=True)
    try:
        assert {table: len(read_table(upgraded.store, table)) for table in ROWS} == ROWS
        counted = upgraded.run("query", "select count(*) from prices", "--format", "csv")
        assert counted.stdout.split()[1] == str(ROWS["prices"])
        status = upgraded.run("status", "--verify", "--format", "json")
        assert status.returncode == 0
        assert details(status)[str(RELEASED_DAY)] == ("stale", "it is from an earlier engine")
        report = upgraded.run("report")
        assert (report.returncode, "from an earlier engine" in report.stderr) == (0, True)
        assert contents(upgraded.store) == contents(RELEASED)  # which holds for root too, whom no mode stops
    finally:
        subprocess.run(["chmod", "-R", "u+w", upgraded.store], check=True)


@pytest.mark.parametrize("migrate_first", [True, False])
def test_a_released_store_is_migrated_and_extended_with_its_rows_unchanged(upgraded, migrate_first):
    old = {table: pd.read_parquet(RELEASED / table) for table in ROWS}
    if migrate_first:
        assert "from format 1 to format 2" in upgraded.run("migrate").stdout
        assert "already has format 2" in upgraded.run("migrate").stdout
    result = upgraded.backfill(first=DAYS[-2])
    assert (result.returncode, "is migrated first" in result.stderr) == (0, not migrate_first)
    assert json.loads((upgraded.store / "_format.json").read_text()) == {"format": 2}
    for table, before in old.items():
        folder = upgraded.store / table
        frames = duckdb.sql(f"from read_parquet('{folder}')").df(), pl.read_parquet(folder), pd.read_parquet(folder)
        assert len({frame.shape for frame in frames}) == 1
        kept = frames[2][frames[2].as_of == RELEASED_DAY]
        columns = [name for name in before.columns if name not in ("date", "backtest")]
        pd.testing.assert_frame_equal(kept[columns].reset_index(drop=True), before[columns])
    assert set(upgraded.table("prices").as_of) == {RELEASED_DAY, *DAYS[-2:]}
    assert upgraded.run("status", "--verify").returncode == 0


def test_migrate_makes_no_store(tmp_path):
    assert run("migrate", "--store", tmp_path / "none").returncode == 2
    assert not (tmp_path / "none").exists()


def test_comments_and_a_new_release_number_make_no_date_stale(project, tmp_path):
    assert project.backfill(last=DAYS[1]).returncode == 0
    release = tmp_path / "release"
    for package in ("riskengine", "storage", "flows"):
        shutil.copytree(ROOT / package, release / package, ignore=shutil.ignore_patterns("__pycache__"))
    for file in release.rglob("*.py"):
        file.write_text(file.read_text(encoding="utf-8") + "\n# a comment\n", encoding="utf-8")
    with (release / "riskengine" / "__init__.py").open("a") as file:
        file.write('__version__ = "9.9.9"\n')

    def later(*arguments):
        return run(*arguments, cwd=project.folder, env=os.environ | {"PYTHONPATH": str(release)})

    assert "9.9.9" in later("--version").stdout
    where = [sys.executable, "-c", "import flows.status; print(flows.status.__file__)"]
    assert str(release) in subprocess.check_output(where, cwd=release, text=True)
    status = "status", "--to", DAYS[1], "--format", "json"
    assert set(details(later(*status)).values()) == {("done", "")}
    project.set_last_cell("swaps.csv", str(DAYS[1]), 4.1)
    assert list(details(later(*status)).values()) == [("done", ""), ("stale", "USD-SOFR curve quotes changed")]

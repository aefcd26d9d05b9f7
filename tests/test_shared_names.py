"""A team's own `flows` and `storage` folders, beside the installed package."""

import os
import subprocess
import sys

import pytest

from tests.flows.test_upgrades import RELEASED, ROWS
from tests.support.projects import DAYS, run

# The first of each is the team's alone. The others are also the names of modules of ours.
MODULES = ("flows.etl", "flows.daily", "flows.cli", "storage.blobs", "storage.store", "storage.errors")


def write_packages(folder, regular, modules=MODULES):
    for name in modules:
        package, module = name.split(".")
        (folder / package).mkdir(exist_ok=True)
        (folder / package / f"{module}.py").write_text("OWNER = 'team'\n")
        if regular:
            (folder / package / "__init__.py").write_text("")


def python(code, folder):
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).split()


@pytest.mark.parametrize("regular", [False, True])
def test_the_teams_modules_import_beside_the_engine(tmp_path, regular):
    write_packages(tmp_path, regular)
    code = (
        f"from riskengine import price; import {', '.join(MODULES)}; print({', '.join(f'{m}.OWNER' for m in MODULES)})"
    )
    assert python(code, tmp_path) == ["team"] * len(MODULES)


@pytest.mark.parametrize("modules", [MODULES[3:4], MODULES[3:]])
def test_read_table_is_still_found_beside_a_folder_with_no_init(tmp_path, modules):
    write_packages(tmp_path, False, modules)
    code = f"""
import {modules[-1]} as before
from storage import read_table
import {modules[-1]} as after
print(len(read_table({str(RELEASED)!r}, "prices")), before.OWNER, after is before)
"""
    assert python(code, tmp_path) == [str(ROWS["prices"]), "team", "True"]


@pytest.mark.parametrize(("regular", "options"), [(False, ["--direct"]), (True, ["--workers", "1"])])
def test_the_command_runs_with_the_teams_packages_on_the_path(project, regular, options):
    write_packages(project.folder, regular)
    project.drop("book.csv", lambda line: "bermudan" in line)
    environment = os.environ | {"PYTHONPATH": str(project.folder)}
    result = run("run", "--date", DAYS[0], *options, cwd=project.folder, env=environment)
    assert result.returncode == 0, result.stderr
    assert set(project.table("prices").trade_id) == {"007", "CASH"}

"""Whole runs through a real Prefect server."""

import os
import signal
import subprocess
import sys
import time

import pytest

from tests.support.processes import Watched
from tests.support.projects import DAYS, run, stored


def test_prefect_and_direct_runs_store_the_same(project):
    project.append("book.csv", "BAD,rates,swop,USD-SOFR,long,payer,1m,2024-06-14,,,5Y,4%,,")
    assert project.run("backfill", "--from", DAYS[0], "--to", DAYS[1], "--store", "prefect").returncode == 1
    assert project.backfill(last=DAYS[1]).returncode == 1
    assert stored(project.folder / "prefect") == stored(project.store)


@pytest.mark.parametrize(("number", "options"), [(signal.SIGINT, ["--direct"]), (signal.SIGTERM, [])])
def test_a_signal_ends_the_run_and_its_processes(project, number, options):
    project.replace("riskengine.toml", "paths = 1024", "paths = 200_000_000")
    backfill = Watched("backfill", "--from", DAYS[0], "--to", DAYS[3], *options, cwd=project.folder)
    backfill.watch(until=project.store.exists)
    time.sleep(3)
    os.kill(backfill.process.pid, number)
    signalled = time.monotonic()
    _, messages = backfill.watch().printed()
    assert time.monotonic() - signalled < 15
    assert backfill.process.returncode not in (0, 1, 2)
    assert "Traceback" not in messages
    assert not backfill.survivors()
    assert not list(project.store.glob("_failures/*"))


def test_init_is_seeded_and_overwrites_nothing(tmp_path):
    assert run("init", tmp_path / "a").returncode == run("init", tmp_path / "b").returncode == 0
    files = [{file.name: file.read_bytes() for file in (tmp_path / name).rglob("*.*")} for name in "ab"]
    assert files[0] == files[1]
    (tmp_path / "a" / "book.csv").write_text("mine")
    assert run("init", tmp_path / "a").returncode == run("demo", tmp_path, "--config", "b/book.csv").returncode == 2
    assert (tmp_path / "a" / "book.csv").read_text() == "mine"


def test_help_imports_nothing_heavy():
    code = "import sys, flows.cli; print(sorted({'prefect', 'dask', 'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"

"""Crashes, clashes and clusters, with real processes on loopback."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.processes import Watched, eventually, free_port, running
from tests.support.projects import DAYS, SmallProject, stored

ROOT = Path(__file__).parents[2]
DASK = str(Path(sys.executable).with_name("dask"))
SPAN = "--from", DAYS[0], "--to", DAYS[-1], "--direct"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    project = SmallProject(tmp_path_factory.mktemp("undisturbed") / "project")
    assert project.backfill().returncode == 0
    return project


def test_a_killed_worker_changes_nothing(project, undisturbed):
    backfill = Watched("backfill", *SPAN, "--workers", 2, cwd=project.folder)
    backfill.watch(until=lambda: any(project.store.glob("_manifests/*")))
    backfill.workers()[0].kill()
    assert len(list(project.store.glob("_manifests/*"))) < len(DAYS)
    assert backfill.watch().process.returncode == 0, backfill.printed()
    assert stored(project.store) == stored(undisturbed.store)


def test_a_killed_run_blocks_nothing_and_two_at_once_do_not_clash(project, undisturbed):
    victim = Watched("backfill", *SPAN, cwd=project.folder).watch(until=lambda: any(project.store.glob("_manifests/*")))
    victim.process.kill()
    eventually(lambda: victim.process.wait() and not victim.survivors(), 30)
    both = [Watched("backfill", *SPAN, "--force", "--workers", 1, cwd=project.folder) for _ in range(2)]
    assert [each.watch().process.returncode for each in both] == [0, 0]
    assert stored(project.store) == stored(undisturbed.store)
    assert project.run("status", "--verify").returncode == 0


def test_verify_finds_a_changed_byte_and_force_repairs_it(project, undisturbed):
    shutil.copytree(undisturbed.store, project.store)
    file = project.store / "prices" / f"date={DAYS[2]}" / "data.parquet"
    file.write_bytes(file.read_bytes().replace(b"BERM", b"BORM", 1))
    result = project.run("status", "--verify")
    assert (result.returncode, project.run("status").returncode) == (1, 0)
    assert f"prices/date={DAYS[2]}/data.parquet" in result.stderr
    project.backfill("--force", first=DAYS[2], last=DAYS[2])
    assert stored(project.store) == stored(undisturbed.store)


@pytest.mark.skipif(not shutil.which("openssl"), reason="the certificates are made with openssl")
def test_a_cluster_with_tls(project, undisturbed, tmp_path):
    subprocess.run([ROOT / "deploy" / "make-secrets", tmp_path], check=True)
    tls = tmp_path / "secrets" / "tls"
    address = f"tls://127.0.0.1:{free_port()}"
    elsewhere = tmp_path / "elsewhere"
    options = ["--tls-ca-file", tls / "ca.pem", "--tls-cert", tls / "cert.pem", "--tls-key", tls / "key.pem"]
    options += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    elsewhere.mkdir()
    files = "\n".join(f'{name}_file = "{tls}/{name}.pem"' for name in ("ca", "cert", "key"))
    project.append("riskengine.toml", f"[cluster]\ntimeout = 4\n{files}")

    def worker(**more):
        started = stack.enter_context(
            running(
                "worker",
                address,
                "--host",
                "127.0.0.1",
                "--nthreads",
                1,
                "--no-nanny",
                *options,
                command=DASK,
                cwd=elsewhere,
                **more,
            )
        )
        return started.watch(until=lambda: "Registered to" in started.printed()[1])

    with ExitStack() as stack:
        scheduler = stack.enter_context(running("scheduler", "--host", address, *options, command=DASK, cwd=elsewhere))
        scheduler.watch(until=lambda: "Scheduler at" in scheduler.printed()[1])
        result = project.backfill("--scheduler", address)
        assert (result.returncode, "has had no workers" in result.stderr, project.store.exists()) == (2, True, False)

        good = worker()
        assert project.backfill("--scheduler", address).returncode == 0
        assert stored(project.store) == stored(undisturbed.store)

        shutil.copytree(ROOT / "riskengine", tmp_path / "other" / "riskengine")
        (tmp_path / "other" / "riskengine" / "newer.py").write_text("# another version\n")
        other = worker(env=os.environ | {"PYTHONPATH": str(tmp_path / "other")})
        result = project.backfill("--scheduler", address, "--force")
        assert (result.returncode, "another version" in result.stderr) == (2, True)
        other.process.kill()

        project.replace("riskengine.toml", "paths = 1024", "paths = 200_000_000")
        backfill = Watched("backfill", *SPAN, "--scheduler", address, cwd=project.folder)
        backfill.watch(until=lambda: "Receive client connection: Client-worker" in scheduler.printed()[1])
        good.process.kill()
        assert backfill.watch().process.returncode in (1, 2)
        assert "has had no workers" in backfill.printed()[1]
        assert stored(project.store) == stored(undisturbed.store)

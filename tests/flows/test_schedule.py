"""The installed wheel, scheduled from a folder that has packages of the same names as ours."""

import os
import re
import signal
import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pytest

from flows.schedule.night import due_days, missing_market_data
from storage.store.manifest import Manifest
from storage.store.store import Store
from tests.support.markets import business_days
from tests.support.processes import eventually, running
from tests.support.projects import DAYS, SmallProject, stored

ZONE = "America/New_York"


class Retrying(httpx.HTTPTransport):
    """Prefect answers 503 while another writer holds its SQLite database. Its own client then tries again too."""

    def handle_request(self, request):
        def answer():
            response = httpx.HTTPTransport.handle_request(self, request)
            if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                return response
            return response.close()

        return eventually(answer, 60)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    options = "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", folder
    subprocess.run([sys.executable, "-m", "pip", "install", *options, Path(__file__).parents[2]], check=True)
    for path in (folder, *folder.rglob("*")):
        path.chmod(path.stat().st_mode & ~0o222)
    return folder


def test_the_schedule(site, tmp_path):
    today = datetime.now(ZoneInfo(ZONE)).date()
    recent = business_days(today - timedelta(days=12), today + timedelta(days=5))
    project = SmallProject(tmp_path / "desk", [*DAYS, *recent])
    project.write(
        "book.csv",
        "trade_id,product,index,type,notional,start,maturity,strike\nA,swap,USD-SOFR,payer,1m,2060-01-15,5Y,4%",
    )
    project.append(
        "riskengine.toml",
        f'[schedule]\ncron = "0 0 29 2 *"\ntimezone = "{ZONE}"\nwait_minutes = 3\nretry_minutes = 0.02\ncatch_up = 2',
    )
    project.drop("swaps.csv", lambda line: line.startswith(str(DAYS[-1])))
    for name in ("flows", "storage"):
        (project.folder / name).mkdir()
        project.write(f"{name}/__init__.py", "raise SystemExit('the wrong package')")
    before = {path: path.stat().st_mtime_ns for path in site.rglob("*")}
    options = {"cwd": project.folder, "command": site / "bin" / "riskengine"}
    options["env"] = os.environ | {
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
    }
    with running("run", "--date", DAYS[1], "--direct", "--workers", 1, **options) as first:
        assert first.watch().process.returncode == 0, first.printed()

    with running("schedule", "--workers", 1, **options) as served:
        served.watch(until=lambda: "Serving" in served.printed()[1])
        address, file = re.search(r"UI is at (\S+), and its password is in (\S+)\.", served.printed()[1]).groups()
        password = Path(file).read_text()
        api = httpx.Client(base_url=f"{address}/api", auth=tuple(password.split(":")), transport=Retrying(), timeout=60)
        assert httpx.post(f"{address}/api/deployments/filter", trust_env=False).status_code == 401
        assert "<html" in httpx.get(address, trust_env=False, follow_redirects=True).text
        daily, backfill = (
            eventually(lambda n=n: api.get(f"/deployments/name/riskengine-{n}/desk").json().get("id"))
            for n in ("daily", "backfill")
        )

        def start(deployment, at=None, **parameters):
            state = {"type": "SCHEDULED", "state_details": {"scheduled_time": (at or datetime.now(UTC)).isoformat()}}
            return api.post(
                f"/deployments/{deployment}/create_flow_run", json={"state": state, "parameters": parameters}
            ).json()["id"]

        def finish(run):
            served.watch(
                until=lambda: api.get(f"/flow_runs/{run}").json()["state_type"] in ("COMPLETED", "FAILED", "CRASHED")
            )
            artifacts = api.post("/artifacts/filter", json={"flow_runs": {"id": {"any_": [run]}}}).json()
            assert artifacts, served.printed()
            return api.get(f"/flow_runs/{run}").json()["state_type"], artifacts[0]["data"]

        def days():
            return Store(str(project.store)).days()

        # Late by years, on a date that in UTC is already the next. It catches up on the day before.
        state, summary = finish(start(daily, datetime(2024, 6, 19, 1, 30, tzinfo=UTC)))
        assert (state, days()) == ("COMPLETED", DAYS[1:4])
        assert "2 dates stored" in summary
        assert (
            f"_reports/{DAYS[3]}.html" in summary
            and b"DV01 ladder" in (project.store / f"_reports/{DAYS[3]}.html").read_bytes()
        )
        assert "is a holiday" in finish(start(daily, datetime(2024, 6, 19, 23, tzinfo=UTC)))[1]
        assert finish(start(backfill, first=str(DAYS[4]), last=str(DAYS[6])))[0] == "COMPLETED"
        state, summary = finish(start(daily, datetime(2024, 6, 25, 23, tzinfo=UTC)))
        assert (state, days()) == ("FAILED", DAYS[1:7])
        assert "USD-SOFR curve quotes for 2024-06-25 did not arrive" in summary

        waiting = start(daily, day=str(DAYS[-1]))
        served.watch(
            until=lambda: "waiting for USD-SOFR curve quotes" in served.printed()[1].rpartition("did not arrive")[2]
        )
        project.append("swaps.csv", f"{DAYS[-1]},5.0,5.0,5.0,4.9,4.7,4.5,4.4,4.2,4.1,4.0,4.0,4.0,4.0,4.0")
        assert (finish(waiting)[0], days()) == ("COMPLETED", DAYS[1:])

        assert project.run("close", "--to", DAYS[-1]).returncode == 0
        signed_off = stored(project.store)
        project.replace("book.csv", "4%", "5%")
        assert f"{DAYS[-1]} is closed" in finish(start(daily, day=str(DAYS[-1])))[1]
        assert stored(project.store) == signed_off

        # The cron itself, some seconds from now. It repeats each minute, as the server may notice it too late.
        soon = datetime.now(ZoneInfo(ZONE)) + timedelta(seconds=12)
        cron = {"cron": f"* * * * * {soon.second}", "timezone": ZONE}
        assert api.post(f"/deployments/{daily}/schedules", json=[{"schedule": cron, "active": True}]).is_success
        latest = max(day for day in recent if day <= soon.date())
        served.watch(until=lambda: days()[-1] >= latest)
        assert days()[-1] in (latest, datetime.now(ZoneInfo(ZONE)).date())  # midnight may have passed

        served.process.send_signal(signal.SIGTERM)
        signalled = time.monotonic()
        served.watch()
        assert time.monotonic() - signalled < 15
        eventually(lambda: not served.survivors(), 3)
        assert served.addresses == {"127.0.0.1"}
        assert password not in "".join(served.printed())
    assert {path: path.stat().st_mtime_ns for path in site.rglob("*")} == before
    assert stored(project.store)[f"prices/date={DAYS[3]}/data.parquet"].num_rows == 1


def test_what_a_night_waits_for_and_catches_up_on(project):
    project.drop("vols.csv", lambda line: line.startswith(str(DAYS[-1])))
    project.drop("fixings.csv", lambda line: line[0] == "2" and line[:10] >= str(DAYS[-2]))
    plan = project.plan()
    store = Store(str(project.store))
    assert missing_market_data(plan, DAYS[-1]) == (
        [],
        ["USD-SOFR swaption quotes", "the USD-SOFR fixing of 2024-06-24"],
    )
    assert missing_market_data(plan, date(2024, 6, 26))[0] == ["USD-SOFR curve quotes"]
    assert missing_market_data(plan, date(2024, 6, 19)) == missing_market_data(plan, DAYS[2]) == ([], [])
    assert due_days(plan, store, DAYS[5]) == [DAYS[5]]
    store.make_writable()
    for day in (DAYS[1], DAYS[3]):
        store.commit(day, {}, Manifest())
    assert due_days(plan, store, DAYS[5]) == [DAYS[2], DAYS[4], DAYS[5]]


@pytest.mark.parametrize("setting", ['cron = "at dusk"', 'timezone = "Mars"'])
def test_a_faulty_schedule_is_refused(project, setting):
    project.append("riskengine.toml", f"[schedule]\n{setting}")
    result = project.run("schedule")
    assert (result.returncode, "in [schedule]" in result.stderr) == (2, True)

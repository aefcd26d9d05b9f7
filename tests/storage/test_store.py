"""Commits, on a folder and on a moto server."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from datetime import date
from itertools import count
from pathlib import Path

import pyarrow as pa
import pytest

from storage.errors import Refusal
from storage.store import bucket, formats
from storage.store.manifest import Manifest
from storage.store.query import open_database
from storage.store.schema import SCHEMAS, encode, rows
from storage.store.store import Store
from tests.support.processes import free_port, running
from tests.support.projects import DAYS

DAY = date(2024, 8, 5)
TABLES = "curves", "problems"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    port = free_port()
    command = Path(sys.executable).with_name("moto_server")
    folder = tmp_path_factory.mktemp("moto")
    with (
        running("-H", "127.0.0.1", "-p", port, command=command, cwd=folder) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        settings = {"ENDPOINT_URL": f"http://127.0.0.1:{port}", "ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}
        for name, value in (settings | {"EC2_METADATA_DISABLED": "true", "DEFAULT_REGION": "us-east-1"}).items():
            patch.setenv(f"AWS_{name}", value)
        patch.setenv("NO_PROXY", "127.0.0.1")
        server.watch(until=lambda: "Running on" in server.printed()[1])
        import s3fs

        s3fs.S3FileSystem().mkdir("bucket")
        yield


@pytest.fixture(params=["folder", "bucket"])
def store(request, tmp_path):
    if request.param == "bucket":
        request.getfixturevalue("s3")
    store = Store(f"s3://bucket/{uuid.uuid4().hex}" if request.param == "bucket" else str(tmp_path / "store"))
    store.make_writable()
    commit(store, "first")
    return store


def commit(store, run_id, day=DAY, tables=TABLES):
    names = {"rate_index": "USD-SOFR", "discount_index": "USD-SOFR"}
    parts = {"curves": [rows("curves", 1, names | {"pillar": day, "discount_factor": 1.0, "zero_rate": 0.0})]}
    parts["problems"] = [rows("problems", 1, dict.fromkeys(("severity", "scope", "subject", "message"), "x"))]
    store.commit(
        day, {table: encode(table, parts.get(table, []), day, run_id) for table in tables}, Manifest(run_id=run_id)
    )


def query(store, sql="select run_id from curves union select run_id from problems"):
    with open_database(Store(store.location)) as database:
        return database.query(sql).column(0).to_pylist()


def interrupt(store, step, how):
    """Let so many changes to files happen, and the next one half."""
    calls = count()
    for name in ("write", "move", "remove"):
        real = getattr(store.files, name)

        def change(path, *more, real=real, name=name):
            if not path.startswith("_locks") and next(calls) == step:
                real(path, more[0][:9]) if name == "write" else None
                how()
            real(path, *more)

        setattr(store.files, name, change)


def full_disk():
    raise OSError("no space left")


def assert_sound_and_repairable(store):
    store = Store(store.location)
    for table in TABLES:
        assert formats.from_parquet(store.files.read(store.data_file(table, DAY))).num_rows == 1
        assert store.files.names(f"{table}/date={DAY}") == ["data.parquet"]
    assert query(store) in (["first"], ["second"]) if store.is_whole(DAY, store.manifest(DAY)) else not query(store)
    commit(store, "first")
    assert query(store) == ["first"]


def test_a_write_that_fails_at_any_point(store):
    for step in range(9):
        failing = Store(store.location)
        interrupt(failing, step, full_disk)
        with pytest.raises(OSError, match="no space"):
            commit(failing, "second")
        assert step > 3 or query(store) == ["first"]
        assert_sound_and_repairable(store)


def die_in_commit(location, step):
    store = Store(location)
    interrupt(store, step, lambda: os.kill(os.getpid(), signal.SIGKILL))
    commit(store, "second")


def test_a_kill_at_any_point_of_a_commit(store, monkeypatch):
    monkeypatch.setattr(bucket, "LEASE_SECONDS", 0.3)
    for step in range(10) if "://" not in store.location else (5,):
        code = f"from tests.storage.test_store import die_in_commit; die_in_commit({store.location!r}, {step})"
        assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == -signal.SIGKILL
        assert_sound_and_repairable(store)


def test_a_lock_admits_one_at_a_time_also_past_its_lease(store, monkeypatch):
    monkeypatch.setattr(bucket, "LEASE_SECONDS", 1.5)
    events = []

    def hold(seconds):
        with Store(store.location).files.lock("_locks/test"):
            events.append("in")
            time.sleep(seconds)
            events.append("out")

    threads = [
        threading.Thread(target=hold, args=(seconds,)) for seconds in (2.5 * ("://" in store.location), 0.1, 0.1)
    ]
    [thread.start() for thread in threads], [thread.join() for thread in threads]
    assert events == ["in", "out"] * 3


def test_a_deleted_or_changed_file_is_noticed(store):
    store.files.remove(store.data_file("problems", DAY))
    store.files.write(store.data_file("curves", DAY), store.files.read(store.data_file("curves", DAY))[::-1])
    store = Store(store.location)
    assert not store.is_whole(DAY, store.manifest(DAY))
    assert store.damaged(DAY, store.manifest(DAY)) == list(TABLES)


def test_a_query_only_reads_and_only_the_store(store, tmp_path):
    (tmp_path / "secret").write_text("secret")
    for sql in (
        f"copy curves to '{store.files.address()}/out.csv'",
        f"select * from read_text('{tmp_path}/secret')",
        "select nope",
    ):
        with pytest.raises(Refusal):
            query(store, sql)
    assert store.files.read("out.csv") is None


def test_an_older_format_stays_readable_however_often_its_migration_is_interrupted(store, monkeypatch):
    commit(store.of_backtest("a"), "first", tables=("hedges",))
    commit(store, "first", DAYS[0])
    store.files.write("_format.json", b'{"format": 1}')
    for table in (*TABLES, "hedges"):
        monkeypatch.setitem(SCHEMAS, table, SCHEMAS[table].append(pa.field("added", pa.float64())))
    sql = "select count(*) from (select added from curves union all select added from problems) where added is null"
    assert query(store, sql) == [4]
    for step in (0, 1, 2, 3, 4, 5, 6, 7, 3, 5):
        interrupted = Store(store.location)
        interrupt(interrupted, step, full_disk)
        with pytest.raises(Refusal, match="Nothing is lost"):
            interrupted.make_writable()
        assert query(store, sql) == [4]
    Store(store.location).make_writable()
    store = Store(store.location)
    assert json.loads(store.files.read("_format.json")) == {"format": 2}
    assert query(store, sql) == [4]
    for part in store.parts():
        for day in part.days():
            manifest = part.manifest(day)
            assert not manifest.migrating
            assert {part.read(table, day, manifest).column_names[-1] for table in manifest.files} == {"added"}


def test_a_table_that_a_rerun_no_longer_writes_is_removed(store):
    failing = Store(store.location)
    interrupt(failing, 4, full_disk)
    with pytest.raises(OSError, match="no space"):
        commit(failing, "second", tables=("curves",))
    commit(store, "third", tables=("curves",))
    assert store.files.names("problems") == []
    assert query(store) == ["third"]


def test_what_is_no_store_of_a_known_format_is_refused(store):
    store.files.write("_format.json", b'{"format": 99}')
    with pytest.raises(Refusal, match=r"format 99.*Upgrade"):
        Store(store.location)
    store.files.remove("_format.json")
    with pytest.raises(Refusal, match="not a store"):
        Store(store.location)


def test_the_commands_work_on_a_bucket(s3, project):
    options = "--store", "s3://bucket/desk"
    assert project.backfill(*options, last=DAYS[1]).returncode == 0
    assert "2 up to date" in project.backfill(*options, last=DAYS[1]).stdout
    assert project.run("query", "select count(*) from prices", "--format", "csv", *options).stdout.split()[1] == "7"
    assert project.run("status", "--verify", *options).returncode == 0
    result = project.backfill("--store", "s3://nowhere/desk")
    assert (result.returncode, "cannot be reached" in result.stderr) == (2, True)

"""Replaced dates stay readable, closed dates stay as they are, and damaged files are not read."""

import json
import os
import shutil
import signal
import struct
from datetime import UTC, date, datetime
from itertools import count

import pytest

from storage import read_table
from storage.errors import Refusal
from storage.store.files import open_files
from storage.store.query import Replaced, open_database
from storage.store.schema import SCHEMAS
from storage.store.store import Store
from tests.support.desk import CURVE, FIRST_BOOK, QUOTES, SECOND_BOOK, Desk
from tests.support.projects import run

DAY = date(2025, 3, 4)
BOTH = "backfill", "--from", "2025-03-03", "--to", DAY
VALUE = f"select round(sum(npv)) from prices where date = '{DAY}'"


@pytest.fixture
def desk(tmp_path):
    """Two dates are stored, and the book has since been overwritten."""
    desk = Desk(tmp_path / "desk", swaps_csv=QUOTES[:3], book_csv=FIRST_BOOK)
    desk.succeed(*BOTH)
    desk.write("book.csv", SECOND_BOOK)
    return desk


def everything(desk, **options):
    with open_database(Store(str(desk.store)), **options) as database:
        return {table: database.query(f"from {table} order by all") for table in SCHEMAS}


def test_the_earlier_rows_are_read_as_they_were_known(desk):
    before, then = everything(desk), datetime.now(UTC)
    printed = desk.succeed(*BOTH, "--restate", "a late booking")
    assert "2 dates restated" in printed
    assert "GONE from 3,493,237.94 to no value" in printed
    assert everything(desk, as_known=then) == before != everything(desk)
    assert "3519709" in desk.succeed("query", VALUE, "--as-known", then.isoformat(), "--format", "csv")
    first, second = json.loads(desk.succeed("history", "--date", DAY, "--format", "json"))
    assert (first["state"], second["state"], first["replaced_at"]) == ("replaced", "current", second["stored_at"])
    assert first["reason"] == "a late booking (USD-SOFR trades changed)"
    assert "-2,703,943.91 USD" in first["changes"]
    assert desk.sql(VALUE, as_known=datetime.fromisoformat(second["stored_at"])) == [(815_765,)]
    assert read_table(desk.store, "prices", DAY, DAY).npv.sum() == pytest.approx(815_765, abs=1)


def test_a_restatement_of_cash_alone_says_so(tmp_path):
    header, _, swap, _ = FIRST_BOOK.splitlines()
    desk = Desk(tmp_path, swaps_csv=QUOTES[:3])
    for fee in ("3800000", "380000"):
        desk.write("book.csv", f"{header},terminated_on,termination_fee\n{swap},{DAY},{fee}\n")
        printed = desk.succeed("run")
    assert "Cash changed by -3,420,000.00 USD. P&L changed by -3,420,000.00 USD." in printed


def test_a_version_that_is_no_longer_kept_is_refused_and_not_passed_over(desk):
    then = datetime.now(UTC)
    desk.write("riskengine.toml", f'trades = "book.csv"\n{CURVE}[versions]\nkeep_days = 0')
    desk.succeed(*BOTH)
    assert list(desk.store.glob("_versions/**/*.parquet")) == []
    assert "no longer kept" in desk.succeed("history")
    with pytest.raises(Refusal, match="no longer kept"):
        desk.sql(VALUE, as_known=then)


def test_a_kill_at_any_point_of_a_restatement_loses_neither_version(desk, tmp_path):
    before, then = everything(desk), datetime.now(UTC)
    shutil.copytree(desk.store, tmp_path / "before")
    desk.succeed("run")
    after = Store(str(desk.store))
    manifest = after.manifest(DAY)
    files = {table: after.files.read(after.data_file(table, DAY)) for table in manifest.files}
    for steps in count():
        shutil.rmtree(desk.store)
        shutil.copytree(tmp_path / "before", desk.store)
        if not _is_killed_in_commit(desk.store, files, manifest, steps):
            break
        assert everything(desk, as_known=then) == before
        assert desk.sql(VALUE) in ([(3_519_709,)], [(None,)], [(815_765,)])
        desk.succeed("run")
        assert desk.sql(VALUE) == [(815_765,)]
        assert desk.sql(VALUE, as_known=then) == [(3_519_709,)]
    assert steps > 3 * len(files)


def _is_killed_in_commit(location, files, manifest, steps):
    """Commits in another process, which is killed after so many writes, moves and removals."""
    if not (child := os.fork()):
        try:
            done = count()

            def dying(method):
                return lambda *given: os.kill(os.getpid(), signal.SIGKILL) if next(done) == steps else method(*given)

            kind = type(open_files(str(location)))
            for name in ("write", "move", "remove"):
                setattr(kind, name, dying(getattr(kind, name)))
            Store(str(location)).commit(DAY, files, manifest)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def test_a_closed_date_is_replaced_only_with_a_reason(desk):
    assert "2 dates closed" in run("close", "--to", DAY, cwd=desk.folder).stdout
    before = everything(desk)
    for arguments in (BOTH, (*BOTH, "--force"), ("run",), ("run", "--force"), ("run", "--restate", " ")):
        refused = desk.command(*arguments)
        assert (refused.status, "--restate" in refused.text) == (2, True)
    assert everything(desk) == before
    desk.write("swaps.csv", QUOTES[:4])
    partly = desk.command("backfill", "--from", "2025-03-03", "--to", "2025-03-05", "--force")
    assert (partly.status, "1 date stored" in partly.text, "2025-03-03 is closed" in partly.text) == (1, True, True)
    assert desk.sql(VALUE) == [(3_519_709,)]
    assert run("run", "--date", DAY, "--direct", "--restate", "an audit", cwd=desk.folder).returncode == 0
    assert desk.sql(VALUE) == [(815_765,)]
    assert desk.command("run", "--date", DAY, "--force").status == 2


def test_a_date_that_is_closed_during_a_run_is_not_replaced(desk):
    store = Store(str(desk.store))
    store.close(DAY)
    with pytest.raises(Refusal, match="is closed"):
        store.commit(DAY, {}, store.manifest(DAY))
    assert desk.sql(VALUE) == [(3_519_709,)]


def test_a_flipped_bit_is_not_read(desk):
    file = desk.store / f"prices/date={DAY}/data.parquet"
    data = bytearray(file.read_bytes())
    data[data.index(struct.pack("<d", read_table(desk.store, "prices", DAY, DAY).npv.max())) + 6] ^= 0x10
    file.write_bytes(data)
    for arguments in (("query", VALUE), ("report", "--out", desk.folder / "report.html")):
        refused = desk.command(*arguments)
        assert (refused.status, "status --verify" in refused.text) == (2, True)
    with pytest.raises(Refusal, match="damaged"):
        read_table(desk.store, "prices")


def test_a_run_that_stores_its_date_and_meets_a_damaged_one_exits_with_1(desk):
    file = desk.store / f"prices/date={DAY}/data.parquet"
    file.write_bytes(bytes(file.stat().st_size))
    desk.write("swaps.csv", QUOTES[:4])
    result = desk.command("run")
    assert (result.status, "status --verify" in result.text, "1 date stored" in result.text) == (1, True, True)


def test_a_reader_does_not_mix_two_runs_of_a_date(desk):
    with pytest.raises(Replaced), open_database(Store(str(desk.store))) as database:
        database.query("from prices")
        desk.succeed("run")
        database.query("from pnl")

from datetime import date

import pytest

from storage.errors import Refusal
from storage.store import store as module
from storage.store.query import query
from storage.store.schema import SCHEMAS, encode, rows
from storage.store.store import Manifest, Store

DAY, NEXT = date(2024, 1, 2), date(2024, 1, 3)


def commit(store, day, run_id):
    curve = rows(
        "curves",
        1,
        {
            "rate_index": "USD-SOFR",
            "discount_index": "USD-SOFR",
            "pillar": day,
            "discount_factor": 1.0,
            "zero_rate": 0.0,
        },
    )
    files = {table: encode(table, [curve] * (table == "curves"), day, run_id) for table in SCHEMAS}
    store.commit(day, files, Manifest(run_id=run_id))


@pytest.fixture
def store(tmp_path):
    store = Store(str(tmp_path / "store"))
    store.create()
    commit(store, DAY, "first")
    commit(store, NEXT, "first")
    return store


def fail_on_call(monkeypatch, name, number):
    real, calls = getattr(module, name), iter(range(1, 1000))

    def failing(*arguments):
        if next(calls) == number:
            raise OSError("No space left on device")
        real(*arguments)

    monkeypatch.setattr(module, name, failing)


def test_a_failed_write_leaves_the_stored_date_as_it_was(store, monkeypatch):
    fail_on_call(monkeypatch, "_write", 4)
    with pytest.raises(OSError, match="No space"):
        commit(store, DAY, "second")
    assert store.is_whole(DAY, store.manifest(DAY))
    assert query(store, "select distinct run_id from curves").table.to_pylist() == [{"run_id": "first"}]
    assert not list((store.root / "_staging").iterdir())


def test_an_interrupted_commit_is_seen_left_out_and_repaired(store, monkeypatch):
    fail_on_call(monkeypatch, "_replace", 4)
    with pytest.raises(OSError, match="No space"):
        commit(store, DAY, "second")
    answer = query(store, "select date from curves")
    assert (answer.table.to_pylist(), answer.left_out) == ([{"date": NEXT}], [DAY])
    commit(store, DAY, "third")
    assert query(store, "select run_id from curves order by date").table["run_id"].to_pylist() == ["third", "first"]


def test_a_deleted_file_is_noticed(store):
    store.data_file("prices", DAY).unlink()
    assert not store.is_whole(DAY, store.manifest(DAY))


@pytest.mark.parametrize(
    "sql", ["copy curves to '{root}/out.csv'", "select * from read_text('{root}/../secret')", "select nope"]
)
def test_a_query_only_reads_and_only_the_store(store, sql):
    (store.root.parent / "secret").write_text("x")
    with pytest.raises(Refusal):
        query(store, sql.format(root=store.root))
    assert not (store.root / "out.csv").exists()


def test_what_is_not_a_store_of_this_format_is_refused(store):
    (store.root / "_format.json").write_text('{"format": 99}')
    with pytest.raises(Refusal, match="format 99"):
        Store(str(store.root))
    (store.root / "_format.json").unlink()
    with pytest.raises(Refusal, match="not a store"):
        Store(str(store.root))

"""The command `report`."""

from datetime import date
from functools import partial
from pathlib import Path

from flows.commands.common import open_store
from flows.daily.plan import Plan
from flows.report.page import render_report
from flows.status import day_status
from flows.terminal import plural, report, say
from storage.errors import Refusal
from storage.example.project import is_example
from storage.project import load_project
from storage.store.query import read_steadily
from storage.store.store import Store


def write_report(config: Path, location: str | None, day: date | None, out: Path | None) -> None:
    """Writes the report of `day`, or of the latest stored date, to `out`, or beside the project file.

    Raises:
        Refusal: If the store lacks the date, or the file cannot be written.
    """
    store = open_store(config, location)
    latest = day is None
    if not (day := day or max(store.days(), default=None)):
        raise Refusal(f"the store {store.location} holds no dates. Run `riskengine backfill` first.")
    try:
        doubts = doubts_about(Plan.of(load_project(config), store), store, day, latest) if config.is_file() else []
    except Refusal as error:
        doubts = [f"These results may be stale, as the inputs cannot be read: {str(error).splitlines()[0]}"]
    page = read_steadily(partial(render_report, store, day, doubts, is_synthetic(config)))
    out = out or config.parent / f"report-{day}.html"
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_bytes(page)
    except OSError as error:
        raise Refusal(f"{out} cannot be written: {error.strerror}. Choose another file with --out.") from None
    for doubt in doubts:
        say(f"warning: {doubt}")
    report(str(out))


def is_synthetic(config: Path) -> bool:
    """Whether the project reads the example's generated quotes."""
    return is_example(config) and any("synthetic" in source.path for source in load_project(config).market)


def doubts_about(plan: Plan, store: Store, day: date, latest: bool) -> list[str]:
    """What is known against a stored date from outside its own tables.

    If it is the `latest`, later quotes count too.
    """
    doubts = []
    if (status := day_status(plan, store, day)).state == "stale":
        doubts.append(f"These results are stale: {status.detail}. Run the date again.")
    if failure := store.failure(day):
        doubts.append(f"A later attempt at this date failed: {failure}")
    if later := [each for each in plan.days if each > day and latest]:
        doubts.append(f"There are quotes for {plural(len(later), 'later date')} with no results, up to {later[-1]}.")
    return doubts

"""The commands `history` and `close`."""

from datetime import date, datetime
from itertools import zip_longest
from pathlib import Path

from flows.commands.common import open_store
from flows.terminal import Format, plural, report, say, show
from storage.errors import Refusal
from storage.store.manifest import Manifest
from storage.store.versions import versions_of

_HEADER = "date", "version", "stored_at", "replaced_at", "state", "run_id", "reason", "changes"


def show_history(config: Path, location: str | None, day: date | None, style: Format) -> None:
    """Prints each version of a date, or of every date that has been restated, with why and how it was replaced.

    Raises:
        Refusal: If the store does not hold the date.
    """
    store = open_store(config, location)
    if day and day not in store.days():
        raise Refusal(f"{store.location} does not hold {day}. Choose a date that `riskengine status` shows as stored.")
    rows = []
    for each in [day] if day else store.days():
        versions = versions_of(store, each)
        for number, (version, later) in enumerate(zip_longest(versions, versions[1:]), 1):
            if day or len(versions) > 1 or version.folder:
                if version.folder:
                    state = "replaced" if version.is_whole else "no longer kept"
                else:
                    state = "closed" if store.closed_at(each) else "current"
                times = _time(version.stored_at), later and _time(later.stored_at)
                why = (later.manifest.reason, later.manifest.changes) if later else ("", "")
                rows.append((each, number, *times, state, version.manifest.run_id, *why))
    show(_HEADER, rows, style)
    if not rows:
        say("No date has been restated.")


def close_dates(config: Path, location: str | None, last: date) -> None:
    """Signs off every stored date up to and on `last`.

    Raises:
        Refusal: If there is none, or the files of one are incomplete.
    """
    store = open_store(config, location)
    if not (days := [day for day in store.days() if day <= last]):
        raise Refusal(f"{store.location} holds no date up to {last}. Run those dates first.")
    manifests = {day: store.manifest(day) or Manifest() for day in days if not store.closed_at(day)}
    if broken := [day for day, manifest in manifests.items() if not store.is_whole(day, manifest)]:
        raise Refusal(f"the files of {broken[0]} are incomplete. Run that date again, and then close it.")
    for day in manifests:
        store.close(day)
    if failed := [day for day, manifest in manifests.items() if manifest.errors]:
        say(f"warning: {plural(len(failed), 'date')} with errors closed too, the first {failed[0]}.")
    report(f"{plural(len(manifests), 'date')} closed. All {len(days):,} stored dates up to {days[-1]} are now closed.")


def _time(moment: datetime) -> str:
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")

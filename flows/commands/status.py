"""The command `status`."""

from collections import Counter
from dataclasses import replace
from datetime import date
from itertools import groupby
from pathlib import Path

from flows.commands.common import check_range, open_store
from flows.daily.plan import Plan
from flows.status import day_status
from flows.terminal import Format, say, show
from storage.project import load_project
from storage.store.manifest import Manifest


def show_status(
    config: Path, location: str | None, first: date | None, last: date | None, style: Format, verify: bool
) -> int:
    """Prints the state of each date from `first` to `last`, and why any is stale.

    Returns:
        The exit status, which is 1 only if `verify` finds a file that is not as its manifest says.
    """
    check_range(first, last)
    store = open_store(config, location)
    plan = Plan.of(load_project(config), store)
    days = [day for day in sorted({*plan.days, *store.days()}) if (first or date.min) <= day <= (last or date.max)]
    statuses = [day_status(plan, store, day, verify) for day in days]
    statuses = [
        replace(status, detail="; ".join(filter(None, ["closed", status.detail])))
        if store.closed_at(status.day)
        else status
        for status in statuses
    ]
    if style is Format.TABLE:
        runs = [list(run) for _, run in groupby(statuses, key=lambda status: (status.state, status.detail))]
        rows = [(run[0].day, run[-1].day, len(run), run[0].state, run[0].detail) for run in runs]
        show(("from", "to", "dates", "state", "detail"), rows)
    else:
        show(("date", "state", "detail"), [(status.day, status.state, status.detail) for status in statuses], style)
    counts = Counter(status.state for status in statuses)
    say(", ".join(f"{count} {state}" for state, count in sorted(counts.items())) or "No dates.")
    if not verify:
        return 0
    wanted = [
        (part, day) for part in store.parts() for day in part.days() if (first or date.min) <= day <= (last or date.max)
    ]
    damaged = [
        part.data_file(table, day)
        for part, day in wanted
        for manifest in [part.manifest(day) or Manifest()]
        for table in (part.damaged(day, manifest) if manifest.state == "committed" else manifest.files or ["runs"])
    ]
    say(
        "\n".join(f"error: {path} is not as its manifest says." for path in damaged[:20])
        or "Every file matches its manifest."
    )
    return 1 if damaged else 0

"""Where each date stands: what the store holds against what the inputs now are."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from flows.daily.plan import Plan
from storage.store.store import Store


@dataclass(frozen=True, slots=True)
class DayStatus:
    """A date that is `current` would be computed just as it is stored, its failures included."""

    day: date
    state: Literal["done", "stale", "failed", "missing"]
    current: bool = False
    detail: str = ""


def day_status(plan: Plan, store: Store, day: date, verify: bool = False) -> DayStatus:
    """To `verify` is to read every file, where otherwise its size vouches for it."""
    manifest = store.manifest(day)
    if failure := store.failure(day):
        return DayStatus(day, "failed", detail=failure)
    if manifest is None:
        return DayStatus(day, "missing")
    if not store.is_whole(day, manifest):
        return DayStatus(day, "failed", detail="its files are incomplete; the next run repairs them")
    if verify and (damaged := store.damaged(day, manifest)):
        return DayStatus(day, "failed", detail=f"damaged files in {', '.join(damaged)}; run it with --force")
    if manifest.fingerprint != plan.fingerprint(day):
        return DayStatus(day, "stale", detail="" if day in plan.days else "it no longer has curve quotes")
    if manifest.errors:
        return DayStatus(day, "failed", True, "stored, with errors in the problems table")
    return DayStatus(day, "done", True)

"""Where each date stands: what the store holds, against what the inputs now are."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

from flows.daily.fingerprint import changes, fingerprint
from flows.daily.plan import Plan
from storage.errors import Refusal
from storage.store.store import Store

EARLIER_ENGINE = "it is from an earlier engine"
_MOST_REASONS = 6


@dataclass(frozen=True, slots=True)
class DayStatus:
    """The state of one date.

    Attributes:
        current: Whether it would be computed just as it is stored, its failures included.
        detail: Why it failed, or which inputs, settings or models make it stale.
    """

    day: date
    state: Literal["done", "stale", "failed", "missing"]
    current: bool = False
    detail: str = ""


def day_status(plan: Plan, store: Store, day: date, verify: bool = False) -> DayStatus:
    """Compares a stored date with the plan.

    To `verify` is to read every file, where otherwise its size vouches for it.
    """
    manifest = store.manifest(day)
    if failure := store.failure(day):
        return DayStatus(day, "failed", detail=failure)
    if manifest is None:
        return DayStatus(day, "missing")
    if not store.is_whole(day, manifest):
        return DayStatus(day, "failed", detail="its files are incomplete; the next run repairs them")
    if verify and (damaged := store.damaged(day, manifest)):
        return DayStatus(day, "failed", detail=f"damaged files in {', '.join(damaged)}; run it with --force")
    if manifest.dependencies is None:
        return DayStatus(day, "stale", detail=EARLIER_ENGINE)
    if day not in plan.days:
        return DayStatus(day, "stale", detail="it no longer has curve quotes")
    if not plan.books.has(day):
        return DayStatus(day, "stale", detail="it no longer has a book")
    try:
        current = plan.dependencies(day)
    except Refusal as error:
        return DayStatus(
            day, "stale", detail=f"its book or the previous one cannot be read: {str(error).splitlines()[0]}"
        )
    if manifest.fingerprint != fingerprint(current):
        reasons = changes(manifest.dependencies, current)
        more = [f"and {len(reasons) - _MOST_REASONS} more"] if len(reasons) > _MOST_REASONS else []
        return DayStatus(day, "stale", detail="; ".join(reasons[:_MOST_REASONS] + more))
    if manifest.errors:
        return DayStatus(day, "failed", True, "stored, with errors in the problems table")
    return DayStatus(day, "done", True)

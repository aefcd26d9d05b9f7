"""What a date's results depend on, as its stages list it, and what has changed since they were stored.

Dependencies are texts by name. `INDEX/input` has a digest of that input, `settings/section` has the section's settings
that are not at their default, as JSON, and `version/name` has a results version. No source text or release number is
among them, so an upgrade that changes no result makes no date stale.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import lru_cache

from flows.daily.dependencies import Input
from flows.daily.digests import digest
from flows.daily.group_day import GroupDay
from flows.daily.market_plan import MarketPlan
from flows.daily.stage import Stage, listed
from flows.daily.stages import stages_for
from riskengine.settings import Settings
from riskengine.versions import results_version

_SETTINGS = "settings/"
_VERSION = "version/"


def dependencies(group: GroupDay, stages: Iterable[Stage]) -> dict[str, str]:
    """What these stages depend on. An input that is absent, or a section at its defaults, has an empty text."""
    found: dict[str, str] = {}
    inputs: dict[Input, None] = {}
    for stage in stages:
        inputs |= dict.fromkeys(listed(stage.inputs, group))
        found |= {_SETTINGS + name: _section(group.settings, name) for name in listed(stage.settings, group)}
        found |= {_VERSION + name: str(results_version(name)) for name in (stage.name, *listed(stage.models, group))}
    for each in inputs:
        data = []
        for day, curve_only in each.markets(group).items():
            for market in group.markets:
                other = calibration_dependencies(market, day, curve_only)
                shared = {name: text for name, text in other.items() if name.startswith((_SETTINGS, _VERSION))}
                data.append((day, fingerprint({name: other[name] for name in other.keys() - shared.keys()})))
                found |= shared
        found[f"{group.name}/{each.name}"] = digest(each.digest(group), data) if data else each.digest(group)
    return found


def calibration_dependencies(market: MarketPlan, day: date, curve_only: bool = False) -> dict[str, str]:
    """What an index's calibration on a date depends on. There is nothing if the date has no curve quotes."""
    if (day, curve_only) not in market.calibrations:  # several threads ask at once, so it is set in one step
        group = GroupDay(day, (market,), curve_only=curve_only)
        found = dependencies(group, stages_for(group, calibration_only=True)) if market.has(day) else {}
        market.calibrations[day, curve_only] = found
    return market.calibrations[day, curve_only]


def fingerprint(found: Mapping[str, str]) -> str:
    """One digest of all of a date's dependencies."""
    return digest(sorted((name, text) for name, text in found.items() if text))


def changes(stored: Mapping[str, str], current: Mapping[str, str]) -> list[str]:
    """In words, each input, setting and results version that differs between two sets of dependencies."""
    causes: list[str] = []
    consequences: list[str] = []  # what comes into use or goes out of it nearly always follows from one of the causes
    for name in sorted({*stored, *current}):
        before = stored.get(name, "")
        after = current.get(name, "")
        if before != after:
            (causes if name in stored and name in current else consequences).extend(_described(name, before, after))
    return causes or consequences


def _described(name: str, before: str, after: str) -> Iterable[str]:
    subject = name.partition("/")[2]
    if name.startswith(_SETTINGS):
        return _changed_settings(subject, before, after)
    if not name.startswith(_VERSION):
        return [f"{name.replace('/', ' ')} changed"]
    if before and after:
        return [f"the results version of {subject} went from {before} to {after}"]
    return [f"{subject} is {'now' if after else 'no longer'} used"]


def _changed_settings(section: str, before: str, after: str) -> Iterator[str]:
    old, new = (json.loads(text or "{}") for text in (before, after))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        yield f"the setting {section} changed"
        return
    for key in sorted({*old, *new}):
        if old.get(key) != new.get(key):
            was, now = (json.dumps(each[key]) if key in each else "its default" for each in (old, new))
            yield f"the setting {section}.{key} went from {was} to {now}"


@lru_cache(maxsize=256)
def _section(settings: Settings, name: str) -> str:
    # An acceptance counts through the digest of the quotes that it changes, so that it leaves other dates as they are.
    given = settings.model_dump(mode="json", include={name}, exclude={"screen": {"accept"}}, exclude_defaults=True)
    return json.dumps(given[name], sort_keys=True) if given.get(name) else ""

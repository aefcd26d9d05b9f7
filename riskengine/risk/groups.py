"""Sorting quotes into the groups that P&L is attributed to."""

from collections.abc import Sequence
from datetime import date
from fnmatch import fnmatchcase

import numpy as np

from riskengine.arrays import Ints
from riskengine.dates.tenor import Tenor
from riskengine.market.keys import ATM, CURVE_KINDS, QuoteKey
from riskengine.settings import STANDARD_GROUPS, AttributionSettings, Selection


def assign_groups(keys: Sequence[QuoteKey], day: date, settings: AttributionSettings) -> tuple[list[str], Ints]:
    """The groups' names in the waterfall's order, and each quote's place among them.

    A quote goes to the first of the user's groups that takes it, or else to its standard group. Unless `order` says
    otherwise, a user's group comes just before the standard group that it is part of.
    """
    owners = []
    inside: dict[str, dict[int, dict[str, None]]] = {standard: {} for standard in STANDARD_GROUPS}
    for key in keys:
        name = standard = standard_group(key)
        for number, group in enumerate(settings.groups):
            if group.of == standard and takes(group, key, day):
                name = group.name or str(key)
                inside[standard].setdefault(number, {})[name] = None
                break
        owners.append(name)
    blocks = {
        standard: [*(name for number in sorted(found) for name in found[number]), standard]
        for standard, found in inside.items()
    }
    present = {name for block in blocks.values() for name in block}
    names = []
    for entry in dict.fromkeys((*settings.order, *STANDARD_GROUPS)):
        block = blocks.get(entry, [entry] if entry in present else [])
        names += [name for name in block if name == entry or name not in settings.order]
    places = {name: place for place, name in enumerate(names)}
    return names, np.array([places[name] for name in owners], dtype=np.int64)


def standard_group(key: QuoteKey) -> str:
    """The standard group that a quote belongs to: `rates`, `atm_vol` or `smile`."""
    return "rates" if key.kind in CURVE_KINDS else "atm_vol" if key.strike == ATM else "smile"


def takes(group: Selection, key: QuoteKey, day: date) -> bool:
    """Whether a quote meets all of a selection's conditions on that date."""
    matches = any(fnmatchcase(str(key), pattern) for pattern in group.quotes)
    expiry = max(key.expiry_years(day), 0.0)  # a quote under way counts as starting at once
    return matches and _within(expiry, group.expiries) and _within(key.tenor.years, group.tenors)


def _within(years: float, ends: tuple[str, str] | None) -> bool:
    """Above the first end and up to the second, so that neighbouring buckets share an end. Zero is in from zero."""
    if ends is None:
        return True
    low, high = (Tenor.parse(end).years for end in ends)
    return low < years <= high or low == years == 0

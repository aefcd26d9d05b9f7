"""Stand-ins for flagged volatility quotes: the last good value, moved as the sound quotes around it have since."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from riskengine.arrays import Dates, Ints, Mask, Vector
from riskengine.market.keys import SWAPTION_KINDS
from riskengine.market.quotes import Quotes
from riskengine.market.screening import Flags, Reason, Screen

LOOK_BACK = 60  # the number of earlier dates on which a last good value is looked for
_NEIGHBOURS = 4  # the fewest quotes of other smiles whose median move is taken, if there are as many


class Treatment(IntEnum):
    """What became of a quote."""

    SOUND = 0  # it is not flagged
    ACCEPTED = 1  # the user has it used as given
    STAND_IN = 2
    LEFT_OUT = 3  # there is no stand-in for it
    DROPPED = 4  # it is left out because `screen.drop_flagged_atm` is true
    REPRICED = 5  # the cube takes it as given and the LMM leaves it out, because `screen.drop_flagged_atm` is false


@dataclass(frozen=True, slots=True, eq=False)
class Screened:
    """One date's volatility quotes as they were given, and as the models get them.

    Attributes:
        given: The quotes as given. Those that screening flags are marked, unless they are accepted.
        used: The same with the stand-ins put in. Only those that have no stand-in are still marked.
        flags: What screening found.
        treatments: The `Treatment` of each quote.
        last_good: The date that each stand-in comes from, and NaT for the other quotes.
    """

    given: Quotes
    used: Quotes
    flags: Flags
    treatments: Ints
    last_good: Dates


def screened(screen: Screen, position: int, drop_flagged_atm: bool | None = None) -> Screened:
    """Screen the quotes of `screen.history.days[position]`, and find stand-ins for those that are flagged.

    A stand-in comes from this date and earlier ones, and never from another stand-in. A swaption quote at the money
    gets none if `drop_flagged_atm` is set either way.
    """
    flags = screen.flags(position)
    given = replace(screen.history.at(position), flagged=flags.refused)
    treatments = np.where(flags.reasons == Reason.NONE, Treatment.SOUND, Treatment.ACCEPTED)
    treatments[given.flagged] = Treatment.LEFT_OUT
    if drop_flagged_atm is not None and given.flagged.any():
        swaptions = np.array([key.kind in SWAPTION_KINDS for key in given.keys])
        at_money = swaptions & screen.at_money[screen.numbers(position)]
        treatments[given.flagged & at_money] = Treatment.DROPPED if drop_flagged_atm else Treatment.REPRICED
    stand_ins, last_good = _stand_ins(screen, position, given, treatments == Treatment.LEFT_OUT)
    found = ~np.isnan(stand_ins)
    treatments[found] = Treatment.STAND_IN
    used = replace(given, values=np.where(found, stand_ins, given.values), flagged=given.flagged & ~found)
    return Screened(given, used, flags, treatments, last_good)


def _stand_ins(screen: Screen, position: int, given: Quotes, wanted: Mask) -> tuple[Vector, Dates]:
    """Return the stand-ins of the `wanted` quotes and the dates that they come from, with NaN and NaT for the rest."""
    values = np.full(len(given), np.nan)
    days = np.full(len(given), "NaT", dtype="datetime64[D]")
    if not wanted.any():
        return values, days
    numbers = screen.numbers(position)
    now = screen.sound_values(position)[numbers]
    kinds = np.unique([key.kind for key in given.keys], return_inverse=True)[1]
    # The ranks are among this date's quotes, so that an expiry which is first quoted later changes no distance.
    places = np.stack([np.unique(axis, return_inverse=True)[1] for axis in screen.places[:2, numbers]])
    for earlier in range(position - 1, -1, -1)[:LOOK_BACK]:
        then = screen.sound_values(earlier)[numbers]
        rows = np.flatnonzero(wanted & np.isnan(values) & ~np.isnan(then))
        values[rows] = _moved_on(rows, then, now, kinds, places, screen.at_money[numbers])
        days[rows[~np.isnan(values[rows])]] = screen.history.days[earlier]
        if not np.isnan(values[wanted]).any():
            break
    return values, days


def _moved_on(wanted: Ints, then: Vector, now: Vector, kinds: Ints, places: Ints, at_money: Mask) -> Vector:
    """Bring some quotes from an earlier date up to a later one.

    A quote away from the money keeps its spread to the rest of its smile: it gains the median change of that smile's
    sound quotes. A quote at the money, or one whose smile has no sound quote, grows by the median ratio of the nearest
    sound quotes at the money, or of the nearest at any strike if there are none at the money.

    Args:
        wanted: The rows of the quotes, each of which was sound on the earlier date.
        then: Every quote on the earlier date, with NaN for one that was absent or flagged.
        now: The same on the later date.
        kinds: A number for each quote's kind. Only quotes of one kind are compared.
        places: The ranks `[2, quote]` of each quote's expiry and tenor.
        at_money: Whether each quote is at the money.

    Returns:
        A value for each of the `wanted`, or NaN if no quote of its kind is sound on both dates, or it is not above 0.
    """
    sound = np.flatnonzero(~np.isnan(now - then))
    values = np.full(len(wanted), np.nan)
    for place, row in enumerate(wanted.tolist()):
        others = sound[kinds[sound] == kinds[row]]
        distances = np.abs(places[:, others] - places[:, row, None]).sum(axis=0)
        smile = others[distances == 0]
        if len(smile) and not at_money[row]:
            values[place] = then[row] + np.median(now[smile] - then[smile])
        elif len(others):
            chosen = at_money[others] if at_money[others].any() else np.ones(len(others), dtype=bool)
            reach = np.sort(distances[chosen])[:_NEIGHBOURS][-1]
            nearest = others[chosen & (distances <= reach)]
            values[place] = then[row] * np.median(now[nearest] / then[nearest])
    return np.where(values > 0, values, np.nan)

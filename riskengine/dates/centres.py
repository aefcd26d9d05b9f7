"""Financial centres: the names that desks give them, and their holidays."""

import re
from functools import cache
from typing import Any, NamedTuple

from riskengine.errors import EngineError


class _Centre(NamedTuple):
    """A centre's calendar in QuantLib, as `class` or `class.market`, and its other names in lower case."""

    source: str
    spellings: str


# Four-letter names are FpML's codes.
_CENTRES = {
    "SOFR": _Centre("UnitedStates.SOFR", "usgs sifma usgovernmentsecurities"),
    "New York": _Centre("UnitedStates.FederalReserve", "usny nyc ny nyb fed federalreserve unitedstates us usa usd"),
    "London": _Centre("UnitedKingdom", "gblo lon ldn lnb unitedkingdom uk gb gbp"),
    "TARGET": _Centre("TARGET", "euta tgt target2 t2 eur"),
    "Tokyo": _Centre("Japan", "jpto tok tky tyo japan jp jpy"),
    "Zurich": _Centre("Switzerland", "chzu zur zrh zub switzerland chf"),
    "Toronto": _Centre("Canada", "cato tor tro canada ca cad"),
    "Sydney": _Centre("Australia", "ausy syd australia au aud"),
    "Stockholm": _Centre("Sweden", "sest sto stk sweden sek"),
    "Oslo": _Centre("Norway", "noos osl norway nok"),
    "Copenhagen": _Centre("Denmark", "dkco cph denmark dkk"),
    "Warsaw": _Centre("Poland", "plwa war waw poland pln"),
    "Prague": _Centre("CzechRepublic", "czpr prg czechrepublic czk"),
    "Budapest": _Centre("Hungary", "hubu bud hungary huf"),
    "Mexico City": _Centre("Mexico", "mxmc mex mexico mxn"),
    "Johannesburg": _Centre("SouthAfrica", "zajo jhb jnb southafrica zar"),
}
_SEPARATORS = re.compile(r"[+,;&|/]|\band\b", re.IGNORECASE)


def _plain(text: str) -> str:
    return re.sub(r"[\s._-]+", "", text.lower())


_SPELLINGS = {word: name for name, centre in _CENTRES.items() for word in (_plain(name), *centre.spellings.split())}


@cache
def centre_names(text: str) -> tuple[str, ...]:
    """The one name of each centre in text such as `USNY+GBLO` or `Tokyo, London`, in alphabetical order.

    Raises:
        EngineError: If a centre is unknown.
    """
    return tuple(sorted({_centre_name(part) for part in _parts(text)}))


def holidays(text: str, first_year: int, last_year: int) -> list[str]:
    """The ISO dates in these years on which any centre in the text is closed, weekends aside.

    A calendar that is spelt exactly as QuantLib spells it has just QuantLib's holidays.

    Raises:
        EngineError: If a centre is unknown.
    """
    import QuantLib as ql  # late, because commands that need no calendar should not wait for it

    days = []
    for part in _parts(text):
        name = part if part in _quantlib_names().values() and _built(part) else _centre_name(part)
        source = _built(_CENTRES[name].source if name in _CENTRES else name)
        try:
            days += [day.ISO() for day in source.holidayList(ql.Date(1, 1, first_year), ql.Date(31, 12, last_year))]
        except RuntimeError:  # QuantLib knows the holidays of only some years
            raise _unknown(part) from None
        days += _missing_from_quantlib(name, last_year)
    return days


def _missing_from_quantlib(name: str, last_year: int) -> list[str]:
    if name == "Johannesburg":
        return ["2008-05-02", "2011-05-18", "2014-05-07"]
    if name == "Warsaw":
        return [f"{year}-12-24" for year in range(2025, last_year + 1)]
    return []


def _parts(text: str) -> list[str]:
    """Spaces and hyphens separate centres only where they are not part of one's name."""
    parts: list[str] = []
    for part in map(str.strip, _SEPARATORS.split(text)):
        words = re.split(r"[\s_-]+", part)
        parts += words if all(_plain(word) in _SPELLINGS for word in words) else [part]
    return parts


def _centre_name(part: str) -> str:
    name = _SPELLINGS.get(_plain(part)) or _quantlib_names().get(_plain(part))
    if name is None or not (name in _CENTRES or _built(name)):
        raise _unknown(part)
    return name


@cache
def _quantlib_names() -> dict[str, str]:
    import QuantLib as ql

    kinds = {name: kind for name, kind in vars(ql).items() if isinstance(kind, type)}
    return {name.lower(): name for name, kind in kinds.items() if issubclass(kind, ql.Calendar)}


def _built(source: str) -> Any:
    """QuantLib's calendar, or None if its class needs more arguments."""
    import QuantLib as ql

    name, *markets = source.split(".")
    kind = getattr(ql, name)
    try:
        return kind(*(getattr(kind, market) for market in markets))
    except (TypeError, AttributeError):
        return None


def _unknown(part: str) -> EngineError:
    return EngineError(
        f"the calendar {part!r} is unknown. Write {', '.join(_CENTRES)}, a code such as USNY, WeekendsOnly, or a "
        "country as QuantLib spells it, such as Brazil. Join several with +."
    )

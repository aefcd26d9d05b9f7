"""How often a leg pays."""

import re

from riskengine.dates.tenor import Tenor, is_tenor
from riskengine.errors import EngineError

_AT_THE_END = "term t 1t 0d 0m 0y z zc zero zerocoupon once bullet maturity atmaturity expi single"
_WORDS = {
    "1Y": "a y pa ann annual annually yearly year 1a",
    "6M": "s sa semi semiannual semiannually halfyearly halfyear h",
    "4M": "everyfourthmonth",
    "3M": "q qtr qtly quarter quarterly",
    "1M": "m month monthly mnth",
    "28D": "l lunar lunarmonth fourweekly everyfourthweek",
    "2W": "fortnightly biweekly",
    "1W": "w week weekly",
    "1D": "d daily",
}
_SPELLINGS = {word: text for text, words in _WORDS.items() for word in words.split()}


def parse_frequency(text: str) -> Tenor | None:
    """The length of a period, from text such as `6M`, `28D`, `Q` or `semi-annual`. Its days are calendar days.

    Returns:
        None for `term`, which is one payment at the end.

    Raises:
        EngineError: If the text is no frequency. A bare number is none, since it may count months or payments.
    """
    word = re.sub(r"[\s_/.-]+", "", text.lower())
    if word in _AT_THE_END.split():
        return None
    if not is_tenor(spelt := _SPELLINGS.get(word, text)) or not Tenor.parse(spelt).length:
        raise EngineError(f"{text!r} is not a frequency. Write it like 1Y, 6M, 28D, 1W or term.")
    return in_days(Tenor.parse(spelt))


def in_days(tenor: Tenor) -> Tenor:
    """A tenor with any weeks as calendar days, so that 4W equals 28D."""
    return Tenor(7 * tenor.length, "D") if tenor.unit == "W" else tenor


def frequency_name(frequency: Tenor | None) -> str:
    """The one spelling of a frequency."""
    if frequency is None:
        return "term"
    return f"{frequency.length // 7}W" if frequency in (Tenor(7, "D"), Tenor(14, "D")) else str(frequency)

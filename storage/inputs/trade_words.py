"""The words that desks write for the values of a trade's fields. A word with two meanings is not here."""

import re

from riskengine.errors import EngineError
from riskengine.products.catalogue import PRODUCTS
from riskengine.products.trade import CHOICES
from storage.inputs.sheet import plain, squeezed

# Spellings are in lower case and without punctuation. Each value is also a spelling of itself.
_AVERAGING = {
    "compound": "compounded compounding comp cmp ois oiscompound compoundedaverage dailycompounded compoundedinarrears",
    "simple": "average averaged averaging avg arithmetic arithmeticaverage simpleaverage weightedaverage dailysimple",
}
_SPELLINGS = {
    "position": {
        "long": "l",
        "short": "",
        "buy": "b bought buyer purchase purchased",
        "sell": "s sold seller sale written",
    },
    "type": {
        "payer": "p pay pays paying payers payfix payfixed payerfixed fixedpayer payerswaption",
        "receiver": "r rec rcv recv receive receives receiving receivers recfix recfixed rcvfixed receivefix "
        "receivefixed fixedreceiver receiverswaption",
        "straddle": "",
    },
    "settlement": {
        "physical": "phys physically delivery physicaldelivery physicallysettled swap swapsettled clearedphysical",
        "cash": "cashsettled cashprice collateralizedcashprice collateralisedcashprice",
        "cash_par_yield": "paryield paryieldcurve paryieldcurveunadjusted cashirr irr",
    },
    "stub": {
        f"{size}_{end}": " ".join(f"{size}{word} {word}{size} {size}{word}stub" for word in words.split())
        for size in ("short", "long")
        for end, words in (("front", "front initial first start"), ("back", "back final last end"))
    },
    "business_day": {
        "modified_following": "mf modf modfol modfoll modfollow modfollowing modifiedfollow modifiedfoll",
        "following": "f fol foll follow",
        "preceding": "p prec precede previous",
        "modified_preceding": "mp modprec modprecede modpreceding modifiedprevious",
        "unadjusted": "u unadj noadjust noadjustment notadjusted",
    },
    "averaging": _AVERAGING,
    "other_averaging": _AVERAGING,
    "method": dict.fromkeys(CHOICES["method"], ""),
    "roll": {"eom": "endofmonth monthend endmonth last lastday", "imm": "immdate immdates thirdwednesday"},
    "flag": {"true": "t y yes 1", "false": "f n no 0"},
    "status": {
        "live": "active alive open outstanding current running new amended modified booked done executed traded ok "
        "valid validated verified approved confirmed affirmed matched cleared",
    },
    "product": {
        "swap": "irs ois irswap oisswap interestrateswap vanillaswap vanillairs overnightindexswap "
        "overnightindexedswap fixedfloat fixedfloatswap",
        "swaption": "european europeanswaption swapoption swpt",
        "bermudan": "berm bermuda bermudanswaption",
        "cap": "ircap interestratecap",
        "floor": "irfloor interestratefloor",
        "collar": "ircollar interestratecollar",
        "basis_swap": "basis tenorbasis tenorbasisswap floatfloat floatfloatswap",
        "fra": "forwardrateagreement",
        "future": "futures stir stirfuture irfuture interestratefuture",
        "callable_swap": "cancellableswap cancelableswap",
        "arrears_swap": "inarrearsswap",
        "arrears_cap": "inarrearscap",
        "cms_swap": "constantmaturityswap",
        "zc_swaption": "zerocouponswaption",
    },
}
_WORDS = {
    field: {word: value for value, words in values.items() for word in (squeezed(value), *words.split())}
    for field, values in _SPELLINGS.items()
}


def known_word(field: str, cell: str) -> str | None:
    """Return the value of a field that a cell spells, or None. A position may also be `buy` or `sell`."""
    if re.match(r"[-+(\u2212]", cell):  # a sign may be a direction
        return None
    return _WORDS[field].get(squeezed(cell))


def choice(field: str, cell: str) -> str:
    """Return the value that a cell spells, of one of the fields in `CHOICES`. Raises `EngineError` if it is none."""
    if (value := known_word(field, cell)) is None:
        raise EngineError(f"{cell!r} is unknown. Write {' or '.join(CHOICES[field])}.")
    return value


def product_name(cell: str) -> str:
    """Return the product that a cell names. An unknown one is left for the engine to refuse."""
    own = {squeezed(name): name for name in PRODUCTS}
    return own.get(squeezed(cell)) or known_word("product", cell) or plain(cell)


def flag(cell: str) -> bool:
    """Return the truth in a cell such as `Y`, `no`, `TRUE` or `1`. Raises `EngineError` for any other."""
    if (word := known_word("flag", re.sub(r"(?<=\d)[.,]0+$", "", cell))) is None:
        raise EngineError(f"{cell!r} is unknown. Write true or false.")
    return word == "true"


def business_days(cell: str) -> int:
    """Return the days of a lag such as `2`, `2.0`, `2D`, `2BD` or `T+2`. Raises `EngineError` for any other text."""
    pattern = r"(?:t?\+)?(\d{1,9})(?:[.,]0+)?(?:b|bds?|(?:business|bus|working)?(?:d|days?))?"
    if not (match := re.fullmatch(pattern, "".join(cell.lower().split()))):
        raise EngineError(f"{cell!r} is no number of business days. Write it like 2 or 2BD.")
    return int(match[1])


def roll(cell: str) -> int | str:
    """Return a day of the month, `eom` or `imm`. Raises `EngineError` if the cell is none of them."""
    if match := re.fullmatch(r"(?:day[ _]?)?(\d{1,2})(?:[.,]0+|st|nd|rd|th)?", cell.lower()):
        return int(match[1])
    if (word := known_word("roll", cell)) is None:
        raise EngineError(f"{cell!r} is unknown. Write a day of the month, eom or imm.")
    return word

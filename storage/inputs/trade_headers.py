"""The usual names of the columns of a trades file. Each is written here in lower case and without punctuation."""

import dataclasses
import re
from itertools import product
from typing import NamedTuple

from riskengine.products.trade import Trade
from storage.errors import nearest
from storage.inputs.sheet import squeezed

FIELDS = [field.name for field in dataclasses.fields(Trade) if field.name != "tags"]
REQUIRED = [field.name for field in dataclasses.fields(Trade) if field.default is dataclasses.MISSING]
LABELS = ("trade_id", "book", "counterparty", "netting_set")  # the fields that bear on no value
# Only a fault in the columns of these fields can refuse a whole file. They are in the order in which they are read.
CORE_FIELDS = (
    "strike", "spread", "lower", "upper", "trade_date", "trade_id", "book", "index", "product", "position", "type",
    "settlement", "model", "method", "notional", "premium", "expiry", "start", "maturity", "amortisation", "cms_tenor",
    "gearing", "age", "mortality", "exercised_on",
)  # fmt: skip


def _joined(*parts: str) -> str:
    """Return every name that takes one word from each part. A hyphen stands for no word."""
    return " ".join("".join(words).replace("-", "") for words in product(*map(str.split, parts)))


def _of_leg(leg: str, term: str) -> str:
    """Return the names of a leg's term, with the leg first or last."""
    return f"{_joined(leg, term)} {_joined(term, leg)}"


_FIXED = "fixed fix fixedleg fixedrate"
_FLOAT = "float floating flt floatleg floatingleg floatingrate"
_OTHER = "other otherleg"
_FREQUENCY = _joined("- pay payment pmt coupon", "frequency freq") + " paymentperiod"
_DAY_COUNT = _joined("daycount", "- fraction convention basis method") + " dc dcc dcf daycounter daybasis accrualbasis"

# The names whose meaning is sure, by field.
_SYNONYMS = {
    "index": _joined(_FLOAT, "index") + " rateindex indexname referencerate referenceindex floatingrateoption",
    "notional": "nominal principal facevalue " + _joined("notional nominal principal face", "amount amt"),
    "trade_date": "dealdate tradedon tradedt executiondate transactiondate",
    "start": "startdate startdt effective effectivedate effdate accrualstart swapstart swapstartdate",
    "maturity": "maturitydate maturitydt matdate end enddate enddt finalmaturity swapend swapenddate",
    "expiry": _joined("option", "expiry expiration", "- date"),
    "strike": "fixedrate fixrate fixedlegrate fixedcoupon coupon couponrate strikerate strikeprice",
    "premium": "premiumamount premiumamt optionpremium optionpremiumamount",
    "premium_date": _joined("premium", "paymentdate paydate settlementdate"),
    "settlement": _joined("settlement settle delivery", "type method style") + " cashphysical",
    "exercised_on": "exerciseddate dateexercised",
    "terminated_on": "unwoundon earlyterminationdate " + _joined("- early", "unwinddate"),
    "termination_fee": _joined("- early", "termination unwind", "fee amount payment"),
    "exercise_dates": "exerciseschedule bermudandates " + _joined("call cancellation", "dates schedule"),
    "amortisation": "amortization " + _joined("notional amortisation amortization amort", "schedule profile steps"),
    "spread": "margin " + _joined(f"{_FLOAT} index", "spread margin"),
    "gearing": "leverage " + _joined(f"{_FLOAT} index rate", "multiplier") + " " + _joined(_FLOAT, "gearing"),
    "lower": "lowerbound lowerstrike rangelower",
    "upper": "upperbound upperstrike rangeupper",
    "fixed_frequency": _of_leg(_FIXED, _FREQUENCY),
    "float_frequency": _of_leg(_FLOAT, _FREQUENCY),
    "other_frequency": _of_leg(_OTHER, _FREQUENCY),
    "fixed_day_count": _of_leg(_FIXED, f"{_DAY_COUNT} basis"),
    "float_day_count": _of_leg(_FLOAT, f"{_DAY_COUNT} basis"),
    "other_day_count": _of_leg(_OTHER, _DAY_COUNT),
    "stub": _joined("stub", "type convention method position period periodtype"),
    "roll": _joined("roll", "day convention conv"),
    "calendar": "calendars holidays holidaycalendar holidaycalendars "
    + _joined("business", "centers centres center centre"),
    "business_day": "bdc busdayconv dateadjustment " + _joined("businessday busday", "convention conv rule adjustment"),
    "payment_lag": _joined("pay payment pmt", "lag delay offset", "- days"),
    "averaging": _joined("compounding averaging", "- method type"),
    "lookback": _joined("lookback", "days period"),
    "lockout": _joined("lockout ratecutoff", "- days period"),
    "observation_shift": "obsshift observationperiodshift",
    "other_index": "index2 secondindex otherlegindex",
    "other_spread": "otherlegspread othermargin",
    "currency": "ccy cur curr " + _joined("trade deal notional", "currency ccy"),
    "other_currency": "otherccy",
}
# These stand for a field only in a file that has no column for it, since beside one they often mean something else.
_STAND_INS = {
    "trade_id": _joined("trade deal", "id ref reference no number") + " id",
    "product": _joined("product instrument trade deal", "type") + " instrument productname",
    "counterparty": "cpty cparty counterpartyname counterpartyid",
    "netting_set": "nettingsetid nettingagreement",
}
# These may mean the field or something else, so they can only confirm it.
_UNSURE = {
    "premium": _joined("upfront", "- fee payment amount") + " fee fees feeamount",
    "strike": "rate swaprate dealrate traderate contractrate tradeprice",
    "notional": "quantity qty " + _joined("current outstanding original initial", "notional nominal"),
    "start": "valuedate",
    "expiry": "exercisedate",
}
# The field of these depends on the product or on the cell. `trade_meanings` reads them.
_BY_CONTEXT = {
    "direction": "direction side way buysell buyorsell boughtsold bs longshort payrec payrcv payreceive payorreceive "
    "payerreceiver recpay receivepay tradeside tradedirection swapdirection fixedlegdirection payreceivefixed",
    "style": "optiontype optionstyle exercisestyle exercisetype swaptiontype putcall callput capfloor",
    "cap_rate": _joined("cap", "- rate strike level"),
    "floor_rate": _joined("floor", "- rate strike level"),
    "expiration": "expirydate expirydt expiration expirationdate",
    "first_call": "firstcall firstcalldate firstexercise firstexercisedate",
    "frequency": _FREQUENCY,
    "day_count": f"{_DAY_COUNT} basis",
    "reset": _joined(f"- {_FLOAT}", "reset fixing", "frequency freq") + " indextenor ratetenor designatedmaturity",
    "status": _joined("- trade deal lifecycle", "status") + " tradestate",
    "is_live": _joined("- is", "live active"),
    "ended": "terminationdate",  # which is ISDA's word for the maturity
}
# Any other header that is built of these parts names a term that has no field, or does not say whose term it is.
_QUALIFIERS = (
    "fixed fix floating float flt other pay receive rec rcv leg first last initial final front back short long early "
    "mandatory optional has is in rate index payment coupon interest reset accrual notional principal option premium "
    "embedded upper lower 1 2"
)
_TERMS = (
    "frequency freq daycount dcc stub amortisation amortization amortising amortizing amort accreting accretion stepup "
    "stepdown lookback lockout cutoff obsshift observationshift observationlag barrier knockin knockout trigger "
    "digital callable cancellable cancelable puttable extendible extendable call break termination terminated unwind "
    "unwound novation novated cancelled canceled cancellation arrears compounding compounded averaging businessday bdc "
    "roll eom endofmonth imm calendar spread gearing multiplier upfront fixing reset cap floor strike notional nominal "
    "zerocoupon notice exercise exercised lag delay inflation quanto fxreset lots contracts"
)
_LEGS = "pay receive rec rcv leg1 leg2 payleg receiveleg recleg"
_LEG_TERMS = "rate fixedrate index currency ccy margin basis"
_SUFFIXES = (
    "rate date day schedule type method convention flag lag period level amount fee payment clause exchange length "
    "index tenor offset frequency freq fraction adjustment percent leg s 1 2 fixed float floating pay rec receive bd"
)
_FURTHER_TERMS = (
    "principalexchange initialexchange finalexchange rateschedule couponschedule fixedrateschedule firstpaymentdate "
    "firstcoupondate firstregulardate lastregulardate initialrate firstrate inadvance currency2 ccy2 notionals"
)


def _either(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


_UNREAD = re.compile(
    f"{_either(_QUALIFIERS)}{{0,3}}{_either(_TERMS)}{_either(_SUFFIXES)}{{0,3}}"
    f"|{_either(_LEGS)}{_either(_LEG_TERMS)}|{_either(_LEG_TERMS)}leg[12]|{_either(_FURTHER_TERMS)}"
)
_UNIT = re.compile(r"(.+?)(?:(?<!marg)in)?(bps?|pct|percent)")
_PREMIUM_IN_UNITS = re.compile(r"(?:premium|upfront)(?:in)?(?:k|m|mm|mn|000s?|usd|eur|gbp|jpy|chf|paid|received)")
_MULTIPLES = {1e3: "k 000 000s thousand thousands", 1e6: "m mm mn mio mln million millions", 1e9: "bn billion billions"}
_LONG_NAMES = [squeezed(field) for field in FIELDS if len(squeezed(field)) > 11]


class Meaning(NamedTuple):
    """What a header stands for.

    Attributes:
        name: A field, a key of `_BY_CONTEXT`, or `unread` for a term that no field holds.
        kind: `own` for the field's own name, `synonym`, `stand_in`, `unsure` or `context`.
    """

    name: str
    kind: str


_TABLES = {"context": _BY_CONTEXT, "unsure": _UNSURE, "stand_in": _STAND_INS, "synonym": _SYNONYMS}
_MEANINGS = {
    word: Meaning(name, kind)
    for kind, table in _TABLES.items()
    for name, words in table.items()
    for word in words.split()
} | {squeezed(field): Meaning(field, "own") for field in FIELDS}


def meaning_of(header: str) -> Meaning | None:
    """Return what a header stands for, in any letter case and spacing, or None if it is no usual name for a term."""
    key = squeezed(header)
    if header_unit(header) and (match := _UNIT.fullmatch(key)):
        key = match[1]
    if meaning := _MEANINGS.get(key):
        is_rate = meaning.name in ("strike", "spread", "other_spread", "lower", "upper", "cap_rate", "floor_rate")
        return Meaning("unread", "context") if header_unit(header) and not is_rate else meaning
    if _PREMIUM_IN_UNITS.fullmatch(key):
        return Meaning("premium", "unsure")
    if _UNREAD.fullmatch(key) or nearest(key, _LONG_NAMES, cutoff=0.92):
        return Meaning("unread", "context")
    return None


def header_unit(header: str) -> str | None:
    """Return the unit that a header such as `Spread (bp)` or `Rate %` states: "bp", "%" or None."""
    if "%" in header:
        return "%"
    match = _UNIT.fullmatch(squeezed(header))
    return match and ("bp" if match[2].startswith("bp") else "%")


def header_multiple(header: str) -> float:
    """Return what a header such as `Notional (mm)` or `Premium, 000s` says that its amounts are multiples of, or 1."""
    words = re.findall(r"[a-z]+|\d+s?", header.lower())[1:]
    return next((size for size, names in _MULTIPLES.items() if set(names.split()) & set(words)), 1.0)

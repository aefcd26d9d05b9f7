"""Books DTCC's new trades. The manual's page on validation says what counts as exact.

DTCC never says who pays, so every trade is booked long, a swap as the payer, and an upfront amount as paid.
"""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from riskengine import EngineError, Trade
from riskengine.dates.indices import INDICES
from riskengine.pricing.catalogue import pricer_of
from riskengine.products.catalogue import resolve
from storage.indices import IndexEntry, build_indices
from tests.support import dtcc_legs as legs
from tests.support.dtcc_indices import UNNAMED_RATE, Index
from tests.support.dtcc_reports import NotExact, Report
from tests.support.dtcc_swap_rates import cms_option, is_on_swap_rates

_SWAPTION_TYPES = {"PAYER": "payer", "CALL": "payer", "RECEIVER": "receiver", "PUT": "receiver", "STRADDLE": "straddle"}
_CAP_PRODUCTS = {"CALL": "cap", "PUT": "floor"}
_AT_MARKET_VALUE = ("", "OPET", "MDET")  # no embedded option, or an optional or a mandatory early termination
_LONGEST_SIMPLE_PERIOD = timedelta(days=555)  # 18 months and a roll; a longer fixed period is usually compounded
_LONGEST_NOTICE = timedelta(days=10)

Terms = tuple[dict[str, Any], list[Index]]


@dataclass(frozen=True)
class Booking:
    """What became of a report: a trade with the indices that it needs defined, or else a blocker and its detail."""

    report: Report
    trade: Trade | None = None
    own_indices: tuple[Index, ...] = ()
    blocker: str = ""
    detail: str = ""

    @property
    def caveats(self) -> list[str]:
        """Why a stricter reader might not call the trade exact."""
        report = self.report
        settled_in = {report.text("settlement currency", leg) for leg in (1, 2)} - {"", report.currency}
        found = {
            "settled in another currency": settled_in,
            "flagged as non-standard": report.text("non-standardized term indicator").lower() == "true",
            "index inferred": is_on_swap_rates(report)
            or any(name.startswith(UNNAMED_RATE) for name in report.underliers),
            "no holidays": any(index.rate.calendar == "WeekendsOnly" for index in self.own_indices),
        }
        return [caveat for caveat, applies in found.items() if applies]


def book(report: Report) -> Booking:
    """Books a report in one currency, if every term can be carried over and the engine accepts them."""
    try:
        trade, indices = _trade(report)
        own = tuple(index for index in dict.fromkeys(indices) if index.name not in INDICES)
        pricer_of(resolve(trade, build_indices([_entry(index) for index in own])))
    except NotExact as error:
        return Booking(report, blocker=error.args[0], detail=" ".join(error.args[1:]))
    except EngineError as error:
        return Booking(report, blocker="refused by the engine", detail=str(error))
    return Booking(report, trade, own)


def trades_file(file: Path, trades: Iterable[Trade]) -> None:
    """Writes a trades file with a column for each term that any of the trades has."""
    rows = [
        {name: _cell(name, term) for name, term in asdict(each).items() if term not in (None, "", ())}
        for each in trades
    ]
    with file.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)


def index_entries(bookings: Sequence[Booking]) -> str:
    """The `[[index]]` entries that these trades need, as text for a project file."""
    indices = dict.fromkeys(index for booking in bookings for index in booking.own_indices)
    return "".join(
        "[[index]]\n" + "".join(f"{key} = {value!r}\n" for key, value in index.entry.items()) for index in indices
    )


def _cell(name: str, term: Any) -> str:
    if name in ("strike", "spread", "other_spread"):  # the reader takes a Turkish rate of 0.38 only as 38%
        return f"{100 * term:.12f}%"
    if name == "premium":  # with three decimals, the point could separate thousands
        return f"{term:.10f}"
    return " | ".join(f"{day}: {amount:.10f}" for day, amount in term) if isinstance(term, tuple) else str(term)


def _entry(index: Index) -> IndexEntry:
    try:
        return IndexEntry(**index.entry)
    except ValueError:
        raise NotExact("refused by the engine", f"no [[index]] entry can define {index.name}") from None


def _trade(report: Report) -> tuple[Trade, list[Index]]:
    kind = "cms" if is_on_swap_rates(report) else report.kind
    if kind not in _PRODUCTS:
        raise NotExact(report.kind, report.product_name)
    if not report.underliers:
        raise NotExact("index not reported or not known")
    terms, indices = _PRODUCTS[kind](report)
    if (embedded := report.text("embedded option type")) not in _AT_MARKET_VALUE:
        raise NotExact("option terms not reported", f"an embedded option {embedded}")
    terms = {"start": report.day("effective date"), "maturity": report.day("expiration date")} | terms
    begins = terms["start"] or terms["expiry"]
    if terms.get("fixed_frequency") == "term" and terms["maturity"] - begins > _LONGEST_SIMPLE_PERIOD:
        raise NotExact("leg terms not reported", "whether a zero-coupon rate is compounded")
    trade = Trade(
        trade_id=report.text("dissemination identifier"),
        index=indices[0].name,
        currency=report.currency,
        notional=legs.notional(report),
        amortisation=legs.amortisation(report, terms["maturity"]),
        trade_date=report.day("execution timestamp"),
        premium=_premium(report),
        **terms,
    )
    return trade, indices


def _premium(report: Report) -> float:
    """The one amount that is paid at the outset. A trade has no field for a second, or for another currency."""
    payments = [(amount, report.text("option premium currency")) for amount in report.numbers("option premium amount")]
    currencies = report.text("other payment currency").split(";")
    payments += [(amount, currencies[place]) for place, amount in enumerate(report.numbers("other payment amount"))]
    payments = [(amount, currency) for amount, currency in payments if amount]
    if any(currency != report.currency for _, currency in payments):
        raise NotExact("upfront amount in another currency")
    if len(payments) > 1 or report.text("other payment type") not in ("", "UFRO"):
        raise NotExact("several payments, or one that is not upfront", report.text("other payment type"))
    return payments[0][0] if payments else 0.0


def _floating(report: Report) -> Terms:
    if len(report.underliers) > 1:
        raise NotExact("terms contradict each other", f"two rates in a {report.kind}")
    leg = report.leg_with(
        "underlier id", "floating rate payment frequency period", "floating rate reset frequency period"
    )
    if legs.spread(report, 3 - leg):
        raise NotExact("terms contradict each other", "a spread on a leg that does not float")
    found = legs.floating_terms(report, leg, report.underliers[0])
    terms = {"float_frequency": found.frequency, "float_day_count": found.day_count, "spread": found.spread}
    return terms, [found.index]


def _fixed_rate(report: Report) -> float | None:
    if report.text("fixed rate", 1) and report.text("fixed rate", 2):
        raise NotExact("terms contradict each other", "two fixed rates")
    return legs.rate(report, "fixed rate", report.leg_with("fixed rate"))


def _required(rate: float | None) -> float:
    if rate is None:
        raise NotExact("rate absent or in an unclear unit", "no fixed rate or strike")
    return rate


def _swap(report: Report) -> Terms:
    terms, indices = _floating(report)
    strike = _required(_fixed_rate(report))
    return terms | legs.fixed_terms(report) | {"product": "swap", "type": "payer", "strike": strike}, indices


def _fra(report: Report) -> Terms:
    terms, indices = _floating(report)
    del terms["float_frequency"]
    strike = _required(_fixed_rate(report))
    day_counts = {report.text("fixed rate day count convention", leg) for leg in (1, 2)} | {terms["float_day_count"]}
    day_counts -= {"", None}
    if len(day_counts) > 1:
        raise NotExact("terms contradict each other", "two day counts in an FRA")
    terms["float_day_count"] = next(iter(day_counts), None)
    return terms | {"product": "fra", "type": "payer", "strike": strike}, indices


def _basis_swap(report: Report) -> Terms:
    if len(report.underliers) != 2:
        raise NotExact("index not reported or not known", "one rate in a basis swap")
    if report.text("upi fisn") and len(set(report.underliers)) > 1:
        raise NotExact("leg terms not reported", "which leg is on which rate")
    first, other = (legs.floating_terms(report, leg, name) for leg, name in enumerate(report.underliers, 1))
    if first.index == other.index or report.text("fixed rate", 1) or report.text("fixed rate", 2):
        raise NotExact("terms contradict each other", "a basis swap on one rate, or with a fixed one")
    terms = {
        "product": "basis_swap", "type": "payer", "float_frequency": first.frequency,
        "float_day_count": first.day_count, "spread": first.spread, "other_index": other.index.name,
        "other_frequency": other.frequency, "other_day_count": other.day_count, "other_spread": other.spread,
    }  # fmt: skip
    return terms, [first.index, other.index]


def _strike(report: Report) -> float:
    """An option's strike. Some reports have it as a decimal only in the fixed rate."""
    fixed = _fixed_rate(report)
    try:
        strike = legs.rate(report, "strike price", notation=report.text("strike price notation"))
    except NotExact:
        return _required(fixed)
    if fixed and strike and abs(fixed - strike) > 1e-7:
        raise NotExact("terms contradict each other", "the strike and the fixed rate")
    return _required(fixed if fixed or strike is None else strike)


def _cap(report: Report) -> Terms:
    terms, indices = _floating(report)
    if report.option_type not in _CAP_PRODUCTS:
        raise NotExact("option terms not reported", "whether it is a cap or a floor")
    return terms | {"product": _CAP_PRODUCTS[report.option_type], "strike": _strike(report)}, indices


def _cms(report: Report) -> Terms:
    terms, indices = cms_option(report)
    return terms | {"strike": _strike(report)}, indices


def _swaption(report: Report) -> Terms:
    terms, indices = _floating(report)
    if report.option_type not in _SWAPTION_TYPES:
        raise NotExact("option terms not reported", "whether it is a payer or a receiver")
    if report.option_style != "EUROPEAN":
        raise NotExact("option terms not reported", "the exercise dates")
    terms |= {
        "product": "swaption",
        "type": _SWAPTION_TYPES[report.option_type],
        "strike": _strike(report),
        "settlement": report.text("delivery type").lower() or None,
    }
    return terms | legs.fixed_terms(report) | _swaption_dates(report), indices


def _swaption_dates(report: Report) -> dict[str, date | None]:
    """Reporters give as the effective and the expiration date either the option's or the swap's."""
    expiration = report.day("expiration date")
    expiry = report.day("first exercise date") or expiration
    maturity = report.day("maturity date of the underlier") or expiration
    if maturity <= expiry + _LONGEST_NOTICE:
        raise NotExact("option terms not reported", "the swap's maturity")
    if expiry + _LONGEST_NOTICE < expiration < maturity - _LONGEST_NOTICE:
        raise NotExact("terms contradict each other", "two expiries of a European")
    starts = (report.day("effective date"), *report.days("effective date of the notional amount", 1)[:1])
    start = next((day for day in starts if day > expiry or day == expiry != report.day("execution timestamp")), None)
    return {"expiry": expiry, "start": start, "maturity": maturity}


_PRODUCTS = {"swap": _swap, "fra": _fra, "basis_swap": _basis_swap, "cap": _cap, "swaption": _swaption, "cms": _cms}

"""DTCC's reports of options on swap rates. It has no column for a rate's tenor, so only a rate's name can give that."""

import re
from typing import Any

from riskengine.dates.calendar import add_months
from tests.support import dtcc_legs as legs
from tests.support.dtcc_indices import Index, index_of
from tests.support.dtcc_reports import NotExact, Report

NO_TENOR = "swap rate's tenor not reported"
_SWAP_RATE = re.compile("SWAP RATE|CMS|ISDAFIX|ISDA_EURIBOR")
_TENOR = re.compile(r"(?<=CMS)\d+|\d+(?=YR)")
_KINDS = {"CALL": "cap", "PUT": "floor"}
_USUAL_RATES = {"EUR": "EURIBOR", "USD": "SOFR COMPOUND"}
_ONE_OVER_ONE = "A020"  # the day count under which any period counts as a year


def is_on_swap_rates(report: Report) -> bool:
    """Whether any of a report's underliers is a swap rate."""
    return any(_SWAP_RATE.search(name.upper()) for name in report.underliers)


def cms_option(report: Report) -> tuple[dict[str, Any], list[Index]]:
    """The terms, but for the strike, and the index of an option with a single look at a swap rate or a spread.

    Such an option is set at its end. A report of several periods does not say at which end of each its rate is set.
    """
    tenors = [_TENOR.findall(name.upper()) for name in report.underliers]
    if not all(tenors):
        raise NotExact(NO_TENOR, *report.underliers)
    if report.option_type not in _KINDS or len(tenors) > 1:
        raise NotExact("option terms not reported", "whether it is a cap or a floor, and on which way round a spread")
    if report.currency not in _USUAL_RATES:
        raise NotExact("index not reported or not known", *report.underliers)
    leg = report.leg_with("floating rate payment frequency period")
    if {legs.frequency(report, f"floating rate {name}", leg) for name in ("reset", "payment")} != {"term"}:
        raise NotExact("option terms not reported", "whether the rates are set in advance or in arrears")
    day_count = report.text("floating rate day count convention", leg)
    if not day_count:
        raise NotExact("leg terms not reported", "the day count")
    if day_count == _ONE_OVER_ONE:
        if add_months(report.day("effective date"), 12).item() != report.day("expiration date"):
            raise NotExact("refused by the engine", "a day count of 1/1 over a period that is not a year")
        day_count = "30/360"
    terms = {
        "product": f"cms_{'spread_' * (len(tenors[0]) > 1)}{_KINDS[report.option_type]}",
        "cms_tenor": "-".join(f"{years}Y" for years in tenors[0]),
        "float_frequency": "term",
        "float_day_count": day_count,
        "business_day": "unadjusted",  # so that the accrual is that of the reported dates
        "spread": legs.spread(report, leg),
    }
    return terms, [index_of(_USUAL_RATES[report.currency], "6M", is_ois=False)]

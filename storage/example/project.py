"""Writing the example project: its project file, a synthetic market history and a book."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

from riskengine.arrays import BASIS_POINT
from riskengine.dates.standard_swaps import standard_swaps
from riskengine.dates.tenor import Tenor
from riskengine.market.keys import Strike
from riskengine.market.swap_values import SwapValues
from riskengine.products.catalogue import resolve
from riskengine.products.trade import Trade
from storage.changed import HAS_CHANGED
from storage.errors import Refusal
from storage.example.market import EXPIRIES, INDEX, OFFSETS_BP, SWAPS, TENORS, SyntheticDay, synthetic_history

DEMO_DAYS = date(2025, 6, 2), date(2025, 6, 30)
DEMO_BACKTEST_DAYS = date(2024, 9, 3), DEMO_DAYS[1]

_BANNER = "# An example project. Its market history and trades are synthetic: generated from a seed, never observed."
_PROJECT = f"""{_BANNER}
# Paths are relative to this file.
trades = "book.csv"
store = "store"

[[market]]
path = "market/synthetic_swaps.csv"
index = "USD-SOFR"
kind = "swap"
unit = "%"

[[market]]
path = "market/synthetic_fixings.csv"
index = "USD-SOFR"
kind = "fixing"
unit = "%"

[[market]]
path = "market/synthetic_swaptions.csv"
index = "USD-SOFR"
kind = "swaption_normal"
unit = "bp"

[sabr]
beta = 0.0

[lmm]
calibration = "surface"
factors = 3
shift = 0.03

[simulation]
paths = 8192
seed = 1

[var]
window = 250
confidence = [0.99, 0.975]

[[stress]]
name = "rates up 100 bp"
moves = [{{ of = "rates", bp = 100 }}]

[[stress]]
name = "flight to quality"
moves = [
    {{ of = "rates", tenors = ["0D", "5Y"], bp = -100 }},
    {{ of = "rates", tenors = ["5Y", "100Y"], bp = -50 }},
    {{ of = "volatilities", factor = 1.3 }},
]

[[backtest]]
name = "payer-3m10y"
index = "USD-SOFR"
expiry = "3M"
tenor = "10Y"
strategies = ["none", "black", "bachelier", "lmm"]
frequencies = [1, 5]
cost = 0.1
"""

_COLUMNS = (
    "trade_id", "book", "product", "position", "type", "notional", "trade_date", "expiry", "maturity", "settlement",
    "premium",
)  # fmt: skip
# Each row ends with its strike's distance from the forward on the trade date, in basis points. Some of the trades are
# booked, pay, expire or mature within DEMO_DAYS.
_BOOK = (
    ("SWP-01", "hedges", "swap", "long", "payer", 50e6, "2024-02-12", "", "10Y", "", 0, 0),
    ("SWP-02", "hedges", "swap", "long", "receiver", 100e6, "2024-06-06", "", "5Y", "", 0, 0),
    ("SWP-03", "hedges", "swap", "long", "payer", 200e6, "2024-06-13", "", "1Y", "", 0, 0),
    ("SWP-04", "hedges", "swap", "long", "receiver", 15e6, "2024-10-21", "", "30Y", "", 0, 0),
    ("SWP-05", "hedges", "swap", "long", "payer", 75e6, "2025-06-11", "", "7Y", "", 0, 0),
    ("OPT-01", "options", "swaption", "long", "payer", 50e6, "2024-12-10", "6M", "10Y", "physical", 1_900_000, -50),
    ("OPT-02", "options", "swaption", "long", "receiver", 50e6, "2025-03-17", "3M", "5Y", "cash", 1_200_000, 50),
    ("OPT-03", "options", "swaption", "short", "payer", 100e6, "2025-01-15", "1Y", "2Y", "physical", 560_000, 25),
    ("OPT-04", "options", "swaption", "short", "receiver", 25e6, "2024-09-16", "5Y", "20Y", "cash", 1_500_000, -50),
    ("OPT-05", "options", "swaption", "long", "payer", 40e6, "2025-06-16", "2Y", "10Y", "physical", 1_500_000, 0),
    ("OPT-06", "options", "swaption", "short", "payer", 60e6, "2025-05-23", "1M", "10Y", "physical", 25_000, 50),
    ("BER-01", "exotics", "bermudan", "long", "receiver", 50e6, "2024-06-17", "1Y", "9Y", "physical", 1_900_000, -25),
    ("BER-02", "exotics", "bermudan", "short", "payer", 25e6, "2025-02-10", "2Y", "5Y", "physical", 750_000, 0),
    ("BER-03", "exotics", "bermudan", "long", "receiver", 20e6, "2024-11-18", "5Y", "15Y", "physical", 1_600_000, 0),
    ("CMS-01", "exotics", "cms_swap", "long", "payer", 30e6, "2024-06-12", "", "5Y", "", 0, 25),
    ("STK-01", "exotics", "sticky_cap", "short", "payer", 40e6, "2024-12-12", "", "3Y", "", 450_000, 0),
    ("ZCS-01", "exotics", "zc_swaption", "long", "receiver", 10e6, "2025-04-07", "3Y", "7Y", "physical", 300_000, 50),
)
_SPECIAL_COLUMNS = ("amortisation", "cms_tenor", "spread")
_SPECIAL = {"SWP-04": {"amortisation": "linear"}, "CMS-01": {"cms_tenor": "10Y"}, "STK-01": {"spread": "0.1%"}}


def is_example(file: Path) -> bool:
    """Return whether a file is a project file that `write_example` wrote, going by its first line."""
    return file.is_file() and file.read_bytes().startswith(_BANNER.encode())


def write_example(project_file: Path) -> None:
    """Write the example's project file, and beside it the book and a folder of market data.

    Raises:
        Refusal: One of the files exists, in which case nothing is written; or the folder cannot be written.
    """
    folder = project_file.parent
    history = synthetic_history()
    swaps = ([day, *(f"{100 * rate:.4f}" for rate in market.swap_rates)] for day, market in history.items())
    fixings = ([day, f"{100 * market.fixing:.2f}"] for day, market in history.items())
    files = {
        "market/synthetic_swaps.csv": _csv(["date", *SWAPS], swaps),
        "market/synthetic_fixings.csv": _csv(["date", "value"], fixings),
        "market/synthetic_swaptions.csv": _csv(["date", "strike", "expiry", *TENORS], _swaption_rows(history)),
        "book.csv": _csv([*_COLUMNS, "index", "strike", *_SPECIAL_COLUMNS], _book_rows(history)),
        project_file.name: _PROJECT,
    }
    if taken := [name for name in files if (folder / name).exists()]:
        raise Refusal(f"{folder / taken[-1]} already exists. Choose a new folder.")
    try:
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
            HAS_CHANGED.set()
    except OSError as error:
        raise Refusal(f"{folder} cannot be written: {error.strerror}. Choose another folder.") from None


def _swaption_rows(history: dict[date, SyntheticDay]) -> Iterator[list[object]]:
    for day, market in history.items():
        for offset, surface in zip(OFFSETS_BP, market.volatilities / BASIS_POINT, strict=True):
            for expiry, row in zip(EXPIRIES, surface.tolist(), strict=True):
                yield [day, Strike(True, offset * BASIS_POINT), expiry, *(f"{value:.2f}" for value in row)]


def _book_rows(history: dict[date, SyntheticDay]) -> Iterator[list[object]]:
    for *terms, offset in _BOOK:
        _, _, _, _, _, notional, booked, expiry, maturity, *_ = terms
        day = date.fromisoformat(str(booked))
        swap = Trade(
            trade_id="", product="swap", index=INDEX.name, type="payer", notional=1, strike=0, trade_date=day,
            expiry=str(expiry) or None, maturity=str(maturity),
        )  # fmt: skip
        start = resolve(swap).floating.periods.starts[:1]
        forward = SwapValues(standard_swaps(INDEX, start, [Tenor.parse(str(maturity))]), history[day].curve).par_rates[
            0
        ]
        cells = [f"{term:.0f}" if term is notional else term or "" for term in terms]
        special = (_SPECIAL.get(str(terms[0]), {}).get(name, "") for name in _SPECIAL_COLUMNS)
        yield [*cells, INDEX.name, f"{100 * (forward + offset * BASIS_POINT):.3f}%", *special]


def _csv(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()

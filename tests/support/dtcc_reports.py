"""DTCC's public reports of rates trades, with its two layouts read as one.

The layout of January 2024 has a product name and an underlier for each leg. That of December 2024 has the short name
of a Unique Product Identifier (UPI) and one underlier for the whole trade.
"""

import csv
import gzip
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

# Patterns of the product name or of the UPI's short name. The first that matches gives the kind.
_KINDS = {
    "inflation": r"Inflation|Infl Idx",
    "swaption": r"Swaption|NA/O \w+ \w+ (OIS|Fxd Flt) ",
    "cap": r"CapFloor|NA/O (Call|P|Opt) Epn \w+$",
    "basis_swap": r"IRSwap:Basis|NA/Swap Flt Flt",
    "swap": r"IRSwap:(OIS|FixedFloat)|NA/Swap (OIS|Fxd Flt|Zero Cpn)",
    "fra": r":FRA|NA/Fwd Pr Int Rt Idx",
}
_OPTION_TYPES = {"Call": "CALL", "P": "PUT"}
_OPTION_STYLES = {"Epn": "EUROPEAN", "Brm": "BERMUDAN"}


class NotExact(Exception):
    """A report cannot be booked exactly. The first argument is the reason, and any other is a detail."""


@dataclass(frozen=True)
class Report:
    """One row of a DTCC file, by its headers in lower case. A column that the layout lacks reads as empty."""

    cells: dict[str, str]

    def text(self, header: str, leg: int | None = None) -> str:
        """The cell under a header, or under that of leg 1 or 2. `NARR`, for a term given in words, reads as empty."""
        cell = self.cells.get(f"{header}-leg {leg}" if leg else header, "").strip()
        return "" if cell == "NARR" else cell

    def leg_with(self, *headers: str) -> int:
        """The number of the leg that fills in the first of these terms that either does, or else 1.

        Reporters do not keep one leg's terms under one number, so each group of terms is looked for.
        """
        return next((leg for header in headers for leg in (1, 2) if self.text(header, leg)), 1)

    def day(self, header: str) -> date | None:
        """The date in a cell, without any time of day."""
        return date.fromisoformat(self.text(header)[:10]) if self.text(header) else None

    def numbers(self, header: str, leg: int | None = None) -> list[float]:
        """The numbers that a cell lists. An amount that is capped, as `250,000,000+` is, reads as its cap."""
        return [float(re.sub("[,+]", "", part)) for part in self.text(header, leg).split(";") if part]

    def days(self, header: str, leg: int) -> list[date]:
        """The dates that a cell lists."""
        return [date.fromisoformat(part) for part in self.text(header, leg).split(";") if part]

    @property
    def product_name(self) -> str:
        """The product as DTCC names it."""
        return self.text("product name") or self.text("upi fisn")

    @property
    def kind(self) -> str:
        """One of `inflation`, `swaption`, `cap`, `basis_swap`, `swap`, `fra` and `exotic`."""
        return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, self.product_name)), "exotic")

    @property
    def currency(self) -> str:
        """The currency of the first leg's notional."""
        return self.text("notional currency", 1)

    @property
    def is_single_currency(self) -> bool:
        """Whether neither the notionals nor the product's name show a second currency."""
        named = re.search(r"CrossCurrency|(?<! )( (?!OIS)[A-Z]{3}){2}$", self.product_name)
        return not named and self.text("notional currency", 2) in ("", self.currency)

    @property
    def is_uncleared_usd(self) -> bool:
        """Whether the trade is in dollars, and is neither cleared nor meant to be."""
        return self.currency == "USD" and self.text("cleared") == "N"

    @property
    def option_type(self) -> str:
        """Such as `PAYER`, `STRADDLE` or `CALL`, or empty."""
        return self.text("option type") or self._from_short_name(_OPTION_TYPES)

    @property
    def option_style(self) -> str:
        """`EUROPEAN`, `BERMUDAN`, or empty."""
        return self.text("option style") or self._from_short_name(_OPTION_STYLES)

    @property
    def underliers(self) -> list[str]:
        """The names of the floating rates. Only the earlier layout has them in the order of the legs."""
        names = [self.text("underlier id", 1), self.text("underlier id", 2)]
        return [name for name in (*names, *self.text("upi underlier name").split(" vs ")) if name]

    def _from_short_name(self, meanings: dict[str, str]) -> str:
        return next((meanings[word] for word in self.text("upi fisn").split() if word in meanings), "")


def new_trades(file: Path) -> list[Report]:
    """The reports of new trades in a compressed DTCC file, leaving out corrections, terminations and novations."""
    with gzip.open(file, "rt", encoding="utf-8-sig", newline="") as lines:
        reports = [Report({header.lower(): cell for header, cell in row.items()}) for row in csv.DictReader(lines)]
    return [each for each in reports if (each.text("action type"), each.text("event type")) == ("NEWT", "TRAD")]

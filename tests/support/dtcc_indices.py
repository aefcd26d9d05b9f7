"""The floating rates that DTCC's reports name, as built-in indices or as `[[index]]` entries.

An entry holds the rate's own conventions only, since each booked trade states those of its fixed leg.
"""

import re
from typing import NamedTuple

from tests.support.dtcc_reports import NotExact


class Rate(NamedTuple):
    """A family of indices. `pattern` matches DTCC's names for it, and `tenor` is None where a trade's resets say."""

    pattern: str
    name: str
    calendar: str
    day_count: str
    spot_lag: int
    tenor: str | None = None

    @property
    def is_overnight(self) -> bool:
        """Whether the rate is compounded or averaged over a period, and not fixed once for it."""
        return self.tenor == "1D"


# The first whose pattern matches a name is its rate.
_RATES = (
    Rate("SOFR.*TERM|TERMSOFR", "USD-TERMSOFR", "SOFR", "ACT/360", 2),
    Rate("SOFR AVERAGE 30D", "USD-SOFR-AVERAGE", "SOFR", "ACT/360", 2, "1M"),
    Rate("SOFR", "USD-SOFR", "SOFR", "ACT/360", 2, "1D"),
    Rate("FED.*FUND", "USD-FEDFUNDS", "New York", "ACT/360", 2, "1D"),
    Rate("USD-LIBOR", "USD-LIBOR", "London+New York", "ACT/360", 2),
    Rate("EUROSTR", "EUR-ESTR", "TARGET", "ACT/360", 2, "1D"),
    Rate("EURI", "EUR-EURIBOR", "TARGET", "ACT/360", 2),
    Rate("SONIA", "GBP-SONIA", "London", "ACT/365F", 0, "1D"),
    Rate("TONA", "JPY-TONA", "Japan", "ACT/365F", 2, "1D"),
    Rate("JPY-LIBOR", "JPY-LIBOR", "London+Japan", "ACT/360", 2),
    Rate("SARON", "CHF-SARON", "Switzerland", "ACT/360", 2, "1D"),
    Rate("CORRA", "CAD-CORRA", "Canada", "ACT/365F", 1, "1D"),
    Rate("CDOR", "CAD-CDOR", "Canada", "ACT/365F", 0),
    Rate("AONIA", "AUD-AONIA", "Australia", "ACT/365F", 1, "1D"),
    Rate("BBSW", "AUD-BBSW", "Australia", "ACT/365F", 0),
    Rate("NZIONA", "NZD-NZIONA", "NewZealand", "ACT/365F", 2, "1D"),
    Rate("NZD-(BBR|BKBM)", "NZD-BKBM", "NewZealand", "ACT/365F", 0),
    Rate("SORA", "SGD-SORA", "Singapore", "ACT/365F", 2, "1D"),
    Rate("THOR", "THB-THOR", "Thailand", "ACT/365F", 2, "1D"),
    Rate("MIBOR", "INR-MIBOR", "India", "ACT/365F", 1, "1D"),
    Rate("TLREF", "TRY-TLREF", "Turkey", "ACT/365F", 1, "1D"),
    Rate("COP-IBR", "COP-IBR", "WeekendsOnly", "ACT/360", 2, "1D"),  # QuantLib has no calendar for Colombia
    Rate("CLP-(ICP|TNA)|CLICP", "CLP-ICP", "Chile", "ACT/360", 2, "1D"),
    Rate("TIIE ON", "MXN-TIIE-ON", "Mexico", "ACT/360", 2, "1D"),
    Rate("TIIE", "MXN-TIIE", "Mexico", "ACT/360", 1, "28D"),
    Rate("CNY.*REPO", "CNY-REPO", "China", "ACT/365F", 1, "7D"),
    Rate("SHIBOR", "CNY-SHIBOR", "China", "ACT/360", 1),
    Rate("KRW-CD", "KRW-CD", "SouthKorea", "ACT/365F", 1, "3M"),
    Rate("HKD-HIBOR", "HKD-HIBOR", "HongKong", "ACT/365F", 0),
    Rate("TAIBOR", "TWD-TAIBOR", "Taiwan", "ACT/365F", 2),
    Rate("KLIBOR", "MYR-KLIBOR", "Malaysia", "ACT/365F", 0),
    Rate("STIBOR", "SEK-STIBOR", "Sweden", "ACT/360", 2),
    Rate("NIBOR", "NOK-NIBOR", "Norway", "ACT/360", 2),
    Rate("CIBOR", "DKK-CIBOR", "Denmark", "ACT/360", 2),
    Rate("WIBOR", "PLN-WIBOR", "Poland", "ACT/365F", 2),
    Rate("PRIBOR", "CZK-PRIBOR", "CzechRepublic", "ACT/360", 2),
    Rate("BUBOR", "HUF-BUBOR", "Hungary", "ACT/360", 2),
    Rate("TELBOR", "ILS-TELBOR", "Israel", "ACT/365F", 2),
    Rate("JIBAR", "ZAR-JIBAR", "Johannesburg", "ACT/365F", 0),
)
# The later layout names the kind of swap under a swaption, and not its rate.
_SWAPTION_RATES = {"USD": "SOFR COMPOUND", "EUR": "EURIBOR", "AUD": "BBSW"}
UNNAMED_RATE = "NA/Swap "


class Index(NamedTuple):
    """One tenor of a rate."""

    rate: Rate
    tenor: str

    @property
    def name(self) -> str:
        """The name that a trade gives."""
        return self.rate.name if self.rate.is_overnight else f"{self.rate.name}-{self.tenor}"

    @property
    def entry(self) -> dict[str, str | int]:
        """The keys of the `[[index]]` entry that defines it."""
        rate = self.rate
        return {
            "name": self.name, "currency": rate.name[:3], "calendar": rate.calendar, "rate_tenor": self.tenor,
            "day_count": rate.day_count, "spot_lag": rate.spot_lag,
        }  # fmt: skip


def index_of(underlier: str, reset: str | None, is_ois: bool) -> Index:
    """The index of a leg on this underlier that resets at this frequency.

    Raises:
        NotExact: If the engine has no such rate, or the report leaves its tenor or its compounding open.
    """
    name = _SWAPTION_RATES.get(underlier[-3:], "") if underlier.startswith(UNNAMED_RATE) else underlier.upper()
    if "CDI" in name:
        raise NotExact("Brazil's CDI", underlier)
    if (rate := next((each for each in _RATES if re.search(each.pattern, name)), None)) is None:
        raise NotExact("index not reported or not known", underlier)
    if rate.is_overnight and not (is_ois or "COMPOUND" in name or rate.name == "CLP-ICP"):
        raise NotExact("leg terms not reported", f"whether {underlier} is compounded or averaged")
    if not (tenor := rate.tenor or reset) or not (rate.tenor or re.fullmatch(r"\d+M|1Y", tenor)):
        raise NotExact("leg terms not reported", f"the tenor of {underlier}")
    return Index(rate, tenor)

"""The mathematics of riskengine: calibration and pricing on quotes and trades held in memory.

The names below are the public ones. They load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from riskengine.calibration import History, Market, calibrate
    from riskengine.errors import EngineError
    from riskengine.market.fixings import Fixings
    from riskengine.market.quotes import Quotes
    from riskengine.market_set import MarketSet
    from riskengine.pricing.book import Price, Valuation, price
    from riskengine.products.trade import Trade
    from riskengine.settings import Settings

__version__ = "0.1.0"
__all__ = [
    "EngineError",
    "Fixings",
    "History",
    "Market",
    "MarketSet",
    "Price",
    "Quotes",
    "Settings",
    "Trade",
    "Valuation",
    "calibrate",
    "price",
]

_HOMES = {
    "EngineError": "errors",
    "Fixings": "market.fixings",
    "History": "calibration",
    "Market": "calibration",
    "MarketSet": "market_set",
    "Price": "pricing.book",
    "Quotes": "market.quotes",
    "Settings": "settings",
    "Trade": "products.trade",
    "Valuation": "pricing.book",
    "calibrate": "calibration",
    "price": "pricing.book",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

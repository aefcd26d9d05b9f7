"""The products that a trade may name."""

from riskengine.errors import EngineError
from riskengine.products.contract import Contract
from riskengine.products.swap import SwapContract
from riskengine.products.swaption import BermudanContract, SwaptionContract
from riskengine.products.trade import Trade

PRODUCTS: dict[str, type[Contract]] = {
    "swap": SwapContract,
    "swaption": SwaptionContract,
    "bermudan": BermudanContract,
}


def resolve(trade: Trade) -> Contract:
    if trade.product not in PRODUCTS:
        raise EngineError(f"product {trade.product!r} is unknown. Write one of {', '.join(PRODUCTS)}.")
    return PRODUCTS[trade.product](trade)

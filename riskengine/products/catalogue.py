"""The products that a trade may name."""

from riskengine.dates.indices import INDICES, Indices, find_index
from riskengine.errors import EngineError
from riskengine.products.cap import CapContract, FloorContract
from riskengine.products.contract import Contract
from riskengine.products.swap import SwapContract
from riskengine.products.swaption import BermudanContract, SwaptionContract
from riskengine.products.trade import Trade

PRODUCTS: dict[str, type[Contract]] = {
    "swap": SwapContract,
    "swaption": SwaptionContract,
    "bermudan": BermudanContract,
    "cap": CapContract,
    "floor": FloorContract,
}


def resolve(trade: Trade, indices: Indices = INDICES) -> Contract:
    if trade.product not in PRODUCTS:
        raise EngineError(f"product {trade.product!r} is unknown. Write one of {', '.join(PRODUCTS)}.")
    return PRODUCTS[trade.product](trade, find_index(trade.index, indices))
